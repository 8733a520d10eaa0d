"""One rank's open nodes, and the order in which they are taken."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from hpcpoly.branching.node import Node, packed, unpacked
from hpcpoly.parallel.team import Team
from hpcpoly.tuning import branching as tuning


class Frontier:
    """The best bound first. When memory runs short it drops the warm starts, and goes depth-first from then on."""

    def __init__(self, room: float) -> None:
        self._room, self._bytes = room, 0
        self._heap: list[tuple[float, int, int, Node]] = []
        self._stack: list[Node] = []  # taken before any other, the last first
        self.is_short_of_memory = False

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Node]:
        yield from self._stack
        yield from (entry[-1] for entry in self._heap)

    @property
    def bound(self) -> float:
        return min([math.inf, *(entry[0] for entry in self._heap[:1]), *(node.bound for node in self._stack)])

    @property
    def is_diving(self) -> bool:
        return bool(self._stack)

    def push(self, node: Node, at_once: bool = False) -> None:
        """With `at_once` it is the next to be taken."""
        if at_once:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, -node.depth, node.number, node))
        self._bytes += node.nbytes
        if self._bytes > self._room and not self.is_short_of_memory:
            self.is_short_of_memory = True
            for *_, waiting in self._heap:
                waiting.warm = {}
            self._bytes = sum(waiting.nbytes for waiting in self)

    def pop(self) -> Node:
        node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[-1]
        self._bytes -= node.nbytes
        return node

    def remove_from(self, level: float) -> list[Node]:
        """Those whose bounds have reached the level."""
        removed = [node for node in self if node.bound >= level]
        self._stack = [node for node in self._stack if node.bound < level]
        self._heap = sorted(entry for entry in self._heap if entry[0] < level)
        self._bytes -= sum(node.nbytes for node in removed)
        return removed

    def level_with(self, team: Team) -> None:
        """Collective. Of each `team.size` nodes in a row among the best, every rank gets one."""
        if not self._heap and len(self._stack) > 1:
            shallowest = self._stack.pop(0)
            self._bytes -= shallowest.nbytes
            self.push(shallowest)
        best = [heapq.heappop(self._heap) for _ in range(min(len(self._heap), tuning.DEALT_NODES))]
        offers = team.gather(([entry[:3] for entry in best], len(self._stack)))
        order = sorted((key, rank) for rank, (keys, _) in enumerate(offers) for key in keys)
        nodes, leaving = {entry[2]: entry[-1] for entry in best}, [list[Node]() for _ in offers]
        for first in range(0, len(order), team.size):
            group = order[first : first + team.size]
            # Ranks that are not in the middle of a dive are served first.
            takers = sorted(range(team.size), key=lambda rank: (offers[rank][1] > 0, not offers[rank][0], rank))
            takers, moving = takers[: len(group)], []
            for key, owner in group:
                if owner in takers:
                    takers.remove(owner)
                else:
                    moving.append((key[2], owner))
            for (number, owner), taker in zip(moving, takers, strict=True):
                if owner == team.rank:
                    leaving[taker].append(nodes.pop(number))
        self._bytes -= sum(entry[-1].nbytes for entry in best)
        packs = [packed(group) for group in leaving]
        arrived = team.exchange(np.concatenate(packs), np.array([len(pack) for pack in packs]))[0]
        for node in (*nodes.values(), *unpacked(arrived)):
            self.push(node)
