"""From multipliers to a proven bound: the least value of the Lagrangian plus Σ τ·u², less the most that this adds."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.convex.gram import Allowance, Squares, definite_squares
from hpcpoly.certify.convex.lagrangian import Lagrangian, certificate_of
from hpcpoly.certify.convex.quadratics import Quadratics
from hpcpoly.certify.lowrank.descent import Iterate, least_shift
from hpcpoly.certify.lowrank.forms import Forms, Rows
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model

# The blocks' margins at each attempt. A further shift makes room for them in a singular Hessian.
_MARGINS = (3e-12, 2e-11, 1e-10, 6e-10, 4e-9, 1e-7)
# The checker rounds up each block's cost.
_INFLATE = Fraction(1 + 2.0**-30)


def prove(model: Model, rows: Rows, forms: Forms, iterate: Iterate) -> Certificate | None:
    n, unit = model.variables, forms.units[0]
    multipliers = np.where(rows.free[1:], iterate.multipliers, np.maximum(iterate.multipliers, 0.0))
    reaches = np.maximum(-model.lower, model.upper)
    shifted = np.isfinite(reaches) & forms.constrained[:n]
    hessian = forms.matrix(multipliers)[1 : n + 1, 1 : n + 1]
    shift, _ = least_shift(hessian, csr_array(diags_array(1.0 * shifted)), iterate.shift)

    # The margins cost in proportion to u², so unbounded variables are centred. No other step depends on their centres.
    derivation, places = model.derivation, model.originals - 1
    movable = np.isinf(reaches) & (derivation.centres[places] == 0) & (derivation.scales[places] == 1)
    step, centres = np.where(movable, iterate.factor[1 : n + 1, 0], 0.0), derivation.centres.copy()
    centres[places] += step
    radii = Quadratics.of_table(replace(rows.table, coefficients=rows.table.errors).where(rows.table.errors > 0))
    stored = Quadratics.of_table(rows.table)
    if step.any():
        stored, radii = stored.about(step), radii.about(abs(step))

    lagrangian = Lagrangian(
        rows=stored,
        multipliers=[0, *map(Fraction, (multipliers * unit / forms.units[1:]).tolist())],
        facts=rows.facts,
        free=rows.free,
        variables=np.zeros(forms.count, dtype=np.int64),
        derivation=replace(derivation, centres=centres),
    )
    radii = radii.combined([max(weight, -weight) for weight in lagrangian.weights])
    for margin in _MARGINS:
        shifts = np.where(shifted, unit * (shift + 2.5 * margin * np.maximum(abs(hessian.diagonal()), 1e-3)), 0.0)
        if certificate := _shifted_certificate(model, lagrangian, radii, shifts, margin):
            return certificate
    return None


def _shifted_certificate(
    model: Model, lagrangian: Lagrangian, radii: Quadratics, shifts: Floats, margin: float
) -> Certificate | None:
    used = np.flatnonzero(shifts)
    squares = Quadratics.of_table(Table.single(np.column_stack((used, used)) + 1, shifts[used]))
    # The radii are added, so that a term which is stored as zero has a place in the blocks. That doubles them.
    allowance = Allowance(radii.combined([2]), model.rules, margin)

    def squares_of(quadratic: Quadratics, weight: Fraction) -> Squares | None:
        assert weight == 1, "the multipliers are doubles"
        return definite_squares(quadratic + squares + radii, weight, allowance)

    if (certificate := certificate_of(lagrangian, 0, squares_of)) is None or (identity := certificate.identity) is None:
        return None
    # Each τ goes to the first block that has its variable.
    symbols, first = np.unique(identity.basis[:, 0], return_index=True)
    taus = np.zeros(len(identity.basis))
    taus[first] = np.append(0.0, shifts)[symbols]
    reaches = np.maximum(-model.lower, model.upper)[used]
    cost = sum(Fraction(tau) * Fraction(reach) ** 2 for tau, reach in zip(shifts[used], reaches, strict=True))
    basis = np.append(0, model.originals).astype(np.int32)[identity.basis]
    bound = exact.rounded(Fraction(identity.gamma) - _INFLATE * cost, -1)
    return Certificate("bound", bound, replace(identity, basis=basis, shifts=taus)) if np.isfinite(bound) else None
