"""Expressions and arrays of them, as users see them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.modelling import arithmetic, conversion, grid, numpy_functions, points, values
from hpcpoly.modelling.constraint import Constraint, compared
from hpcpoly.modelling.declaration import as_declared, names_of
from hpcpoly.modelling.from_sympy import from_sympy
from hpcpoly.modelling.grid import Grid, Shape, Wrapper, grid_of, is_operand
from hpcpoly.modelling.printing import display
from hpcpoly.modelling.values import Value, value_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.operations import MAX, MIN

_FUNCTIONS = "sqrt, abs, maximum, minimum and norm, and cos and sin of angles"
_OTHERWISE = "For exp, log or another function, fit a polynomial or a quotient to it over the range of its argument"


def wrap(value: Value) -> Any:
    expression: Expression = object.__new__(PolynomialArray if value.shape else Polynomial)
    expression._value = value
    return expression


def _strict(*_: Any) -> NoReturn:
    raise InputError(
        "< and > are not supported, since a strict constraint's optimum need not exist: use <= or >=. "
        "In place of Python's max and min, use hp.maximum and hp.minimum"
    )


def _unequal(*_: Any) -> NoReturn:
    raise InputError("!= is not a supported constraint: use ==, <= or >=, or any_of([f <= g - 1, f >= g + 1])")


def _comparison(relation: str, a: Any, b: Any) -> Constraint:
    body, equality, flipped = compared(a, relation, b)
    return Constraint(wrap(body), equality, flipped)


def _wrapped(function: Callable[..., Value]) -> Callable[..., Any]:
    return lambda *operands: wrap(function(*operands))


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    **{ufunc: _wrapped(function) for ufunc, function in numpy_functions.ELEMENTWISE.items()},
    np.greater_equal: partial(_comparison, ">="),
    np.less_equal: partial(_comparison, "<="),
    np.equal: partial(_comparison, "=="),
    np.greater: _strict,
    np.less: _strict,
    np.not_equal: _unequal,
}


def _operator(operation: Callable[..., Any], reflected: bool = False) -> Any:
    def method(self: Expression, other: Any) -> Any:
        if not is_operand(other):
            return NotImplemented
        return operation(other, self) if reflected else operation(self, other)

    return method


class Expression(Wrapper):
    """What a polynomial and an array of polynomials have in common. Both are immutable."""

    __slots__ = ()
    __array_priority__ = 1000

    __add__, __radd__ = _operator(_UFUNCS[np.add]), _operator(_UFUNCS[np.add], reflected=True)
    __sub__, __rsub__ = _operator(_UFUNCS[np.subtract]), _operator(_UFUNCS[np.subtract], reflected=True)
    __mul__, __rmul__ = _operator(_UFUNCS[np.multiply]), _operator(_UFUNCS[np.multiply], reflected=True)
    __truediv__, __rtruediv__ = _operator(_UFUNCS[np.divide]), _operator(_UFUNCS[np.divide], reflected=True)
    __pow__, __rpow__ = _operator(_UFUNCS[np.power]), _operator(_UFUNCS[np.power], reflected=True)
    __matmul__, __rmatmul__ = _operator(_UFUNCS[np.matmul]), _operator(_UFUNCS[np.matmul], reflected=True)
    __ge__, __le__ = _operator(_UFUNCS[np.greater_equal]), _operator(_UFUNCS[np.less_equal])
    __eq__, __ne__ = _operator(_UFUNCS[np.equal]), _operator(_unequal)
    __gt__ = __lt__ = _operator(_strict)
    __hash__ = object.__hash__

    def __init__(self, value: Any = 0) -> None:
        self._value = value_of(value)
        if bool(self.shape) != isinstance(self, PolynomialArray):
            raise InputError(f"a {type(self).__name__} cannot have the shape {self.shape}")

    def __reduce__(self) -> tuple[Any, ...]:
        return wrap, (self._value,)

    def __neg__(self) -> Any:
        return wrap(values.linear(grid.negative, self._value))

    def __pos__(self) -> Any:
        return self

    def __xor__(self, other: Any) -> NoReturn:
        raise InputError("in Python, a power is written ** and not ^")

    def __abs__(self) -> Any:
        return wrap(arithmetic.absolute(self))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _UFUNCS:
            raise InputError(f"numpy.{ufunc.__name__} is not supported: a model may use {_FUNCTIONS}. {_OTHERWISE}")
        if "out" in options:
            raise InputError("a NumPy array cannot take polynomials in place: write a = a + f, not a += f")
        return _UFUNCS[ufunc](*inputs) if method == "__call__" and not options else NotImplemented

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.shape, np.ndim, np.size):
            return function(np.broadcast_to(0, self.shape), *arguments[1:], **options)
        if function not in numpy_functions.FUNCTIONS:
            raise InputError(f"numpy's {function.__name__} does not take polynomials")
        return wrap(numpy_functions.FUNCTIONS[function](*arguments, **options))

    def __repr__(self) -> str:
        return display(self._value)

    def __str__(self) -> str:
        return display(self._value, full=True)

    def _repr_latex_(self) -> str:
        return f"${display(self._value, latex=True)}$"

    def __call__(self, /, *point: Any, **named: Any) -> Any:
        """The value of the written form: f({"x": 1}), f({x: 1}), f(x=1), or f([1]) in the order of `variables`."""
        return points.value_at(self._value, points.point_from(self._value, point, named))

    @property
    def shape(self) -> Shape:
        return self._value.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self._value.size

    @property
    def variables(self) -> PolynomialArray:
        """Those that it was written with, in order of creation."""
        return wrap(as_declared(points.variables_in(self._value)))

    @property
    def degree(self) -> int:
        """The highest degree that is left after multiplying out."""
        return conversion.expanded(values.rows_of(self._value)).degree

    @property
    def real(self) -> Any:
        return wrap(values.real_part(self._value))

    @property
    def imag(self) -> Any:
        return wrap(values.imaginary_part(self._value))

    def conj(self) -> Any:
        return wrap(values.conjugate(self._value))

    conjugate = conj

    def sum(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrap(values.total(self._value, axis, keepdims))

    def diff(self, *variables: Any) -> Any:
        """The derivative by each variable in turn. A count repeats the variable before it: f.diff(x, 2)."""
        result, last = self, None
        for item in variables:
            repeats = isinstance(item, (int, np.integer)) and last is not None and item >= 1
            last = last if repeats else item
            for _ in range(item - 1 if repeats else 1):
                result = result.gradient(last)
        return result

    def gradient(self, variables: Any = None) -> Any:
        """All first derivatives, with this shape followed by that of `variables`."""
        names, shape = names_of(self.variables if variables is None else variables)
        rates = values.linear(lambda part: points.gradient(part, names), self._value)
        return wrap(values.reshaped(rates, self.shape + shape))

    def subs(self, /, *replacements: Any, **named: Any) -> Any:
        """Numbers or polynomials in place of variables, all at once: f.subs(x, 1), f.subs({x: y}), f.subs(x=1)."""
        pairs = replacements[0] if len(replacements) == 1 else [replacements] if replacements else []
        pairs = list(pairs.items()) if isinstance(pairs, Mapping) else pairs
        if not isinstance(pairs, (list, tuple)) or any(not isinstance(p, (list, tuple)) or len(p) != 2 for p in pairs):
            raise InputError("subs takes a variable and its replacement, a dict or list of such pairs, or keywords")
        return wrap(points.substituted(self._value, [*pairs, *named.items()]))

    def expand(self) -> Any:
        """Multiplied out, with like terms merged. Unlike every other operation, this may round."""
        return wrap(values.linear(conversion.multiplied_out, self._value))


class Polynomial(Expression):
    """A polynomial or another expression, kept exactly as it was written."""

    __slots__ = ()

    # NumPy looks for methods of these names on the elements of an array of objects.
    sqrt, cos, sin = _UFUNCS[np.sqrt], _UFUNCS[np.cos], _UFUNCS[np.sin]

    @staticmethod
    def from_exponents(exponents: Any, coefficients: Any, variables: Any = None) -> Polynomial:
        """Σₖ coefficients[k] Πⱼ variables[j]^exponents[k, j]. The variables are x[0], x[1], ... unless given."""
        return wrap(conversion.from_exponents(exponents, coefficients, variables))

    @staticmethod
    def from_tensor(tensor: Any, *vectors: Any) -> Polynomial:
        """Σ T[i, j, ...] u[i] v[j] ⋯. A lone vector serves every axis."""
        return wrap(conversion.from_tensor(tensor, vectors))

    @staticmethod
    def from_sympy(expression: Any, variables: Any = None) -> Any:
        """An expression, an array for a matrix, or constraints. Symbols are matched to `variables` by name."""
        return from_sympy(expression, variables, wrap)

    @property
    def name(self) -> str:
        """A variable's name."""
        return names_of(self)[0][0]

    def terms(self, exact: bool = False) -> list[tuple[dict[str, int], Any]]:
        """The expansion, as pairs such as ({"x": 2, "y": 1}, 3.0). With `exact`, the numbers are fractions."""
        return conversion.terms_of(self._grid, exact)

    def coefficient(self, monomial: Any) -> float:
        """The expansion's coefficient of a monomial such as x**2*y, or 1."""
        wanted = Polynomial(monomial).terms()
        if len(wanted) != 1 or wanted[0][1] != 1:
            raise InputError("expected a monomial: a product of variables, or 1")
        real = self._grid
        names, table = list(dict.fromkeys([*real.compiled.variables.names, *wanted[0][0]])), conversion.expanded(real)
        found = mono.Lookup(points.expanded_in(grid_of(monomial), names).monomials).find(table.monomials)
        return float(table.coefficients[found == 0].sum())

    def to_exponents(self, variables: Any = None) -> tuple[Any, np.ndarray]:
        """The expansion as `from_exponents` takes it, with the exponents in a SciPy sparse array."""
        real = self._grid
        names = real.compiled.variables.names if variables is None else names_of(variables)[0]
        return conversion.to_exponents(real, names)

    def __float__(self) -> float:
        real = self._grid
        if len(real.compiled.variables) and (real.compiled.operations or self.degree):
            raise InputError(
                "an expression with variables is not a number, so math and SymPy cannot take it. "
                f"hpcpoly has its own {_FUNCTIONS}. {_OTHERWISE}"
            )
        return float(real.compiled(np.zeros(len(real.compiled.variables)))[0])


