"""The tables and the performance profile of the benchmark beside SCIP."""

import statistics
from pathlib import Path

from measuring import tables as t
from measuring.contest import Contest

SHIFT = 1.0
PROFILE = "branching-profile.png"
COMPARISON = ("Files", "Solved", "SCIP solved", "Mean (s)", "SCIP mean (s)", "Default options solved")
_SOLVERS = {"ours": "hpcpoly", "scip": "SCIP"}


def shifted_mean(seconds: list[float]) -> float | None:
    return statistics.geometric_mean(time + SHIFT for time in seconds) - SHIFT if seconds else None


def by_set(contests: list[Contest]) -> dict[str, list[Contest]]:
    """Those of which something has been measured."""
    sets: dict[str, list[Contest]] = {}
    for contest in contests:
        sets.setdefault(contest.entry.group.removesuffix("_transcribed"), []).append(contest)
    return {name: members for name, members in sets.items() if any(contest.runs for contest in members)}


def solved_count(contests: list[Contest], run: str) -> str:
    measured = [contest for contest in contests if run in contest.runs]
    count = sum(contest.solved(run) for contest in measured)
    whole = len(measured) == len(contests) and run != "default"
    return str(count) if whole else f"{count} of {len(measured)}" if measured else t.NOT_MEASURED


def comparison(contests: list[Contest]) -> list[object]:
    """The cells under COMPARISON."""
    # Means over different files could not be compared.
    present = {run for run in _SOLVERS for contest in contests if run in contest.runs}
    common = [contest for contest in contests if present <= contest.runs.keys()]
    means = [shifted_mean([c.charged_seconds(run) for c in common if run in present]) for run in _SOLVERS]
    counts = [len(contests), solved_count(contests, "ours"), solved_count(contests, "scip")]
    return [*counts, *map(t.figure, means), solved_count(contests, "default")]


def proof_costs(contests: list[Contest]) -> list[str]:
    """Of writing the certificate, and of checking it: the worst and the median, as multiples of the plain solve."""

    def ratios(run: str) -> str:
        found = [ratio for contest in contests if (ratio := contest.over_plain(run)) is not None]
        return f"{t.figure(max(found))}, {t.figure(statistics.median(found))}" if found else ""

    return [ratios("ours"), ratios("verify")]


def file_row(contest: Contest) -> list[object]:
    def outcome(run: str) -> str:
        record = contest.runs.get(run, {"status": t.NOT_MEASURED})
        if record["status"] != "optimal" and {"value", "bound"} <= record.keys():
            return f"gap {t.error(abs(record['value'] - record['bound']) / max(1.0, abs(record['value'])))}"
        if record["status"] == "optimal" and run == "ours" and not contest.solved(run):
            return "optimal, " + ("not verified" if record["proven"] else "unproven")
        return str(record["status"])

    ours = contest.runs.get("ours", {})
    return [
        *(contest.entry.path.name, outcome("ours"), t.figure(ours.get("seconds"))),
        t.figure(ours.get("tree", {}).get("nodes")),
        t.figure(contest.runs["scip"]["seconds"]) if contest.solved("scip") else outcome("scip"),
        "; ".join(f"**WRONG** ({run}): {fault}" for run, fault in contest.faults.items()),
    ]


def source_of(command: str, contests: list[Contest]) -> str:
    records = [record for contest in contests for record in contest.runs.values()]
    source = t.provenance(command, records)
    if limits := sorted(set(t.values(records, "limit"))):
        source += f" The time limit was {' or '.join(f'{limit:g} s' for limit in limits)} a file."
    if versions := sorted(set(t.values(records, "version"))):
        source += f" Compared with SCIP {' and '.join(versions)}."
    return source


def publish_files(page: Path, sets: dict[str, list[Contest]]) -> None:
    parts, header = [], ["File", "Status or gap", "Seconds", "Nodes", "SCIP: seconds or gap", "Remarks"]
    for name, members in sets.items():
        parts += [f"### {name}", t.table(header, map(file_row, members))]
    t.publish(page, "files", *parts)


def write_page(page: Path, contests: list[Contest]) -> None:
    sets, source = by_set(contests), source_of("benchmark_branching.py FOLDER", contests)
    summary = t.table(["Set", *COMPARISON], [[name, *comparison(members)] for name, members in sets.items()])
    header = ["Set", "Solving with `--output`: worst, median", "`verify`: worst, median"]
    t.publish(page, "proofs", t.table(header, [[name, *proof_costs(members)] for name, members in sets.items()]))
    drawn = draw_profile(page.with_name(PROFILE), contests)
    t.publish(page, "summary", summary, source, f"![Performance profile]({PROFILE})" * drawn)
    publish_files(page, sets)


def profile_ratios(contests: list[Contest], run: str) -> list[float]:
    """For each file that this solver solved, its time over that of the faster solver."""
    return sorted(
        contest.charged_seconds(run)
        / min(contest.charged_seconds(other) for other in _SOLVERS if contest.solved(other))
        for contest in contests
        if contest.solved(run)
    )


def draw_profile(path: Path, contests: list[Contest]) -> bool:
    """False if no file has been given to both solvers."""
    from matplotlib.figure import Figure

    if not (common := [contest for contest in contests if _SOLVERS.keys() <= contest.runs.keys()]):
        return False
    ratios = {run: profile_ratios(common, run) for run in _SOLVERS}
    end = 2 * max([1.0, *ratios["ours"], *ratios["scip"]])
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for run, name in _SOLVERS.items():
        shares = [count / len(common) for count in range(len(ratios[run]) + 1)]
        axes.step([1, *ratios[run], end], [*shares, shares[-1]], where="post", label=name)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(0, 1.02), xlabel="time over that of the faster solver")
    axes.set_ylabel(f"share of {len(common)} files solved")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
    return True
