"""Polynomials multiplied out, to and from exponent matrices, and from tensors."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import starmap
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints, offsets_of, ranges
from hpcpoly.errors import InputError
from hpcpoly.modelling import grid, numbers
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.declaration import declare
from hpcpoly.modelling.grid import Grid, array_of, grid_of, is_sparse
from hpcpoly.modelling.points import expanded_in
from hpcpoly.modelling.symbols import Variables
from hpcpoly.modelling.terms import Terms, check_width, compose
from hpcpoly.modelling.values import real_of
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.rational import Expander
from hpcpoly.polynomial.rounding import enclose
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols

_BATCH = 1 << 18


def expanded(polynomials: Grid) -> Table:
    table = polynomials.compiled.expanded
    return table.where(table.coefficients != 0)


def expanded_exactly(polynomials: Grid) -> list[exact.Polynomial]:
    compiled = polynomials.compiled
    found = Expander(compiled.symbols, math.inf)(compiled.table, compiled.expanded, range(len(compiled.table)))
    return [found[k] for k in range(len(found))]


def from_exact(polynomials: Sequence[exact.Polynomial], variables: Variables) -> Grid:
    """A vector. The way back from `expanded_exactly`."""
    constants: dict[Fraction, int] = {}

    def written(monomial: exact.Monomial, value: exact.Number) -> tuple[exact.Monomial, float]:
        if not enclose(Fraction(value))[1]:
            return monomial, float(value)
        symbol = constants.setdefault(abs(Fraction(value)), len(variables) + 1 + len(constants))
        return (*monomial, symbol), math.copysign(1.0, value)

    ordered = (sorted(sorted(terms.items()), key=lambda term: len(term[0])) for terms in polynomials)
    table = Table.from_dicts([dict(starmap(written, terms)) for terms in ordered])
    return grid.lifted(Compiled(variables, Symbols(len(variables), tuple(constants)), table), (len(table),))


def terms_of(polynomial: Grid, exactly: bool) -> list[tuple[dict[str, int], Any]]:
    pairs: Iterable[tuple[Sequence[int], Any]]
    if exactly:
        (terms,) = expanded_exactly(polynomial)
        pairs = ((monomial, Fraction(terms[monomial])) for monomial in sorted(sorted(terms), key=len))
    else:
        table = expanded(polynomial)
        pairs = zip(table.monomials.tolist(), table.coefficients.tolist(), strict=True)
    names = polynomial.compiled.variables.names
    return [({names[v - 1]: row.count(v) for v in row if v}, number) for row, number in pairs]


def multiplied_out(polynomials: Grid) -> Grid:
    variables = polynomials.compiled.variables
    return grid.lifted(Compiled(variables, Symbols(len(variables)), expanded(polynomials)), polynomials.shape)


def from_exponents(exponents: Any, coefficients: Any, variables: Any) -> Grid:
    matrix = exponents.tocsr() if is_sparse(exponents) else array_of(exponents)
    values = array_of(coefficients)
    if len(matrix.shape) != 2 or values.shape != matrix.shape[:1]:
        raise InputError(
            f"expected exponents of shape (terms, variables) and a coefficient for each term, "
            f"not the shapes {matrix.shape} and {values.shape}"
        )
    images = real_of(declare("x", matrix.shape[1]) if variables is None else variables)
    if images.size != matrix.shape[1]:
        raise InputError(f"the exponents have {matrix.shape[1]} columns for {images.size} variables")
    starts = range(0, len(values), _BATCH)
    parts = [(_monomials(matrix[start : start + _BATCH]), values[start : start + _BATCH]) for start in starts]
    return _sum_of(parts, images.terms)


def to_exponents(polynomial: Grid, names: Sequence[str]) -> tuple[Any, np.ndarray]:
    from scipy.sparse import csr_array

    table = expanded_in(polynomial, names)
    rows, places = np.nonzero(table.monomials)
    entries = (np.ones(len(rows), dtype=np.int64), (rows, table.monomials[rows, places] - 1))
    return csr_array(entries, shape=(len(table.coefficients), len(names))), table.coefficients.copy()


def from_tensor(tensor: Any, vectors: Sequence[Any]) -> Grid:
    entries: Any = tensor.tocoo() if is_sparse(tensor) else array_of(tensor)
    factors = [grid_of(vector) for vector in vectors]
    factors = factors * len(entries.shape) if len(factors) == 1 else factors
    if not factors or [factor.shape for factor in factors] != [(length,) for length in entries.shape]:
        shapes = ", ".join(str(factor.shape) for factor in factors) or "none"
        raise InputError(f"a tensor of shape {entries.shape} needs a vector for each axis; these have shapes {shapes}")
    firsts = 1 + offsets_of(entries.shape)[:-1]
    if is_sparse(entries):
        parts = [(firsts + np.column_stack(entries.coords), entries.data)]
    else:
        flat = entries.ravel()
        batches = (start + np.flatnonzero(flat[start : start + _BATCH] != 0) for start in range(0, len(flat), _BATCH))
        parts = [
            ((firsts + np.column_stack(np.unravel_index(batch, entries.shape))).astype(np.int32), flat[batch])
            for batch in batches
        ]
    return _sum_of(parts, Terms.stack([factor.terms for factor in factors]))


def _monomials(matrix: Any) -> Ints:
    stopping.check()
    if is_sparse(matrix):
        listed = matrix.tocoo()
        rows, columns, powers = listed.row, listed.col, listed.data
    else:
        rows, columns = np.nonzero(matrix != 0)
        powers = matrix[rows, columns]
    for power in set(powers.tolist()) if powers.dtype == object else np.unique(powers).tolist():
        numbers.exponent_of(power)
    powers = powers.astype(np.int64)
    degrees = np.bincount(rows, powers, minlength=matrix.shape[0]).astype(np.int64)
    width = int(degrees.max(initial=1))
    check_width(width)
    monomials = np.zeros((len(degrees), width), dtype=np.int32)
    monomials.ravel()[ranges(np.arange(1, len(degrees) + 1) * width - degrees, degrees)] = np.repeat(
        columns + 1, powers
    )
    return monomials


def _sum_of(parts: Sequence[tuple[Ints, np.ndarray]], images: Terms) -> Grid:
    """Coefficients times monomials in the images. Zero terms keep in the problem the images that none uses."""
    used = np.zeros(len(images) + 1, dtype=bool)
    for monomials, _ in parts:
        used[monomials.ravel()] = True
    unused = 1 + np.flatnonzero(~used[1:])
    sums = [
        compose(numbers.terms_of(values), monomials, images).summed(np.array([0, len(values)]))
        for monomials, values in [*parts, (unused[:, None], np.zeros(len(unused)))]
    ]
    return grid.shaped(Terms.stack(sums).summed(np.array([0, len(sums)])), ())
