"""Markdown tables from records, kept between marker comments in a page of the manual."""

import re
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpcpoly.memory import format_bytes
from measuring.runs import Record

NOT_MEASURED = "not measured"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Short rows are padded. A last column of remarks is left out if there are none."""
    body = [[*row, *[""] * (len(header) - len(row))] for row in rows]
    if header[-1] == "Remarks" and not any(row[-1] for row in body):
        header, body = header[:-1], [row[:-1] for row in body]
    lines = [header, ["---"] * len(header), *body]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def publish(page: Path, name: str, *parts: str) -> None:
    """Replaces what lies between this name's markers, which are appended to a page that lacks them."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    text = page.read_text() if page.exists() else ""
    if begin not in text:
        text += f"\n{begin}\n{end}\n"
    section = "\n\n".join((begin, *filter(None, parts), end))
    page.write_text(re.sub(f"{re.escape(begin)}.*?{re.escape(end)}", lambda _: section, text, flags=re.DOTALL))


def provenance(command: str, records: Iterable[Record | None]) -> str:
    measured = list(filter(None, records))
    if not measured:
        return f"Command: `scripts/run python scripts/{command}`."
    machines = "; ".join(sorted({record["machine"] for record in measured}))
    text = f"Command: `scripts/run python scripts/{command}`. Hardware: {machines}."
    if shared := [record["jobs"] for record in measured if record["jobs"] > 1]:
        text += f" {len(shared)} of these {len(measured)} runs were made {max(shared)} at a time, which slows them."
    return text


def values(records: Iterable[Record], name: str) -> list[float]:
    return [record[name] for record in records if name in record]


def median(records: Iterable[Record], name: str) -> float | None:
    found = values(records, name)
    return statistics.median(found) if found else None


def worst(records: Iterable[Record], name: str) -> float | None:
    return max(values(records, name), default=None)


def words(records: Sequence[Record], name: str) -> str:
    """The one word that all the records give, or each with its count."""
    found = [str(record[name]) for record in records if name in record]
    distinct = dict.fromkeys(found)
    return ", ".join(word if found.count(word) == len(records) else f"{word} ×{found.count(word)}" for word in distinct)


def status(records: Sequence[Record]) -> str:
    """It says so if a bound is unproven."""
    count = sum("bound" in record and not record.get("proven") for record in records)
    remark = " (unproven)" if count == len(records) else f" ({count} of {len(records)} unproven)"
    return words(records, "status") + remark * bool(count)


def figure(number: float | None) -> str:
    """Three digits, or a whole number."""
    return "" if number is None else f"{number:,.0f}" if number >= 99.95 else f"{number:.3g}"


def digits(number: float | None) -> str:
    return "" if number is None else f"{number:.10g}"


def error(number: float | None) -> str:
    return "" if number is None else "0" if number == 0 else f"{number:.1e}".replace("e-0", "e-")


def size(count: float | None) -> str:
    return "" if count is None else format_bytes(max(count, 0))


def ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None


def meaning(records: Sequence[Record]) -> str:
    """The sensors' RMSD or the stability number, for each instance."""
    if errors := values(records, "rmsd"):
        return "RMSD " + ", ".join(map(error, errors))
    ranges = [(record.get("stability_number"), record.get("stability_upper_bound", "?")) for record in records]
    numbers = [str(low) if low == high else f"{low} to {high}" for low, high in ranges if low]
    return f"α = {', '.join(numbers)}" if numbers else ""
