"""SOS programs against closed forms, published values and Clarabel. The checker replays every answer."""

import json
import pickle
import shutil
from fractions import Fraction

import numpy as np
import pytest
from programs import ROOT
from squares import known, random_programs
from squares.known import t, x, y, z

import hpcpoly as hp
from hpcpoly.cli.main import main

c = hp.unknowns("c", 3)


@pytest.fixture
def proven(tmp_path):
    def solve(status="sos", **program):
        found = hp.sos_program(**program, output=tmp_path / "answer.h5")
        assert (found.status, found.proven) == (status, True), found.message
        assert (verdict := hp.verify(tmp_path / "answer.h5")), verdict.message
        return found

    return solve


@pytest.mark.parametrize("on", [[x**2 <= 1], hp.between(-1, x, 1)])
def test_the_least_maximum_of_a_monic_polynomial(proven, on):
    found = proven(**known.chebyshev(on))
    assert 2**-9 <= found.value <= 2**-9 * (1 + 1e-6) and found.value - found.back_off == pytest.approx(
        2**-9, abs=1e-10
    )
    assert found.evaluate("p") == pytest.approx(np.polynomial.chebyshev.cheb2poly([0] * 10 + [2**-9])[:-1], abs=1e-5)


def test_the_only_solution_is_a_fraction(proven, tmp_path):
    p = hp.unknowns("p")
    v = p * x**2 + y**2
    found = proven(constraints=[hp.nonnegative(-v.gradient([x, y]) @ hp.array([-x + 3 * y, -x - y**3]))])
    assert found.evaluate(p) == found["p"] == Fraction(1, 3) and found.value is None
    assert found.evaluate(v).terms(exact=True) == [({"x": 2}, Fraction(1, 3)), ({"y": 2}, 1)]
    assert hp.load(tmp_path / "answer.h5").evaluate(p) == Fraction(1, 3) and hp.verify(
        tmp_path / "answer.h5", exact=True
    )


def test_the_largest_level_on_which_a_function_decreases(proven):
    assert proven(**known.largest_level()).value == pytest.approx(2.3044776, abs=1e-7)


@pytest.mark.parametrize(("degree", "bound"), [(4, 1.25844), (6, 1.16938)])
def test_a_mean_in_the_lorenz_system(proven, degree, bound):
    found = proven(**known.lorenz(degree))
    assert found.value == pytest.approx(bound, abs=1e-5) and "sign symmetry" in found.relaxation["structure"]


NO_SOLUTION = {
    "limit cycle": known.limit_cycle(),
    "motzkin": {"constraints": [hp.nonnegative(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1 - t)], "maximize": t},
    "linear": {"constraints": [c >= 1, c.sum() <= 2]},
    "equations": {"constraints": [c[0] * (x + 1) + c[1] == x**2]},
    "circle": {"constraints": [hp.nonnegative(x + t * y - 0.5, on=[x**2 + y**2 == 1])]},
    "matrix": {"constraints": [hp.psd([[t + x**2, 2 * x], [2 * x, 1 - t]])]},
    "hair": {"constraints": [hp.nonnegative(x**2 - t), t >= 1e-12]},
    "wide integer": {"constraints": [hp.nonnegative(hp.variables("k", domain="integer", lower=0, upper=5000) - 5)]},
    "trivial set": {"constraints": [hp.nonnegative(x**4 - x**3, on=[x - x >= 0])]},
    "large": {"constraints": [known.rayleigh(level=-3)[0]]},
}


@pytest.mark.parametrize("name", NO_SOLUTION)
def test_no_solution_has_checked_evidence(proven, name):
    found = proven("not-sos", **NO_SOLUTION[name])
    assert not found and found.value is None and found.evidence["functionals"] and not found.decompositions
    with pytest.raises(hp.InputError, match="no values"):
        found.evaluate(t)


def test_an_unbounded_program_has_a_ray(proven):
    found = proven(
        "unbounded", constraints=[hp.nonnegative(c[0] * x**2 + c[1] * x + 1), c[0] == 2 * c[2]], maximize=c[2]
    )
    ray = found.evidence["ray"]
    assert ray["c[0]"] == 2 * ray["c[2]"] > 0 == ray["c[1]"]


def test_an_unknown_in_no_claim_is_a_ray(proven):
    k, fixed = hp.variables("m", domain="integer", lower=-1, upper=1), hp.variables("f", lower=0.3, upper=0.3)
    claim = hp.nonnegative(3.61 - k**2, on=[k * fixed / 3 + 3 >= 0, fixed >= 0])
    assert proven("unbounded", constraints=[claim], maximize=t).evidence["ray"] == {"t": 1}


def test_an_optimum_beyond_the_solvers_range_is_not_claimed(proven):
    assert proven(constraints=[hp.nonnegative(1e200 * (x**2 + x + 1) - t)], maximize=t).back_off is None


