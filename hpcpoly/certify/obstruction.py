"""Checked evidence that a relaxation has no solution: pseudo-moments under which the target is negative."""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.separation import separates


def ray(scaled: ScaledRelaxation, y: Floats) -> Floats | None:
    """This rank's part of an improving ray of the moment problem, made of y's highest degrees, or None.

    Such a ray shows that no γ is feasible.
    """
    degrees = _by_row(scaled, mono.degrees)
    top = int(scaled.team.max(degrees.max(initial=0)))
    found = (_separator(scaled, y, degrees >= least) for least in range(top, max(0, top - 3), -1))
    return next((moments for moments in found if moments is not None), None)


def _separator(scaled: ScaledRelaxation, y: Floats, kept: np.ndarray) -> Floats | None:
    """Pseudo-moments on the `kept` rows that pass the check of `separates`, or None.

    The moment matrix of −y is at best semidefinite, and the check needs a definite one. So ever larger multiples of
    a Gaussian's moments, whose matrix is definite, are added.
    """
    relaxation, roots = scaled.relaxation, np.sqrt(scaled.sdp.diagonal)
    normal = _by_row(scaled, normal_moments) * relaxation.row_values(scaled.sizes) * kept
    moments = -y * kept
    normal *= scaled.team.norm(moments * roots) / (scaled.team.norm(normal * roots) or 1.0)
    radii = relaxation.goal.multipliers.errors[relaxation.extra_terms]
    for share in (0.0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1):
        if separates(relaxation.sdp, moments + share * normal, radii, relaxation.b_radii):
            return moments + share * normal
    return None


def _by_row(scaled: ScaledRelaxation, function: Callable[[Ints], np.ndarray]) -> Floats:
    return np.concatenate([np.zeros(0), *(function(part) for _, part in scaled.relaxation.owned_monomials())])


def normal_moments(monomials: Ints) -> Floats:
    """The moments of the standard Gaussian: E x^2β = (2β)!/(2^|β|·β!), and the others vanish."""
    padded = mono.with_width(monomials, monomials.shape[1] + monomials.shape[1] % 2)
    halves = np.ascontiguousarray(padded[:, ::2])
    moments = mono.factorials(padded) / (2.0 ** mono.degrees(halves) * mono.factorials(halves))
    return np.where((halves == padded[:, 1::2]).all(axis=1), moments, 0.0)
