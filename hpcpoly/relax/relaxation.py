"""A plan built into a block SDP: one row per monomial, with each rank building only its own entries and rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, ranges
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.layout import Layout
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.parallel.rows import Rows
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.problem import RawSdp, Sparse
from hpcpoly.timing import phase

_CHUNK, _FACTORS_PER_PIECE = 1 << 16, 1 << 22
_BETWEEN_CHECKS = 1 << 23


class RankedRows:
    """The row index of a dense relaxation: all monomials up to degree 2k, or of degree 2k on the sphere, unlisted."""

    def __init__(self, plan: Plan) -> None:
        variables, self._degree = plan.goal.model.variables, 2 * plan.goal.order
        self._ranking = mono.Ranking(variables, self._degree)
        self._first = mono.count(variables, self._degree - 1) if plan.goal.kind == "sphere" else 0
        self.count = self._ranking.size - self._first

    def find(self, monomials: Ints) -> Ints:
        """Each monomial's row, or -1."""
        rows = np.maximum(self._ranking.rank(monomials) - self._first, -1)
        if monomials.shape[1] > self._degree:
            rows[monomials[:, -self._degree - 1] > 0] = -1
        return rows

    def monomials(self, start: int, stop: int) -> Ints:
        return self._ranking.monomials(self._first + start, self._first + stop)

    def add_values(self, start: int, point: Floats, weight: float, out: Floats) -> None:
        self._ranking.add_values(self._first + start, point, weight, out)

    def find_products(self, plan: Plan, columns: Columns, out: Ints) -> None:
        """The row of each entry whose multiplier is 1, where no power is reduced."""
        factors = mono.with_width(plan.monomials, self._degree // 2)
        plain = Columns(columns.offsets, np.where(plan.multipliers[columns.indices] == ONE, columns.indices, -1))
        for piece in plain.pieces(_BETWEEN_CHECKS):
            stopping.check()
            in_threads(
                lambda share: self._ranking.rank_products(factors, share.offsets, share.indices, self._first, out),
                piece.shares(),
            )


class ListedRows:
    """The row index of a reduced relaxation: the monomials that occur, in graded order. Every rank holds the list."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        found, waiting = [np.zeros((0, 1), dtype=np.int32)], 0
        for _, left, right in layout.entries():
            for products in entry_products(plan, left, right):
                found.append(products.monomials[mono.distinct(products.monomials)[0]])
                waiting += len(found[-1])
            if waiting > max(len(found[0]), 1 << 22):
                found, waiting = [mono.unique(mono.stack(found))], 0
        mine = mono.unique(mono.stack(found))
        everyone = mine if layout.team.size == 1 else mono.unique(mono.stack(layout.team.gather(mine)))
        self._lookup, self.count = mono.Lookup(everyone), len(everyone)

    def find(self, monomials: Ints) -> Ints:
        return self._lookup.find(monomials)

    def monomials(self, start: int, stop: int) -> Ints:
        return self._lookup.monomials[start:stop]

    def add_values(self, start: int, point: Floats, weight: float, out: Floats) -> None:
        out += weight * mono.values(self.monomials(start, start + len(out)), point)


@dataclass(frozen=True, eq=False)
class Products:
    """A batch of monomials vᵢ·vⱼ·t, for Gram entries (i, j) and the terms t of their multipliers."""

    entries: Ints
    terms: Ints | None  # None where the multiplier is 1
    monomials: Ints


def entry_products(plan: Plan, left: Ints, right: Ints) -> Iterator[Products]:
    """A piece at a time, each of a few megabytes whatever the degree."""
    most = min(4 * _CHUNK, _FACTORS_PER_PIECE // (2 * plan.goal.order))
    for start in range(0, len(left), most):
        for products in _products(plan, left[start : start + most], right[start : start + most], most):
            yield replace(products, entries=products.entries + start) if start else products


def _products(plan: Plan, left: Ints, right: Ints, most: int) -> Iterator[Products]:
    multipliers, rules, width = plan.goal.multipliers, plan.goal.model.rules, 2 * plan.goal.order

    def reduced(monomials: Ints) -> Ints:
        stopping.check()
        return mono.with_width(mono.reduce_powers(monomials, rules) if rules.any() else monomials, width)

    pairs, owners = mono.products(plan.monomials, left, plan.partners, right), plan.entry_multipliers(left, right)
    plain, others = np.flatnonzero(owners == ONE), np.flatnonzero(owners != ONE)
    if len(plain):
        yield Products(plain, None, reduced(pairs[plain] if len(others) else pairs))
    counts = multipliers.offsets[owners[others] + 1] - multipliers.offsets[owners[others]]
    for piece in np.split(np.arange(len(others)), np.flatnonzero(np.diff(np.cumsum(counts) // most)) + 1):
        if len(piece):
            entries = np.repeat(others[piece], counts[piece])
            terms = ranges(multipliers.offsets[owners[others[piece]]], counts[piece])
            yield Products(entries, terms, reduced(mono.products(pairs, entries, multipliers.monomials, terms)))


class Pattern:
    """The sparsity pattern of a relaxation: its cone, its rows, and the rows that each of this rank's entries feeds.

    It depends on a plan's monomials and on no coefficient. Building and closing it are collective.
    """

    @phase("building")
    def __init__(self, plan: Plan, team: Team, whole_blocks: bool = False) -> None:
        self.team, self._support = team, _support(plan)
        self.cone = Cone(team, plan.free, plan.sizes, whole_blocks)
        layout = self.cone.layout
        self.index = RankedRows(plan) if plan.complete else ListedRows(plan, layout)
        self.rows = Rows(team, self.index.count)

        row_type = self.rows.number_type
        # An entry that is not mapped names a row that this rank has anyway.
        targets = np.full(layout.length, self.rows.owned.start, dtype=row_type)
        extras, wanted = [np.zeros((5, 0), dtype=row_type)], None
        if isinstance(self.index, RankedRows) and not plan.goal.model.rules.any():
            self.index.find_products(plan, layout.columns, targets)
            wanted = plan.multipliers != ONE
        for span, left, right in layout.entries(wanted):
            for products in entry_products(plan, left, right):
                found, at = self.index.find(products.monomials), products.entries
                if products.terms is None:
                    targets[span.start + at] = found
                else:
                    extras.append(np.array([span.start + at, left[at], right[at], products.terms, found], row_type))
        # An entry whose multiplier is not 1 has an extra coefficient for each term of that multiplier.
        entries, self.extra_left, self.extra_right, self.extra_terms, extra_rows = np.concatenate(extras, axis=1)
        del extras
        self.extra_entries = entries.astype(np.int32)
        stopping.check()
        stopping.meet()
        self.targets, self.extra_targets = self.rows.touch(targets, extra_rows.copy())

    def matches(self, plan: Plan) -> bool:
        """Whether the plan has the same bases, and multipliers with the same terms. The objective may be any."""
        return all(map(np.array_equal, self._support, _support(plan)))

    def close(self) -> None:
        self.rows.close()
        self.cone.layout.close()


def _support(plan: Plan) -> tuple[np.ndarray, ...]:
    """All that a pattern reads from a plan."""
    goal = plan.goal
    return (
        np.array([goal.model.variables, goal.order, goal.kind == "sphere", plan.complete]),
        goal.model.rules,
        goal.multipliers.offsets,
        goal.multipliers.monomials,
        plan.block_offsets,
        plan.multipliers,
        plan.diagonal_multipliers,
        plan.monomials,
    )


class Relaxation:
    """A plan's SDP: min −gains·γ where A(X) = b. Row α of A(X) is the coefficient of x^α in γ·ν + Σ g·vᵀXv + Σ h·q.

    Given a pattern, it only fills in the coefficients and b. The pattern then stays the caller's to close, after the
    last relaxation that uses it; `sdp.close()` would close it for all of them.
    """

    @phase("building")
    def __init__(self, plan: Plan, team: Team, pattern: Pattern | None = None, whole_blocks: bool = False) -> None:
        self._owns_pattern = pattern is None
        if pattern is None:
            pattern = Pattern(plan, team, whole_blocks)
        elif pattern.team.comm != team.comm or not pattern.matches(plan):
            raise ValueError("the pattern was built for other monomials or other ranks")
        self.plan, self.goal, self.team, self.pattern = plan, plan.goal, team, pattern
        self.index, self.extra_terms = pattern.index, pattern.extra_terms

        left, right = pattern.extra_left, pattern.extra_right
        values = self.goal.multipliers.coefficients[self.extra_terms] * np.where(left == right, 1, 2)
        b, self.b_radii, self.unmatched = self._right_side(pattern.rows)
        free, gains = pattern.cone.layout.free_indices, self.goal.gains
        gamma = np.flatnonzero(np.isin(free, np.flatnonzero(gains)))
        self.sdp = RawSdp(
            pattern.cone,
            pattern.rows,
            plan.multipliers == ONE,
            pattern.targets,
            Sparse(pattern.extra_entries, left, right, values),
            pattern.extra_targets,
            b,
            Sparse(gamma, free[gamma], free[gamma], -gains[free[gamma]]),
        )

    def close(self) -> None:
        """Collective. Closes the pattern, unless it was given."""
        if self._owns_pattern:
            self.pattern.close()

    @property
    def has_unmatched_term(self) -> bool:
        """Then no identity exists, whatever γ is."""
        return bool((np.abs(self.unmatched.coefficients) > self.unmatched.errors).any())

    def owned_monomials(self) -> Iterator[tuple[slice, Ints]]:
        """This rank's rows, a chunk at a time."""
        owned = self.sdp.rows.owned
        for start in range(0, len(owned), _CHUNK):
            stop = min(start + _CHUNK, len(owned))
            yield slice(start, stop), self.index.monomials(owned.start + start, owned.start + stop)

    def row_values(self, point: Floats) -> Floats:
        """The value at a point of each of this rank's monomials."""
        result = np.zeros(len(self.sdp.b))
        self.add_row_values(point, 1.0, result)
        return result

    def add_row_values(self, point: Floats, weight: float, out: Floats) -> None:
        start = self.sdp.rows.owned.start
        in_threads(lambda span: self.index.add_values(start + span.start, point, weight, out[span]), spans(len(out)))

    def _right_side(self, rows: Rows) -> tuple[Floats, Floats | None, Table]:
        """The target by row, its radii, and its terms that no row matches."""
        target, sharded = self.goal.target, self.goal.model.sharded
        found: Ints = np.empty(len(target.coefficients), dtype=rows.number_type)

        def find(span: slice) -> None:
            for start in range(span.start, span.stop, _CHUNK):
                stopping.check()
                part = slice(start, min(start + _CHUNK, span.stop))
                found[part] = self.index.find(target.monomials[part])

        for first in range(0, len(found), _BETWEEN_CHECKS):
            shares = spans(min(_BETWEEN_CHECKS, len(found) - first))
            in_threads(find, [slice(first + span.start, first + span.stop) for span in shares])
        unmatched = target.where(found < 0) if found.min(initial=0) < 0 else Table.from_dicts([{}])
        if sharded:
            everyone = Table.stack(self.team.gather(unmatched))
            unmatched = everyone.regrouped(np.zeros(self.team.size, dtype=np.int64), 1).merged()
        elif len(rows.owned) < rows.total:
            # Every rank has every term, and gives only those of its own rows.
            found[(found < rows.owned.start) | (found >= rows.owned.stop)] = -1
        return *rows.deliver(found, target.coefficients, target.radii), unmatched
