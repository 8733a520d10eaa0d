"""A model with no presolve at all, for answers that must be in terms of the written constraints."""

import numpy as np

from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve import exact
from hpcpoly.presolve.facts import gather_facts
from hpcpoly.presolve.model import Derivation, Model


def verbatim_model(problem: WrittenProblem) -> tuple[Model, Table]:
    """Of a minimisation. Also returns all the facts: the written constraints, then declared bounds and domains."""
    facts, count = gather_facts(problem, Team()), len(problem.names)
    declared = exact.to_table(facts.polynomials[len(problem.constraints) :])
    table, equal = Table.stack([problem.expanded_constraints, declared]), np.array(facts.equalities, dtype=bool)
    inequalities, equalities = (np.flatnonzero(kind & (table.lengths > 0)) for kind in (~equal, equal))
    model = Model(
        variables=count,
        objective=problem.expanded_objective,
        inequalities=table.take(inequalities),
        equalities=table.take(equalities),
        rules=np.zeros(count + 1, dtype=np.int8),
        lower=np.full(count, -np.inf),
        upper=np.full(count, np.inf),
        originals=np.arange(1, count + 1),
        lift=Table.identity(count),
        inequality_facts=np.column_stack((inequalities, np.full(len(inequalities), -1))),
        equality_facts=equalities,
        implied=np.zeros(len(inequalities), dtype=bool),
        derivation=Derivation.empty(count),
    )
    return model, table
