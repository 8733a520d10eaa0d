"""A result for a person to read: in a terminal, or in a notebook."""

import json
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from itertools import islice
from typing import Any

from hpcpoly.errors import printable

_SHOWN_POINTS, _SHOWN_MULTIPLIERS, _SHOWN_NAMES = 4, 12, 4
# A point of up to so many variables is shown whole. Of a larger one, only so many are.
_WHOLE_POINT, _SHOWN_COORDINATES = 40, 8
# Likewise for a grid's table of generators, and that of its buses.
_WHOLE_TABLE, _SHOWN_ROWS = 15, 6
_LINE = 88
# For each key of a grid's records, its heading and its number of decimals.
_GRID_COLUMNS = {
    "generator": ("generator", 0),
    "bus": ("bus", 0),
    "mw": ("MW", 2),
    "mvar": ("MVAr", 2),
    "voltage": ("p.u.", 4),
    "angle": ("degrees", 3),
    "price_per_mwh": ("price/MWh", 3),
    "price_per_mvarh": ("price/MVArh", 3),
}


def as_text(result: Any) -> str:
    rows = _rows(result)
    width = max(10, *(len(label) for label, _ in rows)) + 1
    lines = [label.ljust(width) + text.replace("\n", "\n" + " " * (width + 2)) for label, text in rows]
    return "\n".join([*lines, printable(result.message)])


def as_html(result: Any) -> str:
    columns = "; white-space: pre; font-family: monospace" if result.grid else ""
    cell = f'style="text-align: left; vertical-align: top{columns}"'
    texts = ((label, escape(text).replace("\n", "<br>")) for label, text in _rows(result))
    rows = "".join(f"<tr><th {cell}>{label}</th><td {cell}>{text}</td></tr>" for label, text in texts)
    return f"<table>{rows}</table><p>{escape(printable(result.message))}</p>"


def shown_names(names: Sequence[str]) -> str:
    shown = [shown_name(name) for name in names[:_SHOWN_NAMES]] + ["others"] * (len(names) > _SHOWN_NAMES)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def shown_name(name: str) -> str:
    """Quoted as in problem text, if it would not show as one word."""
    return name if name and name.isprintable() and " " not in name else json.dumps(name)


def _rows(result: Any) -> list[tuple[str, str]]:
    unproven = result.bound is not None and not result.bound_proven
    rows = [("status", f"{result.status} (unproven)" if unproven else result.status)]
    if result.value is not None:
        rows.append(("value", f"{result.value:.12g}"))
    if result.bound is not None:
        gap = "" if result.gap is None else f", gap {result.gap:.1e}"
        rows.append(("bound", _bound(result.bound, result.sense, ("unproven" if unproven else "proven") + gap)))
    if unproven and result.proven_bound is not None:
        rows.append(("", _bound(result.proven_bound, result.sense, "proven")))
    rows += _grid_rows(result.grid, len(result.points)) if result.grid else _point_rows(result)
    if result.relaxation["blocks"]:
        rows.append(("relaxation", _relaxation(result.relaxation)))
    if result.tree is not None:
        rows.append(("tree", _tree(result.tree)))
    ranks = f" on {result.ranks} ranks" if result.ranks > 1 else ""
    rows.append(("route", f"{result.method}, {result.counts['iterations']} iterations, {result.seconds:.3g} s{ranks}"))
    return rows


def _point_rows(result: Any) -> list[tuple[str, str]]:
    rows = [("" if k else "at", _point(point)) for k, point in enumerate(result.points[:_SHOWN_POINTS])]
    if len(result.points) > _SHOWN_POINTS:
        rows.append(("", f"and {len(result.points) - _SHOWN_POINTS} more points"))
    if result.points and len(result.points[0]) > _WHOLE_POINT:
        rows.append(("", f"all {len(result.points[0]):,} variables are in `points`, with --json or in Python"))
    if result.multipliers and len(result.multipliers) <= _SHOWN_MULTIPLIERS:
        rows.append(("multipliers", ", ".join(f"{number:.6g}" for number in result.multipliers)))
    return rows


