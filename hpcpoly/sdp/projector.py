"""The ways to project a large block on the semidefinite cone share one interface."""

from dataclasses import dataclass
from typing import Protocol

from hpcpoly.arrays import Floats
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.stack import Derivative


class Projector(Protocol):
    """Replaces W by W₊, or by something near it. No proof depends on how near."""

    def __call__(self, block: LargeBlock, packed: Floats, differentiable: bool) -> Derivative | None:
        """Collective over the block's ranks. With `differentiable`, returns the projection's derivative."""


@dataclass(frozen=True)
class Exact:
    """By reduction to tridiagonal form, in single or double precision."""

    single: bool = False

    def __call__(self, block: LargeBlock, packed: Floats, differentiable: bool) -> Derivative | None:
        side = block.project(packed, self.single, differentiable)
        return block.derivative(side) if differentiable else None


EXACT = Exact()
