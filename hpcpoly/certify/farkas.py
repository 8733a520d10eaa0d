"""An exact proof of infeasibility from a linear program, for sets that are empty but reach out to infinity.

There the identity has no margin to absorb rounding, so it must hold exactly. The program combines the facts, products
of two linear ones, and squares of one or two monomials; its solution is then recomputed in rationals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.sparse import csc_array

from hpcpoly import stopping
from hpcpoly.arrays import offsets_of
from hpcpoly.certify.certificate import Certificate, Identity
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.echelon import Echelon, Row
from hpcpoly.polynomial.exact import Budget, Monomial, Polynomial
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.facts import gather_facts
from hpcpoly.presolve.model import Derivation

_MOST_TERMS, _MOST_SUPPORT, _FEW = 50_000, 80, 20
_MOST_BITS = 900
_RATIOS = [sign * 2.0**power for power in range(-4, 5) for sign in (1, -1)]


@dataclass(frozen=True)
class _Piece:
    """A column of the linear program.

    It is facts × (Σ weights·basis)², where the facts are inequalities; or an equality times basis[0], with any sign.
    """

    polynomial: Polynomial
    facts: tuple[int, int] = (-1, -1)
    basis: tuple[Monomial, ...] = ((),)
    weights: tuple[float, ...] = (1.0,)
    free: bool = False


def exact_refutation(problem: WrittenProblem) -> Certificate | None:
    facts = gather_facts(problem, Team())
    if sum(map(len, facts.polynomials)) > _MOST_TERMS:
        return None
    pieces = [_Piece(p, (k, -1), free=facts.equalities[k]) for k, p in enumerate(facts.polynomials) if p]
    for candidates in _families(pieces):
        stopping.check()
        if multipliers := _combination(candidates):
            return Certificate("infeasible", 0.0, _identity(multipliers, len(problem.names)))
    return None


def _families(facts: list[_Piece]) -> Iterator[list[_Piece]]:
    """Ever more pieces, while they stay few."""
    yield facts
    if len(facts) > 100 * _FEW:
        return
    pieces = facts + _products(facts)
    yield pieces + _squares(pieces)
    equalities = [piece for piece in facts if piece.free]
    variables = sorted({x for piece in equalities for x in exact.variables(piece.polynomial)})
    for degree in (1, 2, 3) if equalities else ():
        if math.comb(len(variables) + degree, degree) * sum(len(piece.polynomial) for piece in equalities) > 2000:
            return
        pieces += [
            _Piece(exact.product(piece.polynomial, {monomial: 1}), piece.facts, (monomial,), free=True)
            for monomial in combinations_with_replacement(variables, degree)
            for piece in equalities
        ]
        yield pieces + _squares(pieces)


def _products(pieces: list[_Piece]) -> list[_Piece]:
    linear = [piece for piece in pieces if not piece.free and exact.degree(piece.polynomial) == 1]
    pairs = combinations(linear, 2) if len(linear) <= 2 * _FEW else ()
    return [_Piece(exact.product(a.polynomial, b.polynomial), (a.facts[0], b.facts[0])) for a, b in pairs]


def _squares(pieces: list[_Piece]) -> list[_Piece]:
    monomials = {monomial for piece in pieces for monomial in piece.polynomial}
    roots = sorted({(), *(monomial[::2] for monomial in monomials if monomial[::2] == monomial[1::2])})
    forms: list[tuple[tuple[Monomial, ...], tuple[float, ...]]] = [((root,), (1.0,)) for root in roots]
    forms += [
        (pair, (1.0, ratio)) for pair in (combinations(roots, 2) if len(roots) <= _FEW else ()) for ratio in _RATIOS
    ]
    lines = [dict(zip(basis, map(exact.number, weights), strict=True)) for basis, weights in forms]
    return [_Piece(exact.product(line, line), (-1, -1), *form) for line, form in zip(lines, forms, strict=True)]


def _combination(pieces: list[_Piece]) -> list[tuple[_Piece, Fraction]] | None:
    """Multipliers with which the pieces add up to −1."""
    from scipy.optimize import linprog

    if not pieces:
        return None
    rows: dict[Monomial, int] = {(): 0}
    sizes = [max(map(exact.size, piece.polynomial.values())) for piece in pieces]
    cells = [
        (rows.setdefault(monomial, len(rows)), column, float(exact.quotient(value, sizes[column])))
        for column, piece in enumerate(pieces)
        for monomial, value in piece.polynomial.items()
    ]
    places, columns, values = zip(*cells, strict=True)
    matrix = csc_array((values, (places, columns)), shape=(len(rows), len(pieces)))
    bounds = [(None if piece.free else 0, None) for piece in pieces]
    costs = [0.0 if piece.free else 1.0 for piece in pieces]
    found = linprog(costs, A_eq=matrix, b_eq=-np.eye(1, len(rows))[0], bounds=bounds, method="highs-ds")
    if found.status != 0 or np.count_nonzero(found.x) > _MOST_SUPPORT:
        return None
    support = [pieces[column] for column in np.flatnonzero(found.x)]
    solution = _solve_exactly([piece.polynomial for piece in support])
    if solution is None or any(value < 0 and not piece.free for piece, value in zip(support, solution, strict=True)):
        return None
    # Over their common denominator, the multipliers must split into doubles with no underflow.
    common = math.lcm(*(value.denominator for value in solution))
    if max(common, *(abs(value) * common for value in solution)) > 2**_MOST_BITS:
        return None
    return [pair for pair in zip(support, solution, strict=True) if pair[1]]


def _solve_exactly(columns: list[Polynomial]) -> list[Fraction] | None:
    """Σ xₖ·columns[k] = −1."""
    rows: dict[Monomial, Row] = {(): {}}
    for k, column in enumerate(columns):
        for monomial, value in column.items():
            rows.setdefault(monomial, {})[k] = value
    echelon = Echelon([(row, 0 if monomial else -1) for monomial, row in rows.items()], Budget(math.inf))
    if not echelon.is_solvable:
        return None
    values = echelon.solved()
    return [Fraction(values.get(k, 0)) for k in range(len(columns))]


def _identity(multipliers: list[tuple[_Piece, Fraction]], variables: int) -> Identity:
    """Cleared of denominators, each multiplier is a sum of doubles, and its piece is listed once for each."""
    common = 2 * math.lcm(*(value.denominator for _, value in multipliers))
    # The pieces add up to −common. A power of two of that is γ, and the rest multiplies the square of 1.
    gamma = 1 << common.bit_length() - 2
    whole = [*((piece, int(value * common)) for piece, value in multipliers), (_Piece({(): 1}), common - gamma)]
    top = max(abs(value).bit_length() for _, value in whole)
    terms = [
        (piece, math.ldexp(math.copysign(abs(value) >> bit & 2**50 - 1, 1 if value > 0 else -1), bit - top))
        for piece, value in whole
        for bit in range(0, abs(value).bit_length(), 50)
    ]
    free, blocks = ([term for term in terms if term[1] and term[0].free == wanted] for wanted in (True, False))
    grams = [
        value * np.outer(piece.weights, piece.weights)[np.triu_indices(len(piece.basis))] for piece, value in blocks
    ]
    basis = Table.from_dicts(dict.fromkeys(piece.basis, 1.0) for piece, _ in blocks).monomials
    return Identity(
        derivation=Derivation.empty(variables),
        gamma=gamma / 2**top,
        weight=1.0,
        sphere_fact=-1,
        power=0,
        multiplier_variables=np.zeros(0, dtype=np.int64),
        block_offsets=offsets_of([len(piece.basis) for piece, _ in blocks]),
        block_facts=np.array([piece.facts for piece, _ in blocks], dtype=np.int64),
        block_balls=np.full(len(blocks), -1),
        basis=basis,
        shifts=np.zeros(len(basis)),
        free_facts=np.array([piece.facts[0] for piece, _ in free], dtype=np.int64),
        free_monomials=Table.from_dicts({piece.basis[0]: 1.0} for piece, _ in free).monomials,
        entries=np.concatenate(([value for _, value in free], *grams)),
    )
