"""Clarabel, as a step that limits and signals can end."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats


def solve_conic(
    curvature: csc_array, cost: Floats, matrix: csc_array, sides: Floats, cones: list[Any], tolerance: float
) -> Any:
    """Clarabel's last iterate, whatever its status. None if the data are not finite."""
    import clarabel

    if not all(np.isfinite(part).all() for part in (curvature.data, cost, matrix.data, sides)):
        return None
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    solver, stops = clarabel.DefaultSolver(curvature, cost, matrix, sides, cones, settings), []

    def should_stop(_: object) -> bool:
        try:
            stopping.check()
        except BaseException as stop:  # Clarabel would swallow it
            stops.append(stop)
        return bool(stops)

    solver.set_termination_callback(should_stop)
    solution = solver.solve()
    if stops:
        raise stops[0]
    return solution
