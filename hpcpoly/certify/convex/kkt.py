"""The minimiser and its multipliers.

Clarabel guesses which constraints bind. Active-set Newton steps on the optimality conditions then correct the guess
and refine the point. Their residuals are exact, so neither cancellation nor distance from the origin limits them.
"""

import decimal
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array, triu, vstack

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.certify.conic import solve_conic
from hpcpoly.certify.convex.factorising import linear_solver, nearby_cholesky
from hpcpoly.certify.convex.program import Program, hessian, jacobian
from hpcpoly.certify.convex.quadratics import Quadratics

_GUESSES = 3
_MOST_STEPS, _FEWEST_STEPS, _STEP_WORK = 60, 8, 5e6
# Newton systems up to this order are solved in decimals, which resolve a Hessian of condition 1e40.
_DECIMAL_ORDER = 100
_DECIMALS = decimal.Context(prec=110, traps=[])
# Proximal terms keep a singular system solvable. They slow the steps, but do not move their limit.
_PROXIMAL, _DECIMAL_PROXIMAL = 1e-13, 1e-45
_ROUNDING = 2.0**-50

_Solver = Callable[[Quadratics, Quadratics], Floats]


@dataclass(frozen=True, eq=False)
class KKTPoint:
    """A point, and a multiplier for each row: row 0 less Σ multipliers·rows is stationary there. The first is 0."""

    x: Floats
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class _Scaling:
    """Units for the variables and factors for the rows, under which the derivatives are near 1."""

    variables: Floats
    rows: Floats


def minimise(program: Program) -> KKTPoint | None:
    problem, equalities = program.problem, program.equalities
    x, no_inequalities = np.clip(0.0, problem.lower, problem.upper), equalities[1:].all()
    for attempt in range(_GUESSES):
        local = program.rows.about(x)
        scaling = _scaling(local, len(x))
        guess = None if no_inequalities else _interior_point(local, equalities, scaling)
        step, multipliers, active = guess or (0.0, np.zeros(local.count), equalities)
        steps = int(np.clip(_STEP_WORK / (1 + len(local.values)), _FEWEST_STEPS, _MOST_STEPS))
        steps = steps if guess or no_inequalities else _FEWEST_STEPS
        if found := _refined(program, KKTPoint(x + step, multipliers), active, scaling, steps):
            return replace(found, x=np.clip(found.x, problem.lower, problem.upper) + 0.0)
        if no_inequalities or (attempt and not guess):
            break
        # Clarabel's tolerances are relative to the distance that it goes, so it does better from nearer.
        x = x + (step if guess else _step_towards_rows(local, scaling))
        if not np.isfinite(x).all():
            break
    return None


def _step_towards_rows(local: Quadratics, scaling: _Scaling) -> Floats:
    """In the sense of least squares: to where the linear constraints are zero, and the quadratic ones largest."""
    from scipy.sparse.linalg import lsqr

    n, terms, sizes = len(scaling.variables), local.where((local.left > 0) & (local.owners > 0)), np.zeros(local.count)
    np.maximum.at(sizes, terms.owners, abs(terms.floats()))
    weights, flat = np.where(sizes > 0, 1 / sizes, 0.0), np.where(sizes > 0, 0.0, scaling.rows)[1:]
    slopes, units = jacobian(local, n), diags_array(scaling.variables)
    matrix = vstack((hessian(terms.combined([*map(Fraction, weights)]), n), diags_array(flat) @ slopes[1:]))
    side = np.append(weights @ slopes, flat * local.constant_terms()[1:])
    return -scaling.variables * lsqr(matrix @ units, side, atol=1e-12, btol=1e-12, iter_lim=200)[0]


def _scaling(local: Quadratics, n: int) -> _Scaling:
    slopes, curvatures = abs(jacobian(local, n)), hessian(local.take([0]), n).diagonal()
    curved = curvatures > 0
    size = float(np.median(curvatures[curved])) if curved.any() else 1.0
    variables = np.sqrt(size / np.where(curved, curvatures, size))
    # The variables without curvature get the units that bring the constraints' geometric means to 1.
    slopes.eliminate_zeros()
    links = slopes[1:][np.diff(slopes.indptr)[1:] > 1].tocoo()
    across, down = np.bincount(links.row), np.bincount(links.col, minlength=n)
    for _ in range(4):
        logs = np.log(links.data * variables[links.col])
        logs -= (np.bincount(links.row, logs) / across)[links.row]
        variables /= np.where(curved, 1.0, np.exp(np.bincount(links.col, logs, n) / np.maximum(down, 1)))
    if not curved.any() and (goal := slopes[[0]]).nnz:
        size = float(np.median(goal.data * variables[goal.indices]))
    rows = np.zeros(local.count)
    terms = local.where((local.right > 0) & (local.owners > 0))
    units = np.append(1.0, variables)
    np.maximum.at(rows, terms.owners, abs(terms.floats()) * units[terms.left] * units[terms.right])
    rows[0] = size
    return _Scaling(variables, 1 / np.where(rows > 0, rows, 1.0))


