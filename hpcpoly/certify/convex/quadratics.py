"""Polynomials of degree at most two, exactly: arrays of Python integers over one denominator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, ranges
from hpcpoly.polynomial.exact import Budget, Number, OutOfWork
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols

_BATCH = 1 << 19
_LIMB_BITS = 16


@dataclass(frozen=True, eq=False)
class Quadratics:
    """`count` polynomials. Term t of polynomial owners[t] is values[t]/denominator · x[left[t]] · x[right[t]].

    x[0] is 1, left ≤ right, and the owners ascend.
    """

    count: int
    owners: Ints
    left: Ints
    right: Ints
    values: Ints
    denominator: int

    @staticmethod
    def of_table(table: Table) -> Quadratics:
        """The stored coefficients of a table of degree at most two."""
        rows = np.pad(table.monomials[:, -2:].astype(np.int64), ((0, 0), (1, 0)))
        return Quadratics(len(table), table.owners, rows[:, -2], rows[:, -1], *_whole_doubles(table.coefficients))

    @staticmethod
    def constants(numbers: Sequence[Number]) -> Quadratics:
        zeros = np.zeros(len(numbers), dtype=np.int64)
        return Quadratics(len(numbers), np.arange(len(numbers)), zeros, zeros, *_whole(numbers))

    @staticmethod
    def stack(parts: Sequence[Quadratics]) -> Quadratics:
        common, starts = math.lcm(*(part.denominator for part in parts)), offsets_of([part.count for part in parts])
        return Quadratics(
            int(starts[-1]),
            np.concatenate([part.owners + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.left for part in parts]),
            np.concatenate([part.right for part in parts]),
            np.concatenate(
                [p.values if p.denominator == common else p.values * (common // p.denominator) for p in parts]
            ),
            common,
        )

    @property
    def lengths(self) -> Ints:
        return np.bincount(self.owners, minlength=self.count)

    @property
    def is_linear(self) -> Bools:
        """For each term, whether its degree is exactly one."""
        return (self.left == 0) & (self.right > 0)

    def floats(self) -> Floats:
        """The nearest double to each coefficient. Raises OverflowError if there is none."""
        return (self.values / self.denominator).astype(float)

    def fractions(self) -> list[Fraction]:
        return [Fraction(value, self.denominator) for value in self.values]

    def constant_terms(self) -> Floats:
        constants = self.where(self.right == 0)
        return np.bincount(constants.owners, constants.floats(), self.count).astype(float)

    def where(self, terms: Bools | Ints) -> Quadratics:
        return Quadratics(
            self.count, self.owners[terms], self.left[terms], self.right[terms], self.values[terms], self.denominator
        )

    def take(self, which: ArrayLike) -> Quadratics:
        """The polynomials at these indices."""
        chosen, lengths = np.asarray(which, dtype=np.int64), self.lengths
        taken = self.where(ranges(offsets_of(lengths)[chosen], lengths[chosen]))
        return replace(taken, count=len(chosen), owners=np.repeat(np.arange(len(chosen)), lengths[chosen]))

    def summed(self, targets: Ints, count: int) -> Quadratics:
        """`count` polynomials, with polynomial k added into number targets[k]."""
        return replace(self, count=count, owners=targets[self.owners]).merged()

    def combined(self, weights: Sequence[Number]) -> Quadratics:
        """One polynomial: the weighted sum."""
        whole, denominator = _whole(weights)
        used = self.where((whole != 0)[self.owners])
        scaled = replace(used, values=used.values * whole[used.owners], denominator=self.denominator * denominator)
        return scaled.summed(np.zeros(self.count, dtype=np.int64), 1)

    def merged(self) -> Quadratics:
        """Sorted, with like terms added up and zeros dropped."""
        stopping.reserve(150 * len(self.values))
        if not len(self.values):
            return self
        base = int(self.right.max()) + 1
        keys = (self.owners * base + self.left) * base + self.right
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        total = replace(self.where(order[starts]), values=np.add.reduceat(self.values[order], starts))
        return total.where(total.values != 0)

    def __mul__(self, other: Quadratics) -> Quadratics:
        """Polynomial by polynomial, not merged. Raises OutOfWork for a product of degree over two."""
        lengths = other.lengths
        partners = lengths[self.owners]
        stopping.reserve(200 * partners.sum())
        a = self.where(np.repeat(np.arange(len(partners)), partners))
        b = other.where(ranges(offsets_of(lengths)[self.owners], partners))
        if ((a.left > 0) & (b.right > 0) | (a.right > 0) & (b.left > 0)).any():
            raise OutOfWork
        left, right = a.left + b.left + np.minimum(a.right, b.right), np.maximum(a.right, b.right)
        return Quadratics(self.count, a.owners, left, right, a.values * b.values, a.denominator * b.denominator)

    def tangents(self, x: Floats) -> Quadratics:
        """Each polynomial's value and gradient at x, as a linear polynomial in the step from x."""
        point, unit = _whole_doubles(np.append(1.0, x))
        along_right, along_left = self.values * point[self.left], self.values * point[self.right]
        # The constant symbol has no derivative, so its terms are dropped, and the value is added in their place.
        owners, variables = np.tile(self.owners, 2), np.append(self.right, self.left)
        slopes = np.append(along_right, along_left)
        gradients = Quadratics(self.count, owners, 0 * owners, variables, slopes, self.denominator * unit)
        zeros = np.zeros_like(self.owners)
        values = Quadratics(
            self.count, self.owners, zeros, zeros, along_right * point[self.right], self.denominator * unit**2
        )
        return gradients.where(variables > 0).merged() + values.merged()

    def about(self, x: Floats) -> Quadratics:
        """The same polynomials in the step from x."""
        return self.tangents(x) + self.where(self.left > 0)

    def __add__(self, other: Quadratics) -> Quadratics:
        """Polynomial by polynomial."""
        return Quadratics.stack([self, other]).summed(np.tile(np.arange(self.count), 2), self.count)


