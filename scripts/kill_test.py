"""Kill a checkpointed solve with SIGKILL at random moments, and resume it on other rank counts.

    scripts/run python scripts/kill_test.py --rounds 100 [--tree FILE]

Every other kill is aimed inside a write. After each one the checkpoint must be whole and no older than the iteration
before the last one logged, and every run that gets to finish must give the unbroken run's optimum.
"""

import argparse
import json
import os
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from programs import descendants, hpcpoly, is_iteration, kill_tree, running, wait_for_iteration

from hpcpoly.api import load, verify
from hpcpoly.parallel.launch import join

EXAMPLE = "4.2 -n 14 --method newton-cg"


def kill_once(command, checkpoint, ranks, in_a_write, chance):
    """Returns the last iteration logged, and whether a write was cut short. None if the run ended first."""
    with running([*command, "--checkpoint", checkpoint, "--checkpoint-every", "0"], ranks) as process:
        try:
            last = wait_for_iteration(process, chance.randint(2, 6))
        except AssertionError:
            assert process.wait() == 0, process.stdout.read()
            return None
        victim = chance.choice(descendants(process.pid)[-ranks:]) if ranks else process.pid
        while in_a_write and process.poll() is None and not drafts(checkpoint):
            time.sleep(0.001)
        time.sleep(chance.uniform(0, 0.01 if in_a_write else 0.1))
        if process.poll() is not None:
            assert process.returncode == 0
            return None
        # The launcher must then end the other ranks.
        kill(victim, process)
        logged = [int(line.split()[0]) for line in process.stderr if is_iteration(line)]
        return None if process.wait() == 0 else (max([last, *logged]), bool(drafts(checkpoint)))


def kill(victim, process):
    try:
        os.kill(victim, signal.SIGKILL)
    except ProcessLookupError:
        kill_tree(process)


def drafts(checkpoint):
    return list(checkpoint.parent.glob("*.partial"))


def finish(checkpoint, ranks, optimum):
    answer = json.loads(hpcpoly("resume", checkpoint, "--json", ranks=ranks).stdout)
    assert answer["status"] == "optimal" and answer["resumed_from"], answer
    assert abs(answer["value"] - optimum) <= 1e-8 * abs(optimum), (answer["value"], optimum)
    sign = 1 if answer["sense"] == "min" else -1
    assert sign * (answer["bound"] - optimum) <= 1e-12 * abs(optimum), (answer["bound"], optimum)
    assert not answer["bound_proven"] or verify(checkpoint)
    assert {file.name for file in checkpoint.parent.iterdir()} <= {"run.h5", "run.h5.previous"}
    for file in checkpoint.parent.iterdir():
        file.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--ranks", type=int, nargs="+", default=[0, 1, 2, 3], help="0 is a run without mpiexec")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--example", default=EXAMPLE, help=f"the words after `hpcpoly example` ({EXAMPLE})")
    parser.add_argument("--tree", metavar="FILE", help="solve this file with --branching on, in place of an example")
    arguments = parser.parse_args()
    words = (
        ["solve", arguments.tree, "--branching", "on"] if arguments.tree else ["example", *arguments.example.split()]
    )
    command = [*words, "--json"]
    join(None)
    chance, optimum = random.Random(arguments.seed), json.loads(hpcpoly(*command).stdout)["value"]
    kills = torn = finished = 0
    ranks = None

    def other_ranks():
        return chance.choice([count for count in arguments.ranks if count != ranks] or arguments.ranks)

    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.h5")
        while kills < arguments.rounds:
            ranks = other_ranks()
            outcome = kill_once(command, checkpoint, ranks, kills % 2 == 0, chance)
            if outcome:
                saved = load(checkpoint).counts["iterations"]
                assert saved >= outcome[0] - 1, f"iteration {outcome[0]} was logged, but only {saved} is saved"
                assert not load(checkpoint).bound_proven or verify(checkpoint)
                kills, torn = kills + 1, torn + outcome[1]
                print(f"kill {kills}: {ranks} ranks, logged {outcome[0]}, saved {saved}", flush=True)
            if not outcome or kills == arguments.rounds:
                finish(checkpoint, other_ranks(), optimum)
                finished += 1
    print(f"{kills} kills, {torn} inside a write; {finished} runs finished, each at the optimum {optimum:.10g}")


if __name__ == "__main__":
    main()
