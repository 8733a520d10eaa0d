"""Made the checkpoint that was stopped in the second round of selective relaxations."""

import shutil
import sys
import tempfile
from pathlib import Path

import hpcpoly as hp

sys.path.insert(0, str(Path(__file__).parents[1]))
from selective.networks import flows

with tempfile.TemporaryDirectory() as scratch:
    hp.solve(flows(seed=5), checkpoint=Path(scratch, "run.h5"), max_iterations=14)
    shutil.copyfile(Path(scratch, "run.h5"), Path(__file__).with_name("selective-v1.h5"))
