"""Odd cliques Σ sᵢsⱼ·Xᵢⱼ + (size − 1)/2 ≥ 0: the search for violated ones, and their rows.

A clique is a row of members ±(place + 1), in the order of their places, the first positive, and padded with 0.
"""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import inner_kernel, kernel

WIDTH = 7
_PLACE_BITS = 1023  # the last bits of a single-precision number, which make room for a place


@inner_kernel
def _tidy(members: Ints, size: int) -> None:
    for last in range(1, size):
        for k in range(last, 0, -1):
            if abs(members[k - 1]) > abs(members[k]):
                members[k - 1], members[k] = members[k], members[k - 1]
    for k in range(size - 1, -1, -1):
        members[k] = members[k] if members[0] > 0 else -members[k]


@kernel
def violated_triangles(moments: Floats, least: float, room: int) -> tuple[Ints, Floats]:
    """With their violations. Whenever the room is full, the less violated half goes."""
    found, violations, count = np.zeros((room, WIDTH), np.int16), np.empty(room), 0
    for i in range(len(moments)):
        for j in range(i):
            a, limit, hits = moments[i, j], np.float32(1 + least), 0
            for k in range(j):
                b, c = moments[i, k], moments[j, k]
                hits += (abs(b + c) - a > limit) | (abs(b - c) + a > limit)
            for k in range(j if hits else 0):
                b, c = moments[i, k], moments[j, k]
                alike, unlike = abs(b + c) - a, abs(b - c) + a
                if max(alike, unlike) > limit:
                    sign = 1 if alike > unlike else -1
                    first = -1 if b + sign * c > 0 else 1
                    found[count, 0], found[count, 1], found[count, 2] = k + 1, first * sign * (j + 1), first * (i + 1)
                    violations[count] = max(alike, unlike) - 1
                    count += 1
                    if count == room:
                        least, count = np.median(violations), 0
                        for c in range(room):
                            if violations[c] > least:
                                found[count], violations[count] = found[c], violations[c]
                                count += 1
    return found[:count], violations[:count]


@inner_kernel
def _enter(moments: Floats, member: int, sign: int, pull: Floats, outside: Ints) -> None:
    """The member joins the clique for sign 1, and leaves it for sign −1."""
    place, weight = abs(member) - 1, np.float32(sign if member > 0 else -sign)
    for k in range(len(pull)):
        pull[k] += weight * moments[place, k]
    outside[place] = 0 if sign > 0 else 0x7FFFFFFF - _PLACE_BITS


@inner_kernel
def _strongest(pull: Floats, bits: Ints, outside: Ints) -> int:
    """The best member to add. The bits of |pull| are compared as integers, since that loop vectorises."""
    best = np.int32(0)
    for k in range(len(bits)):
        best = max(best, np.int32((bits[k] & outside[k]) | k))
    place = int(best) & _PLACE_BITS
    return -(place + 1) if pull[place] > 0 else place + 1


@kernel
def grown(moments: Floats, seeds: Ints, sizes: Ints, leaving: Ints) -> tuple[Ints, Floats]:
    """Each seed loses one member, grows greedily to its size, and swaps members while that pays.

    The moments are in single precision, with a zero diagonal. Returns the cliques and their violations.
    """
    found, violations = seeds.copy(), np.zeros(len(seeds))
    pull, outside = np.empty(len(moments), np.float32), np.empty(len(moments), np.int32)
    bits = pull.view(np.int32)
    for c in range(len(seeds)):
        members, size = found[c], sizes[c]
        pull[:], outside[:], members[size:] = 0, 0x7FFFFFFF - _PLACE_BITS, 0
        gone = abs(members[leaving[c]])
        members[leaving[c]] = 0
        for k in range(size):
            if members[k]:
                _enter(moments, members[k], 1, pull, outside)
        if gone:
            outside[gone - 1] = 0
        for k in range(size):
            if not members[k]:
                members[k] = _strongest(pull, bits, outside)
                _enter(moments, members[k], 1, pull, outside)
        settled = 0
        for turn in range(4 * size):
            k = turn % size
            _enter(moments, members[k], -1, pull, outside)
            member = _strongest(pull, bits, outside)
            members[k], settled = member, settled + 1 if member == members[k] else 1
            _enter(moments, member, 1, pull, outside)
            if settled == size:
                break
        violations[c] = -(size // 2)
        for member in members[:size]:
            violations[c] -= np.sign(member) * pull[abs(member) - 1] / 2
        _tidy(members, size)
        for k in range(1, size):
            if abs(members[k]) == abs(members[k - 1]):
                violations[c] = -np.inf
    return found, violations


@kernel
def renamed(cliques: Ints, images: Ints) -> Ints:
    """With each place replaced by a member, or by 0 if it has none. A clique that does not survive is all 0."""
    result = np.zeros_like(cliques)
    for c in range(len(cliques)):
        size, anchor, is_lost = 0, 0, False
        for member in cliques[c]:
            if member:
                image = np.sign(member) * images[abs(member) - 1]
                is_lost |= image == 0
                if abs(image) == 1:
                    anchor += image
                else:
                    result[c, size], size = image, size + 1
        if anchor:
            result[c, size], size = anchor, size + 1
        if is_lost or abs(anchor) > 1 or size < 3:
            result[c] = 0
        else:
            _tidy(result[c], size)
    return result


@kernel
def rows_of(cliques: Ints, order: int) -> tuple[Ints, Ints, Floats, Floats]:
    """As `Rows`: each is divided by its length, the root of its number of pairs."""
    starts, sides = np.zeros(len(cliques) + 1, np.int64), np.empty(len(cliques))
    room = len(cliques) * WIDTH * (WIDTH - 1) // 2
    entries, values, end = np.empty(room, np.uint16), np.empty(room), 0
    for c in range(len(cliques)):
        size = 3
        while size < WIDTH and cliques[c, size]:
            size += 2
        scale = 1 / np.sqrt(size * (size - 1) / 2)
        for second in range(size):
            for first in range(second):
                i, j = cliques[c, second], cliques[c, first]
                entries[end], values[end] = (abs(i) - 1) * order + abs(j) - 1, np.sign(i * j) * scale
                end += 1
        starts[c + 1], sides[c] = end, -(size // 2) * scale
    return starts, entries[:end], values[:end], sides


def lengths_of(cliques: Ints) -> Floats:
    """Of their rows, before `rows_of` divides by them."""
    return np.asarray(np.sqrt(3.0 + 7 * (cliques[:, 3] != 0) + 11 * (cliques[:, 5] != 0)))
