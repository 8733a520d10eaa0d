import numpy as np
import pytest
from sdp.whole import check_cone, packed, projected, with_spectrum

from hpcpoly.parallel.layout import SHARED, assign_owners
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone

BLOCKS = {
    "stacks": [(5, 2), (1, 0), (3, 3), (1, 1), (5, 0), (40, 11), (3, 1)],
    "definite": [(110, 0), (100, 100)],
    "few negative": [(150, 2)],
    "some negative": [(150, 20)],
    "mostly negative": [(150, 147)],
    "some positive": [(150, 120)],
    "several panels, negative": [(300, 140)],
    "several panels, positive": [(300, 160)],
    "mixed": [(2, 1), (130, 1), (7, 3), (97, 50), (1, 1)],
}


@pytest.mark.parametrize("name", BLOCKS)
def test_projection_its_derivative_and_definiteness_against_numpy(name):
    check_cone(Team(), BLOCKS[name])


@pytest.mark.parametrize("size", [12, 140])
@pytest.mark.parametrize(
    "values", [[0], [-1, 0, 0, 0], [-1, 1, 1], [-1e-9, 1e-9, 1], [-1e120, 1e120], [-1e-120, 1e-120]]
)
def test_projection_of_repeated_zero_and_extreme_eigenvalues(size, values):
    matrix = with_spectrum(np.random.default_rng(size), np.resize(np.array(values, dtype=float), size))
    Cone(Team(), 0, np.array([size])).project(vector := packed([], [matrix]))
    np.testing.assert_allclose(vector, packed([], [projected(matrix)]), atol=1e-11 * np.abs(values).max())


def test_blocks_are_balanced_and_only_a_dominant_one_is_shared():
    sizes = np.random.default_rng(0).integers(1, 40, 3000)
    loads = np.bincount(assign_owners(sizes, 7), sizes**3.0)
    assert len(loads) == 7 and loads.max() < 1.2 * loads.mean()
    assert (assign_owners(np.array([60, 2000, 60]), 4) == SHARED).tolist() == [False, True, False]
    assert sorted(assign_owners(np.array([2000] * 4), 4)) == [0, 1, 2, 3]
