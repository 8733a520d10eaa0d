"""Which inequalities can carry a positive multiplier at a minimiser."""

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.search.circuit import Circuit, Matrix
from hpcpoly.search.evaluator import largest_coefficients
from hpcpoly.search.matrices import row_norms
from hpcpoly.search.null_spaces import Spaces
from hpcpoly.tuning import local_search as tuning

_ACTIVE, _POSITIVE = 1e-9, 1e-7


def binding(model: Model, point: Floats, gradient: Floats, gradient_noise: float) -> Bools:
    """The union of the supports of all λ ≥ 0 with ∇f = Σ λ·∇g + Σ μ·∇h over the active constraints."""
    table = model.inequalities
    sizes = table.absolute()(np.maximum(abs(point), 1.0))
    result = table(point) <= _ACTIVE * sizes
    # A binary or spin variable's own equation has a free multiplier, which absorbs that coordinate.
    plain = model.rules[1:] == 0
    if not result.any() or not plain.any():
        return result
    # The rows of a matrix count as equalities here, which can only enlarge the answer.
    on_null_spaces = Spaces.in_model(model.matrices, point).rows() if model.matrices else []
    active = Table.stack([table.take(np.flatnonzero(result)), model.equalities, *on_null_spaces])
    sparse = max(len(active), model.variables) > 4 * tuning.DENSE_ORDER
    rows = Circuit(model.variables, active).jacobian(point, sparse)[:, plain]
    norms = row_norms(rows)
    rows = rows * np.where(norms > _ACTIVE * largest_coefficients(active), 1 / norms, 0.0)[:, None]
    steepness = np.linalg.norm(gradient[plain])
    if not np.isfinite(steepness + norms.sum()):
        return np.zeros(len(table), dtype=bool)
    target = gradient[plain] / max(steepness, gradient_noise / _POSITIVE, 1e-300)
    signed = np.arange(len(active)) < result.sum()
    support = None if sparse else _unique_support(rows, target, signed)
    result[result] = (_largest_support(rows, target, signed) if support is None else support)[signed]
    return result


def _unique_support(rows: Floats, target: Floats, signed: Bools) -> Bools | None:
    """The common case, with no linear program: the normals are independent but for repeats and zeros."""
    flat = ~rows.any(axis=1)
    keys = np.column_stack((np.round(rows, 9) + 0.0, signed))[~flat]
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    multipliers, _, rank, _ = np.linalg.lstsq(rows[~flat][first].T, target, rcond=1e-8)
    if rank < len(first):
        return None
    support = flat.copy()
    support[~flat] = multipliers[which.ravel()] > _POSITIVE
    return support


def _largest_support(rows: Matrix, target: Floats, signed: Bools) -> Bools:
    """One set of multipliers, then every zero among them that a null combination of the normals can raise."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, eye_array, hstack

    normals, (count, size) = csr_array(rows).T, rows.shape
    # Least absolute error, since a degenerate minimiser may have no exact multipliers.
    lower = np.append(np.where(signed, 0.0, -np.inf), np.zeros(2 * size))
    fit = linprog(
        np.append(np.zeros(count), np.ones(2 * size)),
        A_eq=hstack([normals, eye_array(size), -eye_array(size)]),
        b_eq=target,
        bounds=np.column_stack((lower, np.full(len(lower), np.inf))),
    )
    support = fit.x[:count] > _POSITIVE if fit.success else np.zeros(count, dtype=bool)
    # Each direction is a part in [0, 1], which is counted, plus a rest.
    zero = signed & ~support
    bounds = [*[(0.0, 1.0)] * int(zero.sum()), *((0.0 if is_zero else None, None) for is_zero in zero)]
    cost = np.append(-np.ones(zero.sum()), np.zeros(count))
    raised = linprog(cost, A_eq=hstack([normals[:, zero], normals]), b_eq=np.zeros(size), bounds=bounds)
    if raised.success:
        support[zero] = raised.x[: zero.sum()] > 0.5
    return support
