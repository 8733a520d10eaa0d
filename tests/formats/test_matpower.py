"""The model of a MATPOWER case, against circuit laws; MATLAB's syntax; and what is refused."""

import cmath
import math
import re

import numpy as np
import pytest
from formats.exact import contents
from formats.grids import branch, bus, cost, end_powers, gen, mismatches, text, two_buses
from formats.plain_evaluation import evaluate

from hpcpoly.errors import InputError
from hpcpoly.formats.pop_writer import write_pop
from hpcpoly.formats.reading import read_bytes, read_file

INF = math.inf
BUSES = [
    bus(30, 2, pd=20, qd=-5, gs=3, bs=19),
    bus(7, 3, va=30, vmax=1.05),
    bus(99, 4, pd=50),
    bus(12, pd=80, qd=35, bs=-8, vmin=0, vmax=INF),
]
GENERATORS = [gen(7, 10), gen(12, status=0), gen(99), gen(30, -INF, INF, -INF, 60), gen(7, -20, -5)]
BRANCHES = [
    branch(7, 30, b=0.3, rate=120, tap=0.95, shift=-4),
    branch(30, 12, r=0, x=-0.1, rate=INF),
    branch(12, 99, rate=10),
    branch(30, 7, r=0.05, x=0, b=0.1, rate=70, shift=9),
    branch(7, 12, r=0, x=0, status=0),
]
COSTS = [cost(0.001, 0.1, 5, 40), [1, 0, 0, 2, 0, 0, 9, 9], cost(7), cost(12, 3), cost()]
COSTS += [cost(0.2, 0, 0), cost(1), cost(1), cost(), cost(-2, 1)]
MIXED = text(80, bus=BUSES, gen=GENERATORS, branch=BRANCHES, gencost=COSTS)


def read(case):
    return read_bytes(case.encode(), "case.m")


def point_of(voltages, outputs):
    pairs = [("vr", "vi", voltages), ("pg", "qg", outputs)]
    return {
        f"{name}[{k}]": part
        for real, imaginary, numbers in pairs
        for k, z in numbers.items()
        for name, part in ((real, z.real), (imaginary, z.imag))
    }


