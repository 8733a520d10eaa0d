"""A program's SDP in well-scaled numbers, and with a margin kept inside the cone."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, diags_array, vstack
from scipy.sparse.linalg import lsqr

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.table import Table
from hpcpoly.programs.posing import Posed
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.sdp.problem import RawSdp
from hpcpoly.sdp.scaled_data import ScaledData
from hpcpoly.tuning import programs as tuning


class ScaledProgram(ScaledData):
    """`sdp` is for X − margin·I, so its solutions stay solutions when their residuals are moved into them."""

    def __init__(self, raw: RawSdp, factors: Floats, margin: float = 0.0) -> None:
        super().__init__(raw, factors)
        self.margin, self.plain = margin, self.sdp
        if margin:
            self.sdp = replace(self.plain, b=self.plain.b - margin * self.plain.operator(raw.cone.identity()))

    def solution(self, iterate: Iterate) -> Floats:
        """A new X, for `plain`."""
        x = iterate.x.copy()
        self.raw.cone.add_diagonal(x, np.full(len(self.sdp.factors), self.margin))
        return x

    def margin_price(self, iterate: Iterate) -> float:
        """What a margin of 1 would cost the objective, to first order: the dual's trace."""
        trace = self.raw.cone.diagonal(iterate.z)[self.raw.cone.layout.free :].sum()
        return float(trace * self.sdp.b_unit * self.sdp.cost_unit)

    def rescaled(self, iterate: Iterate) -> "ScaledProgram | None":
        factors = balanced_factors(self.sdp, iterate)
        return None if factors is None else ScaledProgram(self.raw, factors)


def variable_sizes(posed: Posed) -> Floats:
    """Sizes of the variables and tags at which the terms of each polynomial are most alike, by least squares in logs."""
    goal, variables = posed.goal, posed.form.variables
    table = Table.stack([goal.target, goal.multipliers])
    terms = np.flatnonzero(np.abs(table.coefficients) > table.errors)
    is_set = table.owners[terms] > goal.unknowns.stop
    terms = terms[is_set | (np.arange(len(terms)) % (len(terms) // tuning.SAMPLED_TERMS + 1) == 0)]
    owners, monomials = table.owners[terms], table.monomials[terms]
    weights = np.where(owners > goal.unknowns.stop, tuning.SET_WEIGHT, 1.0)
    # Each polynomial has a level of its own, in a column after the variables'.
    columns = np.column_stack((monomials, variables + 1 + owners))
    cells = np.arange(len(terms)).repeat(columns.shape[1]), columns.ravel()
    values = (weights[:, None] * (columns > 0)).ravel()
    matrix = coo_array((values, cells), shape=(len(terms), variables + 1 + len(table)))
    ridge = np.where(np.arange(matrix.shape[1]) <= posed.form.program.variables, tuning.SIZE_RIDGE, 1e-2)
    matrix = vstack((matrix, diags_array(ridge))).tocsc()
    lengths = np.sqrt(matrix.power(2).sum(axis=0))
    sides = np.append(-weights * np.log(np.abs(table.coefficients[terms])), 0 * ridge)
    logs = lsqr(matrix @ diags_array(1 / lengths), sides, atol=1e-5, btol=1e-5, iter_lim=200)[0] / lengths
    limit = min(30, 60 / goal.order) * np.log(10)
    return np.asarray(np.exp(np.clip(logs[1 : variables + 1], -limit, limit)))
