"""The course of a run: its residuals, values, bounds and nodes against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.plots.panel import FLOOR, say
from hpcpoly.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def series_of(result: Result, name: str) -> Floats:
    """Rows of time and figure."""
    pairs = [(step.seconds, getattr(step, name)) for step in result.history if getattr(step, name) is not None]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def draw_residuals(axes: Axes, result: Result) -> None:
    axes.set(title="Residuals", xlabel="seconds")
    for name in ("primal_residual", "dual_residual"):
        if len(series := series_of(result, name)):
            axes.semilogy(series[:, 0], np.maximum(series[:, 1], FLOOR), ".-", label=name.replace("_", " "))
    if not axes.lines:
        say(axes, "no iteration had residuals")


def draw_bounds(axes: Axes, result: Result) -> None:
    is_sdp = result.relaxation["kind"] == "sdp"
    axes.set(title="Objective" if is_sdp else "Value and bound", xlabel="seconds")
    end = max([result.seconds, *(step.seconds for step in result.history)])
    finals = {"value": None if is_sdp else result.value, "bound": result.bound if result.bound_proven else None}
    for name, label, style in (("value", "best value", "C3o-"), ("bound", "proven bound", "C2.-")):
        series = series_of(result, name)
        if (final := finals[name]) is not None:
            series = np.vstack((series, [end, final]))
        if len(series):
            axes.plot(*series.T, style, drawstyle="steps-post", label=label, markevery=[0, len(series) - 1])
    if result.bound is not None and not result.bound_proven:
        axes.plot(end, result.bound, "C2x", label="unproven bound")
    if len(series := series_of(result, "objective")):
        axes.plot(*series.T, ".-", color="0.6", zorder=1, label="iterate" if is_sdp else "iterate (no bound)")
    if not axes.lines:
        return say(axes, "no value or bound")
    # Early iterates can be wild, and would flatten everything else.
    lines = [np.asarray(line.get_ydata(), dtype=float) for line in axes.lines]
    late = np.concatenate([line[len(line) // 4 :] for line in lines])
    margin = max(0.2 * np.ptp(late), 0.01 * np.abs(late).max(), 1e-6)
    axes.set_ylim(late.min() - margin, late.max() + margin)


def draw_nodes(axes: Axes, result: Result) -> None:
    axes.set(title="The tree", xlabel="seconds")
    for name, label in (("nodes", "nodes"), ("open_nodes", "open nodes")):
        axes.plot(*series_of(result, name).T, ".-", label=label)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="y", integer=True)


def draw_gap(axes: Axes, result: Result) -> None:
    axes.set(title="Relative gap", xlabel="seconds")
    if not len(series := series_of(result, "gap")):
        return say(axes, "never both a value and a bound")
    # A gap of zero has no place on the scale, so it sits a decade below the others.
    floor = series[series[:, 1] > 0, 1].min(initial=1e-8) / 10
    axes.semilogy(series[:, 0], np.maximum(series[:, 1], floor), ".-", drawstyle="steps-post", label="gap")
