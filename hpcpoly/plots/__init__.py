"""Pictures of a result or a checkpoint, for `hpcpoly show --plot`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.plots.history import draw_bounds, draw_gap, draw_nodes, draw_residuals, series_of
from hpcpoly.plots.objective import draw_contours, draw_curve
from hpcpoly.plots.spectrum import draw_spectrum
from hpcpoly.storage.checkpoint import open_newest
from hpcpoly.storage.problem import problem_from
from hpcpoly.storage.program import holds_program
from hpcpoly.storage.results import result_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(path: str | os.PathLike[str], picture_path: str | os.PathLike[str]) -> None:
    """The picture's format follows its extension."""
    figure = figure_of(path)
    try:
        figure.savefig(picture_path, dpi=110)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write the picture {os.fspath(picture_path)}: {reason}") from None


def figure_of(path: str | os.PathLike[str]) -> Figure:
    try:
        # A bare Figure needs no display, and leaves the caller's backend alone.
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("drawing needs matplotlib: install it, or hpcpoly[plot]") from None
    with open_newest(path, Team(), ("result", "checkpoint")) as stored:
        result = result_from(stored)
        # Only a polynomial in one or two real variables is drawn.
        is_drawn = 0 < len(result.names) <= 2 and result.coordinates is None and not holds_program(stored)
        problem = problem_from(stored, Team()) if is_drawn else None

    branched = any(step.nodes is not None for step in result.history)
    timed = [draw_residuals] if not branched or len(series_of(result, "primal_residual")) else []
    timed += [draw_bounds, draw_nodes, draw_gap] if branched else [draw_bounds]
    drawings = list(timed)
    if result.relaxation["kind"] not in ("sdp", "program") and not (branched and result.moments is None):
        drawings.append(draw_spectrum)
    count = len(drawings) + (problem is not None)
    rows, columns = (2, (count + 1) // 2) if count >= 4 else (1, count)
    figure = Figure(figsize=(5.2 * columns, 4 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    figures = (f"{name} {x:.10g}" for name, x in (("value", result.value), ("bound", result.bound)) if x is not None)
    unproven = " (unproven)" * (result.bound is not None and not result.bound_proven)
    figure.suptitle(",  ".join((result.status, *figures)) + unproven)
    with np.errstate(all="ignore"):
        for panel, draw in zip(panels, drawings, strict=False):
            draw(panel, result)
        if problem is not None:
            (draw_curve if len(problem.names) == 1 else draw_contours)(panels[-1], problem, result)
    for panel in panels[: len(timed)]:
        panel.set_xlim(left=0)
    for panel in panels:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small")
    return figure
