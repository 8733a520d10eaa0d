"""The routes for Newton systems that are too large to factorise as they are, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from hpcpoly.search import iterative, matrices

RANDOM = np.random.default_rng(0)


def graph_matrix(size, first, second):
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return (links + links.T + 30 * sparse.eye_array(size)).tocsc()


def test_only_a_matrix_whose_factor_fills_in_is_solved_by_steps():
    size = 12_000
    later = np.arange(1, size)
    assert iterative.fills_in(graph_matrix(size, *RANDOM.integers(size, size=(2, 3 * size))))
    for earlier in (later - 1, 0 * later, (later - 1) // 2):
        assert not iterative.fills_in(graph_matrix(size, earlier, later))


def test_steps_agree_with_a_dense_solve(monkeypatch):
    monkeypatch.setattr(iterative, "fills_in", lambda _: True)
    size = 60
    matrix, rows = graph_matrix(size, *RANDOM.integers(size, size=(2, 200))), RANDOM.normal(size=(3, size))
    right, shift, bottom = RANDOM.normal(size=size), np.ones(size), np.ones(3)
    found = matrices.definite_solver(matrices.plus_gram(matrix, sparse.csr_array(rows)), shift)(right)
    assert found == pytest.approx(np.linalg.solve(matrix.toarray() + rows.T @ rows + np.eye(size), right), abs=1e-10)
    assert matrices.definite_solver(matrix, -29 * shift)(right) is None
    step, forces = matrices.solve_saddle(matrix, sparse.csr_array(rows), right, bottom, 1e-12)
    assert matrix @ step - rows.T @ forces == pytest.approx(right, abs=1e-8) and rows @ step == pytest.approx(bottom)


def test_many_rows_in_few_variables(monkeypatch):
    rows, top, bottom = RANDOM.normal(size=(50, 4)), RANDOM.normal(size=4), RANDOM.normal(size=50)
    whole = matrices.solve_saddle(None, rows, top, bottom, 1e-6)
    monkeypatch.setattr(matrices, "_MANY_ROWS", 10)
    for found, expected in zip(matrices.solve_saddle(None, rows, top, bottom, 1e-6), whole, strict=True):
        assert found == pytest.approx(expected, rel=1e-6)
