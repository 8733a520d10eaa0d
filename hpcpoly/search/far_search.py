"""A search for wells far from the best point, where a relaxation's iterate says nothing. It proves nothing either.

docs/internals/local-search.md describes it. It is deterministic and makes no collective call.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, OutOfWork, Polynomial
from hpcpoly.polynomial.rational import RationalForm
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.eliminate import eliminated
from hpcpoly.search.evaluator import Point
from hpcpoly.search.precise import CONTEXT, PreciseProblem, Terms, Vector, decimal
from hpcpoly.search.profiles import Profile
from hpcpoly.timing import phase

_MOST_TERMS = 200_000
# Products of long numbers, in all.
_WORK = 3_000_000
# All variables move together in a problem of up to the first number; in a larger one, a neighbourhood of the second.
_FEW_VARIABLES, _NEIGHBOURHOOD = 12, 6


@dataclass(frozen=True, eq=False)
class Wells:
    """The low points that a far search found."""

    starts: Floats  # rows of the written variables, lowest first
    ceiling: float  # the minimum is at most this, as far as 200 digits tell; minus infinity if a valley fell on


def far_wells(
    problem: WrittenProblem, centre: Point, level: float, near: Floats, tolerance: float, seed: int
) -> Wells | None:
    """Beyond the distances `near` from the centre, for values more than `tolerance` below the level.

    None if the problem is too large to search.
    """
    if problem.sharded:
        return None
    if len(problem.expanded_objective.coefficients) + len(problem.expanded_constraints.coefficients) > _MOST_TERMS:
        return None
    with phase("local search"):
        return _FarSearch(problem, centre, level, tolerance).wells(near, np.random.default_rng(seed))


class _FarSearch:
    """One search for far wells, on the problem after exact eliminations."""

    def __init__(self, problem: WrittenProblem, centre: Point, level: float, tolerance: float) -> None:
        self._centre, self._level, self._tolerance = centre.x, level, tolerance
        self._depth = Decimal(centre.value) - Decimal(level)  # of the level below the centre
        facts, self._images = eliminated(problem)
        self._problem, self._box, bulk = problem, Box(facts), facts.bulk
        substitute = exact.Substitution(self._images)
        large = [substitute(p) for table in bulk.tables for p in exact.from_table(table)]
        rows = dict(enumerate(facts.polynomials)) | dict(zip(bulk.facts, large, strict=False))
        self._objective = facts.objective if bulk.objective is None else large[-1]
        self._rows = [(p, facts.equalities[k]) for k, p in rows.items() if any(p)]
        self._rounded = bulk.objective is not None and bulk.objective.radii is not None
        # For each real variable, the objective's terms and the rows that hold it.
        self._terms: dict[int, list[exact.Monomial]] = defaultdict(list)
        self._users: dict[int, list[int]] = defaultdict(list)
        for monomial in self._objective:
            for x in dict.fromkeys(monomial):
                self._terms[x].append(monomial)
        for k, (row, _) in enumerate(self._rows):
            for x in exact.variables(row):
                self._users[x].append(k)
        roots = {x for p, equal in self._rows if equal and len(exact.variables(p)) == 1 for x in exact.variables(p)}
        # The bound under test is that of a relaxation, to which wide integers are real.
        real = (problem.domains == REAL) | problem.wide_integers
        self._movable = {x for x in {*self._terms, *self._users} - roots if real[x - 1]}

    def wells(self, near: Floats, random: np.random.Generator) -> Wells:
        budget = Budget(_WORK)
        rays = [(x, side, span) for x in self._by_spread() for side, span in self._spans(x, near[x - 1])]
        profiles: list[tuple[list[int], Profile]] = []
        islands: list[tuple[list[int], Profile]] = []
        with localcontext(CONTEXT):
            with suppress(OutOfWork):
                for free, profile in self._profiles(rays, None, budget):
                    profiles.append((free, profile))
                    profile.follow_first_valley()
                # A far piece of the feasible set is a well of some constraint.
                for k, (row, _) in enumerate(self._rows):
                    own = [ray for ray in rays if k in self._users[ray[0]]] if exact.degree(row) > 2 else []
                    for free, profile in self._profiles(own, k, budget):
                        islands.append((free, profile))
                        profile.follow_first_valley()
                for _, profile in profiles + islands:
                    profile.follow_other_valleys(random)
            return self._wells(profiles, islands)

    def _spans(self, x: int, near: float) -> Iterator[tuple[int, tuple[float, float]]]:
        for side in (1, -1):
            far = side * (self._box.ends[side][x] - self._centre[x - 1])
            if far > near > 0:
                yield side, (near / 2, far)

    def _by_spread(self) -> list[int]:
        """A far well needs coefficients of very different sizes, so the variables that have such come first."""

        def spread(x: int) -> int:
            numbers = [self._objective[monomial] for monomial in self._terms[x]]
            numbers += [number for k in self._users[x][:8] for number in list(self._rows[k][0].values())[:50]]
            octaves = [number.numerator.bit_length() - number.denominator.bit_length() for number in numbers]
            return max(octaves) - min(octaves)

        return sorted(sorted(self._movable), key=spread, reverse=True)

    def _profiles(
        self, rays: list[tuple[int, int, tuple[float, float]]], row: int | None, budget: Budget
    ) -> Iterator[tuple[list[int], Profile]]:
        """Of the objective on the feasible set, or else of one row's violation everywhere."""
        built: dict[tuple[int, ...], tuple[PreciseProblem, Decimal]] = {}
        for x, side, span in rays:
            free = self._neighbourhood(x, budget)
            if tuple(free) not in built:
                built[tuple(free)] = self._part(free, budget) if row is None else self._violation(row, free, budget)
            problem, level = built[tuple(free)]
            centre = [Decimal(self._centre[y - 1]) for y in free]
            yield free, Profile(problem, centre, free.index(x), side, span, level, self._tolerance)

    def _neighbourhood(self, x: int, budget: Budget) -> list[int]:
        most, found = _FEW_VARIABLES if len(self._movable) <= _FEW_VARIABLES else _NEIGHBOURHOOD, [x]
        for y in found:
            beside = set().union(*self._terms[y], *(exact.variables(self._rows[k][0]) for k in self._users[y]))
            budget.spend(len(self._terms[y]) + len(beside))
            found += sorted((beside & self._movable).difference(found))[: most - len(found)]
        return sorted(found)

    def _part(self, free: list[int], budget: Budget) -> tuple[PreciseProblem, Decimal]:
        """The problem in these variables, with the others at the centre; and the level, in its objective's terms."""
        terms = {monomial: self._objective[monomial] for x in free for monomial in self._terms[x]}
        rows = [self._rows[k] for k in sorted({k for x in free for k in self._users[x]})]
        restricted = [self._restricted(p, free, budget) for p in (terms, *(row for row, _ in rows))]
        problem = PreciseProblem(restricted[0], restricted[1:], [equal for _, equal in rows], budget)
        return problem, problem.value([Decimal(self._centre[x - 1]) for x in free]) - self._depth

    def _violation(self, k: int, free: list[int], budget: Budget) -> tuple[PreciseProblem, Decimal]:
        row, equal = self._rows[k]
        terms = self._restricted(row, free, budget)
        # An equality has a far piece where it dips to zero from the sign of its leading terms.
        sign = (
            -1 if not equal or row[max(row, key=lambda monomial: (len(monomial), len(set(monomial)) == 1))] < 0 else 1
        )
        return PreciseProblem({m: sign * number for m, number in terms.items()}, [], [], budget), Decimal(0)

    def _restricted(self, polynomial: Polynomial, free: list[int], budget: Budget) -> Terms:
        budget.spend(20 * len(polynomial))
        places = {x: place for place, x in enumerate(free)}
        terms: Terms = defaultdict(Decimal)
        for monomial, number in polynomial.items():
            fixed = (Decimal(self._centre[x - 1]) for x in monomial if x not in places)
            terms[tuple(places[x] for x in monomial if x in places)] += math.prod(fixed, start=decimal(number))
        return terms

    def _wells(self, profiles: list[tuple[list[int], Profile]], islands: list[tuple[list[int], Profile]]) -> Wells:
        found = [(sample.height, free, sample.point) for free, profile in profiles for sample in profile.low]
        budget, accuracy = Budget(_WORK // 4), Decimal(self._tolerance) / 100
        with suppress(OutOfWork):
            for free, profile in islands:
                for sample in profile.low:
                    problem, level = self._part(free, budget)
                    if solution := problem.minimise(sample.point, None, lambda _: accuracy, 50):
                        found.append((solution.value - level, free, solution.point))
        found.sort(key=lambda well: well[0])
        nearest = [well for well in found[6:] if well[0] < 0][-2:]
        points = [self._lifted(free, point) for _, free, point in found[:6] + nearest]
        ceiling = self._level + float(found[0][0]) if found else math.inf
        if ceiling < self._level and self._rounded:
            # The rounding of a large objective's expansion digs wells of its own.
            (written,) = RationalForm(self._problem.symbols, self._problem.objective)(points[0])
            ceiling = float(decimal(written if self._problem.sense == "min" else -written))
        if ceiling < self._level - self._tolerance and any(profile.falls_on for _, profile in profiles):
            ceiling = -math.inf
        starts = [[float(decimal(number)) for number in point] for point in points]
        rows = np.array(starts).reshape(-1, len(self._centre))
        return Wells(rows[np.isfinite(rows).all(axis=1)], ceiling)

    def _lifted(self, free: list[int], point: Vector) -> list[Fraction]:
        """All the written variables."""
        known = dict(enumerate(map(Fraction, self._centre.tolist()), 1)) | dict(
            zip(free, map(Fraction, point), strict=True)
        )
        for x, image in self._images.items():
            known[x] = exact.value_at(image, known)
        return list(known.values())