def bounds(problem):
    return dict(zip(problem.names, zip(problem.lower, problem.upper, strict=True), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_every_row_against_circuit_laws(seed):
    z = np.random.default_rng(seed).normal(size=(6, 2)) @ [1, 1j]
    v, s = dict(zip((30, 7, 12), z[:3], strict=True)), dict(zip((1, 4, 5), z[3:], strict=True))
    problem = read(MIXED)
    objective, rows, _ = evaluate(problem, point_of(v, s))

    (p1, p4), (q1, q5) = (80 * s[k].real for k in (1, 4)), (80 * s[k].imag for k in (1, 5))
    assert objective == pytest.approx(
        0.001 * p1**3 + 0.1 * p1**2 + 5 * p1 + 40 + 12 * p4 + 3 + 0.2 * q1**2 - 2 * q5 + 1
    )
    live = [BRANCHES[k] for k in (0, 1, 3)]
    left = mismatches(80, [BUSES[k] for k in (0, 1, 3)], [(7, s[1]), (30, s[4]), (7, s[5])], live, v)
    assert rows[:6] == pytest.approx([*left.real, *left.imag], rel=1e-12)
    limits = [abs(v[30]) ** 2 - 0.81, abs(v[7]) ** 2 - 0.81, 1.21 - abs(v[30]) ** 2, 1.05**2 - abs(v[7]) ** 2]
    limits += [(row[5] / 80) ** 2 - abs(end_powers(row, v)[end]) ** 2 for end in (0, 1) for row in live[::2]]
    assert rows[6:] == pytest.approx(limits, rel=1e-12)
    assert problem.equalities.tolist() == [True] * 6 + [False] * 8


def test_variables_and_bounds():
    assert bounds(read(MIXED)) == {
        **{"vr[30]": (-1.1, 1.1), "vr[7]": (0, 1.05), "vr[12]": (-INF, INF)},
        **{"vi[30]": (-1.1, 1.1), "vi[7]": (0, 0), "vi[12]": (-INF, INF)},
        **{"pg[1]": (0.125, 3.75), "pg[4]": (-INF, INF), "pg[5]": (-0.25, -0.0625)},
        **{"qg[1]": (-2.5, 2.5), "qg[4]": (-INF, 0.75), "qg[5]": (-2.5, 2.5)},
    }


def test_flows_are_exactly_unchanged_by_a_quarter_turn_of_all_voltages():
    flows, turned = read(MIXED).symbols.definitions, {1: 4, 2: 5, 3: 6, 4: -1, 5: -2, 6: -3}
    assert len(flows) == 12
    for flow in (flows.take([k]) for k in range(12)):
        terms = dict(zip(map(tuple, flow.monomials.tolist()), flow.coefficients, strict=True))
        images = [(turned[a], turned[b], c) for (a, b), c in terms.items()]
        assert {tuple(sorted((abs(a), abs(b)))): np.sign(a * b) * c for a, b, c in images} == terms


@pytest.mark.parametrize(
    ("kinds", "fixed"),
    [((1, 3, 2, 3), {2, 4}), ((1, 3, 1, 2), {2, 3}), ((2, 2, 1, 1), {1, 3}), ((3, 3, 1, 3), {1, 2, 4})],
)
def test_each_island_has_a_reference(kinds, fixed):
    buses = [bus(k, kind, va=10 * (k > 2)) for k, kind in enumerate(kinds, 1)]
    found = bounds(read(two_buses(bus=buses, branch=[branch(1, 2), branch(4, 3), branch(2, 3, status=0)])))
    assert {k for k in range(1, 5) if found[f"vi[{k}]"] == (0, 0)} == fixed
    assert {k for k in range(1, 5) if found[f"vr[{k}]"][0] == 0} == fixed


@pytest.mark.parametrize(
    ("limits", "allowed", "rows"),
    [
        ([(-30, 20)], (-30, 20), 2),
        ([(0, 45)], (0, 45), 2),
        ([(-90, 90)], (-90, 90), 1),
        ([(60, 135)], (60, 135), 2),
        ([(-360, -10)], (-179.5, -10), 2),
        ([(15, 15)], (15, 15), 2),
        ([(-120, -120)], (-120, -120), 2),
        *(([free], (-179.5, 179.5), 0) for free in [(0, 0), (-360, 360), (-180, 180), (-INF, INF)]),
        ([(-30, 20), (-20, 30), (-30, 20)], (-30, 20), 2),
        ([(-30, 20), (-30, 20)], (-20, 20), 4),
    ],
)
def test_angle_limits_admit_exactly_their_sector(limits, allowed, rows):
    """Every other branch runs backwards."""
    lines = [branch(*(1, 2)[:: (-1) ** k], angles=angles) for k, angles in enumerate(limits)]
    problem = read(two_buses(branch=lines))
    assert len(problem.constraints) == 6 + rows
    for degrees in [*np.arange(-179.5, 180, 7), *allowed, allowed[0] - 0.25, allowed[1] + 0.25]:
        if abs(degrees) <= 179.5:
            voltages = {1: cmath.rect(1.1, 0.4 + math.radians(degrees)), 2: cmath.rect(0.9, 0.4)}
            values = np.array(evaluate(problem, point_of(voltages, {1: 0j, 2: 0j}))[1][6:])
            holds = (np.where(problem.equalities[6:], -abs(values), values) > -1e-12).all()
            assert holds == (allowed[0] <= degrees <= allowed[1]), degrees


ODD_SYNTAX = """%{
s.baseMVA = 1;
  %{
  nested
  %}
s.dcline = [1 2];
%}
function [s] = odd()  % it's "quoted"
s.version = "2", s.baseMVA = 50
s.baseMVA = ... the last one counts
   1d2;
s.bus_name = {'a % b ]', 'it''s ...'; "}" 3};
s.gentype = ['ST'; 'G]'];  s.source = 'by hand';  s.areas = [1 1];  s.dcline = [];
s.bus = [ ...
  1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1., 1, NaN, 0   # with results
% 5  1  9  9  0  0  1  1  0  230  1  1   1  0  0
%{
  6  1  9  9  0  0  1  1  0  230  1  1   1  0  0
%}

  2 1 +90 2E+1 0 0 1 1 0 ... ];
    230 1 1 1 30.5 0;;
]
s.gen = [1 0 0 200 -200 1 NaN 1 300 0; 2 0 0 200,-200 1 100 2 300 0,];
s.branch = [1 2 0 .25 0 40 0 0 1 0 1];
s.gencost = [2 0 0 3 .02 10 100
             2 0 0 3 5e-2 30 0];
return;
end
"""


def test_matlabs_ways_to_write_the_same_case():
    expected = contents(read(two_buses()))
    assert contents(read(ODD_SYNTAX)) == contents(read_bytes(ODD_SYNTAX.encode(), "told by content")) == expected
    assert contents(read_bytes(two_buses().partition("\n")[2].encode(), "a script")) == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.dcline = [1 2 1];", r"DC lines \(mpc.dcline\)"),
        ("mpc.storage = [1 0];", "storage units"),
        ("mpc.switch = [1 2];", "switches"),
        ("mpc.A = [1 0];", "user constraints"),
        ("mpc.Cw = 1;", "user costs"),
        ("mpc.reserves.req = 60;", "reserves"),
        ("mpc.if.map = [1 -1];", "interface flow limits"),
        ("mpc.branch_limit = [50 45];", "the field mpc.branch_limit is not supported"),
        ("mpc.extra = {'a' 1};", "the field mpc.extra is not supported"),
        ("mpc.version = '1';", "version 1"),
        ("mpc.version = '3';", "must be '2'"),
        ("mpc.branch(:, 3) = 0;", r"'mpc.branch\(:, 3\) = 0;' does not assign a plain literal"),
        ("mpc.baseMVA = 50/3;", "plain literal"),
        ("mpc.baseMVA = 50 + 3;", "plain literal"),
        ("mpc.A = sparse(1, 2);", "plain literal"),
        ("mpc.areas = [1 1]';", "plain literal"),
        ("mpc = scale_load(2, mpc);", "plain literal"),
        ("define_constants;", "plain literal"),
        ("return; mpc.baseMVA = 1;", "plain literal"),
        ("other.baseMVA = 1;", "the file's struct is 'mpc'"),
        *((f"mpc.areas = [{row}];", "expected a plain number") for row in ("1 - 2", "1-2", "1:3", "pi", "2i", "1,,2")),
        ("mpc.areas = [1 2; 3];", "this row has 1 numbers, but the first has 2"),
        ("mpc.areas = [1 2", "never closed"),
        ("%{\nmpc.baseMVA = 1;", "never closed"),
        ("mpc.bus_name = {name};", "expected a string"),
        ("mpc.baseMVA = 0;", "one positive number"),
        ("mpc.bus = 'none';", "must hold numbers"),
        ("mpc.bus = [];", "no bus is in service"),
        ("mpc.bus = [1 3 0];", "3 columns, but needs 13"),
        ("mpc.gencost = [2 0 0 1 5];", "one or two for each of 2 generators"),
    ],
)
def test_statements_that_are_refused(statement, cause):
    case = two_buses()
    with pytest.raises(InputError, match=f"case.m, line {case.count(chr(10)) + 1}, .*{cause}"):
        read(case + statement)


