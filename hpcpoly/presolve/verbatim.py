"""A model with no presolve at all, for answers that must be in terms of the written constraints."""

from dataclasses import replace

import numpy as np

from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, SPIN, WrittenProblem
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.facts import Facts, gather_facts
from hpcpoly.presolve.model import Derivation, Model, plain_model


def verbatim_model(problem: WrittenProblem) -> tuple[Model, Table]:
    """A minimisation's model, and all its facts: the written constraints, then declared bounds and domains."""
    return _as_written(problem, gather_facts(problem, Team()))


def boxed_model(problem: WrittenProblem, squeezes_all: bool = False) -> Model:
    """The same with a box, which is derived from the facts of degree 2 or less.

    A variable that is in some product gets the row (x − l)(u − x) ≥ 0. With `squeezes_all`, every one does.
    """
    rows = problem.constraints
    low = rows.where((problem.expanded_constraints.degrees <= 2)[rows.owners])
    facts = gather_facts(replace(problem.without_objective(), constraints=low), Team())
    model, box = _as_written(problem, facts)[0], Box(facts)
    lower, upper = np.array(box.lower[1:]), np.array(box.upper[1:])
    terms = mono.stack([problem.expanded_objective.monomials, problem.expanded_constraints.monomials], 2)[:, -2:]
    multiplied = np.isin(np.arange(1, model.variables + 1), terms[terms[:, 0] > 0])
    chosen = np.flatnonzero((multiplied | squeezes_all) & (lower < upper) & np.isfinite(upper - lower))
    variables, pairs = model.lift.take(chosen + 1), len(facts.polynomials) + 2 * chosen[:, None] + np.arange(2)
    products = (variables + Table.constants(-lower[chosen])) * (-variables + Table.constants(upper[chosen]))
    steps = np.array(box.steps, dtype=np.int64).reshape(-1, 5)
    return replace(
        model,
        objective=model.objective if problem.sense == "min" else -model.objective,
        inequalities=Table.stack([model.inequalities, products]),
        inequality_facts=np.vstack((model.inequality_facts, pairs)),
        implied=np.append(model.implied, np.ones(len(chosen), dtype=bool)),
        lower=lower,
        upper=upper,
        derivation=replace(model.derivation, bound_steps=steps, bound_values=np.array(box.values)),
        contradictory=box.empty is not None,
    )


def _as_written(problem: WrittenProblem, facts: Facts) -> tuple[Model, Table]:
    declared = exact.to_table(facts.polynomials[len(problem.constraints) :])
    table, equal = Table.stack([problem.expanded_constraints, declared]), np.array(facts.equalities, dtype=bool)
    kept = np.flatnonzero(table.lengths > 0)
    model = plain_model(len(problem.names), problem.expanded_objective, table.take(kept), equal[kept])
    inequalities, equalities = kept[~equal[kept]], kept[equal[kept]]
    pairs = np.column_stack((inequalities, np.full(len(inequalities), -1)))
    return replace(model, inequality_facts=pairs, equality_facts=equalities), table


def searchable_model(problem: WrittenProblem, team: Team) -> Model:
    """For local search alone, at the cost of a few array operations. Nothing can be proved from it."""
    count, domains = len(problem.names), problem.domains
    with team.agreeing():
        objective, rows = problem.expanded_objective, problem.expanded_constraints
    variables, bounds = Table.identity(count), []
    for side, ends in ((1.0, problem.lower), (-1.0, problem.upper)):
        finite = np.flatnonzero(np.isfinite(ends))
        terms = variables.take(finite + 1)
        bounds.append(replace(terms, coefficients=side * terms.coefficients) + Table.constants(-side * ends[finite]))
    inequalities = Table.stack([rows.take(np.flatnonzero(~problem.equalities)), *bounds])
    equalities = rows.take(np.flatnonzero(problem.equalities))
    rules = np.select([domains == BINARY, domains == SPIN], [mono.IDEMPOTENT, mono.INVOLUTION], mono.PLAIN)
    return Model(
        variables=count,
        objective=objective if problem.sense == "min" else -objective,
        inequalities=inequalities,
        equalities=equalities,
        rules=np.append(mono.PLAIN, rules).astype(np.int8),
        lower=problem.lower,
        upper=problem.upper,
        originals=np.arange(1, count + 1),
        lift=variables,
        inequality_facts=np.full((len(inequalities), 2), -1),
        equality_facts=np.full(len(equalities), -1),
        implied=np.zeros(len(inequalities), dtype=bool),
        derivation=Derivation.empty(count),
        sharded=problem.sharded,
    )
