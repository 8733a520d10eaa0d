"""The answer to a power-flow case in the grid's own terms: dispatch, voltages and nodal prices."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.written import Notes


@dataclass(frozen=True)
class GridLayout:
    """What the variables and constraints of a case stand for. It travels in the problem's notes.

    The variables are vr and vi for each bus, and then pg and qg for each generator, in per unit. The first constraints
    are the buses' active balances, and the next their reactive ones.
    """

    base_mva: Floats  # one number
    buses: Floats  # their numbers in the file
    generators: Floats  # their rows in the file, from 1
    generator_buses: Floats

    @staticmethod
    def of(notes: Notes) -> "GridLayout | None":
        keys = [f"grid/{item.name}" for item in fields(GridLayout)]
        return GridLayout(*(notes[key] for key in keys)) if all(key in notes for key in keys) else None

    def notes(self) -> Notes:
        return {f"grid/{name}": numbers for name, numbers in vars(self).items()}

    def names(self) -> tuple[str, ...]:
        parts = {"vr": self.buses, "vi": self.buses, "pg": self.generators, "qg": self.generators}
        return tuple(f"{part}[{number:.0f}]" for part, numbers in parts.items() for number in numbers.tolist())

    def fits(self, names: Sequence[str], constraints: int) -> bool:
        has_base = len(self.base_mva) == 1 and self.base_mva[0] > 0
        has_rows = 0 < 2 * len(self.buses) <= constraints and len(self.generators) == len(self.generator_buses)
        return bool(has_base and has_rows and self.names() == tuple(names))

    def report(self, point: Mapping[str, float], multipliers: Sequence[float] | None) -> dict[str, Any]:
        """The result's `grid`."""
        base, count = self.base_mva.item(), len(self.buses)
        x = np.array([point[name] for name in self.names()])
        (vr, vi), (pg, qg) = x[: 2 * count].reshape(2, -1), x[2 * count :].reshape(2, -1)
        voltages = (vr + 1j * vi).tolist()
        prices = [None] * 2 * count if multipliers is None else [price / base for price in multipliers[: 2 * count]]
        return {
            "base_mva": base,
            "generators": _records(
                generator=map(int, self.generators),
                bus=map(int, self.generator_buses),
                mw=(base * pg).tolist(),
                mvar=(base * qg).tolist(),
            ),
            "buses": _records(
                bus=map(int, self.buses),
                voltage=map(abs, voltages),
                angle=(math.degrees(cmath.phase(voltage)) + 0.0 for voltage in voltages),
                price_per_mwh=prices[:count],
                price_per_mvarh=prices[count:],
            ),
        }


def _records(**columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
