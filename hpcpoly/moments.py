"""The pseudo-moments that a solved relaxation gives, kept for `Result.moment`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.goal import sphere_form

if TYPE_CHECKING:
    from hpcpoly.relax.scaling import ScaledRelaxation
    from hpcpoly.storage.store import Stored

MOST_KEPT = 200_000
_TABLES, _PARTS = ("lift", "form"), ("offsets", "monomials", "coefficients")


@dataclass(frozen=True, eq=False)
class Moments:
    """A relaxation's pseudo-moments, as a linear functional on polynomials in the original variables."""

    monomials: Ints  # in the presolved variables
    values: Floats
    lift: Table  # the original variables in terms of those
    rules: Ints
    sign_classes: Ints
    form: Table  # on the sphere, the quadratic form that equals 1, as only the top degree has moments; else empty

    @staticmethod
    def from_iterate(scaled: ScaledRelaxation, y: Floats, sign_classes: Ints | None) -> Moments:
        """Collective. `sign_classes` are those that split the relaxation's blocks, if any did."""
        index, goal, model = scaled.relaxation.index, scaled.relaxation.goal, scaled.relaxation.goal.model
        monomials = index.monomials(0, min(index.count, MOST_KEPT))
        classes = np.zeros(model.variables + 1, dtype=np.uint64) if sign_classes is None else sign_classes
        form = sphere_form(model.equalities) if goal.kind == "sphere" else Table.stack([])
        values = scaled.moments(y, monomials)
        if goal.kind == "unconstrained" and values[0] > 0:
            values /= values[0]
        return Moments(monomials, values, model.lift, model.rules, classes, form)

    def of(self, polynomials: Table) -> Floats:
        table = substitute(polynomials, self.lift).reduced(self.rules)
        table = table.where(np.bitwise_xor.reduce(self.sign_classes[table.monomials], axis=1) == 0)
        if len(self.form):
            table = table.where(mono.degrees(table.monomials) % 2 == 0)
            while (low := mono.degrees(table.monomials) < self.monomials.shape[1]).any():
                table = table.where(~low) + table.where(low) * self.form.take(np.zeros(len(table), dtype=np.int64))
        places = mono.Lookup(self.monomials).find(table.monomials)
        if (places < 0).any():
            raise InputError(
                "that moment is not known: the relaxation has no such monomial, or it is beyond the "
                f"{MOST_KEPT:,} of lowest degree that a result keeps; raise `order`, or use structure='none'"
            )
        return table.sums(table.coefficients * self.values[places])

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name) for name in ("monomials", "values", "rules", "sign_classes")}
        arrays |= {f"{table}/{part}": getattr(getattr(self, table), part) for table in _TABLES for part in _PARTS}
        return {f"moments/{name}": values for name, values in arrays.items()}

    @staticmethod
    def from_stored(stored: Stored) -> Moments | None:
        if "moments/values" not in stored:
            return None
        arrays = {name.removeprefix("moments/"): stored.array(name) for name in stored.names("moments/")}
        lift, form = (Table(*(arrays[f"{table}/{part}"] for part in _PARTS)) for table in _TABLES)
        return Moments(arrays["monomials"], arrays["values"], lift, arrays["rules"], arrays["sign_classes"], form)
