"""The eigenvalues of a result's moment matrix."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.moments import Moments
from hpcpoly.plots.panel import FLOOR, say
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_MATRIX, _MOST_EIGENVALUES = 300, 40


def draw_spectrum(axes: Axes, result: Result) -> None:
    order = result.relaxation["order"] or 1
    if result.moments is not None and (found := _moment_matrix(result.moments, order)):
        matrix, title = found
        eigenvalues = np.linalg.eigvalsh(matrix)
    elif result.points:
        points = np.array([list(point.values()) for point in result.points])
        points = np.hstack((points.real, points.imag)) if np.iscomplexobj(points) else points
        scaled = points / np.maximum(np.abs(points).max(axis=0), 1)
        # This kernel matrix has the nonzero spectrum of the points' moment matrix, in a weighted basis.
        eigenvalues = np.linalg.eigvalsh(((1 + scaled @ scaled.T) / (1 + points.shape[1])) ** order)
        zeros = min(mono.count(points.shape[1], order) - len(points), 10)
        eigenvalues = np.append(eigenvalues, np.zeros(max(zeros, 0)))
        title = f"Moments of the {f'{len(points)} points' if len(points) > 1 else 'point'} found, not of a relaxation"
    else:
        axes.set_title("Moment matrix")
        return say(axes, "no moments and no points")
    sizes = np.sort(np.abs(eigenvalues))[::-1][:_MOST_EIGENVALUES]
    axes.semilogy(np.arange(1, len(sizes) + 1), np.maximum(sizes / (sizes[0] or 1), FLOOR), "o")
    axes.set(title=title, xlabel="index", ylabel="|eigenvalue| / largest", ylim=(FLOOR / 5, 5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _moment_matrix(moments: Moments, order: int) -> tuple[Floats, str] | None:
    """A leading part whose entries are all known, in the relaxation's own variables, and a title that says which."""
    count = len(moments.rules) - 1
    own = replace(moments, lift=Table.identity(count))
    widths = dict.fromkeys(min(count, width) for width in (count, 100, 20, 8, 4, 2, 1))
    for width, degree in product(widths, range(order, 0, -1)):
        if not width or mono.count(width, degree) > _LARGEST_MATRIX:
            continue
        basis: Ints = mono.of_degree(width, degree) if len(moments.form) else mono.up_to_degree(width, degree)
        basis = mono.unique(mono.reduce_powers(basis, moments.rules))
        left, right = np.indices((len(basis), len(basis))).reshape(2, -1)
        entries = Table(np.arange(len(left) + 1), mono.products(basis, left, basis, right), np.ones(len(left)))
        with suppress(InputError):
            matrix = own.of(entries).reshape(len(basis), -1)
            if np.isfinite(matrix).all():
                return matrix, f"Moment matrix of order {degree}" + f", {width} of {count} variables" * (width < count)
    return None
