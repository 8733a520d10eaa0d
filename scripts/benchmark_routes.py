"""Compare the default route with the best fixed structure and order, for a table of docs/benchmarks/relaxations.md."""

import json
import math
import pickle
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from measuring.runs import Record, machine, parser_for, read_records
from measuring.tables import NOT_MEASURED, error, figure, provenance, publish, table
from measuring.varied import PROBLEMS, disguised
from numba.core.event import install_timer

import hpcpoly as hp
from hpcpoly import stopping

# Of two that give the same relaxation, the earlier is run.
STRUCTURES = ("symmetry", "correlative", "term", "correlative-term", "term-blocks", "correlative-term-blocks", "none")
ORDERS = 3
# The target is default ≤ FACTOR × best + SLACK seconds.
FACTOR, SLACK = 3, 1.0
# Every setting gets this long before any gets longer, and this long to improve on an answer that is not proven optimal.
SHORT_SECONDS = 2.5
HEADER = ("Problem", "Default", "Seconds", "Best fixed setting", "Its seconds", "Ratio", "Target")


@dataclass(frozen=True)
class Outcome:
    """The answer and the processor time of one solve."""

    structure: str
    order: int | None
    status: str
    proven: bool
    gap: float | None
    seconds: float

    @property
    def grade(self) -> int:
        return (self.status == "optimal") * (1 + self.proven)

    def is_better_than(self, other: "Outcome") -> bool:
        """Gaps within a factor of two count as equal."""
        if self.grade or other.grade:
            return self.grade > other.grade
        return self.gap is not None and (other.gap is None or 2 * self.gap < other.gap)

    def __str__(self) -> str:
        if self.status == "optimal":
            return "optimal" if self.proven else "optimal (unproven)"
        return self.status if self.gap is None else f"{self.status}, gap {error(self.gap)}"


class OutOfTime(Exception):
    """Abandons a solve at once, without the search and the proof that follow an orderly stop."""


def timed(pickled: bytes, cap: float, structure: str = "auto", order: int | None = None) -> Outcome | None:
    """None if a fixed setting is abandoned. The cap is no `time_limit`, since that would change the route."""

    def interrupt() -> str | None:
        if time.process_time() - started <= cap:
            return None
        if structure != "auto":
            raise OutOfTime
        return "time-limit"

    while True:
        # A fresh copy, as a problem keeps its expansion.
        problem, loading, started = pickle.loads(pickled), [], time.process_time()
        try:
            with install_timer("numba:compiler_lock", loading.append):
                result = hp.solve(
                    problem, structure=structure, order=order, branching="off", threads=1, interrupt=interrupt
                )
        except (OutOfTime, hp.InputError):
            result = None
            if structure == "auto":
                raise
        seconds = time.process_time() - started
        # A run that had to load or compile kernels is repeated.
        if sum(loading) <= 0.05 * seconds:
            break
    if result is None:
        return None
    return Outcome(structure, result.relaxation["order"], result.status, result.bound_proven, result.gap, seconds)


def hopeful_shape(problem: hp.Problem, cap: float, structure: str, order: int) -> tuple[int, ...] | None:
    """A relaxation's order, rows and blocks, or None if planning it or one projection would outlast the cap."""
    # An estimate plans one more relaxation than a solve does.
    deadline = time.process_time() + 2 * cap

    def reason() -> str | None:
        return "time-limit" if time.process_time() > deadline else None

    try:
        with stopping.stoppable(lambda own: [own], reason, stopping.MemoryLimit(None), "an estimate"):
            # Under `auto` the time may be that of an interior-point step, which a certificate would spare.
            estimate = hp.estimate(problem, structure=structure, order=order, method="boundary-point")
    except (stopping.Stopped, hp.InputError):
        return None
    return (order, estimate.rows, *estimate.blocks) if estimate.fits and estimate.seconds_per_iteration <= cap else None


