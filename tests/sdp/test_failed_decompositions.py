"""An eigendecomposition that fails on one rank is met by all ranks alike."""

# In single precision 1e60 overflows. Only the owner of the first block sees that.
OVERFLOWING = """
import numpy as np
from mpi4py import MPI
from hpcpoly.parallel.team import team_for
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.projector import Exact
cone = Cone(team_for(MPI.COMM_WORLD), 0, np.array([200, 200]))
vector = cone.zeros()
cone.add_diagonal(vector, np.repeat([1e60, 1.0], 200))
try:
    with np.errstate(all="ignore"):
        cone.project(vector, Exact(single=True))
except FloatingPointError:
    print("failed together", flush=True)
"""


def test_a_failure_on_one_rank_is_raised_on_all(mpi):
    assert mpi(2, "-c", OVERFLOWING, timeout=120).stdout.count("failed together") == 2
