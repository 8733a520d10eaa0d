"""The paper's three relaxations: unconstrained (2.2), forms on the sphere (2.9) and Lasserre's (2.18)."""

from dataclasses import replace

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.relax.plan import Goal, Kind

_ONE = Table.constants([1.0])


def objective_degree(model: Model, team: Team) -> int:
    return int(team.max(model.objective.degree))


def lowest_order(model: Model, team: Team) -> int:
    constraints = model.inequalities, model.equalities, model.matrices.entries
    degree = max(objective_degree(model, team), *(table.degree for table in constraints))
    return max(1, (degree + 1) // 2)


def check_order(order: int, lowest: int) -> None:
    if order < lowest:
        raise InputError(f"order {order} is too low for polynomials of this degree; the lowest order is {lowest}")
    if 2 * order > MAX_DEGREE:
        raise InputError(f"order {order} is too high; the limit is {MAX_DEGREE // 2}")


def kind_of(model: Model, team: Team) -> Kind:
    if model.matrices:
        return "constrained"
    if not len(model.inequalities) and not len(model.equalities) and not model.rules.any():
        return "unconstrained"
    return "sphere" if _on_sphere(model) and _is_even_form(model, team) else "constrained"


def goal_of(model: Model, kind: Kind, order: int, lowest: int) -> Goal:
    """Above the lowest order, the first two kinds multiply f − γ by a power of 1 + |x|², or of the sphere's form."""
    objective = model.objective
    if kind == "constrained":
        multipliers = Table.stack([_ONE, _ONE, model.inequalities, model.equalities, model.matrices.entries])
        return Goal(model, kind, order, objective, multipliers, 0)
    if kind == "unconstrained":
        variables = np.arange(model.variables + 1)
        normaliser = _power(
            Table.single(np.column_stack((variables, variables)), np.ones(len(variables))), order - lowest
        )
        target = objective * normaliser if order > lowest else objective
        return Goal(model, kind, order, target, Table.stack([_ONE, normaliser]), order - lowest)

    form = sphere_form(model.equalities)
    normaliser = _power(form, order)
    constant = objective.monomials[:, -1] == 0
    target = objective.where(~constant) if constant.any() else objective
    if order > lowest:
        target = target * _power(form, order - lowest)
    if constant.any():
        target = target + objective.where(constant) * normaliser
    return Goal(model, kind, order, target, Table.stack([_ONE, normaliser]), order)


def feasibility_model(model: Model) -> Model:
    """The same constraints with the objective 0, so that a positive bound shows infeasibility."""
    return replace(model, objective=Table.from_dicts([{}]), sharded=False)


def _on_sphere(model: Model) -> bool:
    """Whether the one constraint is Σ aᵢxᵢ² = c, over all variables, with every aᵢ/c positive."""
    if len(model.equalities) != 1 or not model.implied.all() or model.rules.any() or model.equalities.degree != 2:
        return False
    sphere = model.equalities
    monomials = mono.with_width(sphere.monomials, 2)
    signs = np.sign(sphere.coefficients) * np.where(monomials[:, 1] == 0, -1, 1)
    return bool(
        len(signs) == model.variables + 1
        and (monomials[:, 0] == monomials[:, 1]).all()
        and (signs == signs[0]).all()
        and sphere.radii is None
    )


def _is_even_form(model: Model, team: Team) -> bool:
    """Whether the objective is a constant plus a form of even degree."""
    degree, monomials = objective_degree(model, team), model.objective.monomials
    if degree == 0 or degree % 2:
        return False
    varying = monomials[:, -1] > 0
    uniform = not varying.any() or (monomials.shape[1] >= degree and (monomials[varying, -degree] > 0).all())
    return team.all(uniform and not (model.sharded and not varying.all()))


def sphere_form(sphere: Table) -> Table:
    """s with s = 1 on the sphere."""
    constant = sphere.monomials[:, -1] == 0
    radius = -sphere.coefficients[constant][0]
    exact = abs(np.frexp(radius)[0]) == 0.5
    return sphere.where(~constant) * Table.constants([1 / radius], None if exact else np.spacing([abs(1 / radius)]))


def _power(base: Table, exponent: int) -> Table:
    result = _ONE
    for _ in range(exponent):
        result = result * base
    return result
