"""Whether a chain of functionals shows that a program has no solution in sums of squares of given orders.

Each functional L is zero on whatever an unknown or a free multiplier could add. One that is zero on the claims, and
whose moment matrices are diagonal and nonnegative, rules out the basis monomials on which they are positive. The last
is negative on the claims, and its moment matrices are semidefinite on what is left.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, pairwise, product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.cholesky import factorises
from hpcpoly.checker.limits import MAX_DEGREE, Rejected, TooLargeForExact, allow, require, spend
from hpcpoly.checker.polynomials import EFFORT, ONE, Monomial, Polynomial
from hpcpoly.checker.program.claims import Claims
from hpcpoly.checker.reading import Arrays, integers, ratios
from hpcpoly.checker.semidefinite import EXACT_STEPS, Elimination

_Matrix = dict[tuple[Monomial, Monomial], Fraction]
_PLAIN = -1


def refuted_orders(claims: Claims, source: Arrays, exact: bool) -> list[int]:
    """Those of the claims that have sets. For the others no order can help."""
    orders = integers(source, "orders", (len(claims.sizes),), 0, MAX_DEGREE // 2).tolist()
    functionals = _functionals(claims, source)
    allow(claims.written.term_count, sum(map(len, functionals)))
    cones = [_Cone(claims, k, order) for k, order in enumerate(orders)]
    elimination = Elimination(EXACT_STEPS)
    for number, functional in enumerate(functionals, 1):
        by_claim: dict[int, Polynomial] = defaultdict(dict)
        for monomial, value in functional.items():
            by_claim[int(np.searchsorted(claims.tags, monomial[-1], side="right")) - 1][monomial] = value
        sums = poly.collect(
            ((j,), c * own[m]) for k, own in by_claim.items() for m in own for j, c in cones[k].terms[m]
        )
        require(sums.keys() <= {(0,)}, f"functional {number} is not zero on what an unknown multiplies")
        require(sums.get((0,), 0) <= 0, f"functional {number} is positive on the claims")
        for k, own in by_claim.items():
            for fact, matrix in cones[k].moment_matrices(own):
                if sums:
                    require(_is_semidefinite(matrix, elimination, exact), "a moment matrix is not semidefinite")
                else:
                    require(
                        all(a == b and c > 0 for (a, b), c in matrix.items()), f"functional {number} rules nothing out"
                    )
                    cones[k].ruled_out.update((fact, a) for a, _ in matrix)
        if sums:
            return sorted({cone.order for cone in cones if cone.facts})
    raise Rejected("no functional is negative on the claims")


def _functionals(claims: Claims, source: Arrays) -> list[Polynomial]:
    values = ratios(source, "values", None)
    offsets = integers(source, "offsets", (None,), 0, len(values)).tolist()
    rows = np.sort(integers(source, "monomials", (len(values), None), 0, claims.variables), axis=1)
    require(len(rows) and rows.shape[1] <= MAX_DEGREE, "the functionals are empty, or of too high a degree")
    claims.claims_of(rows, 2)
    terms = [(tuple(filter(None, row)), value) for row, value in zip(rows.tolist(), values, strict=True)]
    return [poly.collect(terms[a:b]) for a, b in pairwise(offsets)]


class _Cone:
    """All that one claim may be a sum of. Its bases are never listed: a moment matrix has the monomials that occur."""

    def __init__(self, claims: Claims, claim: int, order: int) -> None:
        self._claims, self.order, self._is_equation = claims, order, claims.is_equation[claim]
        self.terms: dict[Monomial, list[tuple[int, Fraction]]] = defaultdict(list)  # each with its unknown
        self.ruled_out: set[tuple[int, Monomial]] = set()
        self._degrees: dict[int, set[int]] = defaultdict(set)  # of each diagonal entry's terms, by tag
        for (monomial, unknown), c in claims.parts(claim).items():
            self.terms[monomial].append((unknown, c))
            if monomial[-1] == monomial[-2]:
                self._degrees[monomial[-1]].add(len(monomial) - 2)
        self.facts = list(range(*claims.sets[claim : claim + 2]))
        used = {v for monomial in chain(self.terms, *map(claims.fact, self.facts)) for v in monomial}
        self.facts += [] if self._is_equation else [k for v in sorted(used) for k in claims.declared.get(v, ())]

    def moment_matrices(self, functional: Polynomial) -> Iterator[tuple[int, _Matrix]]:
        """For 1 and each inequality. On the multiples of each equality the functional must be zero."""
        for fact in () if self._is_equation else (_PLAIN, *self.facts):
            g = {(): ONE} if fact == _PLAIN else self._claims.fact(fact)
            spare = 2 * self.order - max(map(len, g), default=0)
            spend(len(functional) * len(g), effort=EFFORT)
            shifted = poly.collect((m, c * value) for t, c in g.items() for m, value in _over(functional, t))
            if fact != _PLAIN and self._claims.is_equality(fact):
                require(all(len(m) - 2 > spare for m in shifted), "a functional is not zero on an equality's multiples")
                continue
            halves = ((pair, value) for monomial, value in shifted.items() for pair in _halves(monomial))
            yield fact, {pair: c for pair, c in halves if all(self._may_occur(fact, spare, half) for half in pair)}

    def _may_occur(self, fact: int, spare: int, monomial: Monomial) -> bool:
        """Without a set, the squares' terms of least and of greatest degree cannot cancel."""
        degree, own = 2 * (len(monomial) - 1), self._degrees[monomial[-1]]
        fits = degree <= spare if self.facts else bool(own) and min(own) <= degree <= max(own)
        return fits and (fact, monomial) not in self.ruled_out


