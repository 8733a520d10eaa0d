"""A point from a selective relaxation's moments."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.relaxation import Solution


def rounded_point(program: QuadraticProgram, cliques: list[Ints], solution: Solution) -> Floats:
    """Real letters take their first moments, and the z's each clique's leading eigenvector, turned to its parent's."""
    alphabet, model = program.alphabet, program.model
    letters = solution.moments(np.arange(len(alphabet.charges), dtype=np.int32)[:, None])
    groups = np.zeros(len(letters), dtype=np.int64)
    for sites in cliques:
        stopping.check()
        if not len(z := sites[alphabet.charges[sites] != 0]):
            continue
        pairs = np.column_stack((np.repeat(z, len(z)), np.tile(alphabet.mirrors[z], len(z))))
        values, vectors = np.linalg.eigh(solution.moments(pairs).reshape(len(z), len(z)))
        leading, known = np.sqrt(max(values[-1], 0.0)) * vectors[:, -1], groups[z] > 0
        turn = np.exp(1j * np.angle(np.vdot(leading[known], letters[z[known]])))
        letters[z[~known]], groups[z[~known]] = turn * leading[~known], groups[z].max() or z[0]

    # Bounds that the relaxation left out fix each group's angle: a pair whose box is off centre turns to its middle.
    middles = alphabet.letters_at((model.lower + model.upper) / 2) * (groups > 0)
    pulls = middles * letters.conj()
    angles = np.angle(np.bincount(groups, pulls.real) + 1j * np.bincount(groups, pulls.imag))
    point = alphabet.point_at(letters * np.exp(1j * angles[groups]))[: model.variables]
    return np.clip(point, model.lower, model.upper)
