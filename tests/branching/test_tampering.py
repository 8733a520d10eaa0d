"""The checker on the solver's own trees, each spoiled in one place."""

import h5py
import numpy as np
import pytest
from branching import known

import hpcpoly as hp
from hpcpoly.branching import box
from hpcpoly.branching.facts import PRODUCT
from hpcpoly.checker import check

ITEMS = 15
KNAPSACK, OPTIMUM = known.knapsack(ITEMS)


def arrays_of(group):
    found = {}
    group.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return {name: np.asarray(array) for name, array in found.items()}


def proof_of(problem, folder, kind="linear"):
    with known.only(kind):
        assert hp.solve(problem, branching="on", output=folder / "r.h5").method == "branch-and-cut"
    with h5py.File(folder / "r.h5") as file:
        return arrays_of(file["problem"]), arrays_of(file["certificate"])


def verdict(problem, folder, kind="linear", **changes):
    stated, certificate = proof_of(problem, folder, kind)
    return check(stated, certificate | changes)


@pytest.fixture(scope="module")
def knapsack_proof(tmp_path_factory):
    return proof_of(KNAPSACK, tmp_path_factory.mktemp("knapsack"))


def spoil(monkeypatch, change):
    """`change` gets what the solver writes down, and returns it altered, or None to leave it. It acts once."""
    write, done = box.Record.write, []

    def spoiled(self, integers=(), numbers=()):
        altered = None if done or not self.kept else change(np.array(integers), np.array(numbers, dtype=float))
        done.extend([True] * (altered is not None))
        write(self, *(altered or (integers, numbers)))

    monkeypatch.setattr(box.Record, "write", spoiled)


def gap(integers, numbers):
    return (
        (integers, numbers - np.sign(integers[[2, 4]]) * [1, 0])
        if integers.shape == (5,) and integers[0] == box.SPLIT
        else None
    )


def invalid_cut(integers, numbers):
    if integers.ndim == 2 and (integers[:, 0] == PRODUCT).any():
        numbers[np.argmax(integers[:, 0] == PRODUCT), 1:] = 0.25, 0.75
        return integers, numbers


def raised_leaf(integers, numbers):
    z = ITEMS + 1
    if integers.ndim == 1 and len(numbers) and integers.tolist()[:1] == [len(numbers)] and -z in integers[1:]:
        numbers[integers[1:].tolist().index(-z)] += 1
        return integers, numbers


@pytest.mark.parametrize(("change", "reason"), [(gap, "gap"), (invalid_cut, "invalid cut"), (raised_leaf, "not shown")])
def test_a_spoiled_step_is_rejected(change, reason, tmp_path, monkeypatch):
    spoil(monkeypatch, change)
    found = verdict(KNAPSACK, tmp_path)
    assert not found.valid and reason in found.reason, found.reason


def test_a_missing_leaf_is_rejected(tmp_path, monkeypatch):
    extend, dropped = box.Record.extend, []

    def without_one_leaf(self, other):
        """The first node below the root that its own steps close is left out."""
        dropped.append(len(dropped) > 5 and not any(dropped) and other.is_closing)
        if not dropped[-1]:
            extend(self, other)

    monkeypatch.setattr(box.Box, "__init__", _noting(box.Box.__init__))
    monkeypatch.setattr(box.Record, "is_closing", property(lambda self: self.box.is_closed), raising=False)
    monkeypatch.setattr(box.Record, "extend", without_one_leaf)
    found = verdict(KNAPSACK, tmp_path)
    assert any(dropped) and not found.valid and "shown only" in found.reason, found.reason


def _noting(start):
    def noted(self, *arguments, **options):
        start(self, *arguments, **options)
        self.record.box = self

    return noted


def test_a_cut_off_certificate_is_rejected(knapsack_proof):
    stated, certificate = knapsack_proof
    nothing = {"tree/parts/0/integers": np.zeros(0, np.int32), "tree/parts/0/numbers": np.zeros(0)}
    assert "leaves are missing" in check(stated, certificate | nothing).reason


def test_a_raised_claim_is_rejected(knapsack_proof):
    stated, certificate = knapsack_proof
    assert check(stated, certificate).bound == -OPTIMUM
    assert not check(stated, certificate | {"bound": np.array(0.5 - OPTIMUM)}).valid


def test_only_a_symmetric_problem_is_mirrored(tmp_path):
    assert verdict(known.cut(0)[0], tmp_path, "semidefinite").valid
    with h5py.File(tmp_path / "r.h5") as file:
        assert file["certificate/tree/mirrored"][()] == 1
    s, x = hp.variables("s", 3, domain="spin"), hp.variables("x", 2, lower=-2, upper=1)
    for problem in (hp.Problem(s[0] * s[1] + s[0] + s[2]), hp.Problem(-x[0] * x[1] - x[0] ** 2)):
        assert "mirrored" in verdict(problem, tmp_path, **{"tree/mirrored": np.array(1)}).reason


def test_twins_must_be_multiples(tmp_path):
    x, y = hp.variables("x", lower=1, upper=2), hp.variables("y", lower=1, upper=2)
    twins = {"tree/twins": np.array([[1, 4]])}
    assert "no multiple" in verdict(hp.Problem((x - y) * (x + y)), tmp_path, **twins).reason
