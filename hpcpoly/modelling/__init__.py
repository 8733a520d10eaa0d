"""Expressions, constraints and problems, written in Python."""

from hpcpoly.modelling.constraint import Constraint
from hpcpoly.modelling.expression import Polynomial, PolynomialArray
from hpcpoly.modelling.functions import (
    any_of,
    array,
    between,
    cos,
    evaluate,
    expansion,
    maximum,
    minimum,
    norm,
    polynomials,
    rotation,
    sin,
    sphere,
    sqrt,
    variables,
)
from hpcpoly.modelling.matrices import psd
from hpcpoly.modelling.multipliers import multiplier
from hpcpoly.modelling.problem import Problem

__all__ = [
    "Constraint",
    "Polynomial",
    "PolynomialArray",
    "Problem",
    "any_of",
    "array",
    "between",
    "cos",
    "evaluate",
    "expansion",
    "maximum",
    "minimum",
    "multiplier",
    "norm",
    "polynomials",
    "psd",
    "rotation",
    "sin",
    "sphere",
    "sqrt",
    "variables",
]
