"""Certificates of trees, made by hand. A piece of a record is a pair: its integers and its numbers."""

from fractions import Fraction

import numpy as np
from checker.by_hand import (
    BINARY,
    INF,
    INTEGER,
    MINUS,
    ONE,
    SPIN,
    XX,
    XY,
    YY,
    X,
    Y,
    Z,
    block,
    certificate,
    problem,
    scalar,
)

FORWARD, LEAF, WAIT = ([2], []), ([10], []), ([12], [])


def join(*pieces):
    return [k for piece in pieces for k in piece[0]], [t for piece in pieces for t in piece[1]]


def node(number, *pieces):
    return join(([number], []), *pieces)


def claims(pairs):
    return [len(pairs), *(side for side, _ in pairs)], [t for _, t in pairs]


def cutoff(value):
    return [1], [value]


def by_row(r, sign, *pairs):
    return join(([3, r, sign], []), claims(pairs))


def by_product(a, b, *pairs):
    return join(([4, a, b], []), claims(pairs))


def total(facts, blocks=(), fold=0):
    """A fact is (kind, i, j, λ, p, q)."""
    return join(([fold, len(facts)], []), *((fact[:3], fact[3:]) for fact in facts), ([len(blocks)], []), *blocks)


def by_sum(summed, *pairs):
    return join(([5], []), summed, claims(pairs))


def row(r, weight=1):
    return 0, r, 0, weight, 0, 0


def gram(columns, rank=0, factor=(), cliques=(), centres=None, scales=None):
    """A clique is (λ, members)."""
    m = len(columns)
    members = [k for _, clique in cliques for k in (len(clique), *clique)]
    numbers = [*(centres or [0] * m), *(scales or [1] * m), *factor, *(weight for weight, _ in cliques)]
    return [m, *columns, rank, len(cliques), *members], numbers


def radius(columns, size, *sums):
    return join(([6, len(columns), *columns, len(sums)], [size]), *(join(([side], []), s) for side, s in sums))


def split(first, side, t, second, other, u):
    return [11, first, side, second, other], [t, u]


def moments(k, lower, upper, t):
    return [13, k], [*lower, *upper, t]


def tables(order, t):
    return [14, len(order), *order], [t]


def tree(n, bound, *records, step=0, leaves=(), bounds=(), top=None, **lists):
    """Each record is a part of its own. `top` is the certificate's cutoff."""
    widths = {"definitions": (), "constraints": (), "links": (), "products": (2,), "aliases": (3,)}
    widths |= {"cancellations": (2,)}
    arrays = {name: np.array(lists.get(name, ()), dtype=int).reshape(-1, *width) for name, width in widths.items()}
    arrays |= {
        "kept": np.array(lists.get("kept", n + 2)),
        "step": np.array(float(step)),
        "derivation/eliminations": np.array(lists.get("eliminations", ()), dtype=int).reshape(-1, 2),
        "derivation/bound_steps": np.array([entry[:5] for entry in bounds], dtype=int).reshape(-1, 5),
        "derivation/bound_values": np.array([entry[5] for entry in bounds], dtype=float),
    }
    for k, (integers, numbers) in enumerate(records):
        arrays[f"parts/{k}/integers"] = np.array(integers, dtype=np.int32)
        arrays[f"parts/{k}/numbers"] = np.array(numbers, dtype=float)
    arrays |= {f"leaves/{k}/{name}": array for k, leaf in enumerate(leaves) for name, array in leaf.items()}
    head = {"claim": np.array(b"infeasible" if bound == INF else b"bound"), "bound": np.array(float(bound))}
    head |= {} if top is None else {"cutoff": np.array(float(top))}
    return head | {f"tree/{name}": array for name, array in arrays.items()}


def floor(n, t):
    """z ≥ t by the objective's row."""
    return by_row(0, 1, (-n - 1, t))


def summed(n, t, *facts, blocks=(), fold=0):
    return by_sum(total([row(0), *facts], blocks, fold), (-n - 1, t))