@pytest.mark.parametrize(
    ("table", "row", "cause"),
    [
        ("gencost", [1, 0, 0, 2, 0, 0, 50, 900], "piecewise-linear costs"),
        ("gencost", [2, 0, 0, 5, 1, 1, 1, 1], "NCOST must be a whole number from 0 to 4"),
        ("gencost", cost(math.nan, 1), "not finite"),
        ("gen", [*gen(2), 0, 200], "capability curves"),
        ("gen", gen(2, -50, 0, -10, 0), "constant power factor"),
        ("gen", gen(2, 20, 10), "nothing lies from PMIN to PMAX"),
        ("gen", gen(3), "GEN_BUS names a bus that is not in mpc.bus"),
        ("bus", bus(1), "an earlier bus has this number"),
        ("bus", bus(2.5), "must be whole"),
        ("bus", bus(2, 5), "BUS_TYPE"),
        ("bus", bus(2, pd=INF), "PD must be finite"),
        ("bus", bus(2, vmax=math.nan), "VMAX is NaN"),
        ("bus", bus(2, vmax=1e200), "beyond double precision"),
        ("bus", bus(2, 3, va=5), "reference buses at different angles"),
        ("branch", branch(1, 2, r=0, x=0), "zero impedance"),
        ("branch", branch(2, 2), "joins a bus to itself"),
        ("branch", branch(1, 2, rate=-1), "RATE_A"),
        ("branch", branch(1, 2, status=2), "BR_STATUS"),
        ("branch", branch(1, 2, angles=(-100, 100)), "over 180° apart"),
        ("branch", branch(1, 2, angles=(-360, 30)), "on one side only"),
        ("branch", branch(1, 2, angles=(30, -30)), "nothing lies from ANGMIN to ANGMAX"),
    ],
)
def test_rows_that_are_refused(table, row, cause):
    first = {"bus": bus(1, 3), "gen": gen(1), "branch": branch(1, 2), "gencost": cost(1, 0)}[table]
    case = two_buses(**{table: [first + [0] * (len(row) - len(first)), row]})
    line = case.splitlines().index(f"mpc.{table} = [") + 3
    with pytest.raises(InputError, match=f"line {line}, column [0-9]+: row 2 of mpc.{table}: .*{cause}"):
        read(case)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("function mpc", "function [baseMVA, bus, gen, branch]", "version 1"),
        ("mpc.version = '2';", "", "version 1"),
        ("small", "small(scale)", "no arguments"),
        ("mpc.gencost", "mpc.areas", "no cost to minimise"),
    ],
)
def test_files_that_are_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(two_buses().replace(old, new))


def test_pglib_means_a_box_where_matpower_means_a_power_factor():
    case = two_buses(gen=[gen(1), gen(2, -50, 0, -10, 0)]).replace("small", "pglib_opf_case2")
    assert (bounds(read(case))["qg[2]"], len(read(case).constraints)) == ((-0.1, 0), 8)


def test_problem_text_holds_the_same_model(tmp_path):
    write_pop(read(MIXED), tmp_path / "p.pop")
    assert contents(read_file(tmp_path / "p.pop")) == contents(read(MIXED))


def test_pglib_cases_have_their_published_sizes(corpus):
    listed = re.findall(r"^(\S+?\.m),.* (\d+) buses; (\d+) branches", (corpus / "pglib/expected.csv").read_text(), re.M)
    assert len(listed) > 20
    for name, buses, branches in listed:
        problem = read_file(corpus / "pglib" / name)
        found = sum(name.startswith("vr") for name in problem.names), len(problem.symbols.definitions)
        assert found == (int(buses), 4 * int(branches)), name
