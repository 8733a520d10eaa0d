"""A proven claim as a sum of squares with rational coefficients, and with no residual at all."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hpcpoly import stopping
from hpcpoly.certify.facial.equations import System, Vector, factorised, gram_block, pairs, squares_on
from hpcpoly.certify.facial.reduction import can_reduce, exact_point
from hpcpoly.errors import InputError
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Monomial, Number, Polynomial, Square, as_tuple
from hpcpoly.programs.form import Form
from hpcpoly.programs.posing import exact_product
from hpcpoly.programs.terms import PLAIN, ClaimTerms
from hpcpoly.tuning import programs as tuning

_Matrix = dict[tuple[int, int], Number]  # its upper triangle
_TWO_SQUARE_TRIALS = 300


def without_residual(form: Form, target: Polynomial, terms: ClaimTerms) -> ClaimTerms:
    """The same claim with squares in place of its Gram matrices."""
    rest, bases = dict(target), [list(map(as_tuple, gram.basis)) for gram in terms.grams]
    for facts, square in terms.squares:
        _subtract(rest, exact.product(exact_product(form, facts), square.expanded()))
    for fact, multiple in terms.multiples.items():
        _subtract(rest, exact.product(form.exact_fact(fact), multiple))
    multipliers = [exact_product(form, gram.facts) for gram in terms.grams]
    point = None
    if terms.grams and can_reduce(np.array([len(basis) for basis in bases]), tuning.SHORT_SQUARES_WORK):
        # Solved afresh and rounded coarsely, a small claim gets short numbers.
        point = exact_point(System(list(map(gram_block, multipliers, bases)), [], rest), tuning.REDUCTION_WORK)
    blocks = (
        point.blocks if point else list(map(_squares_of, _absorbed(terms, bases, multipliers, rest), map(len, bases)))
    )
    listed = zip(terms.grams, bases, blocks, strict=True)
    squares = [(gram.facts, square) for gram, basis, block in listed for square in squares_on(basis, block)]
    return ClaimTerms([], terms.squares + squares, terms.multiples)


def unweighted(square: Square) -> Iterator[Polynomial]:
    """Polynomials whose squares add up to it, since a/b = a·b/b² and a·b is a sum of a few squares."""
    weight = Fraction(square.weight)
    below = math.isqrt(weight.denominator)
    below = below if below**2 == weight.denominator else weight.denominator
    for root in _whole_roots(int(weight * below**2)):
        yield exact.scaled(square.root, exact.quotient(root, below))


def _whole_roots(number: int) -> Iterator[int]:
    while number:
        top = math.isqrt(number)
        near = range(top, max(0, top - _TWO_SQUARE_TRIALS), -1)
        root = next((a for a in near if math.isqrt(number - a * a) ** 2 == number - a * a), top)
        number -= root**2
        yield root


def _subtract(total: Polynomial, polynomial: Polynomial) -> None:
    stopping.check()
    exact.add_into(total, exact.scaled(polynomial, -1).items())


def _absorbed(
    terms: ClaimTerms, bases: list[list[Monomial]], multipliers: list[Polynomial], rest: Polynomial
) -> list[_Matrix]:
    """The matrices X + E of docs/internals/certificates.md, which the proof has shown to be definite."""
    matrices, shares, plain = [], Counter[Monomial](), []
    for gram, basis, multiplier in zip(terms.grams, bases, multipliers, strict=True):
        entries, total = gram.matrix.tolist(), dict[Monomial, Number]()
        matrix = {(i, j): exact.number(entries[i][j]) + gram.corrections.get((i, j), 0) for i, j in pairs(len(basis))}
        scales = [Fraction(2) ** (power // 2) for power in np.frexp(gram.matrix.diagonal())[1].tolist()]
        for (i, j), value in matrix.items():
            monomial = tuple(sorted(basis[i] + basis[j]))
            total[monomial] = total.get(monomial, 0) + value * (1 + (i != j))
            if gram.facts == PLAIN:
                plain.append((matrix, (i, j), monomial, share := scales[i] * scales[j]))
                shares[monomial] += share * (1 + (i != j))  # type: ignore[assignment]
        _subtract(rest, exact.product(multiplier, total))
        matrices.append(matrix)
    if any(value and monomial not in shares for monomial, value in rest.items()):
        raise InputError("this certificate does not prove its claim")
    for matrix, place, monomial, share in plain:
        matrix[place] += rest.get(monomial, 0) * share / shares[monomial]
    return matrices


def _squares_of(matrix: _Matrix, order: int) -> list[tuple[Number, Vector]]:
    squares = _nearly_factorised(matrix, order) if order > tuning.LARGEST_ELIMINATED else None
    if (squares := squares or factorised(matrix, order, Budget(math.inf))) is None:
        raise InputError("this certificate does not prove its claim")
    return squares


def _nearly_factorised(matrix: _Matrix, order: int) -> list[tuple[Number, Vector]] | None:
    """LLᵀ for a Cholesky factor in doubles, and a dominant diagonal for the rest. Exact LDLᵀ has far longer numbers."""
    near, (rows, columns) = np.zeros((order, order)), np.tril_indices(order)
    near[rows, columns] = list(map(float, matrix.values()))
    scales = np.ldexp(1.0, np.frexp(near.diagonal())[1] // 2)
    near /= np.outer(scales, scales)
    if not (least := np.linalg.eigvalsh(near)[0]) > 1e-14 * order:
        return None
    bits = int(np.ceil(np.log2(64 * order**1.5 / least)))
    factor = np.round(np.ldexp(np.linalg.cholesky(near - least / 2 * np.eye(order)), bits))
    whole, units = np.vectorize(int, otypes=[object])(factor), list(map(Fraction, scales.tolist()))
    product = whole @ whole.T
    rest = {
        (i, j): value / (units[i] * units[j]) - Fraction(product[i, j], 4**bits) for (i, j), value in matrix.items()
    }
    vectors: list[Vector] = [
        {i: Fraction(whole[i, k], 2**bits) for i in range(k, order) if whole[i, k]} for k in range(order)
    ]
    for (i, j), value in rest.items():
        if i != j and value:
            # (a·vᵢ + value/a·vⱼ)², with a² near |value|.
            a = Fraction(2) ** ((value.numerator.bit_length() - value.denominator.bit_length()) // 2)
            vectors.append({i: a, j: value / a})
            rest[i, i], rest[j, j] = rest[i, i] - a**2, rest[j, j] - (value / a) ** 2
    if min(rest[i, i] for i in range(order)) <= 0:
        return None
    squares: list[tuple[Number, Vector]] = [(1, {i: c * units[i] for i, c in vector.items()}) for vector in vectors]
    return squares + [(rest[i, i], {i: units[i]}) for i in range(order)]
