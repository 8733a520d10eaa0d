"""Writing a problem's relaxation for another SDP solver."""

from hpcpoly import stopping
from hpcpoly.bounding import Hierarchy
from hpcpoly.errors import InputError
from hpcpoly.formats.sdpa_writer import write_sdpa
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.export import as_sdp_data
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.data import SdpData
from hpcpoly.settings import Settings
from hpcpoly.storage.keeping import protect_saved_work


def export_relaxation(problem: WrittenProblem | SdpData, path: str, settings: Settings) -> str:
    """The relaxation is the one that a solve with these settings would start with."""
    protect_saved_work(path)
    if isinstance(problem, SdpData):
        data, note = problem, "The file holds the same SDP, with the same value."
    else:
        team, limit = Team(), stopping.MemoryLimit(settings.memory_limit)
        with stopping.stoppable(team.gather, lambda: None, limit, "building the relaxation"):
            first = Hierarchy(presolve(problem, team, settings.structure != "none"), Control(settings, team)).first()[0]
            assert first.plan is not None
            relaxation = Relaxation(first.plan, team)
        if relaxation.has_unmatched_term:
            raise InputError(f"the relaxation of order {first.spec.order} has no finite bound; export a higher --order")
        meaning = (
            "is a lower bound of the minimum" if problem.sense == "min" else "times -1 is an upper bound of the maximum"
        )
        which = f"order {first.spec.order}, structure {first.spec.structure}"
        note = f"The optimal value of this SDP ({which}), in SDPA's convention, {meaning}."
        data = as_sdp_data(relaxation)
    write_sdpa(data, path, note)
    return note
