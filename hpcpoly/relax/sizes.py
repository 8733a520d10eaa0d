"""How large the variables are expected to be: the scaling of section 5.1, from a minimiser or from second moments."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.norms import pure_powers, sum_of_squared_terms
from hpcpoly.relax.plan import Plan


def solver_stretch(plan: Plan) -> float:
    """The certificate search is fastest at the sizes below, and the SDP solvers at this multiple of them."""
    return 2.5 if plan.goal.kind == "constrained" else 1.0


def variable_sizes(plan: Plan, team: Team, point: Floats | None) -> Floats:
    """Sizes in which the point has a length of about 1 within a clique, and no variable is out of proportion."""
    model = plan.goal.model
    reach = np.maximum(np.abs(model.lower), np.abs(model.upper))
    if plan.goal.kind == "sphere":
        return np.asarray(reach)
    magnitudes = np.abs(point) if point is not None else np.where(reach < 100, reach / 2, 1.0)
    if plan.goal.kind == "unconstrained":
        units, stretch = _natural_units(plan, team if model.sharded else Team(), magnitudes), 1.0
    else:
        units, stretch = np.where((reach > 0) & (reach < 30), reach, np.maximum(magnitudes, 1)), 0.5
        inner = magnitudes < units / 50
        if point is not None and inner.any() and not model.sharded:
            # Deep inside its box, a variable is sized by the objective, as though it were free.
            natural = 2 * np.maximum(_natural_units(plan, Team(), magnitudes), magnitudes)
            units = np.where(inner & (natural < units / 4), natural, units)
    typical = np.median(units) if len(units) else 1.0
    units = np.where((units > typical / 3) & (units < typical * 3), typical, units)
    per_clique = np.mean([len(clique) for clique in plan.cliques]) / max(1, model.variables)
    length = np.sqrt(np.sum((magnitudes / units) ** 2) * per_clique)
    sizes = np.maximum(units * stretch * max(length, 0.6 if stretch == 1 else 1.0), magnitudes / 2)
    # Every power that the relaxation forms must stay far from overflow.
    limit = 10.0 ** min(30, 60 / plan.goal.order)
    return np.where(model.rules[1:] != mono.PLAIN, 1.0, np.clip(sizes, 1 / limit, limit))


def _natural_units(plan: Plan, shards: Team, magnitudes: Floats) -> Floats:
    """For each variable, how far it must go alone for one of its powers to match the objective's size at the point."""
    objective, degree = plan.goal.model.objective, 2 * plan.goal.order
    powers = abs(shards.sum_array(pure_powers(objective, len(magnitudes), degree)))
    level = np.sqrt(shards.sum(sum_of_squared_terms(objective, magnitudes)) / len(plan.cliques))

    # A minimiser near the origin says nothing of the scale; the balance of low and high powers then does.
    exponents = np.arange(degree + 1)
    present = (powers > 0) & (exponents >= 2)
    lowest, highest = present.argmax(axis=1), degree - present[:, ::-1].argmax(axis=1)
    mixed = np.flatnonzero(present.any(axis=1) & (highest > lowest))
    with np.errstate(all="ignore"):
        low, high = powers[mixed, lowest[mixed]], powers[mixed, highest[mixed]]
        balances = low * (low / high) ** (lowest[mixed] / (highest - lowest)[mixed])
        floor = float(np.median(balances)) if len(mixed) else 0.0 if level else float(powers.max(initial=0))
        level = max(level, floor if np.isfinite(floor) else 0.0)
        units = np.min(np.where(present, (level / powers) ** (1 / np.maximum(exponents, 1)), np.inf), axis=1)
    return np.where(np.isfinite(units) & (units > 0), units, np.maximum(magnitudes, 1))
