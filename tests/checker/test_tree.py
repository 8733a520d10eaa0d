"""Trees made by hand are accepted, and no way of spoiling one shows a false bound."""

import itertools
import math
import subprocess
import sys
from fractions import Fraction

import h5py
import numpy as np
import pytest
from checker import trees_by_hand as t
from checker.by_hand import BINARY, INF, INTEGER, SPIN, XX, X, problem, value
from checker.trees_by_hand import CASES, LEAF, node, tree

from hpcpoly.checker import TooLargeForExact, check
from hpcpoly.checker.tree import machine

modes = pytest.mark.parametrize("exact", [False, True])


@modes
@pytest.mark.parametrize("name", CASES)
def test_accepts(name, exact):
    given, proof, minimum = CASES[name]
    verdict = check(given, proof, exact)
    assert verdict.valid, verdict.reason
    assert verdict.bound == proof["bound"] <= minimum
    if minimum < INF:
        assert not check(given, proof | {"bound": np.nextafter(proof["bound"], INF)}, exact).valid
        assert not check(given, proof | {"claim": np.array(b"infeasible")}, exact).valid


def test_tight_claims_need_no_rationals(monkeypatch):
    monkeypatch.setattr(machine, "FALLBACK_WORK", -(10**6))
    assert {name for name, case in CASES.items() if not check(*case[:2]).valid} == {"thirds", "tables of thirds"}


def test_exact_has_a_limit(monkeypatch):
    monkeypatch.setattr(machine, "EXACT_WORK", 5)
    with pytest.raises(TooLargeForExact):
        check(*CASES["clique"][:2], exact=True)


def test_reads_groups_and_unread_datasets(tmp_path):
    with h5py.File(tmp_path / "trees.h5", "w") as file:
        for name in "split", "forward", "tables", "thirds", "moments", "infeasible moments", "derived box":
            given, proof, _ = CASES[name]
            group = file.create_group(name)
            for key, array in proof.items():
                group[key] = array
            assert check(given, group).valid
            assert check(given, {key: group[key] for key in proof}).valid


def test_the_tree_code_is_imported_only_for_a_tree():
    code = "import sys, hpcpoly.checker; assert 'hpcpoly.checker.tree' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def changed(name, **arrays):
    given, proof, _ = CASES[name]
    return given, proof | {f"tree/{key}": np.array(array) for key, array in arrays.items()}


def knapsack(*records):
    return t.KNAPSACK, tree(2, 2, *records, constraints=[0])


def saddle(*steps):
    return t.SADDLE, tree(2, -9, node(0, *steps, LEAF), products=[(1, 2)])


def nested(lower, claim, leaf=t.SQUARE):
    return t.PARABOLA, tree(1, -1, node(0, t.moments(0, [lower], [INF], claim)), products=[(1, 1)], leaves=[leaf])


SPOILED = [
    (knapsack(*t.branched()[:-1]), "node 2, which still waits"),
    (knapsack(), "node 0, which still waits"),
    (knapsack(*t.branched(u=2, t=0)), "node 0: the split leaves a gap"),
    (knapsack(*t.branched(last=2.5)), "node 2: in step 1, a claim is not shown"),
    (knapsack(*t.branched(), node(2, LEAF)), "node 2 has a record, but is not waiting"),
    (knapsack(node(0, t.split(1, 1, 0, 1, -1, 1))), "already waiting"),
    (knapsack(node(0, t.by_row(1, -1, (1, 0)), LEAF)), "sign"),
    (knapsack(node(0, t.summed(2, 2, t.row(1, -1)), LEAF)), "invalid cut"),
    (knapsack(node(0, t.summed(2, 2, (1, 1, 1, 1, 0.5, 0)), LEAF)), "invalid cut"),
    (knapsack(node(0, t.summed(2, 2, (1, 1, 1, 1, 0, 0)), LEAF)), "not known"),
    (knapsack(node(0, t.cutoff(INF), LEAF)), "not finite"),
    (saddle(t.summed(2, -9, (2, 1, 2, 1, 0, 2))), "invalid cut"),
    (saddle(t.summed(2, -9, (2, 1, 2, 1, 0.5, 0))), "invalid cut"),
    (saddle(t.by_product(1, 2, (1, 1))), "not shown by its product"),
    ((t.SADDLE, tree(2, -9, node(0, t.split(1, 1, 1, 2, -1, 1.5)), products=[(1, 2)])), "gap"),
    ((t.SADDLE, tree(2, -9, node(0, t.FORWARD, t.split(1, 1, 0, 2, 2, 0)), products=[(1, 2)])), "gap"),
    ((t.SADDLE, tree(2, -9, node(0, t.tables([1, 2], -9)), products=[(1, 2)])), "whole"),
    ((t.PARABOLA, t.on_parabola(t.summed(1, -1, (2, 1, 1, 1, 0, 1)))), "invalid cut"),
    ((t.PARABOLA, t.on_parabola(t.summed(1, -1, (2, 1, 1, -1, 1, 1)))), "invalid cut"),
    ((t.WHOLE_PARABOLA, t.on_parabola(t.summed(1, -1, (2, 1, 1, 1, 0.5, 1.5)))), "invalid cut"),
    ((t.WHOLE_PARABOLA, t.on_parabola(t.summed(1, -1, (2, 1, 1, 1, 0, 2)))), "invalid cut"),
    ((t.CUT, t.on_triangle((1, [2, 3]))), "even"),
    ((t.CUT, t.on_triangle((-1, [2, 3, 4]))), "negative"),
    ((t.CUT, t.on_triangle((1, [2, -2, 4]))), "repeated"),
    ((t.CUT, t.on_triangle((1, [2, 3, 4]), scales=[1, 1, -1 - 2**-52])), "±1"),
    ((t.CUT, tree(3, -1, node(0, t.tables([1, 2, 3], -1 + 2**-53)), products=t.PAIRS)), "not shown by the tables"),
    ((t.CUT, tree(3, -1, node(0, t.tables([1, 2], -1)), products=t.PAIRS)), "do not list"),
    ((t.DIAMOND, t.on_diamond(1.99, t.SIDES)), "radius is not shown"),
    ((t.DIAMOND, t.on_diamond(2, t.SIDES[1:])), "lacks"),
    ((t.DIAMOND, t.on_diamond(2, [(-2, t.SIDES[0][1])])), "outweigh"),
    ((t.DIAMOND, t.on_diamond(-2, t.SIDES)), "negative"),
    (nested(0, -1), "do not contain"),
    (nested(-INF, -0.5), "not shown by leaves/0"),
    (nested(-INF, INF), "not shown by leaves/0"),
    (nested(-INF, -1, CASES["tangent"][1]), "itself a tree"),
    (changed("aliases", aliases=[(1, 1, 1)]), "not the product"),
    (changed("clique", products=[*t.PAIRS, (2, 1)]), "same monomial"),
    (changed("clique", products=t.PAIRS[:2]), "no column"),
    (changed("lattice", step=3.0), "shown only"),
    (changed("tangent", step=1.0), "whole variables"),
    (changed("tangent", kept=2), "out of range"),
    ((CASES["cancellation"][0] | {"sense": np.array(b"max")}, CASES["cancellation"][1]), "could raise"),
]


