"""Polynomials, constraints and problems, written in Python."""

from hpcpoly.modelling.constraint import Constraint
from hpcpoly.modelling.expression import Polynomial, PolynomialArray
from hpcpoly.modelling.functions import array, between, evaluate, expansion, polynomials, sphere, variables
from hpcpoly.modelling.problem import Problem

__all__ = [
    "Constraint",
    "Polynomial",
    "PolynomialArray",
    "Problem",
    "array",
    "between",
    "evaluate",
    "expansion",
    "polynomials",
    "sphere",
    "variables",
]
