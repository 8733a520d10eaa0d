"""Numbers and polynomials that an SOS program is to choose, and their values once it has."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np

from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.modelling import calculus, conversion, numbers
from hpcpoly.modelling.collecting import native
from hpcpoly.modelling.declaration import declared, names_of, new_variables
from hpcpoly.modelling.expression import wrap
from hpcpoly.modelling.grid import shaped
from hpcpoly.modelling.symbols import UNKNOWN
from hpcpoly.modelling.terms import check_width, compose
from hpcpoly.modelling.values import real_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Number

_MOST_COEFFICIENTS = 10_000_000


def unknowns(names: str | Sequence[str], shape: Any = None) -> Any:
    """Numbers for `sos_program` to choose. Names and shapes are as for `variables`."""
    return wrap(declared(*new_variables(names, shape, None, None, UNKNOWN)))


def unknown_polynomial(name: str, variables: Any, degree: int, min_degree: int = 0) -> Any:
    """It has the unknown name[k] for its k-th monomial, in graded order, from `min_degree` to `degree`."""
    for label, value in (("degree", degree), ("min_degree", min_degree)):
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
            raise InputError(f"{label} must be a whole number, 0 or more, not {numbers.describe(value)}")
    if min_degree > degree:
        raise InputError(f"min_degree {min_degree} is above degree {degree}")
    check_width(degree + 1)
    given = real_of(native(variables))
    names = names_of(given)[0]
    if len(set(names)) < len(names) or UNKNOWN in given.compiled.variables.domains:
        raise InputError("an unknown polynomial needs distinct variables, and an unknown is none")
    if (count := mono.count(len(names), degree)) > _MOST_COEFFICIENTS:
        raise TooLargeError(f"a polynomial of degree {degree} in {len(names)} variables has {count:.3g} coefficients")
    monomials = mono.up_to_degree(len(names), int(degree))[mono.count(len(names), min_degree - 1) :]
    coefficients, shape = new_variables(name, len(monomials), None, None, UNKNOWN)
    if len(shape) > 1:
        raise InputError(f"an unknown polynomial has one name, not {name!r}")
    terms = compose(declared(coefficients, shape).terms, monomials, given.terms)
    return wrap(shaped(terms.summed(np.array([0, len(monomials)])), ()))


def with_values(expression: Any, values: Mapping[str, Number]) -> Any:
    """Exactly. An unknown that has no value is 0. What has no variables left becomes floats, or else fractions."""
    given = real_of(native(expression))
    own = given.compiled.variables
    names = [name for name, domain in zip(own.names, own.domains.tolist(), strict=True) if domain == UNKNOWN]
    replacements = numbers.terms_of(np.array([values.get(name, 0) for name in names], dtype=object))
    result = shaped(calculus.substituted(given.compiled, names, replacements), given.shape) if names else given
    if len(names) < len(own):
        return wrap(result)
    if result.compiled.operations:
        return wrap(result)({})
    return plain_numbers([terms.get((), 0) for terms in conversion.expanded_exactly(result)], given.shape)


def plain_numbers(exact: Sequence[Number], shape: tuple[int, ...]) -> Any:
    """Floats if those are exact, and else fractions."""
    are_doubles = all(-1e308 < number < 1e308 and float(number) == number for number in exact)
    listed = np.array(exact, dtype=float) if are_doubles else np.array(list(map(Fraction, exact)), dtype=object)
    return listed.reshape(shape) if shape else listed.tolist()[0]
