"""Replace symbols by polynomials and multiply out, with a bound on the rounding."""

import numpy as np
from scipy.special import gammaln

from hpcpoly import memory, stopping
from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Accumulator, Table

MAX_DEGREE = 1000
MAX_EXPANDED_TERMS = 200_000_000
_TERMS_PER_BATCH = 1 << 20


def substitute(table: Table, images: Table) -> Table:
    """Replace each symbol s by the polynomial images[s]. images[0] must be 1."""
    stopping.check()
    changed = ~_is_itself(images)
    touched = np.zeros(len(table.coefficients), dtype=bool)
    for column in table.monomials.T if changed.any() else ():
        touched |= changed[column]
    if not touched.any():
        return _finite(table.merged())

    kept, moved = table.where(~touched), table.where(touched)
    total = Accumulator(len(table))
    total.add(kept.owners, kept.monomials, kept.coefficients, kept.errors)
    owners, errors = moved.owners, moved.errors
    factor_counts = mono.degrees(moved.monomials)
    work = offsets_of(_checked_sizes(moved, images))[:-1]
    batch = factor_counts + (work // _TERMS_PER_BATCH) * (factor_counts.max() + 1)
    order = np.argsort(batch, kind="stable")
    for terms in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
        product = Table.constants(moved.coefficients[terms], errors[terms])
        *columns, last = moved.monomials[terms, -factor_counts[terms[0]] :].T
        for column in columns:
            product = product * images.take(column)
        # Merging each product before the sum would cost as much again.
        for own, *parts in product.products(images.take(last)):
            total.add(owners[terms][own], *parts)
    return _finite(total.table())


def _is_itself(images: Table) -> np.ndarray:
    symbols = np.flatnonzero(images.lengths == 1)
    terms = images.offsets[symbols]
    same = (images.coefficients[terms] == 1) & (images.errors[terms] == 0) & (images.degrees[symbols] <= 1)
    result = np.zeros(len(images), dtype=bool)
    result[symbols] = same & (images.monomials[terms, -1] == symbols)
    return result


def _checked_sizes(table: Table, images: Table) -> Ints:
    """A bound on the number of terms that each term expands to. Refuses what cannot be held, before any work."""
    owners = images.owners
    pairs = np.column_stack((np.repeat(owners, images.monomials.shape[1]), images.monomials.ravel()))
    pairs = pairs[pairs[:, 1] > 0]
    variable_counts = np.bincount(pairs[mono.distinct(pairs)[0], 0], minlength=len(images))
    lengths = np.maximum(images.lengths, 1)

    terms = len(table.coefficients)
    degree, variables, log_choices = np.zeros(terms), np.zeros(terms), np.zeros(terms)
    power, previous = np.zeros(terms), np.full(terms, -1)
    for column in table.monomials.T:
        power = np.where(column == previous, power + 1, 1)
        degree += images.degrees[column]
        variables += np.where(power == 1, variable_counts[column], 0)
        log_choices += np.log((lengths[column] + power - 1) / power)
        previous = column
    if degree.max() > MAX_DEGREE:
        raise TooLargeError(f"a polynomial expands to degree {degree.max():.0f}; the limit is {MAX_DEGREE}")

    in_use = len(np.unique(pairs[:, 1]))
    sizes = np.exp(np.minimum(np.minimum(log_choices, _log_count(np.minimum(variables, in_use), degree)), 600))
    per_polynomial = np.minimum(table.sums(sizes), np.exp(np.minimum(_log_count(in_use, degree.max()), 600)))
    expected = float(per_polynomial.sum())
    needed = expected * 4 * (4 * degree.max() + 32)
    if expected > MAX_EXPANDED_TERMS or (needed > 1 << 26 and needed > memory.available_bytes()):
        raise TooLargeError(
            f"multiplying out the products and powers gives up to {expected:.3g} terms, which would need about "
            f"{memory.format_bytes(needed)} of memory; {memory.format_bytes(memory.available_bytes())} is available, "
            f"and the limit is {MAX_EXPANDED_TERMS:,} terms"
        )
    return np.ceil(sizes).astype(np.int64)


def _log_count(variables: Floats | int, degree: Floats | float) -> Floats:
    return np.asarray(gammaln(variables + degree + 1) - gammaln(variables + 1) - gammaln(degree + 1))


def _finite(table: Table) -> Table:
    if not np.isfinite(table.coefficients).all() or (table.radii is not None and not np.isfinite(table.radii).all()):
        raise InputError("a coefficient overflows double precision when the polynomial is multiplied out")
    return table
