"""From a selective relaxation's solution to Gram matrices on the written variables' monomials, and so to a proof.

The certificate is an ordinary one of order 2. It shows nothing of letters, names or raised cliques.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.relax.goal import goal_of
from hpcpoly.relax.plan import NORMALISER, Plan
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.selective.equations import Blocks
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.relaxation import Solution


def on_monomials(
    model: Model, program: QuadraticProgram, blocks: Blocks, solution: Solution, team: Team
) -> tuple[ScaledRelaxation, Floats]:
    """Collective. A relaxation of the model, for the caller to close, and the solution as its block vector."""
    alphabet, owners = program.alphabet, owners_of(offsets_of(blocks.sizes))
    # With v and −i·v as its basis, the real form X of a Hermitian block gives the Gram matrix Re(U·X·U*).
    basis = alphabet.in_variables(blocks.basis).take(blocks.elements)
    is_second_half = np.arange(len(owners)) - offsets_of(blocks.sizes)[owners] >= np.diff(blocks.offsets)[owners]
    block_numbers, monomials, u = _by_monomial(basis, owners, np.where(is_second_half, -1j, 1))
    gram = (u @ _with_names_cancelled(program, blocks, solution) @ u.conj().T).real
    terms = alphabet.in_variables(blocks.free_terms)
    free_multipliers, free_monomials, spread = _by_monomial(terms, blocks.free_multipliers, np.ones(len(terms)))
    free = np.append(solution.gamma, (spread @ solution.free).real)

    plan = Plan(
        goal=goal_of(model, "constrained", 2, 2),
        free_multipliers=np.append(NORMALISER, free_multipliers),
        free_monomials=np.vstack((np.zeros((1, 2), dtype=np.int32), free_monomials)),
        block_multipliers=blocks.multipliers,
        block_offsets=offsets_of(np.bincount(block_numbers)),
        basis=monomials,
        cliques=(np.arange(1, model.variables + 1),),
        complete=False,
    )
    relaxation = Relaxation(plan, team, whole_blocks=True)
    scaled = ScaledRelaxation(relaxation, program.sizes[1 : program.first_name])
    free[0] -= scaled.offset
    return scaled, _block_vector(scaled, free, csr_array(gram))


def _by_monomial(polynomials: Table, groups: Ints, weights: np.ndarray) -> tuple[Ints, Ints, csr_array]:
    """Each group's distinct monomials, as the group and the monomial, and the weighted polynomials as columns."""
    stopping.check()
    owners = polynomials.owners
    keys = np.column_stack((groups[owners], mono.with_width(polynomials.monomials, 2))).astype(np.int32)
    listed = mono.unique(keys)
    places, shape = (mono.Lookup(listed).find(keys), owners), (len(listed), len(polynomials))
    matrix = coo_array((polynomials.coefficients * weights[owners], places), shape=shape).tocsr()
    return listed[:, 0].astype(np.int64), np.ascontiguousarray(listed[:, 1:]), matrix


def _with_names_cancelled(program: QuadraticProgram, blocks: Blocks, solution: Solution) -> csr_array:
    """A name's row must hold to rounding, since a square that is multiplied out can be far larger than its value."""
    gram, at = solution.gram, np.flatnonzero(blocks.names[blocks.elements])
    wanted = np.zeros(len(program.sizes))
    for table, weights in ((blocks.objective, np.ones(1)), (blocks.polynomials, -solution.multipliers)):
        wanted += np.bincount(table.monomials[:, -1], table.coefficients.real * weights[table.owners], len(wanted))
    diagonal, wanted = gram.diagonal(), wanted[blocks.names[blocks.elements[at]]]
    # Scaling the root's row and column keeps the block semidefinite.
    factors = np.ones(len(diagonal))
    factors[at] = np.sqrt(np.maximum(wanted, 0) / diagonal[at])
    return csr_array(gram * factors * factors[:, None])


def _block_vector(scaled: ScaledRelaxation, free: Floats, gram: csr_array) -> Floats:
    sdp, count = scaled.sdp, len(free)
    x = sdp.cone.zeros()
    for span, left, right in sdp.cone.layout.entries():
        if len(left):
            values = free[left] if left[0] < count else gram[left - count, right - count]
            x[span] = values * np.where(left == right, 1, np.sqrt(2)) / (sdp.factors[left] * sdp.factors[right])
    return x / sdp.b_unit
