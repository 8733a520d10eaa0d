"""The checker refuses a program's answer once the program, the certificate or the figures are changed."""

from fractions import Fraction

import h5py
import numpy as np
import pytest
from squares import known
from squares.known import t, x, y

import hpcpoly as hp
from hpcpoly.checker import check_program
from hpcpoly.storage.problem import ratio_texts

PROGRAMS = {
    "sets": {
        "constraints": [
            hp.nonnegative(t - x, on=[x**2 <= 1]),
            hp.nonnegative(t + y, on=[y**2 <= 4]),
            3 * hp.unknowns("u") == t,
        ],
        "minimize": t,
    },
    "orthant": {"constraints": [hp.nonnegative(x**3 / 3 + y**3 / 7 - x * y - t, on=[x >= 0, y >= 0])], "maximize": t},
    "refuted": known.limit_cycle(),
    "ray": {"constraints": [hp.nonnegative(t * x**2 + x + 1)], "maximize": t},
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    found = {}
    for name, program in PROGRAMS.items():
        answer = hp.sos_program(**program, output=(path := tmp_path_factory.mktemp("answers") / "answer.h5"))
        arrays = {}
        with h5py.File(path) as file:
            file.visititems(
                lambda key, item, arrays=arrays: arrays.update(
                    {key: np.array(item)} if isinstance(item, h5py.Dataset) else {}
                )
            )
        verdict = {"status": answer.status, "proven": True, "witness": None if name == "refuted" else "solution"}
        found[name] = (
            arrays,
            {"status": answer.status, "sense": answer.sense, "value": answer.value, "evidence": verdict},
        )
    return found


def verdict_on(arrays, result):
    groups = (
        {key.removeprefix(top): item for key, item in arrays.items() if key.startswith(top)}
        for top in ("problem/", "program/", "certificate/")
    )
    return check_program(*groups, result)


def changed(place, change):
    """With no place, all of them."""

    def apply(texts):
        numbers = [Fraction(*(int(part, 16) for part in text.split(b"/"))) for text in texts.tolist()]
        return ratio_texts(change(number) if place in (k, None) else number for k, number in enumerate(numbers))

    return apply


IDENTITY, REFUTATION = "certificate/solution/identity/", "certificate/refutation/"
TINY = Fraction(1, 10**40)


@pytest.mark.parametrize(
    ("name", "key", "change", "reason"),
    [
        ("sets", "certificate/solution/unknowns", changed(0, lambda u: u - Fraction(1, 10**4)), "block"),
        ("sets", "certificate/solution/unknowns", changed(1, lambda u: u + TINY), "equation"),
        # The first claim's set becomes the second's.
        ("sets", "program/set_offsets", lambda ends: np.array([ends[0], ends[0], *ends[2:]]), "another's set"),
        ("sets", IDENTITY + "basis", lambda rows: np.minimum(rows, 2), "wrong number of tags"),
        ("sets", IDENTITY + "shifts", lambda shifts: shifts + 1e-30, "no presolve, shift or power"),
        ("sets", IDENTITY + "gamma", lambda gamma: gamma - 1e-300, "leaves a term|does not show"),
        ("sets", "problem/sense", lambda _: np.array(b"max"), "sense"),
        ("orthant", IDENTITY + "corrections/values", changed(0, lambda u: u + TINY), "no block absorbs"),
        (
            "orthant",
            IDENTITY + "corrections/values",
            changed(0, lambda u: Fraction(1, 10**6)),
            "larger than its entry's",
        ),
        ("orthant", "problem/equalities", lambda flags: np.array([False, True, False]), "not an inequality"),
        ("refuted", REFUTATION + "values", changed(None, lambda u: u + TINY), "not zero on what an unknown"),
        ("refuted", REFUTATION + "values", lambda texts: ratio_texts([0] * len(texts)), "no functional is negative"),
        ("refuted", REFUTATION + "orders", lambda orders: orders + 1, "not semidefinite"),
        # On a small disc there is a solution.
        ("refuted", "problem/constraints/coefficients", lambda c: np.where(c == 16, 0.25, c), "not semidefinite"),
        ("ray", "certificate/ray/unknowns", changed(0, lambda u: -u), "block"),
        ("ray", "problem/objective/coefficients", lambda c: 0 * c, "value is given"),
    ],
)
def test_a_change_is_refused(answers, name, key, change, reason):
    arrays, result = answers[name]
    assert verdict_on(arrays, result).valid
    verdict = verdict_on(arrays | {key: change(arrays[key])}, result)
    assert not verdict.valid and any(part in verdict.reason for part in reason.split("|")), verdict.reason


def test_the_figures_must_be_the_certificates(answers):
    arrays, result = answers["sets"]
    assert "value is given" in verdict_on(arrays, result | {"value": result["value"] - 1e-12}).reason
    for status in ("not-sos", "unbounded"):
        assert not verdict_on(
            arrays, result | {"status": status, "evidence": result["evidence"] | {"status": status}}
        ).valid
