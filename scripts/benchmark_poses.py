"""Time whole processes on rotation averaging: a ring of poses with chords, and noise of 0.1 radians.

The exit code is 1 unless every answer is optimal, proven and verified.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import hpcpoly as hp


def ring_of_poses(n: int) -> hp.Problem:
    random, truth = np.random.default_rng(0), Rotation.random(n, random_state=2)
    poses, misfits = [np.eye(3), *(hp.rotation(f"R{k}") for k in range(1, n))], []
    for i, j in [(i, (i + 1) % n) for i in range(n)] + [(i, (i + 3) % n) for i in range(0, n, 2)]:
        seen = truth[i].inv() * truth[j] * Rotation.from_rotvec(0.1 * random.normal(size=3))
        misfits.append(((poses[i] @ seen.as_matrix() - poses[j]) ** 2).sum())
    return hp.Problem(sum(misfits))


def timed(*command: object) -> tuple[bool, str]:
    """Whether it succeeded, and its seconds on the clock and on the processors."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    code = subprocess.run(list(map(str, command)), capture_output=True, check=False).returncode
    busy = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return code == 0, f"{time.perf_counter() - start:.1f} ({busy:.1f})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, nargs="+", default=[40, 500])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    options, program, all_proven = parser.parse_args(), [sys.executable, "-m", "hpcpoly"], True
    print("| Poses | Ranks | Status | Value | Gap | Solve, s (processor) | Verify, s (processor) |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for poses in options.poses:
            ring_of_poses(poses).write(problem := Path(folder, f"{poses}.h5"))
            for ranks in options.ranks:
                launcher, path = ["mpiexec", "-n", ranks] if ranks > 1 else [], Path(folder, f"{poses}-{ranks}.h5")
                _, solving = timed(*launcher, *program, "solve", problem, "--output", path)
                verified, verifying = timed(*program, "verify", path, "--problem", problem)
                result = hp.load(path)
                all_proven &= verified and result.status == "optimal" and result.bound_proven
                cells = poses, ranks, result.status, result.value, result.gap, solving, verifying
                print("|", " | ".join(f"{x:.8g}" if isinstance(x, float) else str(x) for x in cells), "|", flush=True)
    return 0 if all_proven else 1


if __name__ == "__main__":
    sys.exit(main())