def _interior_point(local: Quadratics, equalities: Bools, scaling: _Scaling) -> tuple[Floats, Floats, Bools] | None:
    """Clarabel's step to the minimiser, its multipliers, and the rows that seem to bind."""
    import clarabel

    n, units = len(scaling.variables), diags_array(scaling.variables)
    slopes = csr_array(diags_array(scaling.rows) @ jacobian(local, n) @ units)
    values = scaling.rows * local.constant_terms()
    curved = np.setdiff1d(local.owners[local.left > 0], [0])
    zero, plain = np.flatnonzero(equalities), np.setdiff1d(np.flatnonzero(~equalities)[1:], curved)
    linear = np.append(zero, plain)
    matrices, sides = [-slopes[linear]], [values[linear]]
    cones = [clarabel.ZeroConeT(len(zero)), clarabel.NonnegativeConeT(len(plain))]
    sizes = np.maximum(1.0, abs(values[curved]))
    for row, size in zip(curved, sizes, strict=True):
        # t ≥ |R·x|²/2, for the row's tangent t, is the cone |(t − s, √(2s)·R·x)| ≤ t + s, for any s > 0.
        root = _root(-scaling.rows[row] * (units @ hessian(local.take([row]), n) @ units))
        matrices += [-slopes[[row, row]], np.sqrt(2 * size) * root]
        sides += [values[row] + np.array([size, -size]), np.zeros(root.shape[0])]
        cones.append(clarabel.SecondOrderConeT(2 + root.shape[0]))

    curvature = triu(scaling.rows[0] * (units @ hessian(local.take([0]), n) @ units), format="csc")
    data = curvature, slopes[[0]].toarray()[0], csc_array(vstack(matrices)), np.concatenate(sides)
    if (solution := solve_conic(*data, cones, 1e-11)) is None:
        return None
    x, z, s = map(np.array, (solution.x, solution.z, solution.s))
    if "Infeasible" in str(solution.status) or not np.isfinite(np.concatenate((x, z, s))).all():
        return None
    duals, slacks = np.zeros(local.count), np.zeros(local.count)
    duals[linear], slacks[linear] = z[: len(linear)], s[: len(linear)]
    ends = np.cumsum([matrix.shape[0] for matrix in matrices])
    for row, size, start, stop in zip(curved, sizes, ends[:-1:2], ends[2::2], strict=True):
        duals[row] = z[start] + z[start + 1]
        slacks[row] = (s[start] ** 2 - (s[start + 1 : stop] ** 2).sum()) / (4 * size)
    # Each is measured against the largest of its kind, as the units of the two differ.
    active = equalities | (duals * abs(x).max(initial=1e-3) > abs(slacks) * abs(duals).max(initial=1e-3))
    return scaling.variables * x, active * duals * scaling.rows / scaling.rows[0], active


def _root(matrix: csr_array) -> csr_array:
    """R with RᵀR close to a semidefinite matrix."""
    used = np.flatnonzero(matrix.diagonal())
    if not len(used) or (found := nearby_cholesky(matrix[used][:, used])) is None:
        raise np.linalg.LinAlgError
    factor, order = found
    return csr_array(factor.T @ eye_array(matrix.shape[0], format="csr")[used[order]])


