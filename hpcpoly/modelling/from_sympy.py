"""Polynomials from SymPy, with what the symbols' assumptions say about the variables."""

import logging
import math
import re
from collections import Counter
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.formats.pop_syntax import name_fault
from hpcpoly.modelling import grid, numbers
from hpcpoly.modelling.declaration import declared, names_of
from hpcpoly.modelling.grid import Grid, grid_of
from hpcpoly.modelling.symbols import Variables, new_serials
from hpcpoly.polynomial.written import BINARY, INTEGER, REAL, SPIN

_log = logging.getLogger("hpcpoly")
_SHOWN_NAMES = 5
# No variable can be held to these, and the nearest kind of variable would be far off.
_REFUSED = (
    ("commutative", False),
    ("imaginary", True),
    ("real", False),
    *((fact, True) for fact in ("prime", "composite", "odd", "even", "polar")),
)


class _Range(NamedTuple):
    """A variable's domain and bounds."""

    domain: int
    lower: float
    upper: float


def from_sympy(expression: Any, variables: Any) -> Grid:
    import sympy

    if isinstance(expression, sympy.Poly):
        expression = expression.as_expr()
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise InputError(f"expected a SymPy expression, not {numbers.describe(expression)}")
    indexed = expression.atoms(sympy.Indexed)
    symbols = sorted(indexed | expression.free_symbols - {item.base.label for item in indexed}, key=_natural)
    known = _variables_by_name(symbols, symbols if variables is None else variables)
    done: dict[Any, Grid] = {}

    def convert(part: Any) -> Grid:
        if part not in done:
            done[part] = build(part)
        return done[part]

    def build(part: Any) -> Grid:
        if part.is_Symbol or isinstance(part, sympy.Indexed):
            if (name := _name(part)) not in known:
                raise InputError(f"{name} is not among the variables given")
            return known[name]
        if part.is_Rational or part.is_Float:
            ratio = sympy.Rational(part)
            return grid_of(Fraction(int(ratio.p), int(ratio.q)))
        if part.is_number and part.is_real:
            return grid_of(float(part))
        if part.is_Add or part.is_Mul:
            return reduce(grid.add if part.is_Add else grid.multiply, map(convert, part.args))
        if part.is_Pow and part.exp.is_Number and part.exp.is_finite:
            return grid.power(convert(part.base), int(part.exp) if part.exp.is_Integer else float(part.exp))
        raise InputError(f"{str(part)[:60]} is not a polynomial with finite real coefficients")

    return convert(expression)


def _variables_by_name(symbols: list[Any], variables: Any) -> dict[str, Grid]:
    """`variables` are the user's own, or SymPy's symbols to make them from."""
    import sympy

    for name, count in Counter(map(_name, symbols)).most_common(1):
        if count > 1:
            raise InputError(f"two different SymPy symbols are named {name}; rename one, or use one symbol for both")
    if isinstance(variables, (list, tuple)) and all(isinstance(item, sympy.Basic) for item in variables):
        variables = _declared(variables)
    given = grid_of(variables)
    known = {name: given.at(place) for name, place in zip(names_of(given)[0], given.places.flat, strict=True)}
    _warn_of_lost_assumptions(symbols, given.compiled.variables)
    return known


def _declared(symbols: Any) -> Grid:
    names = list(map(_name, symbols))
    for name in names:
        if fault := name_fault(name):
            raise InputError(f"the symbol {name!r} cannot be a variable: {fault}")
    domains, lower, upper = np.array(list(map(_range, symbols)), dtype=float).reshape(-1, 3).T.copy()
    return declared(Variables(names, domains.astype(np.int64), lower, upper, new_serials(len(names))), (len(names),))


def _range(symbol: Any) -> _Range:
    """The least closed range that holds every value that the assumptions allow."""
    if symbol.is_zero:
        return _Range(REAL, 0.0, 0.0)
    for fact, truth in _REFUSED:
        if getattr(symbol, f"is_{fact}") is truth:
            advice = "write it as 2*k or 2*k + 1 with an integer k" if fact in ("odd", "even") else "use a real symbol"
            raise InputError(f"no variable can honour {fact}={truth} on the symbol {_name(symbol)}; {advice}")
    whole = bool(symbol.is_integer)
    lower = float(whole and bool(symbol.is_positive)) if symbol.is_negative is False else -math.inf
    upper = 0.0 - (whole and bool(symbol.is_negative)) if symbol.is_positive is False else math.inf
    return _Range(INTEGER if whole else REAL, lower, upper)


def _warn_of_lost_assumptions(symbols: list[Any], variables: Variables) -> None:
    places = {name: place for place, name in enumerate(variables.names)}
    losses: dict[str, list[str]] = {}
    for symbol in symbols:
        if (k := places.get(_name(symbol))) is not None:
            actual = _Range(variables.domains[k], variables.lower[k], variables.upper[k])
            if loss := _loss(symbol, actual):
                losses.setdefault(loss, []).append(repr(_name(symbol)))
    for loss, names in losses.items():
        shown = ", ".join(names[:_SHOWN_NAMES]) + ", ..." * (len(names) > _SHOWN_NAMES)
        _log.warning("from_sympy, for %s: %s", shown, loss)


def _loss(symbol: Any, actual: _Range) -> str | None:
    """What the symbol assumes, and a variable with this range does not ensure."""
    wanted = _range(symbol)
    least, most = {BINARY: (0, 1), SPIN: (-1, 1)}.get(actual.domain, (-math.inf, math.inf))
    lower, upper = max(actual.lower, least), min(actual.upper, most)
    if wanted.domain == INTEGER and actual.domain == REAL:
        return "integer=True is not honoured, because the variable given is real"
    if lower < wanted.lower or upper > wanted.upper:
        return "the assumption on the sign is not honoured, because the variable given has wider bounds"
    if symbol.is_zero is False and lower <= 0 <= upper and actual.domain != SPIN and symbol.is_integer is not False:
        if symbol.is_extended_positive or symbol.is_extended_negative:
            fact, relation = ("positive", ">=") if symbol.is_extended_positive else ("negative", "<=")
            return f"{fact}=True is taken as {relation} 0, because the feasible set must be closed"
        return "nonzero=True is not honoured, because the feasible set must be closed"
    if actual.domain == REAL and not symbol.is_zero and (symbol.is_algebraic or symbol.is_integer is False):
        return "being rational, irrational, algebraic or not whole is not honoured; the variable takes any real value"
    if symbol.is_complex and not symbol.is_real:
        return "complex=True is not honoured; the variable is real"
    return None


def _name(symbol: Any) -> str:
    return str(symbol).replace(" ", "")


def _natural(symbol: Any) -> list[Any]:
    """Sorts x2 before x10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", _name(symbol)))]
