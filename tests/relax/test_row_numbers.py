"""The numbering of rows, also beyond 2³¹, where no vector of them is ever allocated."""

from dataclasses import replace
from math import comb
from types import SimpleNamespace

import numpy as np
import pytest
from support import random_sample

from hpcpoly.arrays import offsets_of
from hpcpoly.bounding import Hierarchy, hierarchy
from hpcpoly.errors import TooLargeError
from hpcpoly.parallel.rows import foreign_rows, ghost_places
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.presolve.presolve import presolve
from hpcpoly.sdp.control import Control
from hpcpoly.settings import Settings


def rank(monomial, n):
    """By the combinatorial number system, in Python's integers."""
    width = len(monomial)
    later = sum(comb(n - v + width - place - 1, width - place) for place, v in enumerate(sorted(map(int, monomial))))
    return comb(n + width, width) - 1 - later


def test_the_closed_form_counts_in_graded_order():
    assert [rank(monomial, 4) for monomial in mono.up_to_degree(4, 3)] == list(range(35))


@pytest.mark.parametrize(("n", "order"), [(1, 6), (7, 1), (3, 3), (4, 4), (600, 2)])
def test_ranks_of_products(n, order):
    basis, ranking, random = mono.up_to_degree(n, order), mono.Ranking(n, 2 * order), np.random.default_rng(0)
    columns = np.unique([0, len(basis) - 1, *random.integers(len(basis), size=12)])
    offsets = offsets_of(len(basis) - columns)
    ranking.rank_products(basis, offsets, columns, 0, found := np.empty(offsets[-1], dtype=np.int64))
    for j, start in zip(columns, offsets, strict=False):
        for i in random.integers(j, len(basis), size=40):
            assert found[start + i - j] == rank([*basis[i], *basis[j]], n)
    assert found[-1] == comb(n + 2 * order, n) - 1 and (n < 600 or found[-1] > 2**32)

    start, point = ranking.size - min(ranking.size, 5000), random.uniform(0.5, 1.5, n)
    listed, values = ranking.monomials(start), np.ones(ranking.size - start)
    assert rank(listed[0], n) == start
    ranking.add_values(start, point, 2.0, values)
    np.testing.assert_allclose(values, 1 + 2 * np.append(1, point)[listed].prod(axis=1), rtol=1e-13)


def test_ghosts_of_huge_rows():
    owned, random = range(5 * 2**31, 5 * 2**31 + 40), np.random.default_rng(0)
    rows = random.choice([0, 2**31 + 1, 3 * 2**31, owned.start - 5, owned.stop - 20, 2**40], 500) + np.arange(500) % 30
    foreign, ghosts = foreign_rows(owned, (rows[:100], rows[100:])), sorted({*owned, *rows.tolist()})
    assert foreign.tolist() == [row for row in ghosts if row not in owned]
    places = ghost_places(owned, foreign, rows.copy())
    assert places.dtype == np.int32 and [ghosts[place] for place in places] == rows.tolist()


@pytest.mark.parametrize("bits", [32, 64])
def test_only_narrow_indices_limit_the_rows(monkeypatch, bits):
    levels = Hierarchy(presolve(random_sample("ball", 2).problem().written, Team(), False), Control(Settings(), Team()))
    planned = levels.choices(2)[0]
    planned = replace(planned, shape=replace(planned.shape, rows=5e9))
    monkeypatch.setattr(levels, "_team", SimpleNamespace(size=64))
    monkeypatch.setattr(hierarchy, "memory_at_hand", lambda *_: 1e15)
    monkeypatch.setattr(hierarchy, "most_rows", lambda _: 2 ** (bits - 1) - 1)
    if bits == 64:
        assert levels.fitting([planned])
    else:
        with pytest.raises(TooLargeError, match="64-bit-indices"):
            levels.fitting([planned])
