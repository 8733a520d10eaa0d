"""Settles a convex quadratic program directly: its minimiser, and its Lagrangian as a certificate."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.convex.kkt import minimise
from hpcpoly.certify.convex.program import convex_program
from hpcpoly.certify.convex.proof import prove
from hpcpoly.polynomial.exact import OutOfWork
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model

# Overflow is an ArithmeticError.
_GIVING_UP = OutOfWork, ArithmeticError, np.linalg.LinAlgError


@dataclass(frozen=True, eq=False)
class ConvexOptimum:
    """A minimiser in the original variables. Only the certificate proves anything: convexity is tested to rounding."""

    x: Floats
    certificate: Certificate | None


def convex_optimum(problem: WrittenProblem, model: Model) -> ConvexOptimum | None:
    """None if the problem is of another kind, too large, infeasible or unbounded. Not for a shard."""
    if model.contradictory:
        return None
    point = certificate = None
    with np.errstate(all="ignore"), suppress(*_GIVING_UP):
        if (program := convex_program(problem)) and (point := minimise(program)):
            certificate = prove(program, point)
    return None if point is None else ConvexOptimum(point.x, certificate)