def _grid_rows(grid: dict[str, Any], points: int) -> list[tuple[str, str]]:
    generators, buses = grid["generators"], grid["buses"]
    dispatch, voltages = _table(generators), _table(buses)
    if len(generators) > _WHOLE_TABLE:
        total = sum(generator["mw"] for generator in generators)
        dispatch.append(f"all {len(generators):,} give {total:,.2f} MW")
    has_prices = buses[0]["price_per_mwh"] is not None
    if len(buses) > _WHOLE_TABLE:
        prices = f" and {_span(buses, 'price_per_mwh')} per MWh" if has_prices else ""
        voltages.append(f"all {len(buses):,} are at {_span(buses, 'voltage')} p.u.{prices}")
    if max(len(generators), len(buses)) > _WHOLE_TABLE:
        voltages.append("the whole tables are in `grid`, with --json or in Python")
    if not has_prices:
        voltages.append("no prices, as this result has no multipliers")
    if points > 1:
        voltages.append(f"this is the first of {points} points")
    tables = {"dispatch": dispatch, "buses": voltages}
    return [("" if k else label, line) for label, lines in tables.items() for k, line in enumerate(lines)]


def _table(records: list[dict[str, Any]]) -> list[str]:
    shown = records if len(records) <= _WHOLE_TABLE else records[:_SHOWN_ROWS]
    keys = [key for record in records[:1] for key in record if record[key] is not None]
    columns = [[_GRID_COLUMNS[key][0], *(_cell(record[key], key) for record in shown)] for key in keys]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row) for row in zip(*aligned, strict=True)]


def _span(records: list[dict[str, Any]], key: str) -> str:
    return " to ".join(_cell(end(record[key] for record in records), key) for end in (min, max))


def _cell(number: float, key: str) -> str:
    return f"{number:z.{_GRID_COLUMNS[key][1]}f}"


def _bound(bound: float, sense: str, remark: str) -> str:
    # A printed bound must still be a bound.
    outward = Context(prec=12, rounding=ROUND_FLOOR if sense == "min" else ROUND_CEILING)
    return f"{float(outward.create_decimal(repr(bound))):.12g} ({'lower' if sense == 'min' else 'upper'}, {remark})"


def _point(point: dict[str, float | complex]) -> str:
    """Lines break only between variables."""
    is_whole = len(point) <= _WHOLE_POINT
    shown = islice(point.items(), None if is_whole else _SHOWN_COORDINATES)
    lines: list[str] = []
    for item in [f"{shown_name(name)} = {_number(number)}" for name, number in shown] + ["..."] * (not is_whole):
        if lines and len(lines[-1]) + len(item) + 3 <= _LINE:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return ",\n".join(lines)


def _number(number: float | complex) -> str:
    if not isinstance(number, complex):
        return f"{number:.8g}"
    return f"{number.real:.8g} {'-' if number.imag < 0 else '+'} {abs(number.imag):.8g}i"


def _tree(tree: dict[str, int]) -> str:
    nodes, cuts = tree["nodes"], tree["cuts"]
    return f"{nodes:,} node{'s' * (nodes != 1)}, {tree['open']:,} open, {cuts:,} cut{'s' * (cuts != 1)}"


def _relaxation(relaxation: dict[str, Any]) -> str:
    blocks = relaxation["blocks"]
    parts = [relaxation["kind"], *([f"order {relaxation['order']}"] if relaxation["order"] else [])]
    parts.append(f"N = {blocks[0]:,}" if len(blocks) == 1 else f"{len(blocks):,} blocks, N <= {max(blocks):,}")
    parts += [f"m = {relaxation['rows']:,}"] if relaxation["rows"] else []
    parts += [f"errsdp {relaxation['errsdp']:.1e}"] if relaxation["errsdp"] is not None else []
    return ", ".join(parts + relaxation["structure"])
