"""The interior-point method and its parts, against dense linear algebra and planted optima."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag, eigvalsh, sqrtm
from scipy.sparse import csr_array
from sdp.planted import check_solved, planted

from hpcpoly.sdp.cholesky.fronts import supernodal_tree, symbolic_factorisation
from hpcpoly.sdp.cholesky.pattern import Pattern
from hpcpoly.sdp.nt_scaling import NtScaling
from hpcpoly.sdp.schur import SchurComplement
from hpcpoly.sdp.subdomain import Subdomain, analysis_of


def packed(matrix):
    j, i = np.triu_indices(len(matrix))
    return matrix[i, j] * np.where(i == j, 1, np.sqrt(2))


def definite(random, size):
    root = random.normal(size=(size, 2 * size))
    return root @ root.T / size


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 6, 17, 30, 50])
def test_scaling_and_step_length(size):
    random = np.random.default_rng(size)
    x, z, step = definite(random, size), definite(random, size), definite(random, size) - 9 * np.eye(size)
    scaling, root = NtScaling(np.array([size]), 0), sqrtm(x)
    assert scaling.move_to(packed(x), packed(z))
    assert np.allclose(scaling.w.reshape(size, size), root @ np.linalg.inv(sqrtm(root @ z @ root)) @ root)
    assert np.allclose(scaling.unscaled(scaling.scaled(packed(z))), packed(x))
    assert scaling.reach(scaling.scaled(packed(step)), 1e-3) == pytest.approx(
        -1.0015 * eigvalsh(step, z)[0], rel=0.0016
    )
    assert not scaling.move_to(packed(x), packed(step))


@pytest.mark.parametrize(("sizes", "rows_per_block"), [([9, 1, 7, 12] * 8, 5), ([16] * 3, 60)])
def test_the_bordered_schur_complement_is_solved(sizes, rows_per_block):
    raw, random = planted(sizes, 4, rows_per_block=rows_per_block)[0], np.random.default_rng(0)
    part = Subdomain(raw.scaled(np.ones(len(raw.mapped))))
    scalings, products = [definite(random, size) for size in part.sizes], []
    for w in scalings:
        j, i = np.triu_indices(len(w))
        weights = np.where(i == j, np.sqrt(0.5), 1)
        products.append((w[i][:, i] * w[j][:, j] + w[i][:, j] * w[j][:, i]) * np.outer(weights, weights))
    matrix, negative = part.matrix @ block_diag(*products) @ part.matrix.T, np.flatnonzero(~part.is_equation)
    matrix[negative, negative] = 0
    schur, right_side = SchurComplement(part), matrix @ random.normal(size=len(matrix))
    assert schur.factorise(np.concatenate([w.ravel() for w in scalings]))
    assert np.allclose(matrix @ schur.solve(right_side), right_side, rtol=0, atol=1e-7 * abs(right_side).max())


def test_a_mesh_is_ordered_about_as_well_as_by_nested_dissection():
    """George's bound is 31/4·n²·log₂n entries; row by row there would be n³."""
    n = 127
    corners = (np.arange(n - 1)[:, None] * n + np.arange(n - 1)).reshape(-1, 1) + np.array([0, 1, n, n + 1])
    rows = np.random.default_rng(0).permutation(n * n)[corners].ravel()
    pattern = Pattern.of(csr_array((np.ones(len(rows), dtype=bool), (np.arange(len(rows)) // 4, rows))), 0)
    fronts = symbolic_factorisation(pattern, supernodal_tree(pattern)[0])[1]
    pivots, later = np.diff(fronts.pivot_starts), np.diff(fronts.later_starts)
    assert pivots @ (later + (pivots + 1) / 2) < 31 / 4 * n**2 * np.log2(n)


@pytest.mark.parametrize(("sizes", "free"), [([1] * 60, 3), ([5, 2, 1, 8] * 25, 60), ([45, 3], 0)])
def test_a_planted_optimum_is_found_though_the_free_numbers_are_dependent(sizes, free):
    assert check_solved(*planted(sizes, free)) <= 20


def test_free_numbers_that_feed_one_row_do_not_widen_the_factor():
    assert check_solved(*planted([30] * 40, 100, lone=100)) <= 20
    raw = planted([6] * 3, 400, lone=400)[0]
    tree = analysis_of(raw.scaled(np.ones(len(raw.mapped)))).tree
    assert tree.pivots.sum() == 19 + 800 and (tree.pivots + tree.updates).max() < 200


def test_ranks_share_out_a_chain_and_leave_a_tiny_problem_to_one(mpi):
    mpi(3, Path(__file__).with_name("planted.py"), timeout=120)
