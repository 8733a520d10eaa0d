"""The floating-point test of a block. docs/internals/certificates.md derives the shift.

The matrix is held as panels: each is a few rows of the upper triangle, from the diagonal on.
"""

import numpy as np

from hpcpoly.checker.reading import Identity
from hpcpoly.checker.residual import Corrections

_PANEL = 256


def cholesky_proves(identity: Identity, corrections: Corrections, k: int) -> bool:
    """Whether block k of X + E is shown to be positive semidefinite."""
    first, last = identity.block_offsets[k : k + 2].tolist()
    order, powers, columns = last - first, corrections.powers[first:last], identity.columns[first : last + 1]
    row_sums, used, panels = np.zeros(order), np.zeros(order, dtype=bool), []
    for start in range(0, order, _PANEL):
        stop = min(start + _PANEL, order)
        span, upper = slice(columns[start], columns[stop]), ~np.tri(stop - start, order - start, k=-1, dtype=bool)
        panel = np.zeros(upper.shape)
        panel[upper] = corrections.magnitudes[corrections.places[span]]
        row_sums[start:] += panel.sum(axis=0)
        np.fill_diagonal(panel, 0)
        row_sums[start:stop] += panel.sum(axis=1)

        panel[upper] = identity.gram[span]
        used[start:] |= panel.any(axis=0)
        used[start:stop] |= panel.any(axis=1)
        panels.append(np.ldexp(panel, -np.add.outer(powers[start:stop], powers[start:]), out=panel))

    # A row of exact zeros has no bearing on the others.
    diagonal = np.where(used | (row_sums > 0), np.concatenate([panel.diagonal() for panel in panels]), 1)
    roundings = np.arange(order) + 4 + 2 * bool(identity.gram_corrections)
    diagonal -= 1.001 * (roundings * 2.0**-53 * abs(diagonal).sum() + row_sums) + 2.0**-900
    for number, panel in enumerate(panels):
        np.fill_diagonal(panel, diagonal[number * _PANEL :][: len(panel)])
    return factorises(panels)


def factorises(panels: list[np.ndarray]) -> bool:
    """Whether Cholesky's method runs to its end with a finite factor. It uses the panels up."""
    from scipy.linalg.blas import dtrsm
    from scipy.linalg.lapack import dpotrf

    while panels:
        panel = panels.pop(0)
        corner, info = dpotrf(panel[:, : len(panel)].T, lower=True)
        if info != 0 or not np.isfinite(corner).all():
            return False
        if panels:
            rows = dtrsm(1.0, corner, panel[:, len(panel) :].T, side=1, lower=True, trans_a=1).T
            if not np.isfinite(rows).all():
                return False
            space = np.empty(panels[0].size)
            for later in panels:
                part = rows[:, -later.shape[1] :]
                later -= np.matmul(part[:, : len(later)].T, part, out=space[: later.size].reshape(later.shape))
    return True
