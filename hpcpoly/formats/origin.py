"""What the comments that other programs put in their files say about the rest."""

import re

from hpcpoly.formats.source import Source, quote

_HEAD = 1000
_SCIP = re.compile(r"^[\\*] SCIP STATISTICS", re.MULTILINE)
_SCIP_VARIABLES = re.compile(r"^\\ +Variables +: ([0-9]{1,12}) ", re.MULTILINE)
_GUROBI = re.compile(r"^\\ LP format - for model browsing", re.MULTILINE)
_PULP_MAXIMUM = re.compile(r"^\*SENSE:Maximize", re.MULTILINE)
_PGLIB = re.compile(r"^(?:%.*IEEE PES Power Grid Library|function.*= *pglib_opf_)", re.MULTILINE)
_ROW_AS_COMMENT = re.compile(r"\n[\\*][ \t]++\[(\w++)\] <([^\n>]*+)>")


def is_from_scip(source: Source) -> bool:
    return bool(_SCIP.search(source.text, 0, _HEAD))


def has_scips_nl_header(source: Source) -> bool:
    """That is, one by the library with which SCIP writes .nl files."""
    return "# vars, algcons, objs" in source.text[:_HEAD]


def is_from_gurobi(source: Source) -> bool:
    return bool(_GUROBI.search(source.text, 0, _HEAD))


def is_from_pglib(source: Source) -> bool:
    return bool(_PGLIB.search(source.text, 0, _HEAD))


def maximum_in_comment(source: Source) -> int | None:
    """Where PuLP says that it meant to maximise."""
    found = _PULP_MAXIMUM.search(source.text, 0, _HEAD)
    return found.start() if found else None


def refuse_rows_left_out(source: Source) -> None:
    """SCIP writes a constraint that the format cannot hold as a comment."""
    if is_from_scip(source) and (row := source.search(_ROW_AS_COMMENT)):
        advice = "; SCIP's .pip and .gms files hold more" if row[1] == "nonlinear" else ""
        cause = f"SCIP wrote the {row[1]} constraint {quote(row[2])} only as a comment, so the problem is incomplete"
        raise source.error(row.start() + 1, cause + advice)


def variables_counted_by_scip(source: Source) -> int | None:
    count = _SCIP_VARIABLES.search(source.text, 0, _HEAD)
    return int(count[1]) if count and is_from_scip(source) else None