def test_a_multiplier_that_must_vanish_at_the_equilibrium(proven):
    v, s = (hp.unknown_polynomial(name, [x, y], 4) for name in "Vs")
    rate = v.gradient([x, y]) @ known.VAN_DER_POL
    claims = [v - (x**2 + y**2) / 100, s, -rate - s * (1 - x**2 - y**2)]
    found = proven(constraints=[v.subs({x: 0, y: 0}) == 0, *map(hp.nonnegative, claims)])
    assert found.evaluate(s.subs({x: 0, y: 0})) == 0 and found.evaluate(rate)(x=0.5, y=-0.5) <= 0


def test_a_lyapunov_function_for_a_range_of_parameters(proven):
    v = sum(z**k * hp.unknown_polynomial(f"V{k}", [x, y], 4, min_degree=2) for k in range(2))
    rate = v.gradient([x, y]) @ hp.array([-1.5 * x**2 - 0.5 * x**3 - y, 6 * x - z * y])
    on = [(z - 3) * (5 - z) >= 0]
    proven(constraints=[hp.nonnegative(v - x**2 - y**2, on=on), hp.nonnegative(-rate, on=on)])
    proven("not-sos", constraints=[hp.nonnegative(x**2 + z * x * y + 4 * y**2, on=on)])
    no_interior = hp.nonnegative(x**2 + z * x - t * x**2, on=[z >= 0, z <= 0])
    assert proven(constraints=[no_interior], maximize=t).value == pytest.approx(1)


@pytest.mark.parametrize(("level", "status"), [(0.8724, "sos"), (0.87, "not-sos")])
def test_a_structured_singular_value_on_either_side(proven, level, status):
    proven(status, constraints=known.singular_value_below(level), time_limit=60)


def test_the_horn_matrix_is_copositive_only_with_a_multiplier(proven):
    squares, shift = hp.variables("u", 5) ** 2, np.roll(np.eye(5), 1, 0)
    form = squares @ (1 - 2 * (shift + shift.T)) @ squares
    proven("not-sos", constraints=[hp.nonnegative(form)])
    proven(constraints=[hp.nonnegative(form * squares.sum())])


def test_the_interior_point_method_relieves_a_slow_newton_cg(proven, monkeypatch):
    monkeypatch.setattr("hpcpoly.tuning.routes.SLOW_WORK", (0.0, 0.0))
    monkeypatch.setattr("hpcpoly.tuning.programs.MOST_BOUNDARY_STEPS", 5)
    found = proven(**known.lorenz(6))
    assert found.value == pytest.approx(1.16938, abs=1e-5) and found.method == "interior-point"
    assert 0 < found.counts["newton_steps"] < 15


def test_an_equilibrium_away_from_the_origin(proven):
    v, distance = hp.unknown_polynomial("V", [x, y], 2), (x - 1) ** 2 + (y + 2) ** 2
    field = hp.array([3 - x + y - (x - 1) ** 3, 1 - x - (y + 2) ** 3])
    claims = [v.subs({x: 1, y: -2}) == 0, hp.nonnegative(v - distance), hp.nonnegative(-v.gradient([x, y]) @ field)]
    assert proven(constraints=claims, minimize=v.subs({x: 0, y: 0})).value == pytest.approx(5, abs=1e-5)


def test_a_pendulum_on_its_circle(proven):
    v, circle, distance = hp.unknown_polynomial("V", [x, y, z], 2), [x**2 + y**2 == 1], x**2 + (y - 1) ** 2 + z**2
    rate = v.gradient([x, y, z]) @ hp.array([y * z, -x * z, -9.81 * x - 0.1 * z])
    claims = [hp.nonnegative(v - distance / 100, on=circle), hp.nonnegative(-rate - x**2 * distance / 1000, on=circle)]
    proven(constraints=[v.subs({x: 0, y: 1, z: 0}) == 0, claims])


def test_a_matrix_on_a_set_and_its_decomposition(proven):
    matrix = hp.array([[2 + x, y], [y, 2 - x]]) - t * np.eye(2)
    found = proven(constraints=[hp.nonnegative(matrix, on=[x**2 + y**2 <= 1, z == 0])], maximize=t)
    (parts,) = found.decompositions
    total = sum(v[:, None] * v for v in parts.squares) + sum(map(np.multiply, parts.constraints, parts.multipliers))
    assert found.value == pytest.approx(1) and (total - found.evaluate(matrix))(x=3, y=-2, z=1) == pytest.approx(
        np.zeros((2, 2)), abs=1e-9
    )


