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
from hpcpoly.modelling.symbols import Variables
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols
from hpcpoly.programs.form import Form
from hpcpoly.programs.matrix_sets import matrix_of, multiplier_claims
from hpcpoly.programs.posing import exact_product
from hpcpoly.programs.rational_squares import unweighted, without_residual
from hpcpoly.programs.terms import PLAIN, ClaimTerms, Facts, Gram, terms_by_claim

_ROUNDING, _MOST_NOISE = 1e-14, 1e-10  # eigenvalues of a Gram matrix with a unit diagonal


@dataclass(frozen=True, eq=False)
class Decomposition:
    """With the status "sos", p = Σ squares² + Σ constraints[k]·multipliers[k], up to `residual`.

    For a matrix, each of the squares is a vector v and stands for vvᵀ, and each multiplier is a matrix.
    A constraint that is a matrix G has a multiplier of blocks Sₐᵦ, and their product is Σ Gₐᵦ·Sₐᵦ.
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
    # A solution near the cone's edge has eigenvalues that are nothing but its error.
    noise = _ROUNDING if witness.is_proven else float(np.clip(100 * witness.residual, _ROUNDING, _MOST_NOISE))
    residual = 0.0 if exactly else witness.residual + (0.0 if witness.is_proven else noise)
    blank = Decomposition("sos", message, witness.is_proven, residual=residual)
    by_claim, multipliers = terms_by_claim(form, witness.identity), multiplier_claims(form)
    variables = variables_of(form.program)

    def of_claim(number: int) -> Decomposition:
        terms, untagged = by_claim[number], _Untagged(form, variables, number, exactly, noise)
        if exactly:
            terms = without_residual(form, form.exact_claim_at(number, witness.unknowns), terms)
        found = untagged.decomposition(terms, blank)
        for other in multipliers.get(number, ()):
            found = untagged.with_matrix_set(found, matrix_of(form, number, other), of_claim(other))
        return found

    return list(map(of_claim, np.flatnonzero(form.program.listed).tolist()))


class _Untagged:
    """Turns one claim's polynomials in the variables and its tags into the user's polynomials, vectors and matrices."""

    def __init__(self, form: Form, variables: Variables, number: int, exactly: bool, noise: float) -> None:
        self._form, self._claim, self._exactly, self._noise = form, form.claims[number], exactly, noise
        self._variables, self._size = variables, len(self._claim.tags)

    def decomposition(self, terms: ClaimTerms, blank: Decomposition) -> Decomposition:
        used = [*(gram.facts for gram in terms.grams), *(facts for facts, _ in terms.squares)]
        listed: list[Facts] = [(number, -1) for number in self._claim.facts.tolist()]
        listed += sorted({facts for facts in used if facts[1] >= 0})
        roots = {facts: self._roots(terms, facts) for facts in (PLAIN, *listed)}
        multipliers = [
            self._symmetric(terms.multiples.get(facts[0], {}))
            if self._form.is_equality[facts[0]]
            else _sum_of_squares(roots[facts], self._size)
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

    def with_matrix_set(
        self, found: Decomposition, rows: list[list[exact.Polynomial]], multiplier: Decomposition
    ) -> Decomposition:
        """The multiplier may rest on declared bounds. Each of those then makes one more constraint with the matrix."""
        matrix = self._exact([entry for row in rows for entry in row]).reshape(_square_shape(len(rows)))
        return replace(
            found,
            constraints=[*found.constraints, matrix, *(bound * matrix for bound in multiplier.constraints)],
            multipliers=[
                *found.multipliers,
                _sum_of_squares(array(multiplier.squares), len(rows) * self._size),
                *multiplier.multipliers,
            ],
            multiplier_squares=[*found.multiplier_squares, multiplier.squares, *multiplier.multiplier_squares],
        )

    def _roots(self, terms: ClaimTerms, facts: Facts) -> Any:
        squares, tags = [square for own, square in terms.squares if own == facts], self._claim.tags
        if self._exactly:
            roots = [root for square in squares for root in unweighted(square)]
            flat = self._exact([{m[:-1]: c for m, c in root.items() if m[-1] == z} for root in roots for z in tags])
        else:
            scaled = ({m: float(weight) ** 0.5 * float(c) for m, c in root.items()} for weight, root in squares)
            grams = (_square_roots(gram, self._noise) for gram in terms.grams if gram.facts == facts)
            table = Table.stack([Table.from_dicts(scaled), *grams])
            flat = self._rounded(table, table.owners * self._size + table.monomials[:, -1] - tags.start)
        return flat.reshape(-1, self._size) if self._size > 1 else flat

    def _symmetric(self, form: exact.Polynomial) -> Any:
        """The matrix of a polynomial that is quadratic in the tags."""
        tags = self._claim.tags
        entries = [
            {m[:-2]: exact.quotient(c, 1 + (a != b)) for m, c in form.items() if m[-2:] == (min(a, b), max(a, b))}
            for a in tags
            for b in tags
        ]
        return self._exact(entries).reshape(_square_shape(self._size))

    def _exact(self, polynomials: Sequence[exact.Polynomial]) -> Any:
        return wrap(conversion.from_exact(polynomials, self._variables))

    def _rounded(self, table: Table, elements: Ints) -> Any:
        count = len(table) * self._size
        untagged = np.hstack((np.zeros((len(elements), 1), dtype=np.int32), table.monomials[:, :-1]))
        flat = Table(np.arange(len(elements) + 1), untagged, table.coefficients).regrouped(elements, count)
        return wrap(grid.lifted(Compiled(self._variables, Symbols(len(self._variables)), flat), (count,)))


def _square_shape(size: int) -> tuple[int, ...]:
    return (size, size) if size > 1 else ()


def _sum_of_squares(roots: Any, size: int) -> Any:
    if not len(roots):
        return array(np.zeros(_square_shape(size)))
    return roots.T @ roots if size > 1 else (roots**2).sum()


def _square_roots(gram: Gram, noise: float) -> Table:
    scales = np.sqrt(np.abs(gram.matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(gram.matrix / np.outer(scales, scales))
    kept = np.flatnonzero(values > noise)[::-1]
    coefficients = (vectors[:, kept] * np.sqrt(values[kept])).T * scales
    return Table(np.arange(len(kept) + 1) * len(scales), np.tile(gram.basis, (len(kept), 1)), coefficients.ravel())
