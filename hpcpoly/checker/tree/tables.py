"""The minimum of a polynomial in whole variables over a box, by eliminating them in turn."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hpcpoly.checker.limits import require
from hpcpoly.checker.polynomials import Monomial, Polynomial

MAX_ENTRIES, MAX_EXACT_ENTRIES = 1 << 26, 1 << 22
_OVERHEAD = 2000  # of one operation on arrays, in entries
Values = Mapping[int, range]  # for each variable, in the order of elimination
Charge = Callable[[int], None]  # is told each table's size before it is made


def shown_in_doubles(g: Polynomial, values: Values, t: float, charge: Charge) -> bool:
    """Whether g ≥ t despite rounding.

    Rounding is monotone, so the result is the least, over all points, of one fixed way to evaluate g in doubles. That
    errs by at most (terms + degree + 1) roundings of Σ sup|term|. The margin is twice as much.
    """
    sizes = {x: max(abs(span[0]), abs(span[-1])) for x, span in values.items()}
    if max(sizes.values(), default=0) > 2**53:
        return False
    try:
        terms = {m: float(c) for m, c in g.items() if all(sizes[x] for x in m)}
    except OverflowError:
        return False
    # A coefficient may have underflowed. Its products with whole numbers cannot.
    size = sum(math.prod((float(sizes[x]) for x in m), start=max(abs(c), 2.0**-900)) for m, c in terms.items())
    if not size < 1e300:
        return False
    margin = (len(terms) + max(map(len, terms), default=0) + 2) * 2.0**-52 * size
    if size < 2.0**52 and all(c.denominator == 1 for c in g.values()):
        margin = 0.0
    return Fraction(float(_minimum(terms, values, np.float64, charge))) - Fraction(margin) >= t


def shown_exactly(g: Polynomial, values: Values, t: float, charge: Charge) -> bool:
    denominator = 1
    for c in g.values():
        denominator = math.lcm(denominator, c.denominator)
        charge(denominator.bit_length() // 64)
    reach = max((max(-span[0], span[-1]).bit_length() for span in values.values()), default=0)
    terms = {m: c.numerator * (denominator // c.denominator) for m, c in g.items()}
    length = 1 + max((c.bit_length() + reach * len(m) for m, c in terms.items()), default=0) // 512
    return Fraction(_minimum(terms, values, object, lambda size: charge(size * length)), denominator) >= t


def _minimum(terms: Mapping[Monomial, Any], values: Values, dtype: Any, charge: Charge) -> Any:
    # A table's axes are its variables' places in the order, ascending. A fixed variable has none.
    places = {x: place for place, x in enumerate(values)}
    lengths = [(span[-1] - span[0]) // span.step + 1 for span in values.values()]
    buckets: dict[int, dict[tuple[int, ...], Any]] = defaultdict(dict)

    def afford(scope: Sequence[int]) -> None:
        entries = math.prod(lengths[place] for place in scope)
        require(entries <= MAX_ENTRIES, "a table is too large")
        charge(entries + _OVERHEAD)

    def file(scope: tuple[int, ...], table: Any) -> None:
        bucket = buckets[scope[0] if scope else -1]
        bucket[scope] = bucket[scope] + table if scope in bucket else table

    for monomial, table in terms.items():
        scope = tuple(sorted({places[x] for x in monomial if lengths[places[x]] > 1}))
        for x in monomial:
            afford(scope)
            span = values[x]
            if lengths[places[x]] == 1:
                table = table * span[0]
            else:
                axis = np.array(span, dtype=object) if dtype is object else np.arange(span[0], span.stop, span.step)
                table = table * axis.astype(dtype).reshape([-1 if place == places[x] else 1 for place in scope])
        file(scope, table)

    for place in range(len(lengths)):
        if bucket := buckets.pop(place, None):
            union = sorted({other for scope in bucket for other in scope})
            afford(union)
            total, reached = 0, set[int]()
            # In this order the sum reaches its full size late.
            for scope in sorted(bucket, key=lambda scope: scope[::-1]):
                reached.update(scope)
                afford(list(reached))
                total = total + bucket.pop(scope).reshape([lengths[p] if p in scope else 1 for p in union])
            file(tuple(union[1:]), np.min(total, axis=0))
    return buckets[-1].get((), 0)
