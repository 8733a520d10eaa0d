"""Evidence that a problem is unbounded: a feasible curve along which the objective has no limit.

Floating-point searches propose curves, and only `check.checked` accepts one.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.errors import InputError
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Budget, OutOfWork, Polynomial
from hpcpoly.polynomial.rational import Expander
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.eliminate import eliminated
from hpcpoly.presolve.matrices import small_minors
from hpcpoly.presolve.model import Model
from hpcpoly.unbounded.check import Curve, checked
from hpcpoly.unbounded.monomials import monomial_curves
from hpcpoly.unbounded.rays import Rays
from hpcpoly.unbounded.series import Series, evaluate
from hpcpoly.unbounded.system import EQUALITY, INEQUALITY, OBJECTIVE, System
from hpcpoly.unbounded.valleys import valley_curves

__all__ = ["Curve", "find_curve"]

_MOST_TERMS = 1_000_000
_VALLEY_TERMS, _VALLEY_WORK = 2_000, 4_000
_CHECK_WORK = 100_000
_SCREENED_CURVES, _SCREENED_TERMS = 1_000, 300_000


def find_curve(problem: WrittenProblem, model: Model, hints: Floats, seed: int) -> Curve | None:
    """A curve checked exactly against the written problem, or None, which shows nothing. Never collective.

    `hints` are points in the model's variables where local search ran away, or feasible ones.
    """
    terms = sum(len(table.coefficients) for table in (model.objective, model.inequalities, model.equalities))
    bounded = np.append(True, np.isfinite(model.lower) & np.isfinite(model.upper))
    if model.sharded or bounded.all():
        return None
    if terms > _MOST_TERMS:
        return _along_an_axis(problem, model, bounded)
    if _plainly_bounded(model.objective, bounded):
        return None
    # An InputError here is an overflow or a limit met by a trial substitution, and no fault of the problem.
    with np.errstate(all="ignore"), suppress(OutOfWork, InputError):
        system, images = _reduced(problem, model)
        budget = Budget(_CHECK_WORK + 2 * terms)
        for variables in _proposals(problem, system, images, _as_written(model, hints), np.random.default_rng(seed)):
            variables |= {x: evaluate(image, variables, budget) for x, image in images.items()}
            if curve := checked(problem, variables, budget):
                return curve
    return None


def _along_an_axis(problem: WrittenProblem, model: Model, bounded: Bools) -> Curve | None:
    """All that is cheap with millions of terms: one axis from 0, on which a pure power of the top degree falls."""
    monomials, coefficients = model.objective.monomials, model.objective.coefficients
    for term in np.flatnonzero(monomials[:, 0] == monomials[:, -1]):
        u, sign = monomials[term, 0], 1 if coefficients[term] < 0 else -1
        if not bounded[u] and (sign > 0 or monomials.shape[1] % 2):
            with suppress(OutOfWork):
                return checked(problem, {int(model.originals[u - 1]): {1: sign}}, Budget(_CHECK_WORK))
            break
    return None


def _plainly_bounded(objective: Table, bounded: Bools) -> bool:
    """Whether every term of the objective is a positive square or holds only bounded variables."""
    monomials = mono.with_width(objective.monomials, 2 * (objective.degree // 2 + 1))
    square = (monomials[:, ::2] == monomials[:, 1::2]).all(axis=1) & (objective.coefficients >= objective.errors)
    return bool((square | bounded[monomials].all(axis=1)).all())


def _reduced(problem: WrittenProblem, model: Model) -> tuple[System, dict[int, Polynomial]]:
    """The problem after the model's eliminations, made again exactly, but in its written coordinates."""
    facts, images = eliminated(problem, model.derivation.eliminations)
    steps, bulk = model.derivation, facts.bulk
    kinds = [EQUALITY if equality else INEQUALITY for equality in facts.equalities]
    rows = [(p, kind) for p, kind in zip(facts.polynomials, kinds, strict=True) if any(p)]
    rows += [(p, INEQUALITY) for p in small_minors(facts) if any(p)]
    rows += [(facts.objective, OBJECTIVE)] if bulk.objective is None else []
    large = Table.stack(bulk.tables) if bulk.terms else None
    if large is not None and images:
        large = substitute(large, exact.image_table(images, len(problem.names)))
    large_kinds = [kinds[fact] for fact in bulk.facts] + [OBJECTIVE] * (bulk.objective is not None)

    lower, upper = np.zeros((2, len(problem.names) + 1))
    kept = model.originals - 1
    for ends, own, declared, tighter in (
        (lower, model.lower, problem.lower, np.maximum),
        (upper, model.upper, problem.upper, np.minimum),
    ):
        ends[model.originals] = tighter(steps.centres[kept] + steps.scales[kept] * own, declared[kept])
    system = System([p for p, _ in rows], [kind for _, kind in rows] + large_kinds, lower, upper, large)
    return system, images


def _as_written(model: Model, hints: Floats) -> Floats:
    """The finite hints in the written coordinates, with 0 for the eliminated variables."""
    steps, kept = model.derivation, model.originals - 1
    moved = steps.centres[kept] + steps.scales[kept] * np.reshape(hints, (-1, model.variables))
    points = np.zeros((len(moved), len(steps.centres) + 1))
    points[:, model.originals] = moved
    return points[(np.abs(points) < 1e150).all(axis=1)]


def _proposals(
    problem: WrittenProblem, system: System, images: dict[int, Polynomial], hints: Floats, random: np.random.Generator
) -> Iterator[dict[int, Series]]:
    terms = len(system.table.coefficients)
    rays = Rays(system, hints, random, Budget(_CHECK_WORK + 20 * terms))
    with suppress(OutOfWork):
        yield from rays
    if count := min(_SCREENED_CURVES, _SCREENED_TERMS // max(terms, len(system.lower))):
        yield from monomial_curves(system, rays.bases, hints, random, count)
    if system.large is None and terms <= _VALLEY_TERMS:
        budget = Budget(_VALLEY_WORK + 4 * terms)
        yield from valley_curves(system, _brackets(problem, images), rays.bases, random, budget)


def _brackets(problem: WrittenProblem, images: dict[int, Polynomial]) -> list[Polynomial]:
    """The first few bracketed sums of the written form, multiplied out."""
    symbols = problem.symbols
    written = symbols.definitions.take(np.arange(min(len(symbols.definitions), 16)))
    sums = Expander(symbols)(written, symbols.expand(written), range(len(written))).values()
    return [p for p in sums if len(p) <= 20 and images.keys().isdisjoint(exact.variables(p))]
