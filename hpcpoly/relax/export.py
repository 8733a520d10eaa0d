"""A relaxation as SDPA data, whose optimal value is the bound on the minimised objective."""

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from hpcpoly.arrays import offsets_of
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.data import SdpData


def as_sdp_data(relaxation: Relaxation) -> SdpData:
    """For a relaxation built on one rank.

    As in the paper, one row of ν eliminates γ. That row then fixes a scalar at 1, which carries the constant. The
    scalars share one diagonal block, where each free number is the difference of two.
    """
    raw, layout, normaliser = relaxation.sdp, relaxation.sdp.cone.layout, relaxation.goal.normaliser
    left, right = (np.concatenate(side) for side in zip(*(pair for _, *pair in layout.entries()), strict=True))
    mapped, extras = np.flatnonzero(raw.mapped[left]), raw.extras
    halves = np.where(extras.left == extras.right, 1.0, 0.5)
    places = (np.append(raw.targets[mapped], raw.extra_targets), np.append(mapped, extras.entries))
    matrix = csr_array((np.append(np.ones(len(mapped)), extras.values * halves), places), (len(raw.b), layout.length))

    nu = np.zeros(len(raw.b))
    nu[relaxation.index.find(normaliser.monomials)] = normaliser.coefficients
    pivot = int(np.flatnonzero(nu)[0])
    pivot_row, constant = matrix[[pivot]] / nu[pivot], raw.b[pivot] / nu[pivot]
    b = raw.b - constant * nu
    b[pivot] = 1
    whole = coo_array(vstack([-pivot_row, matrix - csr_array(nu[:, None]) @ pivot_row]))
    keep = (whole.col > 0) & (whole.row != pivot + 1) & (whole.data != 0)
    matrices, entries, values = whole.row[keep], whole.col[keep], whole.data[keep]

    # By index: the block, and the row within it. Scalar 0 is the fixed one, in the place of γ.
    sizes = np.append(np.ones(layout.free, dtype=np.int64), layout.sizes)
    scalars, large = int(np.sum(sizes == 1)), sizes > 1
    block = np.repeat(np.where(large, np.cumsum(large) - 1, large.sum()), sizes)
    within = np.arange(sizes.sum()) - np.repeat(
        np.where(large, offsets_of(sizes)[:-1], offsets_of(sizes)[:-1] - np.cumsum(~large) + 1), sizes
    )
    negated = np.flatnonzero(left[entries] < layout.free)
    diagonal = np.append(scalars - 1 + left[entries[negated]], [0, 0])
    return SdpData(
        sizes=np.append(sizes[large], 1 - scalars - layout.free),
        c=b,
        matrices=np.concatenate((matrices, matrices[negated], [0, pivot + 1])),
        blocks=np.append(block[left[entries]], np.full(len(diagonal), large.sum())),
        rows=np.append(within[left[entries]], diagonal),
        columns=np.append(within[right[entries]], diagonal),
        values=np.concatenate((values, -values[negated], [constant, 1.0])),
    )
