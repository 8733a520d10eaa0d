"""A result as part of a result file or a checkpoint."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np

from hpcpoly.moments import Moments
from hpcpoly.progress import Progress
from hpcpoly.result import Result
from hpcpoly.storage.store import DamagedFileError, Stored

_WHOLE_NUMBERS = ("iteration", "order", "newton_steps", "cg_steps", "eigendecompositions", "nodes", "open_nodes")


def result_record(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """Points and history are arrays, with NaN for a figure that is missing. The rest is the JSON object."""
    summary = result.to_dict()
    points = np.array([list(point.values()) for point in summary.pop("points")], dtype=float)
    arrays: dict[str, Any] = {"result/points": points.reshape(len(result.points), len(result.names))}
    rows = [astuple(progress) for progress in result.history]
    for place, item in enumerate(fields(Progress)):
        column = [row[place] for row in rows]
        arrays[f"history/{item.name}"] = np.array(column, dtype=np.bytes_ if item.name == "stage" else float)
    return {"result": summary}, arrays | (result.moments.arrays() if result.moments else {})


def result_from(stored: Stored) -> Result:
    try:
        listed = stored.array("problem/names").tolist() if "problem/names" in stored else []
        names = tuple(name.decode() for name in listed)
        points = [dict(zip(names, row, strict=True)) for row in stored.array("result/points").tolist()]
        extras: dict[str, Any] = {
            "points": points,
            "names": names,
            "history": history_from(stored),
            "moments": Moments.from_stored(stored),
        }
        summary = stored.meta["result"]
        # A file without this key knows of no proof but that of its bound.
        known = {"proven_bound": summary["bound"] if summary["bound_proven"] else None}
        return Result(**{**known, **summary}, **extras)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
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
