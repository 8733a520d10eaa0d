"""A nonnegative polynomial or matrix as a sum of squares, in the user's variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.certify.findings import Witness
from hpcpoly.modelling import Polynomial, array, conversion, grid
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.expression import wrap
from hpcpoly.modelling.program import variables_of
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols
from hpcpoly.programs.form import Form
from hpcpoly.programs.posing import exact_product
from hpcpoly.programs.rational_squares import unweighted, without_residual
from hpcpoly.programs.terms import PLAIN, ClaimTerms, Facts, Gram, terms_by_claim


@dataclass(frozen=True, eq=False)
class Decomposition:
    """With the status "sos", p = Σ squares² + Σ constraints[k]·multipliers[k], up to `residual`.

    For a matrix, each of the squares is a vector v and stands for vvᵀ, and each multiplier is a matrix.
    """

    status: str  # "sos", "not-sos" or "unknown"
    message: str
    proven: bool = False
    order: int | None = None
    squares: list[Any] = field(default_factory=list)
    constraints: list[Polynomial] = field(default_factory=list)  # each ≥ 0 or = 0 on the set; declared bounds last
    multipliers: list[Any] = field(default_factory=list)
    multiplier_squares: list[list[Any]] = field(default_factory=list)  # empty for an equality
    residual: float | None = None  # the largest error in a coefficient, over the largest coefficient
    evidence: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return self.status == "sos"

    def __eq__(self, other: object) -> bool:
        return self.status == other if isinstance(other, str) else self is other

    def __str__(self) -> str:
        return f"{self.status}: {self.message}"


def decompositions(form: Form, witness: Witness, message: str, exactly: bool) -> list[Decomposition]:
    """One for each listed claim. `exactly` is for a proven witness."""
    found, blank = [], Decomposition("sos", message, witness.is_proven, residual=0.0 if exactly else witness.residual)
    for number, terms in enumerate(terms_by_claim(form, witness.identity)):
        if form.program.listed[number]:
            if exactly:
                terms = without_residual(form, form.exact_claim_at(number, witness.unknowns), terms)
            found.append(_Untagged(form, number, exactly).decomposition(terms, blank))
    return found


class _Untagged:
    """Turns one claim's polynomials in the variables and its tags into the user's polynomials, vectors and matrices."""

    def __init__(self, form: Form, number: int, exactly: bool) -> None:
        self._form, self._claim, self._exactly = form, form.claims[number], exactly
        self._variables, self._size = variables_of(form.program), len(self._claim.tags)

    def decomposition(self, terms: ClaimTerms, blank: Decomposition) -> Decomposition:
        used = [*(gram.facts for gram in terms.grams), *(facts for facts, _ in terms.squares)]
        listed: list[Facts] = [(number, -1) for number in self._claim.facts.tolist()]
        listed += sorted({facts for facts in used if facts[1] >= 0})
        roots = {facts: self._roots(terms, facts) for facts in (PLAIN, *listed)}
        multipliers = [
            self._symmetric(terms.multiples.get(facts[0], {}))
            if self._form.is_equality[facts[0]]
            else self._sum(roots[facts])
            for facts in listed
        ]
        return replace(
            blank,
            order=self._claim.order,
            squares=list(roots[PLAIN]),
            constraints=list(self._exact([exact_product(self._form, facts) for facts in listed])),
            multipliers=multipliers,
            multiplier_squares=[list(roots[facts]) for facts in listed],
        )

    def _roots(self, terms: ClaimTerms, facts: Facts) -> Any:
        squares, tags = [square for own, square in terms.squares if own == facts], self._claim.tags
        if self._exactly:
            roots = [root for square in squares for root in unweighted(square)]
            flat = self._exact([{m[:-1]: c for m, c in root.items() if m[-1] == z} for root in roots for z in tags])
        else:
            scaled = ({m: float(weight) ** 0.5 * float(c) for m, c in root.items()} for weight, root in squares)
            table = Table.stack(
                [Table.from_dicts(scaled), *(_square_roots(g) for g in terms.grams if g.facts == facts)]
            )
            flat = self._rounded(table, table.owners * self._size + table.monomials[:, -1] - tags.start)
        return flat.reshape(-1, self._size) if self._size > 1 else flat

    def _sum(self, roots: Any) -> Any:
        if not len(roots):
            return array(np.zeros((self._size,) * 2 if self._size > 1 else ()))
        return roots.T @ roots if self._size > 1 else (roots**2).sum()

    def _symmetric(self, form: exact.Polynomial) -> Any:
        """The matrix of a polynomial that is quadratic in the tags."""
        tags = self._claim.tags
        entries = [
            {m[:-2]: exact.quotient(c, 1 + (a != b)) for m, c in form.items() if m[-2:] == (min(a, b), max(a, b))}
            for a in tags
            for b in tags
        ]
        return self._exact(entries).reshape((self._size,) * 2 if self._size > 1 else ())

    def _exact(self, polynomials: Sequence[exact.Polynomial]) -> Any:
        return wrap(conversion.from_exact(polynomials, self._variables))

    def _rounded(self, table: Table, elements: Ints) -> Any:
        count = len(table) * self._size
        untagged = np.hstack((np.zeros((len(elements), 1), dtype=np.int32), table.monomials[:, :-1]))
        flat = Table(np.arange(len(elements) + 1), untagged, table.coefficients).regrouped(elements, count)
        return wrap(grid.lifted(Compiled(self._variables, Symbols(len(self._variables)), flat), (count,)))


def _square_roots(gram: Gram) -> Table:
    scales = np.sqrt(np.abs(gram.matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(gram.matrix / np.outer(scales, scales))
    kept = np.flatnonzero(values > 1e-14)[::-1]
    coefficients = (vectors[:, kept] * np.sqrt(values[kept])).T * scales
    return Table(np.arange(len(kept) + 1) * len(scales), np.tile(gram.basis, (len(kept), 1)), coefficients.ravel())
