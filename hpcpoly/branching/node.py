"""An open node, and what it means to bound one."""

import json
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Box, Limit
from hpcpoly.branching.lifted import Lifted

# Arrays of numbers, or objects that NumPy can make such arrays of. Siblings share them, so they are never changed.
Warm = dict[str, Any]
_NODE_BYTES = 600


@dataclass(eq=False)
class Node:
    """A box that waits, with all that its parent left it."""

    number: int
    bound: float
    bounds: Floats  # minus the lower bounds of the kept columns, and their upper bounds
    depth: int = 0
    side: int = 0  # of the bound by which it was split off; 0 for the root, and once it has been worked on
    warm: Warm = field(default_factory=dict)  # it may be dropped at any time
    has_waited: bool = False

    @property
    def nbytes(self) -> int:
        return _NODE_BYTES + self.bounds.nbytes + sum(getattr(item, "nbytes", 0) for item in self.warm.values()) // 2


@dataclass(eq=False)
class Outcome:
    """What bounding a node has found, apart from the bounds in its box.

    A node that is not closed is split, or waits on; if neither, it is given up and keeps its bound.
    """

    work: float  # in modelled seconds
    split: tuple[Limit, Limit] | None = None  # the more promising child first
    waits: bool = False  # until the next round, when its starts have been tried
    warm: Warm = field(default_factory=dict)
    # Values of the variables from which to search, each with the objective's value there if they seem feasible.
    starts: list[tuple[float | None, Floats]] = field(default_factory=list)
    cuts: int = 0  # that were added


class NodeBounder(Protocol):
    """One kind of node. Its work must follow from its arguments and `lessons` alone, so that runs repeat."""

    lifted: Lifted
    lessons: Floats  # sums that the ranks add up after each round, such as pseudo-costs
    root_seconds: float  # the predicted work of a root
    dives: bool  # whether going down to the leaves helps it to find points

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        """Tightens the box. Long work calls `stopping.check()`, and should wait on once it has used the allowance."""


def packed(nodes: list[Node]) -> np.ndarray:
    """As bytes: a line of JSON with the layout, then the arrays."""
    layouts, arrays = [], list[np.ndarray]()
    for node in nodes:
        own = {"bound": np.array(node.bound), "bounds": node.bounds} | {k: np.asarray(v) for k, v in node.warm.items()}
        layout = [[name, array.dtype.str, array.shape] for name, array in own.items()]
        layouts.append([node.number, node.depth, node.side, node.has_waited, layout])
        arrays += own.values()
    parts = [json.dumps(layouts).encode() + b"\n", *(array.tobytes() for array in arrays)]
    return np.frombuffer(b"".join(parts) if nodes else b"", dtype=np.uint8)


def unpacked(data: np.ndarray) -> list[Node]:
    """From any number of packs, one after another."""
    text, nodes, at = data.tobytes(), [], 0
    while at < len(text):
        start, at = at, text.index(b"\n", at) + 1
        for number, depth, side, has_waited, layout in json.loads(text[start:at]):
            arrays = {}
            for name, kind, shape in layout:
                arrays[name] = np.frombuffer(text, kind, int(np.prod(shape)), at).reshape(shape).copy()
                at += arrays[name].nbytes
            bound, bounds = float(arrays.pop("bound")), arrays.pop("bounds")
            nodes.append(Node(number, bound, bounds, depth, side, arrays, has_waited))
    return nodes
