"""Exact integrals of polynomials over boxes."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.modelling import conversion, numbers
from hpcpoly.modelling.collecting import native
from hpcpoly.modelling.declaration import declared, names_of
from hpcpoly.modelling.expression import wrap
from hpcpoly.modelling.grid import shaped
from hpcpoly.modelling.symbols import ANGLE, UNKNOWN
from hpcpoly.modelling.terms import Terms, compose
from hpcpoly.modelling.values import real_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import COSINE


def integral(polynomial: Any, limits: Any) -> Any:
    """The exact integral over a box, given as {x: (lower, upper)}. Other variables and unknowns stay."""
    given, box = real_of(native(polynomial)), _box(limits)
    compiled = given.compiled
    own, table = compiled.variables, compiled.expanded
    if ((own.domains >= COSINE) | (own.domains == ANGLE)).any():
        raise InputError("an integral takes a polynomial in real variables, with no angle or complex variable")
    ends = {k: box[name] for k, name in enumerate(own.names, 1) if name in box}
    for k in (k for k in ends if own.domains[k - 1] == UNKNOWN):
        raise InputError(f"{own.names[k - 1]} is an unknown; an integral runs over variables")
    if table.radii is None:
        coefficients = Terms(Table.constants(table.coefficients))
    else:
        exact = conversion.expanded_exactly(given)
        table = Table.from_dicts(dict.fromkeys(terms, 1.0) for terms in exact)
        coefficients = numbers.terms_of(np.array([c for terms in exact for c in terms.values()], dtype=object))

    inside = np.isin(table.monomials, list(ends))
    powers, others = (np.sort(table.monomials * part, axis=1) for part in (inside, ~inside))
    first, which = mono.distinct(powers)
    volume = math.prod(upper - lower for lower, upper in box.values())
    means = [math.prod(_mean(*ends[v], row.count(v)) for v in set(row) - {0}) for row in powers[first].tolist()]
    weights = numbers.terms_of(np.array([volume * mean for mean in means], dtype=object))
    weighted = compose(coefficients, which[:, None] + 1, weights)
    images = declared(own, (len(own),)).terms
    return wrap(shaped(compose(weighted, others, images).summed(table.offsets), given.shape))


def _mean(lower: Fraction, upper: Fraction, power: int) -> Fraction:
    """Of x to this power."""
    return sum((lower**k * upper ** (power - k) for k in range(power + 1)), Fraction(0)) / (power + 1)


def _box(limits: Any) -> dict[str, tuple[Fraction, Fraction]]:
    if not isinstance(limits, Mapping):
        raise InputError(f"expected limits such as {{x: (0, 1)}}, not {numbers.describe(limits)}")
    box: dict[str, tuple[Fraction, Fraction]] = {}
    for key, pair in limits.items():
        names, shape = names_of(key)
        try:
            lower, upper = (np.broadcast_to(np.array(end, dtype=object), shape).ravel().tolist() for end in pair)
        except (TypeError, ValueError):
            raise InputError(f"the limits of {', '.join(names[:3])} must be a pair (lower, upper)") from None
        for name, *ends in zip(names, lower, upper, strict=True):
            if name in box or not all(numbers.is_number(end) and abs(end) < math.inf for end in ends):
                raise InputError(f"{name} needs one pair of limits, and they must be finite numbers")
            box[name] = numbers.exact(ends[0]), numbers.exact(ends[1])
    return box
