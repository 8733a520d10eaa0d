"""Eliminate objective variables, fixed variables and variables that an equality defines."""

import math
from collections import defaultdict, deque

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Monomial, Polynomial
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.facts import Facts, gather_facts
from hpcpoly.presolve.intervals import Split, interval

# In a problem with no more variables than this, there is no sparsity worth keeping.
_FEW_VARIABLES = 30
# Products of short numbers that optional eliminations may take, in all.
_WORK = 200_000
_BULK_WORK = 2_000_000
_PIVOT_RATIO, _PIVOT_FILL = 100, 2
_MAX_BITS = 900


def eliminated(problem: WrittenProblem, steps: Ints | None = None) -> tuple[Facts, dict[int, Polynomial]]:
    """The facts after a model's eliminations, or else after all that can be made, and those variables' images.

    They are in the written coordinates. The images are not substituted into `facts.bulk`. Never collective.
    """
    facts = gather_facts(problem, Team())
    eliminator = Eliminator(facts)
    if steps is None:
        eliminator.run(math.inf)
    elif len(steps):
        eliminator.repeat(steps)
    return facts, eliminator.images


class Eliminator:
    """Solves facts for variables and substitutes them.

    Edits `facts` in place. `images` gives each eliminated variable in terms of those that remain.
    """

    def __init__(self, facts: Facts) -> None:
        self.steps: list[tuple[int, int]] = []
        self.images: dict[int, Polynomial] = {}
        # Whether a variable was replaced by a sum of several, which can hide a ball from the bound steps.
        self.mixed = False
        self._facts = facts
        self._written = len(facts.problem.constraints)
        self._work: float = _WORK
        self._bulk_work: float = _BULK_WORK
        # The facts, then the objective, then the images. `_uses` lists the terms that hold each variable.
        self._rows = [*facts.polynomials, facts.objective]
        self._goal = len(facts.polynomials)
        self._uses: dict[int, dict[int, set[Monomial]]] = defaultdict(dict)
        self._inherited: dict[int, float] = defaultdict(float)
        self._wide = {x for x, wide in enumerate(facts.problem.wide_integers.tolist(), 1) if wide}
        self._discrete = set(self._wide)
        self._remnants: set[tuple[int, Monomial]] = set()  # terms that are only what rounding left of a cancellation
        self._reach: float = 0

    def repeat(self, steps: Ints) -> None:
        """Make the eliminations that an earlier run chose."""
        self._index()
        for x, fact in steps.tolist():
            self._substitute(x, fact, free=True)

    def run(self, reach: float) -> None:
        """Objective variables and fixed variables always go; others only for at most `reach` variables each."""
        self._reach, candidates = reach, []
        for fact, (polynomial, equality) in enumerate(
            zip(self._facts.polynomials, self._facts.equalities, strict=True)
        ):
            stopping.check()
            if equality and exact.degree(polynomial) > 1 and len(exact.variables(polynomial)) == 1:
                self._discrete |= exact.variables(polynomial)
            elif (equality or fact < self._written) and any(len(m) == 1 for m in polynomial):
                candidates.append(fact)
        if candidates:
            self._index()
        # Short rows go first, so that fixed variables are gone before anything is multiplied out.
        queue = deque(sorted(candidates, key=lambda fact: len(self._rows[fact])))
        queued = set(queue)
        while queue:
            stopping.check()
            fact = queue.popleft()
            queued.remove(fact)
            changed = self._use_equality(fact) if self._facts.equalities[fact] else self._use_epigraph(fact)
            if self._goal in changed and len(self._facts.objective) <= 2:
                changed += [row for x in sorted(exact.variables(self._facts.objective)) for row in self._uses[x]]
            for row in changed:
                if row < self._goal and row not in queued and (self._facts.equalities[row] or row < self._written):
                    queue.append(row)
                    queued.add(row)

    def _use_equality(self, fact: int) -> list[int]:
        polynomial = self._rows[fact]
        pivots = self._pivots(fact)
        if not pivots:
            return []
        others, degree = len(exact.variables(polynomial)) - 1, exact.degree(polynomial)
        if not others:
            # No fact would be left to say that a wide integer cannot take a fraction.
            if pivots[0] in self._wide and self._image(pivots[0], fact).get((), 0).denominator != 1:
                return []
            return self._substitute(pivots[0], fact, free=True)
        pivots = [x for x in pivots if x not in self._discrete]
        for x in pivots:
            if self._is_objective_variable(x, fact, degree) and self._keeps_degrees(x, degree, degree):
                if self._is_private(x, fact):
                    return self._substitute(x, fact, free=True)
                if others <= self._reach and degree > 1:
                    self.mixed = True
                    return self._substitute(x, fact, free=False)
        if others > self._reach:
            return []
        if degree > 1:
            pivots = [x for x in pivots if not self._load(x) and self._keeps_degrees(x, degree, 0, fact)]
        else:
            largest = max((exact.size(value) for m, value in polynomial.items() if m), default=0)
            pivots = [x for x in pivots if exact.size(polynomial[x,]) * _PIVOT_RATIO >= largest]
        if not pivots:
            return []
        best = min(pivots, key=lambda x: (self._cost(x), -exact.size(polynomial[x,]), -x))
        if degree == 1 and any(len(m) > 2 for held in self._uses[best].values() for m in held):
            # The pivot's reciprocal is raised to high powers, so a large pivot is worth some fill.
            affordable = [x for x in pivots if self._cost(x) <= _PIVOT_FILL * self._cost(best)]
            best = max(affordable, key=lambda x: (exact.size(polynomial[x,]), x == best))
        changed = self._substitute(best, fact, free=False)
        self.mixed |= bool(changed) and (others > 1 or degree > 1)
        return changed

    def _use_epigraph(self, fact: int) -> list[int]:
        polynomial, objective = self._rows[fact], self._facts.objective
        for x in self._pivots(fact):
            if x in self._discrete or not self._is_objective_variable(x, fact, exact.degree(polynomial)):
                continue
            if (objective[x,] > 0) != (polynomial[x,] > 0) or not self._is_private(x, fact):
                continue
            rows = [row for row in self._uses[x] if row < self._goal and row != fact]
            # No fact says what its bounds become, so they must follow from those of the other variables.
            tight = exact.Substitution({x: self._image(x, fact)})
            if any(
                self._facts.equalities[row] or not self._holds_on_declared_box(tight(self._rows[row])) for row in rows
            ):
                continue
            for row in rows:
                self._clear(row)
            return self._substitute(x, fact, free=True)
        return []

    def _pivots(self, fact: int) -> list[int]:
        return sorted(m[0] for m in self._rows[fact] if len(m) == 1 and len(self._uses[m[0]][fact]) == 1)

    def _is_objective_variable(self, x: int, fact: int, degree: int) -> bool:
        """It is the whole objective, or a linear term of it that only this nonlinear constraint mentions."""
        objective = self._facts.objective
        if self._uses[x].get(self._goal) != {(x,)} or self._load(x):
            return False
        alone = len(objective) - (() in objective) == 1
        return alone or (degree > 1 and self._is_private(x, fact))

    def _is_private(self, x: int, fact: int) -> bool:
        """Beyond this fact, x appears only as a linear term of bounds, the objective and images."""
        return all(row == fact or (row >= self._written and held == {(x,)}) for row, held in self._uses[x].items())

    def _keeps_degrees(self, x: int, degree: int, allowed: int, fact: int = -1) -> bool:
        for row, monomials in self._uses[x].items():
            if row <= self._goal and row != fact:
                after = max(len(m) + m.count(x) * (degree - 1) for m in monomials)
                if after > allowed and after > exact.degree(self._rows[row]):
                    return False
        return True

    def _holds_on_declared_box(self, polynomial: Polynomial) -> bool:
        lower, upper = self._facts.problem.lower, self._facts.problem.upper
        box = {x: interval(float(lower[x - 1]), float(upper[x - 1])) for x in exact.variables(polynomial)}
        return Split(polynomial, -1).supremum(box) <= 0

    def _load(self, x: int) -> float:
        """About how many terms of the large tables hold x."""
        bulk = self._facts.bulk
        return bulk.occurrences[x] + self._inherited[x] if bulk.terms else 0

    def _cost(self, x: int) -> float:
        uses = self._uses[x]
        return self._load(x) + (len(uses) if len(uses) > 50 else sum(len(m) ** 2 for ms in uses.values() for m in ms))

    def _image(self, x: int, fact: int) -> Polynomial:
        pivot = -self._rows[fact][x,]
        return {m: exact.quotient(value, pivot) for m, value in self._rows[fact].items() if m != (x,)}

    def _substitute(self, x: int, fact: int, free: bool) -> list[int]:
        """Replace x everywhere, unless that costs too much. Returns the rows that changed."""
        uses = {row: monomials for row, monomials in self._uses[x].items() if row != fact}
        size = len(self._rows[fact]) - 1
        if not free and (self._work < 0 or not self._affords(x, size, exact.bits(self._rows[fact]), uses)):
            return []
        image = self._image(x, fact)
        replace = exact.Substitution({x: image})
        added = {row: replace({m: self._rows[row][m] for m in sorted(monomials)}) for row, monomials in uses.items()}
        if not free and not self._stays_small(size, uses, added):
            return []
        if load := self._load(x):
            for y in exact.variables(image):
                self._inherited[y] += load
        self._clear(fact)
        for row, terms in added.items():
            for monomial in list(uses[row]):
                self._remove(row, monomial)
            self._add(row, terms)
            # 0.1 + 0.2 − 0.3 is not zero in doubles, but it is no constraint either. Dropping one is always valid.
            may_go = row < self._goal and row not in self._facts.problem.matrix_rows
            if may_go and all((row, monomial) in self._remnants for monomial in self._rows[row]):
                self._clear(row)
        self._rows.append({})
        self._add(len(self._rows) - 1, image)
        self.images[x] = self._rows[-1]
        self.steps.append((x, fact))
        return [fact, *sorted(added)]

    def _affords(self, x: int, size: int, bits: int, uses: dict[int, set[Monomial]]) -> bool:
        bulk = self._facts.bulk
        if load := self._load(x):
            work = load * size + math.comb(size + bulk.degree, bulk.degree)
            if bulk.sharded or (size > 2 and bulk.degree > 2) or work > self._bulk_work:
                return False
            if size > 2 and work > 4 * bulk.terms:
                return False
            self._bulk_work -= work
        work = sum(math.comb(size + m.count(x), size) for monomials in uses.values() for m in monomials)
        work *= 1 + bits / 50
        if work > self._work:
            self._work -= len(uses)
            return False
        self._work -= work
        return True

    def _stays_small(self, size: int, uses: dict[int, set[Monomial]], added: dict[int, Polynomial]) -> bool:
        if any(exact.bits(terms) > _MAX_BITS for terms in added.values()):
            return False
        growth = sum(len(terms.keys() - self._rows[row].keys()) - len(uses[row]) for row, terms in added.items())
        return len(self._facts.problem.names) - len(self.steps) <= _FEW_VARIABLES or growth <= 3 * size + 4

    def _index(self) -> None:
        for row, polynomial in enumerate(self._rows):
            stopping.check()
            for monomial in polynomial:
                self._note(row, monomial)

    def _note(self, row: int, monomial: Monomial) -> None:
        for x in monomial:
            self._uses[x].setdefault(row, set()).add(monomial)

    def _add(self, row: int, terms: Polynomial) -> None:
        polynomial = self._rows[row]
        for monomial, value in terms.items():
            if total := polynomial.get(monomial, 0) + value:
                polynomial[monomial] = total
                (self._remnants.add if exact.size(total) * 2**49 < exact.size(value) else self._remnants.discard)(
                    (row, monomial)
                )
                self._note(row, monomial)
            else:
                self._remove(row, monomial)

    def _remove(self, row: int, monomial: Monomial) -> None:
        del self._rows[row][monomial]
        for x in set(monomial):
            self._uses[x][row].remove(monomial)
            if not self._uses[x][row]:
                del self._uses[x][row]

    def _clear(self, row: int) -> None:
        for monomial in list(self._rows[row]):
            self._remove(row, monomial)
