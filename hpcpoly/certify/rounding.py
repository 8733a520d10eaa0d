"""Starts for local solves, drawn from a relaxation's moments."""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.extraction import MomentFactor, extract, moment_factor, onto_sphere
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.forced_squares import on_squares
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.tuning import routes as tuning


def moment_starts(
    scaled: ScaledRelaxation, iterate: Iterate, samples: int, random: np.random.Generator
) -> tuple[Floats | None, int | None]:
    """The atoms of a flat moment matrix and their number, or else samples and None."""
    plan, atoms = scaled.relaxation.plan, None
    if not (variables := plan.goal.model.variables):
        return None, None
    starts, samples = [np.zeros((0, variables))], max(2, min(samples, tuning.SAMPLED_NUMBERS // variables))
    if len(plan.cliques) == 1:
        factor = moment_factor(scaled, iterate.z, random)
        atoms = extract(plan, factor, random)
        starts.append(factor_starts(plan, factor, samples, random) if atoms is None else atoms)
    if plan.goal.kind != "sphere":
        starts.append(gaussian_starts(scaled, iterate.y, samples if atoms is None else 0, random))
    if plan.goal.model.matrices:
        # Only the first few get Newton steps, and the moment block lacks the free variables of a linear matrix.
        starts.insert(0, starts[-1][:1])
    return on_squares(plan, np.vstack(starts)), None if atoms is None else len(atoms)


def separator_starts(
    scaled: ScaledRelaxation, push: Floats, point: Floats, random: np.random.Generator
) -> Floats | None:
    """What keeps the point's face from the cone is a better point's monomial vector, less its part along this one's."""
    plan = scaled.relaxation.plan
    if len(plan.cliques) > 1 or not plan.goal.model.variables:
        return None
    factor = moment_factor(scaled, push, random)
    own, columns = mono.values(factor.basis, point)[:, None], factor.columns[:, :3]
    sizes = np.linalg.norm(columns * factor.weights[:, None], axis=0).max(initial=0)
    own *= 0.5 * sizes / (np.linalg.norm(own[:, 0] * factor.weights) or 1.0)
    mixed = MomentFactor(factor.basis, np.hstack((columns, own)), factor.weights)
    return on_squares(plan, factor_starts(plan, mixed, tuning.SEPARATOR_SAMPLES, random))


def gaussian_starts(scaled: ScaledRelaxation, y: Floats, count: int, random: np.random.Generator) -> Floats:
    """The first moments, then samples of a Gaussian with the first and second moments.

    Each clique's new variables are drawn given those that earlier cliques fixed, which keeps their signs consistent.
    """
    plan = scaled.relaxation.plan
    variables = plan.goal.model.variables
    means = scaled.moments(y, mono.of_degree(variables, 1))
    pairs = [np.column_stack((np.repeat(clique, len(clique)), np.tile(clique, len(clique)))) for clique in plan.cliques]
    products = mono.reduce_powers(np.sort(mono.stack(pairs), axis=1), plan.goal.model.rules)
    seconds = np.split(scaled.moments(y, products), np.cumsum([len(part) for part in pairs])[:-1])
    if not np.isfinite(np.concatenate((means, *seconds))).all():
        return np.zeros((0, variables))

    deviations, drawn = np.zeros((variables, count)), np.zeros(variables, dtype=bool)
    for clique, second in zip(plan.cliques, seconds, strict=True):
        at = clique - 1
        values, vectors = np.linalg.eigh(second.reshape(len(at), len(at)) - np.outer(means[at], means[at]))
        root, old = vectors * np.sqrt(np.maximum(values, 0)), drawn[at]
        noise = random.normal(size=(len(at), count))
        if old.any():
            noise += np.linalg.lstsq(root[old], deviations[at[old]] - root[old] @ noise, rcond=1e-4)[0]
        deviations[at[~old]], drawn[at] = root[~old] @ noise, True
    return scaled.team.broadcast(np.vstack((means, means + deviations.T)))


def factor_starts(plan: Plan, factor: MomentFactor, count: int, random: np.random.Generator) -> Floats:
    """Points read from the factor's leading columns, and random mixtures of all, as if each were a monomial vector."""
    rank, variables = factor.columns.shape[1], plan.goal.model.variables
    if not rank:
        return np.zeros((0, variables))
    mixtures = np.hstack((np.eye(rank, min(rank, count // 4)), random.normal(size=(rank, count))))
    basis, linear = mono.with_width(factor.basis, plan.goal.order), mono.up_to_degree(variables, 1)
    lookup, everyone = mono.Lookup(basis), np.arange(variables + 1)
    powers = lookup.find(np.repeat(linear[1:], plan.goal.order, axis=1))
    starts = []
    for vector in (factor.columns @ mixtures).T:
        # The largest entry, less one factor, times each variable: these entries are proportional to (1, x).
        stem = basis[[np.argmax(np.abs(vector) * factor.weights)]].copy()
        stem[0, 0] = 0
        shifted = mono.reduce_powers(mono.products(linear, everyone, stem, 0 * everyone), plan.goal.model.rules)
        ratios = _entries(vector, lookup.find(shifted))
        if plan.goal.kind == "sphere":
            magnitudes = np.abs(_entries(vector, powers)) ** (1 / plan.goal.order)
            starts += list(onto_sphere(plan, np.array([ratios[1:], magnitudes * random.choice([-1, 1], variables)])))
        elif ratios[0]:
            starts.append(ratios[1:] / ratios[0])
    return np.array(starts).reshape(-1, variables)


def _entries(vector: Floats, rows: Ints) -> Floats:
    return np.where(rows >= 0, vector[rows], 0.0)
