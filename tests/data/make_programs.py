"""Made the files of SOS programs. Run it with tests/ on the path."""

import shutil
import tempfile
from pathlib import Path

from squares import known
from squares.known import t, x, y

import hpcpoly as hp

corrected = hp.nonnegative(x**3 / 3 + y**3 / 7 - x * y - t, on=[x >= 0, y >= 0])
# Its solution and its ray have squares with multipliers.
unbounded = [
    hp.nonnegative(t * (x - y) ** 2 * x + x**3 / 3 - x * y**2 + y**3, on=[x >= 0, y >= 0]),
    hp.nonnegative((x - 1) ** 2 * t, on=[x**2 <= 4]),
]
with tempfile.TemporaryDirectory() as scratch:
    hp.sos_program(**known.lorenz(4), checkpoint=Path(scratch, "program-v1.h5"), max_iterations=4)
    hp.sos_program(unbounded, maximize=t, output=Path(scratch, "ray-v1.h5"))
    hp.sos_program([corrected], maximize=t, output=Path(scratch, "solution-v1.h5"))
    hp.sos_program(**known.limit_cycle(), output=Path(scratch, "refutation-v1.h5"))
    for path in Path(scratch).glob("*.h5"):
        shutil.copyfile(path, Path(__file__).with_name(path.name))
