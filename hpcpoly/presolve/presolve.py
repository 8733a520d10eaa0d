"""From the written problem to the model that is relaxed. docs/internals/presolve.md describes the steps."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.shards import merged_across
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.matrices import Matrices
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve import constraints
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.change import Change
from hpcpoly.presolve.constraints import Row
from hpcpoly.presolve.eliminate import Eliminator
from hpcpoly.presolve.facts import EXACT_TERMS, Facts, gather_facts
from hpcpoly.presolve.matrices import matrix_entries
from hpcpoly.presolve.model import Derivation, Model


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Presolve makes millions of small objects and no cycles. Searching them for garbage takes a third of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collecting()
def presolve(problem: WrittenProblem, team: Team, tighten: bool = True, origin: Floats | None = None) -> Model:
    """A model with the same optimum, the same on every rank. Collective only if the objective is sharded.

    Without `tighten`, nothing is added and linear equalities stay. Continuous variables are centred near
    `origin`, a point in the original variables.
    """
    facts, eliminator, box = _eliminate_and_bound(gather_facts(problem, team), tighten)
    images, bulk = eliminator.images, facts.bulk
    change = Change(facts, box, images, origin)

    kept = [x for x in range(1, len(problem.names) + 1) if x not in images]
    numbers = np.zeros(len(problem.names) + 1, dtype=np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    rules = np.array([change.rules.get(x, 0) for x in (0, *kept)], dtype=np.int8)

    def renumbered(table: Table) -> Table:
        return replace(table, monomials=numbers[table.monomials]) if images else table

    def assembled(rows: list[Row], equality: bool) -> tuple[Table, list[Row]]:
        table = renumbered(exact.to_table([row.polynomial for row in rows]))
        extra = [k for k, fact in enumerate(bulk.facts) if facts.equalities[fact] == equality and large.lengths[k]]
        return Table.stack([table, large.take(extra)]), rows + [Row({}, bulk.facts[k]) for k in extra]

    def rounded(polynomial: exact.Polynomial) -> exact.Polynomial:
        return {tuple(numbers[list(m)].tolist()): c for m, c in polynomial.items() if float(c) != c}

    changed: exact.Polynomial = {}
    with bulk.team.agreeing():
        large = renumbered(change.table(bulk.constraints)).reduced(rules)
        if bulk.objective is not None:
            objective = renumbered(change.table(bulk.objective)).reduced(rules)
        elif change.work(facts.objective) > 4 * EXACT_TERMS:
            objective = renumbered(change.table(exact.to_table([facts.objective]), eliminate=False)).reduced(rules)
        else:
            objective = renumbered(exact.to_table([changed := change(facts.objective)]))
    if problem.sharded:
        # Fixing a variable or reducing a power makes terms alike that lie on different ranks.
        objective = merged_across(objective, team)
    inequalities, rows = assembled(constraints.Inequalities(facts, box, change, facts.objective, tighten).rows, False)
    equalities, equality_rows = assembled(constraints.equalities(facts, change), True)
    orders, entries = matrix_entries(facts, change)
    matrices = Matrices(
        np.array(orders, dtype=np.int64), renumbered(exact.to_table([row.polynomial for row in entries]))
    )
    lift = [change(images[x]) if x in images else change.image(x) for x in range(1, len(numbers))]
    return Model(
        variables=len(kept),
        objective=objective,
        inequalities=inequalities,
        equalities=equalities,
        rules=rules,
        lower=np.array([change.end(x, -1) for x in kept]),
        upper=np.array([change.end(x, 1) for x in kept]),
        originals=np.array(kept, dtype=np.int64),
        lift=renumbered(exact.to_table([{(): 1}, *lift])),
        inequality_facts=_rows([(row.fact, row.second) for row in rows], 2),
        equality_facts=np.array([row.fact for row in equality_rows], dtype=np.int64),
        implied=np.array([row.implied for row in rows], dtype=bool),
        derivation=Derivation(
            eliminations=_rows(eliminator.steps, 2),
            bound_steps=_rows(box.steps, 5),
            bound_values=np.array(box.values),
            centres=np.array(change.centres[1:]),
            scales=np.array(change.scales[1:]),
            power_rules=_rows(list(change.rule_facts.items()), 2),
        ),
        sharded=problem.sharded,
        contradictory=box.empty is not None,
        rounded_terms=rounded(changed),
        matrices=matrices,
        matrix_facts=np.array([row.fact for row in entries], dtype=np.int64),
        rounded_rows={(r.fact, r.second): rounded(r.polynomial) for r in (*rows, *equality_rows, *entries) if orders},
    )


def _eliminate_and_bound(written: Facts, tighten: bool) -> tuple[Facts, Eliminator, Box]:
    """Eliminate all that can be, unless that loses a finite box: a plane through a ball leaves mixed terms."""

    def attempt(facts: Facts, reach: float) -> tuple[Facts, Eliminator, Box]:
        eliminator = Eliminator(facts)
        eliminator.run(reach)
        return facts, eliminator, Box(facts)

    def is_bounded(eliminator: Eliminator, box: Box) -> bool:
        remaining = (x for x in range(1, len(box.lower)) if x not in eliminator.images)
        return box.empty is not None or all(map(box.is_finite, remaining))

    if not tighten:
        return attempt(written, 0)
    full = facts, eliminator, box = attempt(written.copy(), math.inf)
    contradicted = any(
        p.keys() == {()} and (e or p[()] < 0) for p, e in zip(facts.polynomials, facts.equalities, strict=True)
    )
    if not eliminator.mixed or contradicted or is_bounded(eliminator, box):
        return full
    # Equalities that vanished follow from the pivots, whether or not those are used as pivots again.
    pivots = {fact for _, fact in eliminator.steps}
    for fact, polynomial in enumerate(facts.polynomials):
        if not polynomial and facts.equalities[fact] and fact not in pivots:
            written.polynomials[fact] = {}
    cautious = attempt(written, 1)
    return cautious if is_bounded(*cautious[1:]) else full


def _rows(rows: list, width: int) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, width)
