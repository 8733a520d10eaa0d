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
from hpcpoly.modelling.integration import integral
from hpcpoly.modelling.matrices import psd
from hpcpoly.modelling.multipliers import multiplier
from hpcpoly.modelling.problem import Problem
from hpcpoly.modelling.program import nonnegative
from hpcpoly.modelling.unknown import unknown_polynomial, unknowns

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
    "integral",
    "maximum",
    "minimum",
    "multiplier",
    "nonnegative",
    "norm",
    "polynomials",
    "psd",
    "rotation",
    "sin",
    "sphere",
    "sqrt",
    "unknown_polynomial",
    "unknowns",
    "variables",
]