def test_a_matrix_inequality_as_a_set(proven):
    disc = hp.psd([[1 + x, y], [y, 1 - x]])
    found = proven(constraints=[hp.nonnegative(x + y - t, on=[disc])], maximize=t)
    assert found.value == pytest.approx(-(2**0.5)) and list(found.to_dict()["unknowns"]) == ["t"]
    k = hp.variables("m", domain="integer", lower=-1, upper=1)
    assert proven(constraints=[hp.nonnegative(2 + x * k, on=[disc])]).decompositions[0].order == 2
    assert "at order 1, though a higher" in proven("not-sos", constraints=[hp.nonnegative(x, on=[disc])]).message


@pytest.mark.parametrize("claim", [hp.array([[3 + x * y]]), hp.array([[3 + x, y], [y, 3]])])
def test_a_matrix_inequality_has_its_place_in_a_decomposition(claim):
    u, size = hp.variables("bounded", lower=0), len(claim)
    sets = [hp.psd([[1 + x, y / 3], [y / 3, 1 - x]]), hp.psd([[1 - y**2 - u]])]
    found = hp.sos(claim, on=sets, exact=True)
    rest = claim - sum(hp.array([v]).reshape(size, 1) * v for v in found.squares)
    for g, s in zip(found.constraints, found.multipliers, strict=True):
        blocks = hp.array([g]).size // 2 or 1
        terms = hp.array([s]).reshape(blocks, size, blocks, size) * hp.array([g]).reshape(blocks, 1, blocks, 1)
        rest = rest - terms.sum(axis=(0, 2))
    assert all(entry.terms(exact=True) == [] for entry in rest.ravel())
    assert found.constraints[1](x=0.5, y=3).tolist() == [[1.5, 1], [1, 0.5]]


def test_an_answer_can_be_pickled_and_evaluated():
    claim = hp.nonnegative(x**2 - t, on=[x >= 2])
    found = pickle.loads(pickle.dumps(hp.sos_program([claim], maximize=t)))
    assert found.evaluate(1 / t) == pytest.approx(0.25) and found.decompositions[0].proven
    assert repr(claim).startswith("nonnegative(") and "x - 2 >= 0" in repr(claim)


def test_exact_decompositions_at_an_optimum(proven):
    found = proven(**(program := known.largest_level()), exact=True)
    claim = found.evaluate(hp.Polynomial(program["constraints"][0].body))
    assert (claim - sum(square**2 for square in found.decompositions[0].squares)).terms(exact=True) == []


def test_an_equation_holds_identically(proven):
    found = proven(constraints=[c[0] * (x + 1) ** 2 + c[1] * (x + 1) + c[2] == x**2 / 3], minimize=c[0] + 1)
    assert found.evaluate(c).tolist() == [Fraction(1, 3), Fraction(-2, 3), Fraction(1, 3)] and found.value == 4 / 3


@pytest.mark.parametrize("structure", ["correlative", "correlative-term", "supports"])
def test_a_sparse_program_gets_small_blocks(proven, structure):
    u, weights = hp.variables("u", n := 30), hp.unknowns("w", 30)
    field = -u - u**3 + np.concatenate([u[1:] ** 2, [0]]) / 3
    claims = [weights >= 1, hp.nonnegative(-2 * (weights * u) @ field - u @ u / 2)]
    found = proven(constraints=claims, minimize=weights.sum(), structure=structure)
    assert found.value == pytest.approx(n) and max(found.relaxation["blocks"]) < 7
    if structure == "correlative":
        assert max(proven(constraints=claims).relaxation["blocks"]) < 7


def test_an_integral_is_exact():
    u = hp.variables("u", 2)
    inner = hp.integral((0.1 * x + t / 3) * (x + y) * u[0] ** 2, {x: (0, 1), u: (-1, [2, 3])})
    assert (inner - 12 * (hp.Polynomial(0.1) * (y / 2 + Fraction(1, 3)) + t * (y + 0.5) / 3)).terms(exact=True) == []
    assert hp.integral([x**2, 1], {"x": (-1, 1)})({}).tolist() == [2 / 3, 2]


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: hp.sos_program([hp.nonnegative(t * c[1] * x**2)]), r"product t\*c\[1\] of two unknowns"),
        (lambda: hp.sos_program([t >= 0], minimize=t**2), r"objective has the product t\*t"),
        (lambda: hp.sos_program([hp.nonnegative(1 - x, on=[x**2 <= t])]), "depends on the unknown t"),
        (lambda: hp.sos_program([t >= 0], minimize=t * x), "depends on the variable x"),
        (lambda: hp.sos_program([t >= 0], minimize=t, maximize=t), "one objective"),
        (lambda: hp.sos_program([hp.nonnegative(x**4 + t, on=[x >= 0], order=1)]), "lowest order is 2"),
        (lambda: hp.sos_program([hp.nonnegative(t / x)]), "no quotient"),
        (lambda: hp.sos_program([x**2 + t]), "not a constraint"),
        (lambda: hp.nonnegative([[x, y], [0, x]]), "not symmetric"),
        (lambda: hp.sos_program([hp.nonnegative(x, on=[hp.psd([[t, x], [x, 1]])])]), "depends on the unknown t"),
        (lambda: hp.nonnegative(x, order=10**30), "too high"),
        (lambda: hp.sos(x, on=[hp.psd([[z, y], [y, 1]])], order=400), "coefficients"),
        (lambda: hp.nonnegative(x >= 1), "not a comparison"),
        (lambda: hp.minimize(x**2 + t), "t is an unknown"),
        (lambda: hp.minimize(x, [hp.nonnegative(x)]), "expected a constraint"),
        (lambda: hp.sos(x**2 + t), "has unknowns"),
        (lambda: hp.unknown_polynomial("V", [x, t], 2), "an unknown is none"),
        (lambda: hp.unknown_polynomial("V", [x], 1, min_degree=2), "above degree"),
        (lambda: hp.integral(x, {x: (0, np.inf)}), "finite"),
    ],
)
def test_bad_input_is_named(call, reason):
    with pytest.raises(hp.InputError, match=reason):
        call()


