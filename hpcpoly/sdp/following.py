"""A projection for the boundary point method that follows a negative side of low rank, with a few products."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Guess
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.packed import Packed
from hpcpoly.timing import phase
from hpcpoly.tuning import projections as tuning


@dataclass(frozen=True)
class Follower:
    """Unlike the tracker, it does not show that no eigenvalue was missed. Now and then it projects exactly instead."""

    guesses: dict[int, Guess]  # by block; here `pause` counts the projections before the next exact one
    single: bool  # whether single precision will do for an exact one

    def __call__(self, block: LargeBlock, packed: Floats, differentiable: bool) -> None:
        number = int(block.blocks[0])
        guess, most = self.guesses.get(number), block.size // tuning.FOLLOWED_SHARE
        if guess and guess.pause and (vectors := _follow(block.matrix(packed), guess.vectors)) is not None:
            self.guesses[number] = Guess(False, vectors, 0, guess.pause - 1)
            return
        side = block.project(packed, self.single, False)
        if side.positive or not 0 < len(side.values) <= most:
            self.guesses.pop(number, None)
            return
        # The spare vectors find the eigenvalues that are about to cross zero.
        spare = np.random.default_rng(0).standard_normal((block.size, tuning.SPARE_VECTORS))
        if guess:
            spare = guess.vectors[:, -tuning.SPARE_VECTORS :]
        self.guesses[number] = Guess(
            False, np.hstack((side.vectors(0, len(side.values)), spare)), 0, tuning.FOLLOWED_STEPS
        )


@phase("eigenpairs")
def _follow(matrix: Packed, start: Floats) -> Floats | None:
    """Removes the negative Ritz pairs of a block Krylov space. None, with nothing changed, if they may not be all."""
    team, width = matrix.team, start.shape[1]
    basis, images = np.empty((2, matrix.order, width * tuning.KRYLOV_DEPTH), order="F")
    new = start
    for first in range(0, basis.shape[1], width):
        for _ in range(2 * bool(first)):
            new = new - basis[:, :first] @ (basis[:, :first].T @ new)
        basis[:, first : first + width] = new = team.broadcast(lapack.dorgqr(*lapack.dgeqrf(new)[:2])[0])
        images[:, first : first + width] = new = matrix.times(new)
    values, turns = team.broadcast(np.linalg.eigh(basis.T @ images))
    if (count := int(np.count_nonzero(values < 0))) >= width:
        return None
    vectors = basis @ turns[:, : count + tuning.SPARE_VECTORS]
    matrix.add_outer(vectors[:, :count], vectors[:, :count] * -values[:count])
    return np.asarray(vectors)