def _over(functional: Polynomial, divisor: Monomial) -> Iterator[tuple[Monomial, Fraction]]:
    """m ↦ L(divisor·m)."""
    for monomial, value in functional.items():
        if all(monomial.count(v) >= divisor.count(v) for v in divisor):
            rest = list(monomial)
            for v in divisor:
                rest.remove(v)
            yield tuple(rest), value


def _halves(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial]]:
    """All ordered pairs of factors with one tag each."""
    *factors, first, second = monomial
    powers = Counter(factors)
    spend(float(np.prod([power + 1.0 for power in powers.values()])), degree=len(monomial), effort=EFFORT // 4)
    for shares in product(*(range(power + 1) for power in powers.values())):
        left = tuple(v for v, share in zip(powers, shares, strict=True) for _ in range(share))
        right = tuple(v for v, share in zip(powers, shares, strict=True) for _ in range(powers[v] - share))
        yield (*left, first), (*right, second)
        yield (*right, second), (*left, first)


def _is_semidefinite(matrix: _Matrix, elimination: Elimination, exact: bool) -> bool:
    """Component by component: by Cholesky's method with a margin for rounding, or else in rationals."""
    if not matrix:
        return True
    basis = sorted({a for a, _ in matrix})
    places = {monomial: k for k, monomial in enumerate(basis)}
    links = np.array([(places[a], places[b]) for a, b in matrix]).T
    labels = connected_components(coo_array((np.ones(len(matrix)), links), shape=(len(basis),) * 2))[1]
    for members in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        own = [basis[k] for k in members.tolist()]
        diagonal = [matrix.get((a, a), Fraction(0)) for a in own]
        if min(diagonal) <= 0:
            return False
        spend(len(own) ** 2, effort=EFFORT)
        scales = [Fraction(2) ** ((d.denominator.bit_length() - d.numerator.bit_length()) // 2) for d in diagonal]
        triangle = [
            matrix.get((a, own[i]), 0) * scales[i] * scales[j] for j, a in enumerate(own) for i in range(j, len(own))
        ]
        try:
            if not ((not exact and _cholesky_proves(triangle, len(own))) or elimination.decides(triangle, len(own))):
                return False
        except TooLargeForExact:
            require(exact, "a moment matrix is not positive definite by a margin that covers rounding")
            raise
    return True


def _cholesky_proves(triangle: list[Fraction], order: int) -> bool:
    """As for a block of an identity, with two more units for rounding the entries to doubles."""
    panel = np.zeros((order, order))
    panel[np.triu_indices(order)] = list(map(float, triangle))
    diagonal = panel.diagonal()
    np.fill_diagonal(panel, diagonal - 1.001 * (np.arange(order) + 6) * 2.0**-53 * diagonal.sum() - 2.0**-900)
    return factorises([panel])