def _refined(program: Program, start: KKTPoint, active: Bools, scaling: _Scaling, most_steps: int) -> KKTPoint | None:
    rows, n = program.rows, program.variables
    x, y, active = start.x, start.multipliers.copy(), active.copy()
    curved = np.isin(np.arange(rows.count), rows.owners[rows.left > 0]) & (np.arange(rows.count) > 0)
    curvatures, solve, full_steps = rows.where(rows.left > 0), None, 0
    gain = np.inf
    for _ in range(most_steps):
        if not np.isfinite(np.append(x, y)).all():
            return None
        tangents, weights = rows.tangents(x), [Fraction(1), *map(Fraction, -y[1:])]
        values, slopes = tangents.constant_terms(), jacobian(tangents, n)
        binding = np.flatnonzero(active)
        if solve is None or curved[binding].any():
            solve = _newton_solver(curvatures.combined(weights), tangents.take(binding), binding, scaling)
        gradient = tangents.combined(weights)
        step, change = np.split(solve(gradient, tangents.take(binding)), [n])

        noise = _ROUNDING * (abs(slopes) @ abs(x))
        rates = slopes @ step
        blocking = ~active & (values + rates < -noise)
        blocking[0] = False
        if blocking.any():
            reach = np.where(values[blocking] > 0, values[blocking] / -rates[blocking], 0.0)
            x = x + reach.min() * step
            active[np.flatnonzero(blocking)[reach <= reach.min() * (1 + 1e-9)]] = True
            solve, full_steps = None, 0
            continue
        # What is left of a coordinate that the step cancels is rounding.
        moved = np.where(abs(x + step) < 1e-9 * abs(step), 0.0, x + step)
        previous, gain = gain, abs(jacobian(gradient, n) @ (moved - x))[0]
        x, y[binding] = moved, np.where(abs(y[binding] + change) < 1e-9 * abs(change), 0.0, y[binding] + change)
        if (leaving := ~program.equalities & (y < 0)).any():
            active[leaving], y[leaving], solve, full_steps = False, 0.0, None, 0
            continue
        full_steps += 1
        extent = float(abs(x / scaling.variables).max())
        floor = 1e-20 * extent / scaling.rows
        feasible = (np.where(active, abs(values), -values) <= 16 * noise + floor)[1:].all()
        if full_steps > 1 and feasible and gain <= 1e-13 * max(abs(values[0]), min(1.0, 1e-9 / scaling.rows[0])):
            # Far down an unbounded valley, rounding swamps the value and hides the gain, but the steps stay long.
            settled = (
                abs(step / scaling.variables).max() <= 1e-2 * max(1.0, extent) and np.isfinite(np.append(x, y)).all()
            )
            return KKTPoint(x, y) if settled else None
        if full_steps > 3 and gain >= 0.9 * previous:
            break
    return None


def _newton_solver(curvature: Quadratics, binding: Quadratics, which: Ints, scaling: _Scaling) -> _Solver:
    """From the tangents of the Lagrangian and of the binding rows, to the step in x and then in the multipliers."""
    n, order = len(scaling.variables), len(scaling.variables) + len(which)
    units = np.append(scaling.variables, scaling.rows[which] / scaling.rows[0])
    if order <= _DECIMAL_ORDER:
        shifts = np.append(np.full(n, _DECIMAL_PROXIMAL), np.full(len(which), -_PROXIMAL))
        return _decimal_solver(curvature, binding, shifts / (scaling.rows[0] * units**2))
    slopes = jacobian(binding, n)
    matrix = block_array([[hessian(curvature, n), -slopes.T], [-slopes, None]])
    shifts = diags_array(np.where(np.arange(order) < n, _PROXIMAL, -_PROXIMAL))
    scaled = linear_solver(csr_array(scaling.rows[0] * (diags_array(units) @ matrix @ diags_array(units)) + shifts))

    def solve(gradient: Quadratics, rows: Quadratics) -> Floats:
        residual = np.append(-jacobian(gradient, n).toarray(), rows.constant_terms())
        return units * scaled(scaling.rows[0] * units * residual)

    return solve


def _decimal_solver(curvature: Quadratics, binding: Quadratics, shifts: Floats) -> _Solver:
    """The shifts make the matrix quasi-definite, so elimination needs no pivoting."""
    order, n = len(shifts), len(shifts) - binding.count

    def decimals(terms: Quadratics) -> Floats:
        return terms.values / decimal.Decimal(terms.denominator)

    with decimal.localcontext(_DECIMALS):
        matrix, slopes = np.zeros((order, order), dtype=object), binding.where(binding.is_linear)
        matrix[curvature.left - 1, curvature.right - 1] = decimals(curvature)
        matrix[slopes.right - 1, n + slopes.owners] = -decimals(slopes)
        matrix = matrix + matrix.T + np.diag(np.array([decimal.Decimal(shift) for shift in shifts.tolist()]))
        for k in range(order):
            stopping.check()
            later = k + 1 + np.flatnonzero(matrix[k, k + 1 :])
            matrix[later, k] /= matrix[k, k]
            matrix[np.ix_(later, later)] -= np.outer(matrix[later, k], matrix[k, later])

    def solve(gradient: Quadratics, rows: Quadratics) -> Floats:
        with decimal.localcontext(_DECIMALS):
            vector = np.zeros(order, dtype=object)
            gradient, rows = gradient.where(gradient.is_linear), rows.where(rows.right == 0)
            vector[gradient.right - 1], vector[n + rows.owners] = -decimals(gradient), decimals(rows)
            for k in range(order):
                vector[k + 1 :] -= matrix[k + 1 :, k] * vector[k]
            for k in reversed(range(order)):
                vector[k] /= matrix[k, k]
                vector[:k] -= matrix[:k, k] * vector[k]
            return vector.astype(float)

    return solve