def multiplied_out(written: Table, expanded: Table, symbols: Symbols, budget: Budget) -> Quadratics:
    """The written polynomials in the variables alone. `expanded` is the same in doubles, and serves if none rounded."""
    if not expanded.errors.any():
        return Quadratics.of_table(expanded).merged()
    images = Quadratics.stack(
        [Quadratics.of_table(Table.identity(symbols.variables)), Quadratics.constants(symbols.constants)]
    )
    places = np.arange(symbols.first_definition + len(symbols.definitions))
    needed = _definitions_behind(written, symbols)
    for depth in np.unique(symbols.depths[needed]):
        level = needed[symbols.depths[needed] == depth]
        found = _substituted(symbols.definitions.take(level), images, places, budget)
        places[symbols.first_definition + level] = images.count + np.arange(len(level))
        images = Quadratics.stack([images, found])
        budget.spend(_work(len(images.values), images))
    return _substituted(written, images, places, budget)


def _definitions_behind(written: Table, symbols: Symbols) -> Ints:
    first, needed = symbols.first_definition, np.zeros(len(symbols.definitions), dtype=bool)
    while len(new := np.unique(written.monomials[written.monomials >= first]) - first):
        stopping.check()
        new = new[~needed[new]]
        needed[new], written = True, symbols.definitions.take(new)
    return np.flatnonzero(needed)


