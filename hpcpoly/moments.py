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

if TYPE_CHECKING:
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
