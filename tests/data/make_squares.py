"""Made the checkpoint whose certificate has exact squares."""

import shutil
import tempfile
from pathlib import Path

import hpcpoly as hp

x, y = hp.variables("x y")
with tempfile.TemporaryDirectory() as scratch:
    hp.minimize(100 * (y - x**2) ** 2 + (1 - x) ** 2 + y, checkpoint=Path(scratch, "run.h5"), branching="off")
    shutil.copyfile(Path(scratch, "run.h5"), Path(__file__).with_name("squares-v1.h5"))
