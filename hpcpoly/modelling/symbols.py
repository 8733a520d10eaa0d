"""Numbers for the symbols that expressions are written in: variables, exact constants, brackets and operations.

The numbers are unique in this process, so expressions combine without renumbering. They never leave it.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import TooLargeError

# Domains that no written problem has: an angle itself, in radians; a rotation's entry; an SOS program's unknown.
ANGLE, ROTATION, UNKNOWN = -1, -2, -3
_LAST_SYMBOL = 2**31 - 1
_lock = threading.Lock()
_next_symbol = 1
_next_serial = 0


@dataclass(frozen=True, eq=False)
class Variables:
    """The names, domains and bounds of some variables.

    `serials` give the order of creation, and travel with a pickle.
    """

    names: Sequence[str]
    domains: Ints
    lower: Floats
    upper: Floats
    serials: Ints

    def __len__(self) -> int:
        return len(self.names)

    def take(self, which: Ints) -> Variables:
        names = [self.names[k] for k in which.tolist()]
        return Variables(names, self.domains[which], self.lower[which], self.upper[which], self.serials[which])

    @staticmethod
    def stack(parts: Sequence[Variables]) -> Variables:
        return Variables(
            [name for part in parts for name in part.names],
            np.concatenate([np.zeros(0, dtype=np.int64), *(part.domains for part in parts)]),
            np.concatenate([np.zeros(0), *(part.lower for part in parts)]),
            np.concatenate([np.zeros(0), *(part.upper for part in parts)]),
            np.concatenate([np.zeros(0, dtype=np.int64), *(part.serials for part in parts)]),
        )


class Block:
    """Consecutive symbols from `first` on, and what they stand for."""

    __slots__ = ("content", "first", "sources")

    def __init__(self, content: Any, count: int, sources: Sources = ()) -> None:
        self.content, self.sources, self.first = content, sources, _reserve(count)


# A tree that keeps alive every block that an expression may use. Joining two is O(1).
Sources = Block | tuple["Sources", ...]


def blocks_in(sources: Sources) -> list[Block]:
    """The blocks in a tree and those that they use, in the order of their symbols."""
    found, seen, waiting = [], set(), [sources]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen.add(id(item))
            if isinstance(item, Block):
                found.append(item)
                waiting.append(item.sources)
            else:
                waiting.extend(item)
    return sorted(found, key=lambda block: block.first)


def new_serials(count: int) -> Ints:
    global _next_serial
    with _lock:
        _next_serial += count
        return np.arange(_next_serial - count, _next_serial)


def adopt_serials(serials: Ints) -> None:
    """Variables made from now on come after these, which may be another process's."""
    global _next_serial
    with _lock:
        _next_serial = max(_next_serial, int(serials.max(initial=-1)) + 1)


def _reserve(count: int) -> int:
    global _next_symbol
    with _lock:
        first = _next_symbol
        if first + count > _LAST_SYMBOL:
            raise TooLargeError(f"one process can make at most {_LAST_SYMBOL:,} variables and bracketed sums")
        _next_symbol += max(count, 1)
        return first