class Contest:
    """The search for the quickest fixed setting that betters the default's answer, or else matches it."""

    def __init__(self, problem: hp.Problem, limit: float) -> None:
        self._problem, self._pickled = problem, pickle.dumps(problem)
        self.default = timed(self._pickled, limit)
        self.best: Outcome | None = None

    @property
    def cap(self) -> float:
        """How long a setting may run and still matter."""
        if self.best is None:
            # A margin for noise, so that the default's own relaxation gets to its end.
            cap = 1.5 * self.default.seconds + 0.1
        elif self.best.is_better_than(self.default):
            return self.best.seconds
        else:
            cap = self.best.seconds
        return cap if self.default.grade == 2 else max(cap, SHORT_SECONDS)

    def run(self) -> None:
        abandoned = [setting for setting in self._settings() if not self._try(setting, min(self.cap, SHORT_SECONDS))]
        for setting in abandoned:
            if self.cap > SHORT_SECONDS:
                self._try(setting, self.cap)

    def _try(self, setting: tuple[str, int], cap: float) -> bool:
        """Whether it ran to its end."""
        outcome = timed(self._pickled, cap, *setting)
        if outcome and not self.default.is_better_than(outcome):
            contenders = filter(None, (self.best, outcome))
            self.best = min(contenders, key=lambda one: (not one.is_better_than(self.default), one.seconds))
        return outcome is not None

    def _settings(self) -> Iterator[tuple[str, int]]:
        """Those of the order at which the default ended come first, as they are likely to lower the cap."""
        lowest = hp.estimate(self._problem, structure="symmetry").order
        hopeless_from, seen = dict.fromkeys(STRUCTURES, math.inf), set()
        for order in sorted(range(lowest, lowest + ORDERS), key=lambda order: order != self.default.order):
            for structure in STRUCTURES:
                if order >= hopeless_from[structure]:
                    continue
                shape = hopeful_shape(self._problem, self.cap, structure, order)
                if shape is None:
                    hopeless_from[structure] = order
                elif shape not in seen:
                    seen.add(shape)
                    yield structure, order


def measured(name: str, seed: int, in_disguise: bool, limit: float) -> dict[str, Any]:
    problem = PROBLEMS[name](seed=seed)
    contest = Contest(disguised(problem, seed) if in_disguise else problem, limit)
    contest.run()
    return {"default": asdict(contest.default), "best": contest.best and asdict(contest.best)}


def row(name: str, record: Record | None) -> tuple[str, ...]:
    if record is None:
        return name, NOT_MEASURED
    default = Outcome(**record["default"])
    own = name, str(default), figure(default.seconds)
    if record["best"] is None:
        return *own, "none", "", "", "met"
    best = Outcome(**record["best"])
    setting, met = f"`{best.structure}`, {best.order}", default.seconds <= FACTOR * best.seconds + SLACK
    if best.is_better_than(default):
        setting, met = f"{setting}: {best}", False
    return *own, setting, figure(best.seconds), f"{default.seconds / best.seconds:.1f}", "met" if met else "**missed**"


def summary(rows: list[tuple[str, ...]]) -> str:
    verdicts = [cells[-1] for cells in rows if cells[-1] != NOT_MEASURED]
    return f"The target is met on {verdicts.count('met')} of {len(verdicts)} problems."


def main() -> None:
    parser = parser_for(__doc__, "routes", "relaxations.md")
    parser.add_argument("--seed", type=int, default=0, help="of the problems, and of their disguises")
    parser.add_argument("--disguised", action="store_true", help="permute, flip and shift the variables")
    parser.add_argument("--limit", type=float, default=20, metavar="S", help="stop the default after S seconds")
    parser.add_argument("--print-only", action="store_true", help="measure afresh, and write no records and no table")
    arguments, started = parser.parse_args(), time.monotonic()
    keys = {name: f"{name} seed={arguments.seed}{' disguised' * arguments.disguised}" for name in PROBLEMS}
    records = {} if arguments.print_only else read_records(arguments.records)
    for name, key in keys.items():
        if (arguments.only and not arguments.only.search(key)) or (key in records and not arguments.fresh):
            continue
        if arguments.list:
            print(key)
        elif arguments.budget is None or time.monotonic() - started < arguments.budget:
            figures = measured(name, arguments.seed, arguments.disguised, arguments.limit)
            records[key] = {"key": key, **figures, "jobs": 1, "machine": machine()}
            print(*row(name, records[key]), sep=" | ", flush=True)
            if not arguments.print_only:
                lines = (json.dumps(record, separators=(",", ":")) + "\n" for record in records.values())
                arguments.records.write_text("".join(lines))
    if arguments.list:
        return
    rows = [row(name, records.get(key)) for name, key in keys.items()]
    print(summary(rows))
    if not arguments.print_only:
        command = "benchmark_routes.py" + f" --seed {arguments.seed}" * bool(arguments.seed)
        source = provenance(command + " --disguised" * arguments.disguised, map(records.get, keys.values()))
        publish(arguments.page, "routes", table(HEADER, rows), summary(rows), source)


if __name__ == "__main__":
    main()
