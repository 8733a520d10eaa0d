"""Made the files in this folder. Once a format is released, its files stay as they are: later code must read them."""

import shutil
import tempfile
from pathlib import Path

import hpcpoly as hp

x, y = hp.variables("x y")
# The minimum is -1, where x = y = ±1/√2.
problem = hp.Problem(x**4 + y**4 - 3 * x * y + (x - y) ** 2 / 3, [x**2 + y**2 <= 1])
with tempfile.TemporaryDirectory() as scratch:
    files = {kind: Path(scratch, f"{kind}-v1.h5") for kind in ("problem", "result", "checkpoint")}
    problem.write(files["problem"])
    hp.solve(problem, output=files["result"])
    hp.solve(
        problem, method="newton-cg", checkpoint=files["checkpoint"], callback=lambda step: step.stage == "newton-cg"
    )
    for path in files.values():
        shutil.copyfile(path, Path(__file__).with_name(path.name))
