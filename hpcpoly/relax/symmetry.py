"""Sign symmetries: flips of variables that leave every polynomial as it is. They split blocks at no loss."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.presolve.model import Model
from hpcpoly.relax.plan import Plan

# Beyond this many linked variables the null space, a square bit matrix, is not computed.
_MOST_LINKED = 40_000
_WORDS_BETWEEN_CHECKS, _TERMS_AT_ONCE = 1 << 27, 1 << 17


def sign_classes(model: Model, team: Team) -> Ints:
    """64 random symmetries: bit k of entry v tells whether the k-th flips variable v.

    A monomial's class is the XOR over its factors. Two classes coincide by chance with probability 2⁻⁶⁴, which
    would only leave a block unsplit.
    """
    flippable = model.rules != mono.IDEMPOTENT
    flippable[0] = False
    parity = np.full(len(flippable), mono.INVOLUTION, dtype=np.int8)
    parity[0] = mono.PLAIN
    tables = (model.objective, model.inequalities, model.equalities, model.matrices.entries)
    patterns: list[Ints] = []
    for table in tables:
        sieve = None
        for start in range(0, len(table.monomials), _TERMS_AT_ONCE):
            stopping.check()
            if not flippable.any():
                break
            monomials = table.monomials[start : start + _TERMS_AT_ONCE]
            if start == _TERMS_AT_ONCE and table.runs and model.variables <= _MOST_LINKED:
                # In a dense polynomial, the first terms leave few symmetries, and most others break none of those.
                sieve = _classes(mono.stack(patterns), flippable)
            if sieve is not None:
                monomials = monomials[_classes_of(monomials, sieve) != 0]
            odd = mono.reduce_powers(monomials, parity)
            flippable[odd[mono.degrees(odd) == 1, -1]] = False
            patterns.append(odd[mono.distinct(odd)[0]])
    flippable = np.logical_and.reduce(team.gather(flippable))
    if not flippable.any():
        return np.zeros(len(flippable), dtype=np.uint64)
    return _classes(mono.stack(team.gather(mono.stack(patterns)) if model.sharded else patterns), flippable)


def _classes(odd: Ints, flippable: Bools) -> Ints:
    """Of the flips that leave all these monomials as they are."""
    classes = np.zeros(len(flippable), dtype=np.uint64)
    linked = np.zeros(len(flippable), dtype=bool)
    linked[odd.ravel()] = True
    linked &= flippable
    random = np.random.default_rng(0).integers(0, 2**64, size=len(classes), dtype=np.uint64)
    classes[flippable & ~linked] = random[flippable & ~linked]
    if 0 < linked.sum() <= _MOST_LINKED:
        numbers = (np.cumsum(linked) * linked).astype(np.int32)
        classes[linked] = _linked_classes(numbers[odd], int(linked.sum()), random)
    return classes


def split_by_sign(plan: Plan, classes: Ints) -> Plan:
    if not classes.any():
        return plan
    plan = plan.with_free(_classes_of(plan.free_monomials, classes) == 0)
    return plan.regrouped(np.arange(len(plan.basis)), _classes_of(plan.basis, classes), "sign symmetry")


def sign_images(point: np.ndarray, classes: Ints) -> np.ndarray:
    """The point under each sampled symmetry, and under the products of neighbouring ones."""
    flips = (classes[None, 1:] >> np.arange(64, dtype=np.uint64)[:, None]) & np.uint64(1)
    signs = 1.0 - 2.0 * np.vstack((flips, flips ^ np.roll(flips, 1, axis=0)))
    return np.unique(signs * point + 0.0, axis=0)


@kernel
def _classes_of(monomials: Ints, classes: Ints) -> Ints:
    found = np.zeros(len(monomials), dtype=np.uint64)
    for row in range(len(monomials)):
        for place in range(monomials.shape[1]):
            found[row] ^= classes[monomials[row, place]]
    return found


def _linked_classes(patterns: Ints, count: int, random: Ints) -> Ints:
    """Variables that a pattern links in a pair flip together, so the last of each such group stands for it."""
    patterns = mono.with_width(np.sort(patterns, axis=1), max(2, patterns.shape[1]))
    leaders = _leaders(np.ascontiguousarray(patterns[mono.degrees(patterns) == 2, -2:]), count)
    chosen, numbers = np.unique(leaders, return_inverse=True)
    rest = numbers.astype(np.int32)[patterns[mono.degrees(patterns) != 2]]
    return _null_space_samples(rest, len(chosen) - 1, random[chosen[1:] - 1])[numbers[1:] - 1]


@kernel
def _leaders(pairs: Ints, count: int) -> Ints:
    leaders = np.arange(count + 1)
    for pair in pairs:
        a, b = np.int64(pair[0]), np.int64(pair[1])
        while leaders[a] != a or leaders[b] != b:
            leaders[a], leaders[b] = leaders[leaders[a]], leaders[leaders[b]]
            a, b = leaders[a], leaders[b]
        leaders[min(a, b)] = max(a, b)
    for variable in range(count, 0, -1):
        leaders[variable] = leaders[leaders[variable]]
    return leaders


def _null_space_samples(patterns: Ints, count: int, random: Ints) -> Ints:
    """Column k of `basis` is a null vector over GF(2). Each pattern that it fails removes one column."""
    words, columns = (count + 63) // 64, np.arange(count)
    stopping.reserve(8 * count * words)
    basis = np.zeros((count + 1, words), dtype=np.uint64)
    basis[columns + 1, columns // 64] = np.uint64(1) << (columns % 64).astype(np.uint64)
    step = max(64, _WORDS_BETWEEN_CHECKS // (count * words))
    for start in range(0, len(patterns), step):
        stopping.check()
        _remove_failing(patterns[start : start + step], basis)
    return _samples(basis, random)


@kernel
def _remove_failing(patterns: Ints, basis: Ints) -> None:
    count, words, one = len(basis) - 1, basis.shape[1], np.uint64(1)
    failed = np.zeros(words, dtype=np.uint64)
    for pattern in patterns:
        failed[:] = 0
        for variable in pattern:
            for word in range(words):
                failed[word] ^= basis[variable, word]
        for pivot in range(words):
            if failed[pivot]:
                bit = failed[pivot] & (~failed[pivot] + one)
                for variable in range(1, count + 1):
                    if basis[variable, pivot] & bit:
                        for word in range(pivot, words):
                            basis[variable, word] ^= failed[word]
                break


@kernel
def _samples(basis: Ints, random: Ints) -> Ints:
    count, words, one = len(basis) - 1, basis.shape[1], np.uint64(1)
    samples = np.zeros(count, dtype=np.uint64)
    for variable in range(count):
        for word in range(words):
            if basis[variable + 1, word]:
                for place in range(64):
                    if (basis[variable + 1, word] >> np.uint64(place)) & one:
                        samples[variable] ^= random[64 * word + place]
    return samples