def _substituted(table: Table, images: Quadratics, places: Ints, budget: Budget) -> Quadratics:
    """Symbol s stands for polynomial places[s] of the images."""
    factors, lengths = places[table.monomials], images.lengths
    whole, denominator = _whole_doubles(table.coefficients)
    zeros = np.zeros(len(whole), dtype=np.int64)
    coefficients = Quadratics(len(whole), np.arange(len(whole)), zeros, zeros, whole, denominator)
    products = lengths[factors].prod(axis=1, dtype=float)
    total = Quadratics.constants([0] * len(table)).merged()
    budget.spend(_work(lengths[factors].sum() + 3000, images))

    # A term that multiplies two long linear forms, as in a sum of squares, is a row of one matrix product.
    curved = np.bincount(images.owners[images.left > 0], minlength=images.count) > 0
    long = (lengths[factors[:, -2:]] > max(8, images.right.max() / 8)).sum(axis=1) == 2
    long &= ~curved[factors].any(axis=1) & (images.right[offsets_of(lengths)[1:] - 1][factors[:, :-2]] == 0).all(axis=1)
    long &= (table.sums(long.astype(float)) >= 8)[table.owners]

    def all_but_last(terms: Ints) -> Quadratics:
        product = coefficients.take(terms)
        for column in factors[terms, :-1].T:
            product = product * images.take(column) if column.any() else product
        return product

    for owner in np.unique(table.owners[long]):
        terms = np.flatnonzero(long & (table.owners == owner))
        product = _inner_product(_reduced(all_but_last(terms)), _reduced(images.take(factors[terms, -1])), budget)
        total += replace(product, count=len(table), owners=product.owners + owner)

    rest = np.flatnonzero(~long)
    budget.spend(_work(products[rest].sum(), images))
    batches = np.cumsum(products[rest]) // _BATCH
    for start, stop in pairwise([*np.flatnonzero(np.diff(batches, prepend=-1)), len(rest)]):
        terms = rest[start:stop]
        total += (all_but_last(terms) * images.take(factors[terms, -1])).summed(table.owners[terms], len(table))
    return _reduced(total)


def _inner_product(first: Quadratics, second: Quadratics, budget: Budget) -> Quadratics:
    """Σ first[k]·second[k] for linear polynomials. BLAS multiplies limbs so short that no sum of products rounds."""
    size = int(max(first.right.max(initial=0), second.right.max(initial=0))) + 1

    def limbs(forms: Quadratics) -> list[Floats]:
        rest: Ints = abs(forms.values)
        signs, result = np.sign(forms.values).astype(float), []
        while rest.any():
            budget.spend(len(rest) / 4)
            stopping.reserve(8 * forms.count * size)
            result.append(np.zeros((forms.count, size)))
            result[-1][forms.owners, forms.right] = signs * (rest & (1 << _LIMB_BITS) - 1).astype(float)
            rest = rest >> _LIMB_BITS
        return result

    if first.count >> 53 - 2 * _LIMB_BITS:
        raise OutOfWork
    a, b, (left, right) = limbs(first), limbs(second), np.triu_indices(size)
    budget.spend(len(a) * len(b) * first.count * size**2 / 4000 + (len(a) + len(b)) * len(left) / 4)
    values = np.zeros(len(left), dtype=object)
    for place in reversed(range(len(a) + len(b) - 1)):
        stopping.check()
        part = np.zeros((size, size), dtype=np.int64)
        for k in range(max(0, place - len(b) + 1), min(len(a), place + 1)):
            part += (a[k].T @ b[place - k]).astype(np.int64)
        values = (values << _LIMB_BITS) + (part + np.tril(part, -1).T)[left, right].astype(object)
    return Quadratics(1, 0 * left, left, right, values, first.denominator * second.denominator)


def _work(terms: float, like: Quadratics) -> float:
    return terms * (1 + like.denominator.bit_length() / 1000) ** 2


def _reduced(quadratics: Quadratics) -> Quadratics:
    common = math.gcd(quadratics.denominator, *quadratics.values)
    return replace(quadratics, values=quadratics.values // common, denominator=quadratics.denominator // common)


def _whole(numbers: Sequence[Number]) -> tuple[Ints, int]:
    """Numerators over the least common denominator."""
    common = math.lcm(*{number.denominator for number in numbers})
    return np.array([n.numerator * (common // n.denominator) for n in numbers], dtype=object), common


def _whole_doubles(numbers: Floats) -> tuple[Ints, int]:
    mantissas, powers = np.frexp(numbers)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    spare = np.maximum(np.frexp(whole & -whole)[1] - 1, 0)
    powers = np.where(whole, powers - 53 + spare, 0)
    least = int(powers.min(initial=0))
    return (whole >> spare).astype(object) << (powers - least).astype(object), 1 << -least