def test_random_programs_agree_with_clarabel(tmp_path):
    assert {random_programs.check(seed, tmp_path) for seed in range(24)} == {"sos", "not-sos", "unbounded"}


@pytest.mark.parametrize("method", ["newton-cg", "boundary-point"])
def test_the_papers_methods_give_proofs_too(proven, method):
    claim = hp.nonnegative(x**4 + y**4 - 4 * x * y - t)
    assert proven(constraints=[claim], maximize=t, method=method).value == pytest.approx(-2, abs=5e-6)


def test_two_ranks_prove_the_same_and_resume_on_one(mpi, tmp_path):
    mpi(2, "-m", "mpi4py", known.__file__, tmp_path)
    assert all(hp.verify(tmp_path / f"{name}.h5") for name in ("lorenz", "face", "refuted"))
    assert hp.load(tmp_path / "lorenz.h5").value == pytest.approx(1.25844, abs=1e-5)
    assert -2e-6 < hp.load(tmp_path / "face.h5").value <= 0 and hp.load(tmp_path / "refuted.h5").status == "not-sos"
    claim, least = known.rayleigh()
    found = hp.sos_program([claim], maximize=t, checkpoint=tmp_path / "paused.h5")
    assert found.proven and found.resumed_from == 30 and least - 1e-5 < found.value <= least


@pytest.mark.parametrize(
    ("program", "steps"), [(known.lorenz(4), 4), ({"constraints": [known.rayleigh()[0]], "maximize": t}, 21)]
)
def test_a_stopped_run_goes_on_as_if_it_had_not_stopped(tmp_path, program, steps):
    whole, path = hp.sos_program(**program), tmp_path / "run.h5"
    stopped = hp.sos_program(**program, checkpoint=path, max_iterations=steps)
    assert (stopped.status, stopped.stop_reason, stopped.exit_code) == ("unknown", "iteration-limit", 75)
    assert not hp.verify(path)
    for found in (hp.resume(path), hp.sos_program(**program, checkpoint=path), hp.load(path)):
        assert (
            found.proven
            and found.evaluate(t) == whole.evaluate(t)
            and found.counts["iterations"] == whole.counts["iterations"]
        )
    assert hp.resume(path, gap_tol=1e-9, time_limit=0).proven and hp.verify(path)
    with pytest.raises(hp.InputError, match="another problem"):
        hp.sos_program(**known.chebyshev(), checkpoint=path)


def test_a_limit_leaves_an_honest_answer():
    found = hp.sos_program(**known.lorenz(4), time_limit=0)
    assert (found.status, found.proven, found.stop_reason) == ("unknown", False, "time-limit")


def test_a_released_checkpoint_resumes_from_the_command_line(tmp_path, capsys):
    path = str(shutil.copy(ROOT / "tests/data/program-v1.h5", tmp_path))
    assert main(["resume", path, "--json", "--quiet"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (
        answer["proven"] and answer["resumed_from"] == 4 and answer["unknowns"]["t"] == pytest.approx(1.25844, abs=1e-5)
    )
    assert hp.verify(path)
    with pytest.raises(hp.InputError, match="holds an SOS program"):
        hp.read(path)


@pytest.mark.parametrize(("name", "status"), [("solution", "sos"), ("ray", "unbounded"), ("refutation", "not-sos")])
def test_a_released_answer_opens_and_verifies(name, status):
    path = ROOT / f"tests/data/{name}-v1.h5"
    assert hp.verify(path, exact=True) and hp.load(path).status == status
