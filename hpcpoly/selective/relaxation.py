"""A selective relaxation as a scaled SDP, and what its iterates mean."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of
from hpcpoly.parallel.team import Team
from hpcpoly.relax.planning import empty_summary
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.from_data import listed_sdp
from hpcpoly.sdp.iterate import Iterate, Residuals
from hpcpoly.selective.equations import Blocks, MomentIndex, equations_of
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.selection import Clique, first_order_cliques, selected_blocks
from hpcpoly.timing import phase

_RAISED = "raised cliques"


@dataclass(frozen=True, eq=False)
class Solution:
    """An iterate in the program's own units, whole on every rank."""

    gamma: float
    free: Floats
    gram: csr_array  # block diagonal
    multipliers: Floats  # by row of the program, the constant term of its own
    index: MomentIndex
    values: Floats  # of the SDP's rows

    def moments(self, monomials: Ints) -> np.ndarray:
        return self.index.moments(self.values, np.sort(monomials, axis=1))


class SelectiveRelaxation:
    """γ is eliminated through the constant's row. All but `summary` is collective."""

    @phase("building")
    def __init__(self, program: QuadraticProgram, raised: Sequence[Clique], team: Team) -> None:
        self.program, self.raised, self.cliques = program, raised, first_order_cliques(program, raised)
        self.blocks = blocks = selected_blocks(program, self.cliques, raised)
        equations = equations_of(blocks, program.alphabet)
        self._index, self._constant, self._free = equations.index, equations.constant, len(blocks.free_multipliers)
        stopping.meet()
        cone = Cone(team, self._free, blocks.sizes, whole_blocks=True)
        self._raw = listed_sdp(cone, equations.left, equations.right, equations.rows, equations.values, equations.b)
        self.sdp = self._raw.scaled(_index_factors(program, blocks))
        self.digest = hashlib.sha256(b"".join(part.tobytes() for part in (equations.left, equations.rows))).hexdigest()
        owned = self._raw.rows.owned
        self._row_sizes = equations.index.sizes(program.sizes)[owned.start : owned.stop]

    def close(self) -> None:
        self._raw.close()

    def accuracy(self, iterate: Iterate, residuals: Residuals) -> Accuracy:
        """Its allowance is what the primal residual can cost anywhere in the box."""
        sdp, primal, dual = self.sdp, residuals.primal_norm, residuals.dual_norm
        unit = sdp.b_unit * sdp.cost_unit
        lower, upper = (
            self._constant - unit * side for side in (sdp.objective(iterate.x), sdp.team.dot(sdp.b, iterate.y))
        )
        allowance = sdp.b_unit * sdp.team.dot(np.abs(residuals.primal), self._row_sizes)
        return Accuracy(primal, dual, primal, dual, lower, upper, offset=self._constant, allowance=allowance)

    def solution(self, iterate: Iterate) -> Solution:
        sdp, team, blocks, free = self.sdp, self.sdp.team, self.blocks, self._free
        own = np.hstack([np.array(pair) for _, *pair in sdp.cone.layout.entries()])
        (left, right), x = np.hstack(team.gather(own)), np.concatenate(team.gather(iterate.x))
        x *= sdp.b_unit * sdp.factors[left] * sdp.factors[right] * np.where(left == right, 0.5, np.sqrt(0.5))
        half = coo_array((x, (left, right)), shape=(len(sdp.factors),) * 2).tocsr()
        whole = half + half.T
        diagonal, multipliers = whole.diagonal(), np.zeros(len(blocks.polynomials))
        starts, leads = free + offsets_of(blocks.sizes)[:-1], blocks.basis.degrees[blocks.offsets[:-1]]
        np.add.at(multipliers, blocks.multipliers[leads == 0], diagonal[starts[leads == 0]])
        constants = np.flatnonzero(blocks.free_terms.degrees == 0)
        multipliers[blocks.free_multipliers[constants]] = diagonal[constants]
        gamma = self._constant - sdp.objective(iterate.x) * sdp.b_unit * sdp.cost_unit
        values = -sdp.cost_unit * np.concatenate(team.gather(iterate.y))
        return Solution(gamma, diagonal[:free], whole[free:, free:], multipliers, self._index, values)

    def summary(self) -> dict[str, Any]:
        """As a result describes it."""
        features = {
            "correlative sparsity": len(self.cliques) > 1,
            "rotation symmetry": self.program.alphabet.charges.any(),
            "norm constraints": len(self.program.roots),
            f"{_RAISED}: {len(self.raised)}": True,
        }
        return empty_summary("constrained", 2 if self.raised else 1) | {
            "structure": [name for name, holds in features.items() if holds],
            "blocks": sorted(self.blocks.sizes.tolist(), reverse=True),
            "rows": self._index.count,
        }


def is_selective(summary: dict[str, Any]) -> bool:
    return any(name.startswith(_RAISED) for name in summary["structure"])


def _index_factors(program: QuadraticProgram, blocks: Blocks) -> Floats:
    """They give every multiplier and basis polynomial the size 1."""
    norms, owners = program.norms(blocks.polynomials), owners_of(offsets_of(blocks.sizes))
    sizes = np.where(blocks.names > 0, np.sqrt(program.sizes[blocks.names]), program.norms(blocks.basis))
    free = norms[blocks.free_multipliers] * program.norms(blocks.free_terms)
    return np.append(free, norms[blocks.multipliers[owners]] * sizes[blocks.elements] ** 2) ** -0.5
