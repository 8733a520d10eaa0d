"""Made the two checkpoints that are paused in a weak relaxation, run by commit 27bce8b."""

import shutil
import tempfile
from pathlib import Path

import hpcpoly as hp
from hpcpoly.examples import build

for stage, iterations in (("certificate", 14), ("interior-point", 24)):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{stage}-v1.h5")
        hp.solve(build("rosenbrock", 24, perturbed=True), checkpoint=path, max_iterations=iterations)
        shutil.copyfile(path, Path(__file__).with_name(path.name))
