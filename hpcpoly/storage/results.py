"""A result as part of a result file or a checkpoint."""

from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np

from hpcpoly.moments import Moments
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.points import Coordinates
from hpcpoly.progress import Progress
from hpcpoly.result import Result
from hpcpoly.storage.problem import notes_from, problem_from
from hpcpoly.storage.store import DamagedFileError, Stored

_DECLARATIONS = ("domains", "lower", "upper")
_WHOLE_NUMBERS = ("iteration", "order", "newton_steps", "cg_steps", "eigendecompositions", "nodes", "open_nodes")


def result_record(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """Points and history are arrays, with NaN for a figure that is missing. The rest is the JSON object."""
    summary = replace(result, notes={}).to_dict()
    del summary["grid"]  # it follows from the points, the multipliers and the problem's notes
    listed, points = [list(point.values()) for point in summary.pop("points")], result.coordinates
    if points is None:
        points = np.array(listed, dtype=float).reshape(len(listed), len(result.names))
    arrays: dict[str, Any] = {"result/points": points}
    rows = [astuple(progress) for progress in result.history]
    for place, item in enumerate(fields(Progress)):
        column = [row[place] for row in rows]
        arrays[f"history/{item.name}"] = np.array(column, dtype=np.bytes_ if item.name == "stage" else float)
    return {"result": summary}, arrays | (result.moments.arrays() if result.moments else {})


def result_from(stored: Stored) -> Result:
    try:
        listed = stored.array("problem/names").tolist() if "problem/names" in stored else []
        declared = (stored.array(f"problem/{name}") if listed else np.zeros(0) for name in _DECLARATIONS)
        layout, rows = Coordinates([name.decode() for name in listed], *declared), stored.array("result/points")
        if rows.shape[1:] != (len(listed),) and len(rows):
            raise ValueError("its points do not fit its variables")
        summary = stored.meta["result"]
        extras: dict[str, Any] = {
            "points": [layout.named(row) for row in rows],
            "names": layout.names,
            "coordinates": rows if len(layout.names) < len(listed) else None,
            "written": problem_from(stored, Team(), with_objective=False) if summary.get("multipliers") else None,
            "notes": notes_from(stored),
            "history": history_from(stored),
            "moments": Moments.from_stored(stored),
        }
        # A file without this key knows of no proof but that of its bound.
        known = {"proven_bound": summary["bound"] if summary["bound_proven"] else None}
        return Result(**{**known, **summary}, **extras)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise DamagedFileError(f"{stored.path} holds a malformed result: {error}") from None


def history_from(stored: Stored) -> list[Progress]:
    def value(name: str, cell: Any) -> Any:
        if name == "stage":
            return cell.decode()
        return None if cell != cell else int(cell) if name in _WHOLE_NUMBERS else cell

    columns = {name.removeprefix("history/"): stored.array(name).tolist() for name in stored.names("history/")}
    return [
        Progress(**{name: value(name, cell) for name, cell in zip(columns, row, strict=True)})
        for row in zip(*columns.values(), strict=True)
    ]
