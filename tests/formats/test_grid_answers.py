"""Dispatch, voltages and prices: their values, and their way through files, ranks and the printed answer."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from formats.grids import branch, bus, cost, gen, text, two_buses

import hpcpoly as hp
from hpcpoly.cli.main import main
from hpcpoly.errors import InputError
from hpcpoly.formats.reading import read_bytes

# At unit voltages the line carries |S| = 2·sin(θ/2)/x, of which sin(θ)/x is active. Each end supplies (1 − cos θ)/x.
THETA = 2 * math.asin(0.4 * 0.25 / 2)
SENT, ABSORBED = 100 * math.sin(THETA) / 0.25, 100 * (1 - math.cos(THETA)) / 0.25


def problem_of(case):
    return hp.Problem.from_written(read_bytes(case.encode(), "case.m"))


def local_value(problem):
    return hp.solve(problem, order=2, callback=lambda step: step.value is not None).value


def column(result, table, key):
    return [record[key] for record in result.grid[table]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "case.m").write_text(two_buses())
    return folder


@pytest.fixture(scope="module")
def solved(folder):
    return hp.solve(hp.read(folder / "case.m"), output=folder / "result.h5", checkpoint=folder / "saved.h5")


def test_a_congested_line_against_its_closed_form(solved):
    rest = 90 - SENT
    assert solved.status == "optimal" and solved.bound_proven
    assert solved.value == pytest.approx(0.02 * SENT**2 + 10 * SENT + 100 + 0.05 * rest**2 + 30 * rest)
    assert solved.grid["generators"] == [
        pytest.approx({"generator": 1, "bus": 1, "mw": SENT, "mvar": ABSORBED}),
        pytest.approx({"generator": 2, "bus": 2, "mw": rest, "mvar": 20 + ABSORBED}),
    ]
    assert [list(record.values()) for record in solved.grid["buses"]] == [
        pytest.approx([1, 1, 0, 10 + 0.04 * SENT, 0], abs=1e-5),
        pytest.approx([2, 1, -math.degrees(THETA), 30 + 0.1 * rest, 0], abs=1e-5),
    ]


def test_the_printed_answer(solved):
    assert str(solved).splitlines()[3:9] == [
        "dispatch   generator  bus     MW   MVAr",
        "                   1    1  39.95   2.00",
        "                   2    2  50.05  22.00",
        "buses      bus    p.u.  degrees  price/MWh  price/MVArh",
        "             1  1.0000    0.000     11.598        0.000",
        "             2  1.0000   -5.732     35.005        0.000",
    ]
    stopped = replace(solved, multipliers=None)
    assert column(stopped, "buses", "price_per_mwh") == [None, None]
    assert "no prices" in str(stopped) and "MWh" not in str(stopped)
    assert replace(solved, points=[]).grid is None


def test_a_large_case_is_printed_short(solved):
    buses, lines = [bus(k) for k in range(1, 201)], [branch(k, k + 1) for k in range(1, 200)]
    written = problem_of(text(bus=buses, gen=[gen(5)] * 20, branch=lines, gencost=[cost(1)] * 20)).written
    point = dict(zip(written.names, [*np.linspace(0.9, 1.1, 200), *[0] * 200, *[0.5] * 40], strict=True))
    shown = str(replace(solved, points=[point], notes=written.notes, multipliers=list(range(100, 500))))
    assert len(shown.splitlines()) < 25 and "all 20 give 1,000.00 MW" in shown and "--json" in shown
    assert "all 200 are at 0.9000 to 1.1000 p.u. and 1.000 to 2.990 per MWh" in shown


def test_prices_against_finite_differences():
    def case(pd=60, qd=25):
        buses = [bus(8, pd=pd, qd=qd, bs=5), bus(4, 3), bus(6)]  # bus 6 is joined to nothing
        line = branch(4, 8, r=0.05, b=0.1, tap=0.97, shift=3)
        costs = [cost(1), cost(0.1, 20, 0)]
        return problem_of(text(50, bus=buses, gen=[gen(8, status=0), gen(4)], branch=[line], gencost=costs))

    result, step = hp.solve(case(), order=2), 0.01
    assert (column(result, "generators", "generator"), column(result, "generators", "bus")) == ([2], [4])
    load = result.grid["buses"][0]
    assert load["price_per_mwh"] == pytest.approx((local_value(case(pd=60 + step)) - result.value) / step, rel=1e-3)
    assert load["price_per_mvarh"] == pytest.approx((local_value(case(qd=25 + step)) - result.value) / step, rel=1e-3)
    assert load["bus"] == 8 and load["price_per_mvarh"] > 0.1


def test_the_answer_survives_files(solved, folder, capsys):
    assert hp.load(folder / "result.h5").grid == hp.resume(folder / "saved.h5").grid == solved.grid
    assert main(["show", str(folder / "result.h5"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["grid"] == solved.grid
    assert hp.verify(folder / "result.h5", problem=folder / "case.m").valid


def test_a_stopped_run_of_a_converted_case_resumes_with_prices(solved, folder, tmp_path):
    hp.read(folder / "case.m").write(tmp_path / "case.h5")
    stopped = hp.solve(hp.read(tmp_path / "case.h5"), checkpoint=tmp_path / "saved.h5", callback=lambda _: True)
    assert stopped.status == "stopped" and hp.load(tmp_path / "saved.h5").grid == stopped.grid
    prices = column(hp.resume(tmp_path / "saved.h5"), "buses", "price_per_mwh")
    assert prices == pytest.approx(column(solved, "buses", "price_per_mwh"))


def test_notes_that_do_not_fit_their_problem_are_refused(tmp_path):
    written = problem_of(two_buses()).written
    notes = {**written.notes, "grid/buses": np.array([1.0, 2.0, 3.0])}
    hp.Problem.from_written(replace(written, notes=notes)).write(tmp_path / "case.h5")
    with pytest.raises(InputError, match="notes are those of another problem"):
        hp.read(tmp_path / "case.h5")


def test_other_problems_have_no_grid():
    x = hp.variables("vr")
    assert hp.minimize(x**2).to_dict()["grid"] is None


def test_on_two_ranks(folder, mpi, tmp_path):
    printed = mpi(2, "-m", "hpcpoly", "solve", folder / "case.m", "--json", "--output", tmp_path / "result.h5").stdout
    grid = json.loads(printed)["grid"]
    assert grid["generators"][0]["mw"] == pytest.approx(SENT) and hp.load(tmp_path / "result.h5").grid == grid


@pytest.mark.parametrize(("name", "value"), [("case3_lmbd", 5812.6), ("case5_pjm", 17552)])
def test_pglibs_optima(corpus, name, value):
    found = local_value(hp.read(corpus / "pglib" / f"pglib_opf_{name}.m"))
    assert float(f"{found:.5g}") == value
