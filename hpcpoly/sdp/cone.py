"""The product of free numbers and semidefinite blocks."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.layout import Layout
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.projector import EXACT, Projector
from hpcpoly.sdp.stack import Derivative, Stack
from hpcpoly.timing import phase

Part = Stack | LargeBlock
T = TypeVar("T")


class Cone:
    """This rank's part of the cone, and the operations on block vectors that need no rows."""

    def __init__(self, team: Team, free: int, sizes: Ints, whole_blocks: bool = False) -> None:
        self.team, self.layout = team, Layout(team, free, sizes, whole_blocks)
        self.parts: list[Part] = [Stack(self.layout, place) for place in self.layout.stacks]
        self.parts += [LargeBlock(self.layout, place) for place in self.layout.large]

    def zeros(self) -> Floats:
        return np.zeros(self.layout.length)

    def identity(self) -> Floats:
        vector = self.zeros()
        self.add_diagonal(vector, np.ones(self.layout.index_offsets[-1]))
        return vector

    @phase("eigendecomposition")
    def project(self, vector: Floats, projector: Projector = EXACT, differentiable: bool = False) -> list[Derivative]:
        """Replace W by its nearest point in the cone. With `differentiable`, returns each part's derivative.

        The projector serves the large blocks. Small ones are always projected exactly.
        """

        def project(part: Part) -> Derivative | None:
            if isinstance(part, LargeBlock):
                return projector(part, vector[part.span], differentiable)
            return part.project(vector[part.span], differentiable)

        if not self.team.all(np.isfinite(vector @ vector)):
            raise FloatingPointError("the iterate overflowed")
        return [derivative for derivative in self._decomposed(project) if derivative]

    def differentiate(self, derivatives: list[Derivative], direction: Floats) -> None:
        for part, derivative in zip(self.parts, derivatives, strict=True):
            derivative(direction[part.span])

    def scale(self, vector: Floats, factors: Floats) -> None:
        """Multiply each entry by the factors of its two indices. A free number takes its factor twice."""
        vector[self.layout.free_span] *= factors[self.layout.free_indices] ** 2
        for part in self.parts:
            part.scale(vector[part.span], factors[part.indices])

    def diagonal(self, vector: Floats) -> Floats:
        """The free numbers and the blocks' diagonals, by index and on every rank."""
        result = np.zeros(self.layout.index_offsets[-1])
        result[self.layout.free_indices] = vector[self.layout.free_span]
        for part in self.parts:
            result[part.indices] = part.diagonals(vector[part.span]) * (part.team.rank == 0)
        return self.team.sum_array(result)

    def add_diagonal(self, vector: Floats, values: Floats) -> None:
        for part in self.parts:
            part.add_diagonals(vector[part.span], values[part.indices])

    def times(self, vector: Floats, thin: Floats) -> Floats:
        """The block diagonal matrix times columns that have a row for each index, on every rank."""
        result = np.zeros(thin.shape)
        for part in self.parts:
            result[part.indices] = part.times(vector[part.span], thin[part.indices]) * (part.team.rank == 0)
        return self.team.sum_array(result)

    def by_block(self, measure: Callable[[Part], Floats]) -> Floats:
        """A number for every block, on every rank."""
        result = np.zeros(len(self.layout.sizes))
        for part in self.parts:
            result[part.blocks] = measure(part) * (part.team.rank == 0)
        return self.team.sum_array(result)

    @phase("eigendecomposition")
    def smallest_eigenvalues(self, vector: Floats) -> Floats:
        found = iter(self._decomposed(lambda part: part.smallest_eigenvalues(vector[part.span])))
        return self.by_block(lambda _: next(found))

    @phase("cholesky")
    def is_definite(self, vector: Floats, margins: Floats, weighted: bool = True) -> bool:
        """Whether Cholesky's method gets through every block less the margins on its diagonal."""
        for group in ([p for p in self.parts if p.team.size == 1], [p for p in self.parts if p.team.size > 1]):
            passed = all(part.is_definite(vector[part.span], margins[part.indices], weighted) for part in group)
            if not self.team.all(passed):
                return False
        return True

    def _decomposed(self, decompose: Callable[[Part], T]) -> list[T]:
        """Each part's result. A decomposition that fails on one rank is a FloatingPointError on all."""
        results = []
        for part in self.parts:
            with suppress(np.linalg.LinAlgError):
                results.append(decompose(part))
        if self.team.any(len(results) < len(self.parts)):
            raise FloatingPointError("an eigendecomposition failed")
        return results