@modes
@pytest.mark.parametrize(("case", "reason"), SPOILED)
def test_refuses(case, reason, exact):
    verdict = check(*case, exact)
    assert not verdict.valid and reason in verdict.reason, verdict.reason


@pytest.mark.parametrize("name", CASES)
def test_refuses_truncated_streams(name):
    given, proof, _ = CASES[name]
    for key in "tree/parts/0/integers", "tree/parts/0/numbers":
        for length in range(len(proof[key])):
            assert not check(given, proof | {key: proof[key][:length]}).valid


EXTREMES = [0.0, 5e-324, 1e-300, 1e-160, 1e160, 1e308, sys.float_info.max, INF, math.nan]


@pytest.mark.parametrize("name", CASES)
def test_no_mutation_shows_a_false_bound(name):
    given, proof, minimum = CASES[name]
    random = np.random.default_rng(list(name.encode()))
    keys = [key for key, array in proof.items() if key.startswith("tree/") and array.size and array.dtype.kind != "S"]
    keys += [key for key in keys if "parts" in key] * 3
    for _ in range(60):
        spoiled = dict(proof)
        for key in random.choice(keys, random.integers(1, 3)):
            spoiled[key] = array = spoiled[key].copy()
            old = array.flat[at := random.integers(array.size)].item()
            if array.dtype.kind == "i":
                options = [~old, old ^ 1, old // 2, 2**31 - 1, -(2**31), *random.integers(-6, 15, 4)]
            else:
                options = [-old, old + 1, old - 0.5, 2 * old, math.nextafter(old, INF), old + 0.25]
                options += [sign * random.choice(EXTREMES) for sign in (1, -1)]
            array.flat[at] = options[random.integers(len(options))]
        fast, exact = check(given, spoiled), check(given, spoiled, exact=True)
        assert fast.bound <= minimum and exact.bound <= minimum
        assert exact.valid or not fast.valid


@modes
def test_extreme_products_round_outwards(exact):
    for a, b in itertools.product([5e-324, -1e-200, 0.1, -3.0, 1e200, -sys.float_info.max], repeat=2):
        given, truth = problem(2, {(1, 2): 1}, box=[(a, a), (b, b)]), Fraction(a) * Fraction(b)
        for claim in {max(min(a * b, 1e308), -1e308), 0.0, 5e-324}:
            for steps in t.join(t.FORWARD, t.floor(2, claim)), t.summed(2, claim, fold=1):
                assert check(given, tree(2, claim, node(0, steps, LEAF), products=[(1, 2)]), exact).bound <= truth


@modes
@pytest.mark.parametrize("seed", range(10))
def test_tables_and_lattices_agree_with_enumeration(seed, exact):
    random = np.random.default_rng(seed)
    pairs = [(1, 2), (2, 3), (3, 4), (1, 4), (4, 4), (2, 5)]
    g = {m: random.integers(-9, 9) / 10 for m in [(), X, (2,), (3,), *pairs]}
    box = [(-INF, INF)] * 3 + [(-2.5, 3), (2, 2)]
    given = problem(5, g, box=box, domains=[BINARY, SPIN, SPIN, INTEGER, INTEGER])
    minimum = min(value(g, p) for p in itertools.product((0, 1), (-1, 1), (-1, 1), range(-2, 4), (2,)))
    for shift in -0.09, -1e-12, 0, 1e-15:
        claim = float(minimum) + shift
        proof = tree(5, claim, node(0, t.tables(random.permutation(5) + 1, claim)), products=pairs, step=0.1)
        verdict = check(given, proof, exact)
        assert verdict.valid == (claim <= minimum)
        assert not verdict.valid or minimum - 1e-13 <= verdict.bound <= minimum


def test_a_column_of_huge_degree_is_refused():
    products = [(1, 1), *((k, k) for k in range(3, 60))]
    assert "degree" in check(problem(1, {XX: 1}), tree(1, 0, products=products)).reason
