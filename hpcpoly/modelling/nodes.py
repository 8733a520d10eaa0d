"""Sums that are put off, and single terms, so that a loop in Python pays for no array work at each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import offsets_of
from hpcpoly.modelling.symbols import Block, Sources
from hpcpoly.modelling.terms import SHORT, Terms, check_width, elementwise
from hpcpoly.polynomial.table import Table


@dataclass(slots=True, eq=False)
class Term:
    """A coefficient times a product of symbols."""

    coefficient: float
    factors: tuple[int, ...] = ()
    sources: Sources = ()

    def __neg__(self) -> Term:
        return Term(-self.coefficient, self.factors, self.sources)


class Sum:
    """A sum whose terms are gathered only when they are needed.

    The sum of `added` less the sum of `subtracted`, which all have this many rows.
    """

    __slots__ = ("added", "bracket", "length", "rows", "subtracted")

    def __init__(self, added: tuple[Node, ...], subtracted: tuple[Node, ...] = (), rows: int = 1) -> None:
        self.added, self.subtracted, self.rows = added, subtracted, rows
        self.length: int = min(sum(map(_length, added + subtracted)), SHORT + 1)
        self.bracket: Leaf | None = None

    def __neg__(self) -> Sum:
        return Sum((), (self,), self.rows)


Leaf = Term | Terms
Node = Term | Terms | Sum


def leaves(node: Node) -> list[Leaf]:
    """What a node adds up, in the order written. A long sum that comes up again is bracketed, not copied."""
    found: list[Leaf] = []
    seen, waiting = set(), [(node, False)]
    while waiting:
        item, negated = waiting.pop()
        if isinstance(item, Sum) and id(item) in seen:
            item = _bracket(item)
        if isinstance(item, Sum):
            if item.length > SHORT:
                seen.add(id(item))
            waiting += [(part, not negated) for part in item.subtracted[::-1]]
            waiting += [(part, negated) for part in item.added[::-1]]
        else:
            found.append(-item if negated else item)
    return found


def gather(rows: Sequence[Sequence[Leaf]]) -> Terms:
    """A row for each list of one-row leaves."""
    parts: list[Terms] = []
    run: list[Term] = []
    for row in rows:
        stopping.check()
        for leaf in row:
            if isinstance(leaf, Term):
                run.append(leaf)
            else:
                parts += [_packed(run), leaf] if run else [leaf]
                run = []
    whole = Terms.stack([*parts, _packed(run)] if run or not parts else parts)
    return whole.summed(offsets_of([len(row) for row in rows]))


def flatten(node: Node) -> Terms:
    if isinstance(node, Terms):
        return node
    parts = leaves(node)
    if isinstance(node, Term) or node.rows == 1:
        return gather([parts]).copied()
    whole = Terms.stack([flatten(part) for part in parts])
    return whole.regrouped(np.tile(np.arange(node.rows), len(parts)), node.rows).copied()


def row_of(terms: Terms, row: int) -> Node:
    start, stop = terms.table.offsets[row : row + 2].tolist()
    if stop - start > SHORT:
        table = Table.single(terms.table.monomials[start:stop], terms.table.coefficients[start:stop])
        return Terms(table, terms.sources, terms.copies)
    listed = _listed(terms, slice(start, stop))
    return listed[0] if len(listed) == 1 else Sum(tuple(listed))


def multiply(a: Node, b: Node) -> Node:
    """The product of two single polynomials, by the rules of `elementwise`."""
    if isinstance(a, Term) and not a.factors:
        a, b = b, a
    if isinstance(b, Term) and not b.factors and not isinstance(a, Term):
        if abs(b.coefficient) == 1:
            return a if b.coefficient > 0 else -a
        if _length(a) > SHORT:
            only = np.zeros(1, dtype=np.int64)
            return row_of(elementwise(flatten(a), only, flatten(b), only), 0)
        terms = [term for leaf in leaves(a) for term in _listed(leaf)]
        if all(_is_exact(term.coefficient, b.coefficient) for term in terms):
            return Sum(tuple(Term(term.coefficient * b.coefficient, term.factors, term.sources) for term in terms))
    first, second = _single(a), _single(b)
    if not _is_exact(first.coefficient, second.coefficient):
        first, second = (first, _defined([second])) if second.factors else (_defined([first]), second)
    factors = tuple(sorted(first.factors + second.factors))
    check_width(len(factors))
    sources = first.sources if first.sources is second.sources else (first.sources, second.sources)
    return Term(first.coefficient * second.coefficient, factors, sources)


def power(node: Node, exponent: int) -> Node:
    """A power of a single polynomial, by the rules of `terms.power`."""
    if exponent < 2:
        return node if exponent else Term(1.0)
    base = _single(node)
    check_width(max(len(base.factors), 1) * exponent)
    coefficient = base.coefficient
    for _ in range(exponent - 1):
        if not _is_exact(coefficient, base.coefficient):
            base, coefficient = _defined([base]), 1.0
            break
        coefficient *= base.coefficient
    return Term(coefficient, tuple(sorted(base.factors * exponent)), base.sources)


def _length(node: Node) -> int:
    """Terms in a row, counted only as far as is needed to tell a short sum from a long one."""
    if isinstance(node, Terms):
        return len(node.table.coefficients) // max(len(node), 1) or 1
    return 1 if isinstance(node, Term) else node.length or 1


def _packed(terms: Sequence[Term]) -> Terms:
    width = max([1, *(len(term.factors) for term in terms)])
    padding = [(0,) * (width - count) for count in range(width + 1)]
    monomials = np.array([padding[len(term.factors)] + term.factors for term in terms], dtype=np.int32)
    coefficients = np.array([term.coefficient for term in terms], dtype=np.float64)
    return Terms.singletons(monomials.reshape(-1, width), coefficients, tuple(term.sources for term in terms))


def _listed(leaf: Leaf, part: slice = slice(None)) -> list[Term]:
    if isinstance(leaf, Term):
        return [leaf]
    pairs = zip(leaf.table.coefficients[part].tolist(), leaf.table.monomials[part].tolist(), strict=True)
    return [Term(coefficient, tuple(filter(None, factors)), leaf.sources) for coefficient, factors in pairs]


def _single(node: Node) -> Term:
    leaf = _bracket(node) if isinstance(node, Sum) else node
    return leaf if isinstance(leaf, Term) else _listed(leaf.singles)[0]


def _bracket(node: Sum) -> Leaf:
    if node.bracket is None:
        if node.rows != 1:
            node.bracket = flatten(node).singles
        else:
            parts = leaves(node) or [Term(0.0)]
            node.bracket = _single(parts[0]) if len(parts) == 1 else _defined(parts)
    return node.bracket


def _defined(parts: list[Leaf]) -> Term:
    block = Block(parts, 1, tuple(part.sources for part in parts))
    return Term(1.0, (block.first,), block)


def _is_exact(a: float, b: float) -> bool:
    if abs(a) == 1 or abs(b) == 1:
        return True
    try:
        (p, q), (r, s), (t, u) = a.as_integer_ratio(), b.as_integer_ratio(), (a * b).as_integer_ratio()
    except OverflowError:
        return False
    return p * r * u == t * q * s