TRIANGLE = {XY: 1, (1, 3): 1, (2, 3): 1}
PAIRS = [(1, 2), (1, 3), (2, 3)]
CUT = problem(3, TRIANGLE, domains=[SPIN] * 3)
PARABOLA = problem(1, {XX: 1, X: -2})
WHOLE_PARABOLA = problem(1, {XX: 1, X: -3}, box=[(-4, 4)], domains=[INTEGER])
SADDLE = problem(2, {XY: 1, X: -1, Y: -1}, box=[(0, 2), (0, 2)])
KNAPSACK = problem(2, {X: 2, Y: 2}, ge=[{X: 2, Y: 2, ONE: -1}], domains=[BINARY] * 2)
HYPERBOLA = problem(2, {X: 1}, ge=[{XY: 1, ONE: -2}], box=[(-9, 9), (0, 4)])
# |x| ≤ 2 and |y| ≤ 2, though no row bounds anything alone.
DIAMOND = problem(2, {X: 1}, ge=[{ONE: 2, X: a, Y: b} for a, b in ((-2, 1), (2, -1), (1, -2), (-1, 2))])
SIDES = [(side, total([row(r)])) for r, side in enumerate((1, -1, 2, -2), 1)]
SQUARE = certificate(1, -1, [block([ONE, X], MINUS)])


def branched(t=0, u=1, last=2):
    return [
        node(0, split(1, 1, t, 2, -1, u)),
        node(1, by_row(1, 1, (-2, 0.5)), floor(2, 2), WAIT),
        node(1, LEAF),
        node(2, floor(2, last), LEAF),
    ]


def on_triangle(*cliques, scales=None):
    return tree(
        3, -1, node(0, summed(3, -1, blocks=[gram([1, 2, 3], 0, (), cliques, None, scales)]), LEAF), products=PAIRS
    )


def on_diamond(size, sides):
    return tree(2, -size, node(0, radius([1, 2], size, *sides), floor(2, -size), LEAF), constraints=range(4))


def on_parabola(step, **options):
    return tree(1, -1, node(0, step, LEAF), products=[(1, 1)], **options)


