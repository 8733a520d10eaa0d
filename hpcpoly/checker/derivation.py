"""Repeats the steps from the written problem to the facts, the box and the objective, exactly."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import groupby

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.expansion import Choice, Expander
from hpcpoly.checker.limits import MAX_DEGREE, mean_bits, require, spend
from hpcpoly.checker.polynomials import ONE, Box, Extended, Monomial, Polynomial
from hpcpoly.checker.reading import BINARY, INTEGER, SPIN, Identity, Presolve, Problem
from hpcpoly.checker.terms import IDEMPOTENT, INVOLUTION, Terms, substituted, total, with_images


class Derivation:
    """The facts, box and objective, as presolve's recorded steps change them.

    A fact is multiplied out only when it is used, as it stands after the steps made so far.
    """

    def __init__(self, problem: Problem) -> None:
        self.variables = problem.variables
        self.box: Box = [[-math.inf, math.inf] for _ in range(self.variables + 1)]
        self.rules = np.zeros(self.variables + 1, dtype=np.int8)
        self._eliminated: dict[int, Polynomial] = {}
        self._refreshed: dict[int, int] = {}  # how many eliminations each of those images reflects
        self._changed: dict[int, Polynomial] = {}
        self._expander, self.matrices = Expander(problem), problem.matrices

        constraint = cache(self._expander.constraint)
        # Each fact: whether it is an equality, and a function that writes it out.
        self._facts: list[tuple[bool, Callable[[], Polynomial]]] = [
            (bool(equality), partial(constraint, k)) for k, equality in enumerate(problem.equalities)
        ]
        declared = list(enumerate(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True), 1))
        for x, (lower, upper) in declared:
            if lower > -math.inf:
                self._facts.append((lower == upper, partial(_bound_fact, x, -1, lower)))
            if upper < math.inf and upper != lower:
                self._facts.append((False, partial(_bound_fact, x, 1, upper)))
        for (x, bounds), domain in zip(declared, problem.domains.tolist(), strict=True):
            if domain in (BINARY, SPIN, INTEGER):
                self._facts.append((True, partial(_domain_fact, x, domain, *bounds)))

    def is_equality(self, number: int) -> bool:
        require(0 <= number < len(self._facts), f"there is no fact {number}")
        return self._facts[number][0]

    def fact(self, number: int, equality: bool) -> Polynomial:
        require(self.is_equality(number) == equality, f"fact {number} is not an {'' if equality else 'in'}equality")
        p = self._facts[number][1]()
        self._refresh(x for monomial in p for x in monomial)
        return self.reduced(self._with(self._with(p, self._eliminated), self._changed))

    def matrix_entry(self, first: int, i: int, j: int) -> Polynomial:
        """For i ≥ j, of the semidefinite matrix whose rows start at this fact."""
        order = self.matrices[first]
        below = self.fact(first + i * order + j, equality=False)
        if i == j:
            return below
        above = self.fact(first + j * order + i, equality=False)
        return poly.collect([*((m, c / 4) for m, c in below.items()), *((m, -c / 4) for m, c in above.items())])

    def reduced(self, p: Polynomial) -> Polynomial:
        def lowered(monomial: Monomial) -> Iterable[int]:
            for u, power in Counter(monomial).items():
                yield from [u] * {IDEMPOTENT: 1, INVOLUTION: power % 2}.get(self.rules[u], power)

        return poly.collect((tuple(lowered(monomial)), coefficient) for monomial, coefficient in p.items())

    def replay(self, steps: Identity, with_objective: bool, without: Choice | None = None) -> Terms:
        """Make all the steps. Returns the objective that they leave, or 0.

        `without` chooses written terms to leave out of it. They may not hold an eliminated variable.
        """
        f = self._expander.minimised_objective(without) if with_objective else Terms.of_polynomials()
        f = self._eliminate(f, steps.eliminations, with_objective)
        self._bound(steps)

        for x in range(1, self.variables + 1):
            lower, upper = self.box[x]
            self._facts += [(False, partial(_bound_fact, x, -1, lower)), (False, partial(_bound_fact, x, 1, upper))]
            centre, scale = Fraction(steps.centres[x - 1]), Fraction(steps.scales[x - 1])
            if (centre, scale) != (0, 1):
                self._changed[x] = poly.affine(centre, scale, x)
                self.box[x] = [end if isinstance(end, float) else (end - centre) / scale for end in self.box[x]]

        for u, number in steps.power_rules.tolist():
            p = self.fact(number, equality=True)
            a = p.get((u, u), Fraction(0))
            require(p in ({(u, u): a, (u,): -a}, {(u, u): a, (): -a}), f"fact {number} is no power rule for {u}")
            self.rules[u] = IDEMPOTENT if (u,) in p else INVOLUTION
            self.box[u] = [max(self.box[u][0], 0 if (u,) in p else -1), min(self.box[u][1], 1)]
        return total([substituted(f, self._changed, self.variables)], self.rules)

    def derived_box(self, steps: Presolve) -> Box:
        """Make only the steps that lead to the box, which do not depend on the objective."""
        self._eliminate(Terms.of_polynomials(), steps.eliminations, with_objective=False)
        self._bound(steps)
        return self.box

    def _bound(self, steps: Presolve) -> None:
        bounds = zip(steps.bound_steps.tolist(), steps.bound_values.tolist(), strict=True)
        for _, one_round in groupby(bounds, key=lambda step: step[0][0]):
            self._tighten(one_round)

    def _with(self, p: Polynomial, images: dict[int, Polynomial]) -> Polynomial:
        return with_images(p, images, self.variables)

    def _refresh(self, variables: Iterable[int]) -> None:
        """Free these variables' images of eliminated variables. An image holds only ones eliminated later."""

        def stale(x: int) -> bool:
            return x in self._eliminated and self._refreshed[x] < len(self._eliminated)

        stack = list(variables)
        while stack:
            if stale(x := stack.pop()):
                if first := {y for monomial in self._eliminated[x] for y in monomial if stale(y)}:
                    stack += [x, *first]
                else:
                    self._eliminated[x] = self._with(self._eliminated[x], self._eliminated)
                    self._refreshed[x] = len(self._eliminated)

    def _eliminate(self, f: Terms, eliminations: np.ndarray, with_objective: bool) -> Terms:
        """An inequality needs the objective as it stands, so its terms that can change are kept in `current`."""
        current: Polynomial = {}
        uses: dict[int, set[Monomial]] = defaultdict(set)

        def add(p: Polynomial) -> None:
            for monomial, c in p.items():
                current[monomial] = current.get(monomial, 0) + c
                for x in monomial:
                    uses[x].add(monomial)

        if not all(map(self.is_equality, eliminations[:, 1].tolist())):
            changing = np.isin(f.rows, eliminations[:, 0]).any(axis=1)
            add(f[changing].polynomial())
            f = f[~changing]
        for x, number in eliminations.tolist():
            p = self.fact(number, equality := self.is_equality(number))
            require([monomial for monomial in p if x in monomial] == [(x,)], f"fact {number} cannot eliminate {x}")
            image = {monomial: -c / p[(x,)] for monomial, c in p.items() if monomial != (x,)}
            if equality:
                self._eliminated[x] = image
                self._refreshed[x] = len(self._eliminated)
                add(self._with({m: current.pop(m) for m in uses.pop(x, ()) if m in current}, {x: image}))
            elif with_objective:
                multiple = current.get((x,), 0) / p[(x,)]
                require(multiple > 0, f"eliminating {x} by fact {number} could raise the objective")
                add(poly.multiply(p, {(): -multiple}))
        self._refresh(self._eliminated)
        f = substituted(f, self._eliminated, self.variables)
        return total([f, Terms.of_polynomials(current)]) if current else f

    def _tighten(self, steps: Iterable[tuple[list[int], float]]) -> None:
        """One round of bound steps."""

        @cache
        def pieces(number: int, sign: int) -> tuple[dict[int, Polynomial], dict[int, Extended], set[int], Extended]:
            """The fact's parts, their finite suprema, the parts that have none, and the sum of those suprema."""
            fact = self.fact(number, equality=sign < 0 or self.is_equality(number))
            parts = poly.split({monomial: sign * c for monomial, c in fact.items()})
            suprema = {x: poly.part_supremum(x, part, self.box) for x, part in parts.items()}
            finite = {x: value for x, value in suprema.items() if value != math.inf}
            return parts, finite, suprema.keys() - finite.keys(), sum(finite.values(), Fraction(0))

        shown = []
        for (_, x, side, number, sign), t in steps:
            parts, finite, unbounded, all_finite = pieces(number, sign)
            spend(1 + mean_bits([all_finite]) / 128)
            moved = poly.substitute(parts.get(x, {}), {x: poly.affine(t, side, x)})
            moved = poly.collect([*moved.items(), ((), all_finite - finite.get(x, 0))])
            holds = unbounded <= {x} and moved and max(moved.values()) < 0
            require(holds, f"fact {number} does not show that variable {x} is at {'most' if side > 0 else 'least'} {t}")
            shown.append((x, side, Fraction(t)))
        for x, side, end in shown:
            lower, upper = self.box[x]
            self.box[x] = [lower, min(upper, end)] if side > 0 else [max(lower, end), upper]


def _bound_fact(x: int, side: int, end: Extended) -> Polynomial:
    return {} if abs(end) == math.inf else poly.affine(side * end, -side, x)


def _domain_fact(x: int, domain: int, lower: float, upper: float) -> Polynomial:
    if domain != INTEGER:
        return {(x, x): ONE, ((x,) if domain == BINARY else ()): -ONE}
    if math.isinf(lower) or math.isinf(upper):
        return {}
    first, last = math.ceil(lower), math.floor(upper)
    require(last - first < MAX_DEGREE, f"integer variable {x} has more than {MAX_DEGREE} values")
    return reduce(poly.multiply, (poly.affine(-k, 1, x) for k in range(first, last + 1)), {(): ONE})
