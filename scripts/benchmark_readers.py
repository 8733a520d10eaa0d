"""Time each reader on generated files: `python scripts/benchmark_readers.py [--megabytes 10 100] [FORMAT ...]`.

Every file is read once, in a fresh process. Imports are not timed, and memory is the peak above start-up.
"""

import argparse
import itertools
import math
import multiprocessing
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from hpcpoly import memory
from hpcpoly.formats.reading import FORMATS, read_file

VARIABLES = 1000
NAMES = [f"x{number}" for number in range(1, VARIABLES + 1)]
rng = random.Random(0)


def number() -> str:
    return f"{rng.uniform(-1, 1):+.15f}"


def picks(count: int) -> list[int]:
    return rng.choices(range(1, VARIABLES + 1), k=count)


def term(degree: int, times: str) -> str:
    return times.join([number(), *rng.choices(NAMES, k=degree)])


def fill(size: int, line: Callable[[], str]) -> list[str]:
    lines = []
    while size > 0:
        lines.append(line() + "\n")
        size -= len(lines[-1])
    return lines


def generate(kind: str, size: int) -> Iterator[str]:
    if kind == "pop":
        yield "minimize\n"
        yield from fill(size, lambda: term(4, "*"))
    elif kind == "pop-brackets":
        yield "minimize\n"
        yield from fill(size, lambda: f"+ ({term(1, '*')} {term(2, '*')})^2")
    elif kind == "pop-rows":
        yield "minimize x1\nsubject to\n"
        yield from fill(size, lambda: f"{term(1, '*')} {term(2, '*')} <= 1")
    elif kind == "gams":
        yield f"Variables objvar,{','.join(NAMES)};\nEquations e;\ne.. objvar\n"
        yield from fill(size, lambda: term(4, "*"))
        yield "=E= 0;\nModel m / all /;\nSolve m using NLP minimizing objvar;\n"
    elif kind in ("lp", "pip"):
        yield "Minimize\n obj: " + "[" * (kind == "lp")
        yield from fill(size, lambda: f"{term(1, ' ')} * x1" if kind == "lp" else term(4, " "))
        yield "] / 2" * (kind == "lp") + "\nEnd\n"
    elif kind == "mps":
        yield "NAME\nROWS\n N obj\nCOLUMNS\n"
        yield from (f" {name} obj 1\n" for name in NAMES)
        yield "QUADOBJ\n"
        yield from fill(size, lambda: " x{} x{} {}".format(*sorted(picks(2)), number()))
        yield "ENDATA\n"
    elif kind == "qplib":
        entries = fill(size, lambda: "{} {} {}".format(*picks(2), number()))
        yield from (f"QPLIB_0\nQBN\nminimize\n{VARIABLES}\n{len(entries)}\n", *entries, "0\n0\n0\n1e20\n", "0\n" * 6)
    elif kind == "matpower":
        yield "mpc.version = '2';\nmpc.baseMVA = 100;\nmpc.gen = [1 0 0 9 -9 1 100 1 9 0];\n"
        yield "mpc.gencost = [2 0 0 2 1 0];\nmpc.bus = [\n"
        yield from (f"{bus} 1 1 1 0 0 1 1 0 1 1 1.1 0.9;\n" for bus in range(1, VARIABLES + 1))
        yield "];\nmpc.branch = [\n"
        ends, row = range(1, VARIABLES + 1), "{} {} {} {} {} 100 0 0 0 0 1 -30 30;"
        yield from fill(size, lambda: row.format(*rng.sample(ends, 2), number(), number(), number()))
        yield "];\n"
    elif kind == "poema":
        yield f'{{"type": "polynomial", "nvar": {VARIABLES}, "objective": {{"set": "inf", "polynomial": {{"terms": [\n'
        yield from fill(size, lambda: f"[{number().lstrip('+')}, [1, 1, 1, 1], {picks(4)}],")
        yield "[1]]}}}\n"
    elif kind == "sdpa":
        yield f"{VARIABLES}\n1\n1000000\n{' '.join(number() for _ in NAMES)}\n"
        places = ((matrix, column) for column in itertools.count(VARIABLES) for matrix in range(VARIABLES, 0, -1))
        yield from fill(size, lambda: "{2} 1 {0} {3} {1}".format(*picks(1), number(), *next(places)))
    elif kind == "boxqp":
        n = math.isqrt(size // 19)
        entries = [number() for _ in range(2 * n)]
        yield f"{n}\n"
        yield from (" ".join(entries[row : row + n]) + "\n" for row in range(n + 1))
    elif kind == "maxcut":
        edges = fill(size, lambda: "{} {} {}".format(*picks(2), number()))
        yield from (f"{VARIABLES} {len(edges)}\n", *edges)
    else:
        edges = fill(size, lambda: "e {} {}".format(*picks(2)))
        yield from (f"p edge {VARIABLES} {len(edges)}\n", *edges)


def measure(warm_up: Path, path: Path, format: str) -> tuple[float, int]:
    read_file(warm_up, format)
    before, start = memory.resident_bytes(), time.process_time()
    read_file(path, format)
    return time.process_time() - start, memory.peak_bytes() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="FORMAT", help="also pop-brackets and pop-rows; all by default")
    parser.add_argument("--megabytes", nargs="+", type=float, default=[0.002, 10])
    options = parser.parse_args()
    kinds = [*FORMATS, "pop-brackets", "pop-rows"]
    if unknown := set(options.kinds) - set(kinds):
        parser.error(f"unknown formats: {', '.join(sorted(unknown))}")
    print(f"{'format':14}{'MB':>9}{'CPU s':>10}{'MB/s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        warm_up, path = Path(folder, "small"), Path(folder, "large")
        for kind, megabytes in itertools.product(options.kinds or kinds, options.megabytes):
            for target, size in ((warm_up, 1000), (path, int(megabytes * 1e6))):
                with open(target, "w") as stream:
                    stream.writelines(generate(kind, size))
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, peak = pool.apply(measure, (warm_up, path, kind.partition("-")[0]))
            actual = path.stat().st_size / 1e6
            print(f"{kind:14}{actual:9.3f}{seconds:10.4f}{actual / seconds:8.1f}{peak / 1e6:9.0f}", flush=True)


if __name__ == "__main__":
    main()
