"""Local search gives the same bits on any number of ranks and threads."""

from pathlib import Path

SCRIPT = """
import zlib
from mpi4py import MPI
from kinds import varied
from hpcpoly.parallel.team import team_for
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.multistart import Multistart
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings

team, seen, distinct = team_for(MPI.COMM_WORLD), [], Multistart.distinct


def noting(self, ends, *arguments, **options):
    seen.append(zlib.crc32(ends.points.tobytes() + ends.values.tobytes()))
    return distinct(self, ends, *arguments, **options)


# Newton steps could hide a difference between the rough descents, so those are compared too.
Multistart.distinct = noting
for problem in varied():
    search = Search(problem, presolve(problem, team), team, Settings())
    search.deepen(0)
    search.refine(search.points[0].u + [[0.01], [0.4], [-0.7]])
    seen += [(point.value, zlib.crc32(point.x.tobytes())) for point in search.points]
    assert all(other == seen for other in team.gather(seen))
    if team.rank == 0:
        print(seen)
    seen.clear()
"""


def test_one_two_and_three_ranks_give_the_same_bits(mpi):
    def run(ranks, threads):
        return mpi(ranks, "-c", SCRIPT, cwd=Path(__file__).parent, OMP_NUM_THREADS=threads).stdout.splitlines()

    assert run(1, "2") == run(2, "1") == run(3, "1") != []
