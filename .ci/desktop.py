"""Try an installed wheel as a user would, in a Python that has no MPI."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import hpcpoly as hp


def hpcpoly(*words, code=0, **environment):
    command = [Path(sys.executable).with_name("hpcpoly"), *words]
    finished = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert finished.returncode == code, finished.stdout + finished.stderr
    return finished


assert not find_spec("mpi4py") and not find_spec("petsc4py")
assert Path(hp.__file__).is_relative_to(sys.prefix)

x, y = hp.variables("x y")
assert abs(hp.minimize(x**4 + y**4 - 4 * x * y).value + 2) < 1e-8
assert hp.minimize(x * y**2 + y**2, [y >= 1]).status == "unbounded"

# A dense matrix inequality is proven with FLINT's help.
t, slopes = hp.variables("t", 20), np.random.default_rng(0).normal(size=(8, 8, 20))
assert hp.minimize(t.sum(), [hp.psd(np.eye(8) + (slopes + slopes.transpose(1, 0, 2)) @ t)]).bound_proven

k = hp.variables("k", 3, domain="integer", lower=0, upper=99)
tree = hp.maximize(k[0] * k[1] + 7 * k[2], [k @ [7, 5, 11] <= 300], branching="on", output="tree.h5")
assert (tree.method, tree.value) == ("branch-and-cut", 640) and hp.verify("tree.h5"), tree

problem = ["solve", "--minimize", "x^4 + y^4 - 4*x*y", "--method", "newton-cg", "--checkpoint", "run.h5"]
hpcpoly(*problem, "--max-iterations", "2", code=75)
answer = json.loads(hpcpoly("resume", "run.h5", "--output", "result.h5", "--json").stdout)
assert answer["status"] == "optimal" and abs(answer["value"] + 2) < 1e-8, answer
hpcpoly("verify", "result.h5")
if find_spec("matplotlib"):
    hpcpoly("show", "result.h5", "--plot", "result.png")
# threadpoolctl must know the BLAS of these wheels, or no limit on threads would reach it.
assert "an unknown library" not in hpcpoly("doctor").stdout
assert "mpi4py" in hpcpoly(*problem, code=2, PMI_RANK="0", PMI_SIZE="2").stderr

# Pyomo finds its solver on the PATH, as in an activated venv.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
solver, m = pyo.SolverFactory("asl:hpcpoly"), pyo.ConcreteModel()
assert Path(solver.executable()).samefile(Path(sys.executable).with_name("hpcpoly")), solver.executable()
m.x, m.y, m.dual = pyo.Var(bounds=(1, 9)), pyo.Var(bounds=(1, 9)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
m.cost, m.budget = pyo.Objective(expr=1 / m.x + 4 / m.y), pyo.Constraint(expr=m.x + m.y <= 6)
assert solver.solve(m, options={"require_proof": 1}).solver.id == 0
# With the budget b, the least cost is 9/b.
assert abs(m.cost() - 9 / 6) < 1e-6 and abs(m.dual[m.budget] + 9 / 6**2) < 1e-4
print("the desktop mode works")
