"""The inverse of AA* = D + BBᵀ, where the moment blocks give the diagonal D, and the constraints the thin matrix B."""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.krylov import Product
from hpcpoly.sdp.operator import Operator

# Every rank factorises the core I + BᵀD⁻¹B. Forming it may take this many products for each entry of the largest block,
# and its parts, counted as dense, this share of the work of factorising that block.
_MOST_PRODUCTS, _MOST_WORK = 0.5, 0.02


def woodbury(operator: Operator, diagonal: Floats, left_out: Ints, largest_block: int) -> Product | None:
    """Collective. None where there is no B, or where the core would be dear. `diagonal` is that of AA*."""
    team, budget = operator.rows.team, _MOST_PRODUCTS * largest_block**2 / 2
    used = ~np.isin(operator.extra_entries, left_out)
    if not 0 < team.sum(float(used.sum())) <= budget:
        return None
    mapped = operator.rows.summed(operator.map.sums(None, operator.factors**2, operator.mirror**2))
    touched, thin = _owned_rows(operator, used)
    if team.any((mapped < 1e-6 * diagonal).any()) or team.sum(np.sum(np.diff(thin.indptr) ** 2.0)) > budget:
        return None
    divided = csr_array(thin / mapped[touched, None])
    core = sum(team.gather(thin.T @ divided), eye_array(thin.shape[1]))
    if np.sum(np.bincount(connected_components(core, directed=False)[1]) ** 3.0) > _MOST_WORK * largest_block**3:
        return None
    factor = splu(core.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    if 4 * divided.nnz > len(mapped) * thin.shape[1]:
        # A few full columns, as of an SOS program's unknowns, are quicker as an array.
        whole = np.zeros((len(mapped), thin.shape[1]), order="F")
        whole[touched] = divided.toarray()
        return lambda rows: rows / mapped - whole @ factor.solve(team.sum_array(rows @ whole))

    def inverse(rows: Floats) -> Floats:
        result = rows / mapped
        result[touched] -= divided @ factor.solve(team.sum_array(divided.T @ rows[touched]))
        return result

    return inverse


def _owned_rows(operator: Operator, used: np.ndarray) -> tuple[Ints, csr_array]:
    """The places of this rank's rows that B touches, and those rows of B."""
    rows, team = operator.rows, operator.rows.team
    entries, columns = np.unique(operator.extra_entries[used], return_inverse=True)
    widths = team.gather(len(entries))
    numbers = rows.numbers_of(operator.extra_targets[used])
    order = np.argsort(numbers, kind="stable")
    counts = np.diff(np.searchsorted(numbers[order], team.cuts(rows.total)))
    parts = numbers, columns + sum(widths[: team.rank]), operator.extra_weights[used]
    numbers, columns, weights = (team.exchange(part[order], counts)[0] for part in parts)
    touched, places = np.unique(numbers - rows.owned.start, return_inverse=True)
    return touched, coo_array((weights, (places, columns)), shape=(len(touched), sum(widths))).tocsr()