class PolynomialArray(Expression):
    """An array of polynomials that follows NumPy's rules."""

    __slots__ = ()

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return wrap(self._value.at(self._value.places[key]))

    def __iter__(self) -> Iterator[Any]:
        return (wrap(self._value.at(places)) for places in self._value.places)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # SciPy's sparse operators give way to ours only for an operand that converts to a 0-d object array.
        opaque = sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse")
        elements = np.empty(() if opaque else self.shape, dtype=object)
        if not opaque:
            elements.ravel()[:] = list(self.ravel())
        return elements if dtype is None else elements.astype(dtype)

    @property
    def T(self) -> PolynomialArray:
        return self.transpose()

    def transpose(self, *axes: Any) -> PolynomialArray:
        return wrap(values.rearranged(lambda places: places.transpose(*axes), self))

    def reshape(self, *shape: Any, order: Any = "C") -> Any:
        return wrap(values.rearranged(lambda places: places.reshape(*shape, order=order), self))

    def ravel(self) -> PolynomialArray:
        return wrap(values.linear(lambda part: Grid(part.node, (self.size,)), self._value))

    flatten = ravel

    def diagonal(self, offset: int = 0, axis1: int = 0, axis2: int = 1) -> PolynomialArray:
        return wrap(values.rearranged(lambda places: places.diagonal(offset, axis1, axis2), self))

    def trace(self, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
        return self.diagonal(offset, axis1, axis2).sum(-1)

    def dot(self, other: Any) -> Any:
        return wrap(numpy_functions.dot(self, other))

    def mean(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrap(arithmetic.mean(self, axis, keepdims))

    def prod(self, axis: Any = None) -> Any:
        return wrap(arithmetic.product(self, axis))

    def max(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrap(arithmetic.extremum_along(MAX, self, axis, keepdims))

    def min(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrap(arithmetic.extremum_along(MIN, self, axis, keepdims))

    def tolist(self) -> list[Any]:
        return [item.tolist() if item.shape else item for item in self]
