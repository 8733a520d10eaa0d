"""A result for a person to read: in a terminal, or in a notebook."""

import json
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import Any

from hpcpoly.errors import printable

_SHOWN_POINTS, _SHOWN_COORDINATES = 4, 8


def as_text(result: Any) -> str:
    return "\n".join([*(f"{label:<11}{text}" for label, text in _rows(result)), printable(result.message)])


def as_html(result: Any) -> str:
    cell = 'style="text-align: left"'
    rows = "".join(f"<tr><th {cell}>{label}</th><td {cell}>{escape(text)}</td></tr>" for label, text in _rows(result))
    return f"<table>{rows}</table><p>{escape(printable(result.message))}</p>"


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
    rows += [("" if k else "at", _point(point)) for k, point in enumerate(result.points[:_SHOWN_POINTS])]
    if len(result.points) > _SHOWN_POINTS:
        rows.append(("", f"and {len(result.points) - _SHOWN_POINTS} more points"))
    if result.relaxation["blocks"]:
        rows.append(("relaxation", _relaxation(result.relaxation)))
    if result.tree is not None:
        rows.append(("tree", _tree(result.tree)))
    ranks = f" on {result.ranks} ranks" if result.ranks > 1 else ""
    rows.append(("route", f"{result.method}, {result.counts['iterations']} iterations, {result.seconds:.3g} s{ranks}"))
    return rows


def _bound(bound: float, sense: str, remark: str) -> str:
    # A printed bound must still be a bound.
    outward = Context(prec=12, rounding=ROUND_FLOOR if sense == "min" else ROUND_CEILING)
    return f"{float(outward.create_decimal(repr(bound))):.12g} ({'lower' if sense == 'min' else 'upper'}, {remark})"


def _point(point: dict[str, float]) -> str:
    shown = [f"{shown_name(name)} = {number:.8g}" for name, number in list(point.items())[:_SHOWN_COORDINATES]]
    return ", ".join(shown) + (f", ... ({len(point)} variables)" if len(point) > len(shown) else "")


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
