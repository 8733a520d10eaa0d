"""Planning's shortcuts for dense polynomials give what the full work gives."""

import numpy as np
import pytest

import hpcpoly as hp
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.verbatim import searchable_model
from hpcpoly.relax import bases, goal, pruning
from hpcpoly.relax.symmetry import sign_classes, split_by_sign


def model_of(n, monomials, coefficients):
    model = searchable_model(hp.Problem(hp.variables("x", n).sum()).written, Team())
    return type(model)(**vars(model) | {"objective": Table.single(monomials, coefficients)})


@pytest.mark.parametrize(("n", "degree", "share"), [(3, 4, 0.4), (3, 6, 0.2), (4, 4, 0.9), (27, 4, 0.97)])
def test_pruning_is_the_same_without_its_shortcuts(monkeypatch, n, degree, share):
    rng, monomials = np.random.default_rng(n), mono.up_to_degree(n, degree)
    top = (monomials[:, 0] > 0) & (monomials[:, 0] == monomials[:, -1])
    plans = []
    for turn in range(40 if n < 10 else 4):
        keep = (rng.random(len(monomials)) < share) | (top & (turn % 2 == 0))
        numbers = np.where(top & (turn % 4 != 3), 1.0, rng.normal(size=len(monomials)))
        model = model_of(n, monomials[keep], numbers[keep])
        target = goal.goal_of(model, "unconstrained", degree // 2, degree // 2)
        plan = bases.clique_plan(target, (np.arange(1, n + 1),), np.zeros(2, dtype=np.int64))
        plans.append(split_by_sign(plan, sign_classes(model, Team())))

    def outcomes():
        pruned = [pruning.prune(plan, lambda: None) for plan in plans]
        return [(each.plan.basis.tolist(), str(each.obstacle)) for each in pruned]

    quick = outcomes()
    monkeypatch.setattr(pruning, "_halves_meet", lambda _, rows: np.zeros(len(rows), dtype=bool))
    monkeypatch.setattr(pruning, "_parts_holding", lambda target, _: target.batches())
    assert quick == outcomes()
    assert len(set(map(str, quick))) > 1


@pytest.mark.parametrize("late_link", [False, True])
def test_sign_symmetries_of_a_dense_form_in_two_groups_of_variables(late_link):
    n, monomials = 56, mono.of_degree(56, 4)
    keep = (monomials > 28).sum(axis=1) % 2 == 0
    keep[np.flatnonzero(~keep)[-1]] = late_link
    model = model_of(n, monomials[keep], np.ones(keep.sum()))
    assert model.objective.runs and keep.sum() > 1 << 17
    classes = sign_classes(model, Team())
    assert len(set(classes[1:29])) == len(set(classes[29:])) == 1 and classes[1:].all()
    assert (classes[1] == classes[-1]) == late_link
