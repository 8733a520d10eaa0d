"""The benchmark suites. Each gives its runs, and its tables from whichever of them have been measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Any

from measuring import tables as t
from measuring.instances import is_random
from measuring.runs import Record, Run

Records = dict[str, Record]
NAMES = {"scs": "SCS", "clarabel": "Clarabel"}
# Above this order, E is timed with the first seed only.
_DEAR_UNIT = 3000
_SHOWN_PHASES = 3


@dataclass(frozen=True)
class Case:
    """One row of a table."""

    name: str
    n: int
    degree: int | None = None  # given for the dense random examples
    variant: str | None = None  # "expanded" or "perturbed"
    method: str = "auto"
    order: int | None = None
    seeds: int = 1
    limit: float = 600.0
    threads: int = 1
    ranks: int = 1
    others: tuple[str, ...] = ()
    others_limit: float = 90.0
    extras: tuple[str, ...] = ("unit",)

    @property
    def title(self) -> str:
        return " ".join(filter(None, (self.name, f"n={self.n}", self.degree and f"degree={self.degree}", self.variant)))

    @property
    def title_and_method(self) -> str:
        return self.title + f", `{self.method}`" * (self.method != "auto")

    def runs(self) -> list[Run]:
        side = comb(self.n + (self.degree or 0) // 2, self.n)
        cost = (side**3 if self.degree else self.n * 1e6) * (1 if self.method == "auto" else 20) * self.ranks
        options: dict[str, Any] = {"method": self.method, "order": self.order}
        how = [self.method, self.order and f"order={self.order}", self.ranks > 1 and f"ranks={self.ranks}"]
        how += [self.threads > 1 and f"threads={self.threads}"]
        if "save" in self.extras:
            options, how, cost = options | {"max_iterations": 2}, [*how, "save"], side**3
        return [
            Run(
                f"{self.title} {' '.join(filter(None, how))} seed={seed}",
                self._problem(seed),
                options | {"seed": seed},
                cost,
                self.limit,
                self.threads,
                self.ranks,
                tuple(name for name in self.extras if name != "unit" or seed == 0 or side <= _DEAR_UNIT),
            )
            for seed in range(self.seeds)
        ]

    def other_runs(self) -> list[Run]:
        """Rows on one instance share these. A problem as written and as expanded has the same relaxation."""
        shared = replace(self, variant=None) if self.variant == "expanded" else self
        ours = self.runs()[0]
        common = {"cost": self.others_limit + self.n / 1e6, "limit": self.others_limit, "relaxation_of": ours.key}
        return [Run(f"{shared.title} {solver}", ours.problem, solver=solver, **common) for solver in self.others]

    def measured(self, records: Records) -> list[Record]:
        return [records[run.key] for run in self.runs() if run.key in records]

    def _problem(self, seed: int) -> dict[str, Any]:
        problem = {"name": self.name, "n": self.n, "degree": self.degree, "instance": seed * is_random(self.name)}
        return problem | ({self.variant: True} if self.variant else {})


@dataclass(frozen=True)
class Suite:
    cases: list[Case]
    tables: Callable[[list[Case], Records], list[str]]

    def runs(self) -> list[Run]:
        ours = [run for case in self.cases for run in case.runs()]
        # Of the rows that share another solver's run, the first one's relaxation is exported.
        others = {run.key: run for case in reversed(self.cases) for run in case.other_runs()}
        return [*ours, *others.values()]


def suites(quick: bool, largest: int | None) -> dict[str, Suite]:
    def n(full: int, small: int) -> int:
        return small if quick else full

    def quartic(size: int, **rest: Any) -> Case:
        return Case("4.2", size, 4, **rest)

    scs, both = {"others": ("scs",)}, {"others": ("scs", "clarabel"), "others_limit": n(30, 2)}
    brief = {"others": ("scs",), "others_limit": n(20, 2)}
    newton = [quartic(size, method="newton-cg", **scs) for size in (n(20, 6), n(30, 8), n(40, 10))]
    newton.append(quartic(n(60, 14), method="newton-cg"))

    proofs = [quartic(size, **scs) for size in (n(20, 6), n(30, 8), n(40, 10))]
    # The ranks suite shares these records, and needs their estimate.
    headline = quartic(n(100, 16), seeds=n(3, 1), extras=("unit", "estimate"))
    proofs += [quartic(n(60, 14)), headline, Case("random-sphere", n(50, 8), 4), Case("4.11", n(60, 8), 4)]
    proofs += [Case("4.2", n(15, 4), 6, **brief), Case("4.2", n(10, 3), 8, **brief), Case("4.2", n(8, 2), 10)]

    inexact = [Case("choi-lam", n(24, 6), order=2), Case("max-cut", n(200, 12), order=1)]
    fallback = [replace(case, method=method, extras=()) for case in inexact for method in ("auto", "newton-cg")]

    dense = quartic(n(64, 10), method="newton-cg", seeds=n(3, 1), extras=("unit", "estimate"))
    ranks = []
    for case in (headline, dense):
        shared = replace(case, extras=("estimate",))
        ranks += [case, replace(shared, threads=2), replace(shared, ranks=2), replace(shared, ranks=4, seeds=1)]
    many_blocks = [Case("4.10", n(20, 4)), Case("4.10", n(50, 5)), Case("broyden", n(200, 6), variant="perturbed")]
    many_blocks += [Case("rosenbrock", n(10_000, 40), variant=variant) for variant in ("expanded", "perturbed")]
    for case in many_blocks:
        ranks += [replace(case, ranks=count, limit=120, extras=("estimate",)) for count in (1, 2)]
    ranks.append(replace(dense, seeds=1, extras=("save", "unit")))

    sparse = [Case("4.7", n(90, 8), limit=120, extras=(), **both)]
    chains = [("rosenbrock", n(1000, 40)), ("rosenbrock", n(10_000, 80)), ("broyden", n(200, 6))]
    for name, size in [*chains, ("sparse-sensors", n(200, 8))]:
        case = Case(name, size, limit=n(120, 10), extras=(), **both)
        # The ranks suite shares some of these records, and needs their estimates.
        sparse += [replace(case, others=()), replace(case, variant="expanded", extras=("estimate",))]
        sparse += [replace(case, variant="expanded", method="newton-cg", limit=n(30, 2))]
        sparse += [replace(case, variant="perturbed", extras=("estimate",))]
    sparse.append(Case("4.3", n(40, 5), variant="expanded", limit=n(120, 10), extras=()))

    return {
        "newton": Suite(newton, _dense_tables),
        "certificate": Suite([replace(case, seeds=n(3, 1)) for case in proofs], _dense_tables),
        "fallback": Suite([replace(case, seeds=n(3, 1), limit=60) for case in fallback], _fallback_tables),
        "ranks": Suite(ranks, _rank_tables),
        "sparse": Suite(sparse, _sparse_tables),
        "largest": Suite([quartic(largest or n(200, 16), ranks=2, limit=7200)], _dense_tables),
    }


def _other_cell(other: Record | None) -> str:
    if other is None:
        return t.NOT_MEASURED
    if other["status"] == "timed out":
        cell = f"over {other['limit']:g}"
    elif other["status"] == "solved":
        cell = t.figure(other["seconds"])
    else:
        cell = other["status"] + (f" after {t.figure(other['seconds'])}" if "seconds" in other else "")
    return cell + ("" if other.get("same_relaxation", True) else " (other blocks)")


def _lead(ours: Record, others: Sequence[Record | None]) -> str:
    """Over the best of the others that solved it, or came as near as they could, or ran out of time."""
    endings = ("solved", "almostsolved", "numericalerror", "timed out")
    timed = [other for other in others if other and other["status"] in endings]
    lost = any(other is None or other["status"] in ("killed", "crashed") for other in others)
    if not timed or lost or ours["status"] not in ("optimal", "gap-remains"):
        return ""
    best = min(timed, key=lambda other: other["seconds"])
    if best["status"] == "timed out" and best["seconds"] < ours["seconds"]:
        return "unknown"
    return ("more than " if best["status"] == "timed out" else "") + t.figure(best["seconds"] / ours["seconds"])


def _versions(cases: list[Case], records: Records) -> str:
    runs = [run for case in cases for run in case.other_runs() if "version" in records.get(run.key, {})]
    found = sorted({f"{NAMES[run.solver]} {records[run.key]['version']}" for run in runs})
    return f"Compared with {' and '.join(found)}." if found else ""


def _dense_tables(cases: list[Case], records: Records) -> list[str]:
    is_compared = any(case.others for case in cases)
    header = ["Problem", "Rows", "Status", "Seconds", "In eigendecompositions", "Memory"]
    header += ["SCS (s)", "Times faster"] if is_compared else ["Making the instance (s)"]
    rows = []
    for case in cases:
        if not (found := case.measured(records)):
            rows.append([case.title, t.NOT_MEASURED])
            continue
        seconds, guessed = t.median(found, "seconds"), " (extrapolated)" * any(t.values(found, "E_extrapolated"))
        row = [case.title, t.figure(t.worst(found, "m")), t.status(found), t.figure(seconds)]
        row += [t.figure(t.ratio(seconds, t.median(found, "E"))) + guessed, t.size(t.worst(found, "memory"))]
        if not is_compared:
            row.append(t.figure(t.median(found, "instance_seconds")))
        elif others := [records.get(run.key) for run in case.other_runs()]:
            first = records.get(case.runs()[0].key)
            row += [_other_cell(others[0]), _lead(first, others) if first else ""]
        rows.append(row)
    return [t.table(header, rows), _versions(cases, records)]


def _fallback_tables(cases: list[Case], records: Records) -> list[str]:
    header = ["Problem", "Order", "`--method`", "Status", "Gap", "Seconds", "Against `newton-cg`"]
    rows = []
    for case in cases:
        found, pure = case.measured(records), replace(case, method="newton-cg").measured(records)
        seconds = t.median(found, "seconds")
        figures = [t.status(found), t.error(t.worst(found, "gap")), t.figure(seconds)]
        figures.append(t.figure(t.ratio(seconds, t.median(pure, "seconds"))))
        rows.append([case.title, case.order, case.method, *(figures if found else [t.NOT_MEASURED])])
    return [t.table(header, rows)]


def _rank_tables(cases: list[Case], records: Records) -> list[str]:
    header = ["Problem", "Ranks", "Status", "Seconds", "Speed-up", "Memory per rank", "Whole peak", "`estimate`"]
    rows, phases, saves = [], [], []
    for case in cases:
        found, title = case.measured(records), case.title_and_method
        if "save" in case.extras:
            saves.append(_save_sentence(case, found[0] if found else {}))
            continue
        if not found or "memory" not in found[0]:
            rows.append([title, case.ranks, t.status(found) or t.NOT_MEASURED])
            continue
        lone_runs = replace(case, ranks=1, threads=1).measured(records)
        own, alone, seconds = found[0], next(iter(lone_runs), {}), t.median(found, "seconds")
        timed = case.ranks <= 2
        comparable = timed and own["status"] == alone.get("status") != "stopped"
        row = [title, _workers(case), t.status(found), t.figure(seconds) if timed else "memory only"]
        row.append(t.figure(t.ratio(t.median(lone_runs, "seconds"), seconds)) if comparable else "")
        rows.append([*row, *(t.size(own[name]) for name in ("memory", "peak", "estimate"))])
        if timed and case.threads == 1:
            phases.append([title, case.ranks, own.get("method", ""), *_phase_cells(own.get("timings", {}))])
    by_phase = t.table(["Problem", "Ranks", "Route", "Communication", "The longest phases"], phases)
    return [t.table(header, rows), *(["Seconds by phase, on rank 0:", by_phase] if phases else []), *saves]


def _phase_cells(timings: dict[str, float]) -> list[str]:
    longest = sorted(timings, key=lambda name: -timings[name])[:_SHOWN_PHASES]
    return [t.figure(timings.get("communication")), ", ".join(f"{name} {t.figure(timings[name])}" for name in longest)]


def _workers(case: Case) -> str:
    return f"{case.ranks}" + f" with {case.threads} threads" * (case.threads > 1)


def _save_sentence(case: Case, record: Record) -> str:
    if "save_seconds" not in record:
        return f"One checkpoint save of {case.title}: {record.get('status', t.NOT_MEASURED)}."
    return (
        f"One checkpoint save of {case.title}, after two iterations on one process, wrote "
        f"{t.size(record['save_bytes'])} in {t.figure(record['save_seconds'])} s, which is "
        f"{t.figure(record['save_seconds'] / record['E'])} eigendecompositions."
    )


def _sparse_tables(cases: list[Case], records: Records) -> list[str]:
    header = ["Problem", "Status", "Route", "Seconds", "Memory", "SCS (s)", "Clarabel (s)", "Times faster"]
    rows = []
    for case in cases:
        if not (found := case.measured(records)):
            rows.append([case.title_and_method, t.NOT_MEASURED])
            continue
        own, others = found[0], [records.get(run.key) for run in case.other_runs()]
        row = [case.title_and_method, t.status(found), t.words(found, "method")]
        row += [t.figure(own.get("seconds")), t.size(own.get("memory"))]
        rows.append(row + ([*map(_other_cell, others), _lead(own, others)] if others else []))
    return [t.table(header, rows), _versions(cases, records)]