# name: (problem, certificate, the true minimum of the minimised objective)
CASES = {
    "split": (KNAPSACK, tree(2, 2, *branched(), constraints=[0]), 2),
    "lattice": (KNAPSACK, tree(2, 2, node(0, summed(2, 1, row(1)), LEAF), constraints=[0], step=2), 2),
    "lattice of spins": (CUT, tree(3, -1, node(0, tables([1, 2, 3], -2.5)), products=PAIRS, step=2), -1),
    "cutoff": (
        KNAPSACK,
        tree(
            2,
            1.5,
            node(0, cutoff(1.5), by_row(0, 1, (1, 0.75), (2, 0.75)), by_row(1, 1, (0, 0)), LEAF),
            constraints=[0],
        ),
        2,
    ),
    "forward": (CUT, tree(3, -3, node(0, FORWARD, floor(3, -3), LEAF), products=PAIRS), -1),
    "clique": (CUT, on_triangle((1, [2, 3, 4])), -1),
    "tables": (CUT, tree(3, -1, node(0, tables([2, 1, 3], -1)), products=PAIRS), -1),
    "tables of thirds": (
        problem(
            2, {(1, 1, 3): 3, (2, 3): 1, XY: 1}, box=[(-3, 3)] * 2, domains=[INTEGER] * 2, constants=[Fraction(1, 3)]
        ),
        tree(2, -3, node(0, tables([1, 2], -3)), products=[(1, 1), (1, 2)]),
        -3,
    ),
    "aliases": (
        CUT,
        tree(
            3,
            -1.5,
            node(0, summed(3, -1.5, blocks=[gram([1, 2, 3], 2, [0, 0.5, 0.5, 0.5] * 2)]), LEAF),
            products=PAIRS,
            aliases=[(0, s, s) for s in (1, 2, 3)],
        ),
        -1,
    ),
    "tangent": (PARABOLA, on_parabola(summed(1, -1, (2, 1, 1, 1, 1, 1))), -1),
    "triangular factor": (
        PARABOLA,
        on_parabola(summed(1, -1, blocks=[gram([1], -1, [2, 0.5, 0], centres=[3], scales=[2])])),
        -1,
    ),
    "chord": (WHOLE_PARABOLA, tree(1, -2, node(0, summed(1, -2, (2, 1, 1, 1, 1, 2)), LEAF), products=[(1, 1)]), -2),
    "McCormick": (
        SADDLE,
        tree(2, -2, node(0, summed(2, -2, (2, 1, 2, 0.5, 0, 0), (2, 1, 2, 0.5, 2, 2)), LEAF), products=[(1, 2)]),
        -2,
    ),
    "row times bound": (
        problem(2, {XY: 1, Y: -1}, ge=[{X: 1, ONE: -1}], box=[(-INF, INF), (0, INF)]),
        tree(2, 0, node(0, summed(2, 0, (1, 1, 2, 1, 0, 0)), LEAF), products=[(1, 2)], constraints=[0]),
        0,
    ),
    "fold": (
        problem(2, {XY: 1, Y: -2}, box=[(2, 2), (-INF, INF)]),
        tree(2, 0, node(0, summed(2, 0, fold=1), LEAF), products=[(1, 2)]),
        0,
    ),
    "product": (
        HYPERBOLA,
        tree(
            2,
            0.5,
            node(0, by_row(1, 1, (-4, 2)), by_product(1, 2, (-1, 0.5)), floor(2, 0.5), LEAF),
            products=[(1, 2)],
            constraints=[0],
        ),
        0.5,
    ),
    "square": (
        problem(1, {X: 1}, ge=[{XX: 1, ONE: -4}, {XX: -1, ONE: 9}], box=[(-1, INF)]),
        tree(
            1,
            2,
            node(0, by_row(1, 1, (-3, 4)), by_row(2, 1, (3, 9)), by_product(1, 1, (1, 3), (-1, 2)), floor(1, 2), LEAF),
            products=[(1, 1)],
            constraints=[0, 1],
        ),
        2,
    ),
    "radius": (DIAMOND, on_diamond(2, SIDES), -2),
    "complementarity": (
        problem(2, {X: 1, Y: 1}, eq=[{XY: 1}], box=[(0, 1), (0, 1)], sense="max"),
        tree(
            2,
            -1,
            node(0, by_row(1, -1, (4, 0)), split(1, 1, 0, 2, 2, 0)),
            *(node(k, floor(2, -1), LEAF) for k in (1, 2)),
            products=[(1, 2)],
            constraints=[0],
        ),
        -1,
    ),
    "moments": (PARABOLA, tree(1, -1, node(0, moments(0, [-INF], [INF], -1)), products=[(1, 1)], leaves=[SQUARE]), -1),
    "infeasible moments": (
        problem(1, {X: 1}, ge=[{X: 1}]),
        tree(
            1,
            -1,
            node(0, split(1, 1, -1, 2, -1, -1)),
            node(1, moments(0, [-INF], [-1], INF)),
            node(2, floor(1, -1), LEAF),
            leaves=[certificate(1, 1, [scalar(1, 0), scalar(1, 1)], claim="infeasible")],
        ),
        0,
    ),
    # (x − 1)² + 2(x − 1), where only the outer of two brackets is a column.
    "brackets": (
        problem(1, {(3, 3): 1, (2,): 2}, definitions=[{X: 1, ONE: -1}, {(2,): 1}]),
        tree(
            1,
            -1,
            node(0, summed(1, -1, (2, 3, 3, 1, -1, -1), row(1, -2)), LEAF),
            definitions=[1],
            products=[(3, 3)],
            links=[3],
        ),
        -1,
    ),
    "cancellation": (
        problem(3, {Z: 1}, ge=[{Z: 1, X: -1, Y: -1}], box=[(1, 2), (1, 2), (-INF, INF)]),
        tree(3, 2, node(0, floor(3, 2), LEAF), cancellations=[(3, 0)]),
        2,
    ),
    "derived box": (
        problem(1, {X: 1}, ge=[{XX: -1, ONE: 4}]),
        tree(1, -2.5, node(0, floor(1, -2.5), LEAF), bounds=[(0, 1, -1, 0, 1, -2.5), (0, 1, 1, 1, 1, 1.5)], top=1),
        -2,
    ),
    # No interval of doubles around a third shows this.
    "thirds": (
        problem(1, {XY: 1}, box=[(3, 6)], constants=[Fraction(1, 3)]),
        tree(1, 1, node(0, floor(1, 1), LEAF)),
        1,
    ),
    "infeasible": (
        problem(2, {X: 1}, ge=[{XX: -1, YY: -1, ONE: -1}]),
        tree(
            2,
            INF,
            node(0, FORWARD, by_row(1, 1, (0, 0)), WAIT),
            node(0, LEAF),
            products=[(1, 1), (2, 2)],
            constraints=[0],
        ),
        INF,
    ),
}
