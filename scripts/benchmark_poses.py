"""Time whole processes on rotation averaging: a ring of poses with chords, and noise of 0.1 radians.

It writes a table of docs/benchmarks/grids.md. The exit code is 1 unless every answer is optimal, proven and verified.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

import numpy as np
from measuring import tables as t
from measuring.runs import machine
from scipy.spatial.transform import Rotation

import hpcpoly as hp

HEADER = ["Poses", "Rotations as", "Ranks", "Status", "Value", "Gap", "Seconds", "Verify (s)"]
PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks" / "grids.md"


def equations_of(r: Any) -> list[Any]:
    """Orthonormal rows, orthonormal columns, and entries that equal their cofactors."""
    pairs = list(combinations_with_replacement(range(3), 2))
    lengths = [side[i] @ side[j] == int(i == j) for side in (r, r.T) for i, j in pairs]
    cofactors = [
        r[i - 2, j - 2] * r[i - 1, j - 1] - r[i - 2, j - 1] * r[i - 1, j - 2] == r[i, j] for i, j in np.ndindex(3, 3)
    ]
    return lengths + cofactors


def ring_of_poses(n: int, form: str) -> hp.Problem:
    random, truth = np.random.default_rng(0), Rotation.random(n, random_state=2)
    unknown = [hp.variables(f"R{k}", (3, 3)) if form == "equations" else hp.rotation(f"R{k}") for k in range(1, n)]
    constraints = [equation for r in unknown for equation in equations_of(r)] if form == "equations" else []
    poses, misfits = [np.eye(3), *unknown], []
    for i, j in [(i, (i + 1) % n) for i in range(n)] + [(i, (i + 3) % n) for i in range(0, n, 2)]:
        seen = truth[i].inv() * truth[j] * Rotation.from_rotvec(0.1 * random.normal(size=3))
        misfits.append(((poses[i] @ seen.as_matrix() - poses[j]) ** 2).sum())
    return hp.Problem(sum(misfits), constraints)


def timed(*command: object) -> tuple[bool, str]:
    """Whether it succeeded, and its seconds."""
    start = time.perf_counter()
    code = subprocess.run(list(map(str, command)), capture_output=True, check=False).returncode
    return code == 0, t.figure(time.perf_counter() - start)


def measured(poses: int, form: str, ranks: int) -> tuple[bool, list[object]]:
    """Whether the optimum is proven and verified, and the table's row."""
    program, launcher = [sys.executable, "-m", "hpcpoly"], ["mpiexec", "-n", ranks] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        problem, output = Path(folder, "problem.h5"), Path(folder, "result.h5")
        ring_of_poses(poses, form).write(problem)
        _, solving = timed(*launcher, *program, "solve", problem, "--output", output)
        verified, verifying = timed(*program, "verify", output, "--problem", problem)
        result = hp.load(output)
    row = [poses, form, ranks, result.status, t.digits(result.value), t.error(result.gap), solving, verifying]
    return verified and result.status == "optimal" and result.bound_proven, row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, nargs="+", default=[40, 500])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args()
    measured(20, "equations", 1)  # fills the caches of compiled kernels and bytecode
    runs = [measured(*case) for case in product(options.poses, ("equations", "`hp.rotation`"), options.ranks)]
    table = t.table(HEADER, (row for _, row in runs))
    t.publish(options.page, "poses", table, t.provenance("benchmark_poses.py", [{"machine": machine(), "jobs": 1}]))
    print(table)
    return 0 if all(is_proven for is_proven, _ in runs) else 1


if __name__ == "__main__":
    sys.exit(main())
