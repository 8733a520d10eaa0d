"""A program's claims, validated, and the problems that they become once the unknowns are fixed."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.limits import require
from hpcpoly.checker.polynomials import Polynomial
from hpcpoly.checker.reading import REAL, Arrays, Problem, Table, integers

_Parts = tuple[np.ndarray, np.ndarray, np.ndarray]  # a table's offsets, monomials and coefficients


class Claims:
    """Variables 1 to n are the program's own. The unknowns follow them in the file, and the tags in a certificate."""

    def __init__(self, problem: Arrays, program: Arrays) -> None:
        self.written = written = Problem(problem)
        rows = written.constraints.count
        self.unknowns = int(integers(program, "unknowns", (), 0, written.variables))
        self.n = n = written.variables - self.unknowns
        is_free = (written.domains[n:] == REAL) & np.isinf(written.lower[n:]) & np.isinf(written.upper[n:])
        require(is_free.all(), "an unknown has a bound or a domain")
        self.sizes = integers(program, "sizes", (None,), 1, max(rows, 1)).astype(np.int64)
        self.has_objective = bool(integers(program, "has_objective", (), 0, 1, kinds="biu"))
        self.sets = integers(program, "set_offsets", (len(self.sizes) + 1,), 0, rows).astype(np.int64)
        self.entries, self.tags = (np.append(0, np.cumsum(counts)) for counts in (self.sizes**2, self.sizes))
        self.tags += n + 1
        fits = (self.sets[0], self.sets[-1]) == (self.entries[-1], rows) and (np.diff(self.sets) >= 0).all()
        require(fits, "the claims do not fit the constraints")
        self.is_equation = written.equalities[self.entries[:-1]].astype(bool)
        require((self.sizes[self.is_equation] == 1).all(), "an equation is a matrix")

        self.owners = np.repeat(np.arange(len(self.sizes)), self.sizes**2)  # each entry's claim
        places = np.divmod(np.arange(len(self.owners)) - self.entries[self.owners], self.sizes[self.owners])
        self.entry_tags = np.sort(np.column_stack(places), axis=1) + self.tags[self.owners, None]
        self.variables = int(self.tags[-1]) - 1  # with the tags
        self._derived = Derivation(written)
        self.fact = cache(lambda number: self._derived.fact(number, self._derived.is_equality(number)))
        self.is_equality = self._derived.is_equality

    @cached_property
    def declared(self) -> dict[int, list[int]]:
        """For each variable, the facts that are its declared bounds and domain."""
        written, found = self.written, dict[int, list[int]]()
        bounds = (
            np.isfinite(written.lower).sum() + (np.isfinite(written.upper) & (written.upper != written.lower)).sum()
        )
        for number in range(self.sets[-1], self.sets[-1] + bounds + np.count_nonzero(written.domains != REAL)):
            for variable in {v for monomial in self.fact(number) for v in monomial}:
                found.setdefault(variable, []).append(number)
        return found

    def claims_of(self, rows: np.ndarray, tags: int) -> np.ndarray:
        """Each monomial must have exactly so many tags, all of one claim."""
        require((np.count_nonzero(rows > self.n, axis=1) == tags).all(), "a monomial has the wrong number of tags")
        claims = np.searchsorted(self.tags, rows[:, -tags:], side="right") - 1
        require((claims == claims[:, :1]).all(), "a monomial has the tags of two claims")
        return np.asarray(claims[:, 0])

    def require_own_facts(self, claims: np.ndarray, facts: np.ndarray) -> None:
        """A declared bound or domain holds for every claim, and -1 stands for no fact."""
        is_own = (facts >= self.sets[claims]) & (facts < self.sets[claims + 1])
        require((is_own | (facts < 0) | (facts >= self.sets[-1])).all(), "a claim uses a constraint of another's set")

    def at(self, unknowns: Sequence[Fraction]) -> Problem:
        """Its objective is the sum of the entries of all inequalities, each times its two tags."""
        written, shift = self.written, self.variables - self.n

        def moved(table: Table) -> _Parts:
            return (
                table.offsets,
                np.where(table.monomials > self.n, table.monomials + shift, table.monomials),
                table.coefficients,
            )

        _, rows, numbers = constraints = moved(written.constraints)
        entries = written.constraints.owners[: written.constraints.offsets[len(self.owners)]]
        kept = np.flatnonzero(~self.is_equation[self.owners[entries]])
        tagged = np.sort(np.hstack((rows[kept], self.entry_tags[entries[kept]])), axis=1)
        objective = np.array([0, len(kept)]), tagged, numbers[kept]
        return self._problem([*unknowns, *written.constants], moved(written.definitions), objective, constraints)

    def along(self, direction: Sequence[Fraction]) -> Problem:
        """The same for what the claims gain along a direction."""
        slopes = poly.collect(
            (monomial, c * direction[unknown - 1])
            for k in np.flatnonzero(~self.is_equation).tolist()
            for (monomial, unknown), c in self.parts(k).items()
            if unknown
        )
        facts = [self.fact(row) if row >= self.sets[0] else {} for row in range(self.sets[-1])]
        constants: list[Fraction] = []

        def table(polynomials: list[Polynomial]) -> _Parts:
            terms = [
                (*monomial, self.variables + len(constants) + k)
                for k, monomial in enumerate((m for p in polynomials for m in p), 1)
            ]
            constants.extend(c for p in polynomials for c in p.values())
            width = max([1, *map(len, terms)])
            rows = np.array([(0,) * (width - len(term)) + term for term in terms], dtype=np.int64).reshape(-1, width)
            return np.cumsum([0, *map(len, polynomials)]), rows, np.ones(len(rows))

        tables = table([]), table([slopes]), table(facts)
        return self._problem(constants, *tables)

    def parts(self, claim: int) -> dict[tuple[tuple[int, ...], int], Fraction]:
        """Its coefficients, by tagged monomial and unknown, with 0 for none. It must be affine, and its set fixed."""
        for row in range(*self.sets[claim : claim + 2]):
            require(all(v <= self.n for monomial in self.fact(row) for v in monomial), "a set depends on an unknown")
        terms: dict[tuple[tuple[int, ...], int], Fraction] = {}
        for row in range(*self.entries[claim : claim + 2]):
            tags = tuple(self.entry_tags[row].tolist())
            for monomial, c in self.fact(row).items():
                own = tuple(v for v in monomial if v <= self.n)
                require(len(monomial) - len(own) <= 1, "the program is not affine in its unknowns")
                key = own + tags, monomial[-1] - self.n if len(own) < len(monomial) else 0
                terms[key] = terms.get(key, 0) + c
        return {key: c for key, c in terms.items() if c}

    def _problem(self, constants: Sequence[Fraction], *tables: _Parts) -> Problem:
        written, tags = self.written, self.variables - self.n
        arrays = {
            "sense": np.array(b"min"),
            "domains": np.append(written.domains[: self.n], np.full(tags, REAL)),
            "lower": np.append(written.lower[: self.n], np.full(tags, -np.inf)),
            "upper": np.append(written.upper[: self.n], np.full(tags, np.inf)),
            "constants": np.array([f"{c.numerator:x}/{c.denominator:x}" for c in constants], dtype=np.bytes_),
            "equalities": written.equalities,
        }
        for name, parts in zip(("definitions", "objective", "constraints"), tables, strict=True):
            arrays |= {
                f"{name}/{key}": part for key, part in zip(("offsets", "monomials", "coefficients"), parts, strict=True)
            }
        return Problem(arrays)
