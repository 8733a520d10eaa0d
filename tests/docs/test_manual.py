"""The commands and code of the README and of the manual's examples are run as they are printed."""

import importlib.util
import itertools
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import hpcpoly as hp

ROOT = Path(__file__).resolve().parents[2]
PATH = os.pathsep.join([str(ROOT / "scripts" / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
HAS_MPI = shutil.which("mpiexec", path=PATH) and all(map(importlib.util.find_spec, ("mpi4py", "petsc4py")))
# Installs, the tests themselves, the benchmarks, and whatever needs a cluster.
NOT_RUN = re.compile(r"\b(pytest|pip|git|sbatch|srun|venv)\b|^cd |\.ci/run|scripts/\w+\.py")
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"(?<=\n\n)(?: {4}.*\n|\n(?= {4}))+")
COMMAND = re.compile(r"^.*<<'?(\w+)'?\n(?s:.*?)^\1$|^(?:.*\\\n)*.+$", re.MULTILINE)


def text_of(page, sections):
    """The page's opening and the sections with these titles; with none, all of it."""
    text = (ROOT / page).read_text()
    opening, *parts = text.split("\n## ")
    by_title = {part.partition("\n")[0]: part for part in parts}
    return "\n## ".join([opening, *(by_title[title] for title in sections)]) if sections else text


def blocks(page, sections=()):
    """(language, code) in order. An indented block is told by its first line."""
    text = text_of(page, sections)
    found = [(match.start(), match[1], match[2]) for match in FENCED.finditer(text)]
    for match in INDENTED.finditer(FENCED.sub(lambda fenced: "." * len(fenced[0]), text)):
        code = textwrap.dedent(match[0])
        starts = {"python": r"(import|from) ", "sh": r"(scripts/run|hpcpoly|mpiexec|pip|git|cd) "}
        found += [(match.start(), language, code) for language, start in starts.items() if re.match(start, code)]
    return [(language, code) for _, language, code in sorted(found)]


def run_commands(page, folder):
    """Returns what each command printed."""
    printed = []
    scripts = [code for language, code in blocks(page) if language in ("sh", "bash", "shell")]
    for match in COMMAND.finditer("".join(scripts)):
        command = match[0].replace("scripts/run ", "")
        if NOT_RUN.search(command.partition("#")[0]):
            continue
        if not HAS_MPI:
            command = re.sub(r"mpiexec -n \d+ ", "", command)
        environment = {**os.environ, "PATH": PATH, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            ["bash", "-c", command], cwd=folder, env=environment, input="", capture_output=True, text=True, timeout=600
        )
        expected = re.search(r"# exits with (\d+)", command)
        assert done.returncode == (int(expected[1]) if expected else 0), f"{command}\n{done.stdout}{done.stderr}"
        printed.append(done.stdout)
    return printed


def run_python(page, *sections):
    names = {}
    for language, code in blocks(page, sections):
        if language == "python":
            exec(compile(code, page, "exec"), names)
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme(tmp_path):
    assert any("optimal" in text for text in run_commands("README.md", tmp_path))
    results = [item for item in run_python("README.md").values() if isinstance(item, hp.Result)]
    assert all(result.exit_code == 0 for result in results)


def test_the_tutorials_commands(tmp_path):
    first = run_commands("docs/tutorial.md", tmp_path)[0]
    assert "optimal" in first and "-2" in first
    camel, resumed = hp.load("camel.h5"), hp.load("answer.h5")
    x, y = np.meshgrid(*[np.linspace(-2, 2, 2001)] * 2)
    on_grid = (4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4)[x**2 + y**2 >= 1].min()
    assert camel.status == "optimal" and on_grid - 5e-3 < camel.bound <= on_grid
    assert (tmp_path / "camel.png").read_bytes().startswith(b"\x89PNG")
    assert (resumed.status, resumed.resumed_from) == ("optimal", 10)


def test_the_tutorials_python():
    names = run_python("docs/tutorial.md")
    disc, least, loose, tight = (names[name] for name in ("disc", "least", "loose", "tight"))
    assert (disc.status, disc.value, disc.bound_proven) == ("optimal", pytest.approx(0.5), True)
    assert least.value == pytest.approx(np.linalg.eigvalsh(names["A"])[0])
    assert (loose.status, loose.value) == ("gap-remains", 4)
    assert loose.bound == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), abs=1e-4)
    assert (tight.status, tight.value, tight.relaxation["order"]) == ("optimal", 4, 2)


def test_the_modelling_page():
    assert len(run_python("docs/modelling.md")["problem"].constraints) == 4


