"""The random dense examples. Each rank makes its own range of the terms, in graded order, with no communication."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import TooLargeError
from hpcpoly.examples.catalogue import Instance
from hpcpoly.examples.formulas import unknowns
from hpcpoly.examples.streams import Stream
from hpcpoly.jit import kernel
from hpcpoly.modelling import Problem, sphere
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.table import Table

SHARDED_ABOVE = 200_000
# Rows of FᵀF that are formed at once. Fewer make slower matrix products.
_PANEL = 768
# Multiplications between two looks at the limits: about a second's.
_WORK_BETWEEN_CHECKS = 1 << 35
_NUMBERS_BETWEEN_CHECKS = 1 << 22


def bytes_needed(instance: Instance, team: Team) -> int:
    if instance.degree > MAX_DEGREE:
        raise TooLargeError(f"the degree is {instance.degree}; the limit is {MAX_DEGREE}")
    share = _share(instance, team)
    terms, side = share.stop - share.start, _side(instance)
    panels = 8 * side * (_rows_at_once(side, team) + _PANEL) if instance.example.name == "random" else 0
    return 8 * terms + max(4 * instance.degree * terms, panels) + 1000 * instance.n


def random_polynomial(instance: Instance, team: Team) -> Problem:
    """fᵀ[x]_{2d−1} + [x^d]ᵀFᵀF[x^d], with f and the square matrix F Gaussian."""
    share = _share(instance, team)
    coefficients = np.zeros(len(share))
    lower = min(max(mono.count(instance.n, instance.degree - 1) - share.start, 0), len(share))
    Stream(instance, "coefficients").fill_normal(coefficients[:lower], share.start)
    if lower < len(share):
        _add_gram_form(coefficients[lower:], share.start + lower, instance, team)
    return _problem(instance, share, coefficients, unknowns(instance.n), ())


def random_ball(instance: Instance, team: Team) -> Problem:
    x = unknowns(instance.n)
    return _problem(instance, *_gaussian(instance, team), x, x @ x <= 1)


def random_sphere(instance: Instance, team: Team) -> Problem:
    x = unknowns(instance.n)
    return _problem(instance, *_gaussian(instance, team), x, sphere(x))


def gram_factor(instance: Instance, start: int, out: Floats) -> None:
    """Rows of F from `start` on, on a binary grid that makes every sum in the form exact.

    So the order of the sums, which changes with the BLAS and the number of threads and ranks, changes nothing.
    """
    side = out.shape[1]
    # A coefficient sums at most this many products, each at most 8² in size.
    products = side * min(side, math.comb(instance.degree, instance.degree // 2))
    scale = 2.0 ** ((53 - 6 - products.bit_length()) // 2)
    stream, numbers = Stream(instance, "factor"), out.reshape(-1)

    def fill(span: slice) -> None:
        stream.fill_normal(numbers[span], start * side + span.start)
        _round_to_grid(numbers[span], scale)

    for top in range(0, len(numbers), _NUMBERS_BETWEEN_CHECKS):
        stopping.check()
        shares = spans(min(len(numbers) - top, _NUMBERS_BETWEEN_CHECKS))
        in_threads(fill, [slice(top + share.start, top + share.stop) for share in shares])


@kernel
def _round_to_grid(numbers: Floats, scale: float) -> None:
    for k in range(len(numbers)):
        numbers[k] = min(max(np.rint(numbers[k] * scale) * (1 / scale), -8.0), 8.0)


def _add_gram_form(coefficients: Floats, first: int, instance: Instance, team: Team) -> None:
    """Adds the terms of [x^d]ᵀFᵀF[x^d] whose ranks start at `first`."""
    n, degree = instance.n, instance.degree
    ranking, basis = mono.Ranking(n, degree), mono.of_degree(n, degree // 2)
    # Entry (i, j ≥ i) belongs to a term that starts with the same variable as basis[i], so only these rows matter.
    low, high = (ranking.monomials(rank, rank + 1)[0, 0] for rank in (first, first + len(coefficients) - 1))
    top, bottom = np.searchsorted(basis[:, 0], [low, high + 1]).tolist()
    # later[k, v]: how many monomials agree with one up to place k, and have a variable above v there.
    later = np.array([[mono.count(n - v - 1, degree - k) if v < n else 0 for v in range(n + 1)] for k in range(degree)])

    side, height = len(basis), _rows_at_once(len(basis), team)
    width = min(max(_WORK_BETWEEN_CHECKS // (_PANEL * height), _PANEL), side)
    chunk, space = np.empty((height, side)), np.empty(min(_PANEL, side) * width)
    for start in range(0, side, height):
        rows = chunk[: side - start]
        gram_factor(instance, start, rows)
        for corner in range(top, bottom, _PANEL):
            end = min(corner + _PANEL, bottom)
            # The square on the diagonal is a product of its own, of which the BLAS forms only half.
            for left, right in pairwise([corner, *range(end, side, width), side]):
                stopping.check()
                panel = space[: (end - corner) * (right - left)].reshape(end - corner, -1)
                np.matmul(rows[:, corner:end].T, rows[:, left:right], out=panel)
                _add_panel(coefficients, panel, corner, left, basis, later, ranking.size - 1 - first)


@kernel
def _add_panel(coefficients: Floats, panel: Floats, top: int, left: int, basis: Ints, later: Ints, last: int) -> None:
    """Adds each entry on or above the diagonal, and its mirror image, to the term basis[i]·basis[j] if it is held."""
    half = basis.shape[1]
    for i in range(top, top + panel.shape[0]):
        place, first = 0, max(i, left)
        for j in range(first, left + panel.shape[1]):
            if j > first and basis[i, half - 1] <= basis[j - 1, half - 1] < basis[j, half - 1]:
                place += 1
            else:
                place, a, b = last, 0, 0
                for k in range(2 * half):
                    if b == half or (a < half and basis[i, a] <= basis[j, b]):
                        place -= later[k, basis[i, a]]
                        a += 1
                    else:
                        place -= later[k, basis[j, b]]
                        b += 1
            if 0 <= place < len(coefficients):
                coefficients[place] += panel[i - top, j - left] * (1 if i == j else 2)


def _side(instance: Instance) -> int:
    return mono.count(instance.n - 1, instance.degree // 2)


def _rows_at_once(side: int, team: Team) -> int:
    """Each chunk of F costs a pass over this rank's part of FᵀF. It takes little more room than the monomials will."""
    return -(-side // min(2 * team.size, -(-side // 256)))


def _share(instance: Instance, team: Team) -> range:
    count = instance.example.terms(instance.n, instance.degree)
    return team.share(count) if count > SHARDED_ABOVE else range(count)


def _gaussian(instance: Instance, team: Team) -> tuple[range, Floats]:
    share = _share(instance, team)
    coefficients = np.empty(len(share))
    Stream(instance, "coefficients").fill_normal(coefficients, share.start)
    return share, coefficients


def _problem(instance: Instance, share: range, coefficients: Floats, x: Any, constraints: Any) -> Problem:
    """The terms are the last ones in graded order: all of them, or those of the top degree."""
    ranking, count = mono.Ranking(instance.n, instance.degree), instance.example.terms(instance.n, instance.degree)
    skipped = ranking.size - count
    objective = Table.single(ranking.monomials(skipped + share.start, skipped + share.stop), coefficients)
    frame = Problem(x.sum(), constraints).written
    return Problem.from_written(replace(frame, objective=objective, sharded=len(share) < count))


BUILDERS = {"random": random_polynomial, "random-ball": random_ball, "random-sphere": random_sphere}
