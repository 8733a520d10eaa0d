"""Made the checkpoint whose certificate has a matrix's block, and exact corrections for its free variable."""

import shutil
import tempfile
from pathlib import Path

import hpcpoly as hp

t, x = hp.variables("t"), hp.variables("x", lower=-1, upper=1)
with tempfile.TemporaryDirectory() as scratch:
    hp.minimize(t, [hp.psd([[3 * t - x, 1], [1, 7 * t + x]])], checkpoint=Path(scratch, "run.h5"), branching="off")
    shutil.copyfile(Path(scratch, "run.h5"), Path(__file__).with_name("matrix-v1.h5"))