def test_which_call():
    names = run_python("docs/which-call.md")
    optima = {"disc": 0.5, "mixed": 0.36, "ratio": 4, "either": 0.25, "wave": 5, "matrix": 2, "well": -1}
    for name, optimum in optima.items():
        assert (names[name].status, names[name].value) == ("optimal", pytest.approx(optimum)), name
    found = sorted((round(point["x"], 6), round(point["y"], 6)) for point in names["roots"].points)
    assert found == [(-2, -1), (-1, -2), (1, 2), (2, 1)]
    assert (names["none"].status, names["squares"].status, names["verdict"].valid) == ("infeasible", "sos", True)
    assert names["program"].proven and names["program"].value == pytest.approx(1)


def test_the_page_on_sos_programs():
    names = run_python("docs/sos-programs.md")
    assert all(names[name].proven for name in ("lyapunov", "only", "rational")) and hp.verify("lyapunov.h5")
    assert str(names["only"]["p"]) == "1/3"


def test_the_worked_region_of_attraction():
    names = run_python("docs/uses.md", "A region of attraction")
    assert names["ellipse"].proven and names["ellipse"].value == pytest.approx(2.3044776) and names["quartic"].proven
    # The cycle bounds the true region, so it stays outside both sets, and the quartic comes near to it.
    on_cycle = np.array([[names[name](point) for point in names["cycle"].T] for name in ("quadratic", "V")])
    assert on_cycle[0].min() > 2.3044776 and 1 < on_cycle[1].min() < 1.2


def test_the_worked_power_grid(tmp_path):
    names = run_python("docs/uses.md", "A power grid")
    ring, flows, voltage, output = (names[name] for name in ("ring", "flows", "voltage", "output"))
    assert (ring.status, ring.bound_proven) == ("optimal", True)
    assert f"{ring.value:,.2f} an hour" in text_of("docs/uses.md", ["A power grid"])

    left = {bus: output.get(bus, 0) - demand for bus, demand in {1: 0, 2: 60, 3: 140, 4: 40}.items()}
    for a, b, impedance, _ in names["lines"]:
        left[a] -= flows[a, b].real
        left[b] += flows[a, b].real - 100 * impedance.real * abs((voltage[a] - voltage[b]) / impedance) ** 2
    assert list(left.values()) == pytest.approx([0] * 4, abs=1e-5)
    assert abs(flows[1, 3]) == pytest.approx(90)

    prices = {bus: record["price_per_mwh"] for bus, record in names["buses"].items()}
    assert (prices[1], prices[4]) == pytest.approx((20 + 0.02 * output[1], 40 + 0.04 * output[4]), abs=1e-3)
    assert prices[3] > prices[4] > prices[1]
    assert (tmp_path / "ring.png").read_bytes().startswith(b"\x89PNG")


def test_the_worked_uses():
    titles = "The best rank-one approximation of a tensor", "Sensor localisation", "A binary problem", "A rational fit"
    names = run_python("docs/uses.md", *titles, "A robot arm's inverse kinematics")
    assert [names[name].status for name in ("tensor", "network", "projects", "fit", "arm")] == ["optimal"] * 5

    directions = np.random.default_rng(0).standard_normal((20_000, 3))
    slices = np.einsum("ijk,si->sjk", names["T"], directions / np.linalg.norm(directions, axis=1, keepdims=True))
    sampled = np.linalg.norm(slices, 2, axis=(1, 2)).max()
    assert sampled <= names["tensor"].bound < sampled + 1e-2
    assert len(names["tensor"].points) == 4
    assert names["distance"] == pytest.approx(names["least_possible"], abs=1e-5)

    assert len(names["network"].points) == 1
    assert np.abs(names["located"] - names["truth"]).max() < 0.02

    choices = [
        b for b in map(np.array, itertools.product((0, 1), repeat=10)) if b.sum() == 4 and names["cost"] @ b <= 22
    ]
    assert names["projects"].value == max(names["profit"] @ b + b @ names["synergy"] @ b for b in choices)
    assert len(names["chosen"]) == 4

    assert names["fit"].value == pytest.approx(1195.448814) and names["fit"].bound_proven

    # Each heading of the last link leaves a triangle, with two solutions.
    (first, second, third), last = names["lengths"], np.linspace(-np.pi, np.pi, 20_001)
    wrist = complex(*names["target"]) - third * np.exp(1j * last)
    with np.errstate(invalid="ignore"):
        elbow = np.arccos((abs(wrist) ** 2 - first**2 - second**2) / (2 * first * second)) * [[1], [-1]]
    shoulder = np.angle(wrist / (first + second * np.exp(1j * elbow)))
    poses = np.stack([shoulder, elbow, np.angle(np.exp(1j * (last - shoulder - elbow)))])
    allowed = (shoulder >= 0) & (np.abs(poses[1:]) <= 2.5).all(axis=0)
    assert names["arm"].value == pytest.approx((1 - np.cos(poses - names["rest"])).sum(axis=0)[allowed].min(), abs=1e-5)
    assert names["lengths"] @ np.exp(1j * np.cumsum(names["arm"]["q"])) == pytest.approx(complex(*names["target"]))
