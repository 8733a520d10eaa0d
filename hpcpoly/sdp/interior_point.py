"""Small SDPs by Clarabel's interior-point method, on the first rank."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csc_array, diags_array

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.layout import Layout
from hpcpoly.sdp.assembly import entry_positions, whole_problem
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.timing import phase


@dataclass(frozen=True, eq=False)
class Outcome:
    """With a `ray`, that variable of the iterate is a direction along which its objective seems to have no limit."""

    iterate: Iterate
    ray: Literal["x", "y"] | None


@phase("interior point")
def interior_point(sdp: BlockSdp, monitor: Monitor, tolerance: float, decompose: bool = False) -> Outcome:
    """`decompose` lets Clarabel split blocks whose data are sparse."""
    team, (matrix, b, cost) = sdp.team, whole_problem(sdp)
    row_scales = np.concatenate(team.gather(sdp.diagonal**-0.5))
    order = _clarabel_order(sdp.cone.layout)
    answer = None
    if team.rank == 0:

        def should_stop(_: Any) -> bool:
            team.broadcast(True)
            monitor.poll()
            return monitor.stop_reason is not None

        constraints = csc_array((diags_array(row_scales) @ matrix)[:, order].T)
        answer = _solve(sdp.cone.layout, constraints, b * row_scales, cost[order], tolerance, decompose, should_stop)
        team.broadcast(False)
    else:
        while team.broadcast(False):
            monitor.poll()
    monitor.raise_if_stopped()

    status, y, x, z = team.broadcast(answer)
    mine, owned = np.argsort(order)[entry_positions(sdp)], sdp.operator.rows.owned
    iterate = Iterate(x[mine], (y * row_scales)[owned.start : owned.stop], z[mine], 1.0)
    # Clarabel's primal is our dual.
    return Outcome(iterate, "x" if "PrimalInfeasible" in status else "y" if "DualInfeasible" in status else None)


def _solve(
    layout: Layout, constraints: Any, b: Floats, cost: Floats, tolerance: float, decompose: bool, should_stop: Any
) -> Any:
    import clarabel

    cones = [clarabel.ZeroConeT(layout.free)]
    cones += [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in layout.sizes.tolist()]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.chordal_decomposition_enable = decompose
    try:
        solver = clarabel.DefaultSolver(csc_array((len(b), len(b))), -b, constraints, cost, cones, settings)
        solver.set_termination_callback(should_stop)
        solution = solver.solve()
    except BaseException as error:
        # A numerical breakdown inside Clarabel arrives as a Rust panic, which is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        return "NumericalError", np.zeros(len(b)), np.zeros(len(cost)), np.zeros(len(cost))
    parts = [np.clip(np.nan_to_num(np.array(part)), -1e100, 1e100) for part in (solution.x, solution.z, solution.s)]
    return str(solution.status), *parts


def _clarabel_order(layout: Layout) -> Ints:
    """Our entries in Clarabel's order, which runs through each lower triangle by rows."""
    by_size = {}
    for size in set(layout.sizes.tolist()):
        rows, columns = np.tril_indices(size)
        by_size[size] = columns * size - columns * (columns - 1) // 2 + rows - columns
    blocks = [start + by_size[size] for start, size in zip(layout.entry_offsets, layout.sizes.tolist(), strict=False)]
    return np.concatenate([np.arange(layout.free), *blocks])
