"""Made the checkpoint that is paused in a tree."""

import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from branching import on_ranks

with tempfile.TemporaryDirectory() as scratch:
    on_ranks.advance(Path(scratch), None)
    shutil.copyfile(Path(scratch, "run.h5"), Path(__file__).with_name("tree-v1.h5"))
