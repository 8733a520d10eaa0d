"""The blocks of a relaxation that has the first order everywhere, and the second on some *raised* cliques."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import qr

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints, offsets_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.chordal import is_cheaper_merged, maximal_cliques
from hpcpoly.relax.plan import ONE
from hpcpoly.selective.bases import bases_by_charge, coordinates_in, elements_of, polynomials_of
from hpcpoly.selective.equations import Blocks
from hpcpoly.selective.program import QuadraticProgram

Clique = tuple[int, ...]
_CONSTANT = elements_of(np.zeros(1, dtype=np.int64))


def first_order_cliques(program: QuadraticProgram, raised: Sequence[Clique]) -> list[Ints]:
    """Of a chordal graph that links the sites of each term and of each raised clique. Parents come first."""
    links = program.alphabet.sites[program.products]
    links = links[program.is_light[links[:, 1]]]
    links = np.vstack([links, *(list(combinations(clique, 2)) for clique in raised if len(clique) > 1)])
    first, second = links.T
    return maximal_cliques(np.unique(links), first, second, is_cheaper_merged)


def selected_blocks(program: QuadraticProgram, cliques: list[Ints], raised: Sequence[Clique]) -> Blocks:
    selection = _Selection(program)
    for clique in cliques:
        selection.add_first_order(clique)
    for sites in raised:
        selection.add_second_order(np.array(sites))
    return selection.blocks()


class _Selection:
    """Collects (multiplier, elements) pairs: a basis for an inequality or 1, the terms of q for an equality."""

    def __init__(self, program: QuadraticProgram) -> None:
        self._program, self._alphabet = program, program.alphabet
        self._parts = [(int(row), _CONSTANT) for row in np.flatnonzero(program.is_constraint)]
        squared = np.flatnonzero(program.is_squared & ~program.is_light)
        self._parts += [(ONE, elements_of(np.array([0, letter]))) for letter in squared]
        self._spelt = np.zeros(len(program.roots), dtype=bool)

    def add_first_order(self, sites: Ints) -> None:
        stopping.check()
        self._add_on(ONE, sites)

    def add_second_order(self, sites: Ints) -> None:
        stopping.check()
        program = self._program
        rows, heavy = program.rows_within(sites)
        neutral, *charged = bases_by_charge(sites, 2, self._alphabet)
        squared = heavy[program.is_squared[heavy]]
        widened = np.vstack((neutral, elements_of(squared)))
        is_spanned = program.lie_within(program.row_letters[rows], np.append(sites, squared))
        self._spelt |= program.lie_within(program.root_letters, np.append(sites, squared))
        for row, spanned in zip(rows.tolist(), is_spanned, strict=True):
            if program.is_equality[row]:
                self._parts.append((row, widened if spanned else neutral))
            else:
                self._add_on(row, sites)
        spanned = program.rows.take(rows[program.is_equality[rows] & is_spanned])
        self._parts.append((ONE, widened[_is_independent(widened, spanned)]))
        # A basis of z's alone is a part of some first-order clique's.
        self._parts += [(ONE, basis) for basis in charged if basis[:, 0].any()]

    def blocks(self) -> Blocks:
        program, alphabet = self._program, self._alphabet
        multiples = [(row, elements) for row, elements in self._parts if program.is_equality[row]]
        listed = [np.column_stack((np.full(len(elements), row), elements)) for row, elements in multiples]
        free = mono.unique(mono.stack(listed, 4))
        multipliers, bases = zip(*(part for part in self._parts if not program.is_equality[part[0]]), strict=True)
        sizes, elements = np.array([len(basis) for basis in bases]), np.vstack(bases)
        is_complex = (alphabet.charges_of(elements[offsets_of(sizes)[:-1], :2]) != 0) & (sizes > 1)
        # A name that no raised clique spells out gets the basis (1, root).
        names = np.flatnonzero(~self._spelt)
        pairs = np.column_stack((np.zeros_like(names), 1 + names)).ravel()
        roots = Table.stack([Table.constants([1.0]), program.roots]).take(pairs)
        return Blocks(
            objective=program.spelt_out(program.objective, self._spelt),
            polynomials=program.spelt_out(program.rows, self._spelt),
            multipliers=np.append(multipliers, np.full(len(names), ONE)),
            offsets=offsets_of(np.append(sizes, np.full(len(names), 2))),
            basis=Table.stack([polynomials_of(elements, alphabet), roots]),
            is_complex=np.pad(is_complex, (0, len(names))),
            names=np.pad(np.where(pairs, program.first_name - 1 + pairs, 0), (len(elements), 0)),
            free_multipliers=free[:, 0],
            free_terms=polynomials_of(free[:, 1:], alphabet),
        )

    def _add_on(self, multiplier: int, sites: Ints) -> None:
        """Its blocks on the monomials of degree 1 or less, but for one on the constant alone."""
        self._parts += [(multiplier, basis) for basis in bases_by_charge(sites, 1, self._alphabet) if basis[:, 1].any()]


def _is_independent(elements: Ints, equalities: Table) -> Bools:
    """All elements but one for each equality. With them all, no feasible moment matrix would be definite."""
    kept = np.ones(len(elements), dtype=bool)
    if len(equalities):
        rows = coordinates_in(elements, equalities)[:, 1:]
        triangle, pivots = qr(rows / np.abs(rows).max(axis=1, keepdims=True), mode="r", pivoting=True)
        kept[1 + pivots[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]] = False
    return kept
