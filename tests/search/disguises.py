"""The same problem in other coordinates, in which no rule can recognise it."""

from dataclasses import replace

import numpy as np

from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL


def disguised(problem, seed, shift=1.0):
    """The variables are permuted. Each real one also gets a random sign, and its own shift of up to `shift`."""
    random, count, symbols = np.random.default_rng(seed), len(problem.names), problem.symbols
    places, real = random.permutation(count), problem.domains == REAL
    signs = np.where(real, random.choice([-1.0, 1.0], count), 1.0)
    # Sixteenths keep most of the new coefficients exact.
    shifts = real * shift * random.integers(-16, 17, count) / 16
    moved = [{(): shifts[k], (places[k] + 1,): signs[k]} for k in range(count)]
    kept = [{(k,): 1.0} for k in range(count + 1, symbols.first_definition + len(symbols.definitions))]
    images = Table.from_dicts([{(): 1.0}, *moved, *kept]).merged()

    def rewritten(table):
        return replace(substitute(table, images), radii=None) if len(table) else table

    back = np.argsort(places)
    lower, upper = np.sort(signs * (np.array([problem.lower, problem.upper]) - shifts), axis=0)[:, back]
    return replace(
        problem,
        domains=problem.domains[back],
        lower=lower,
        upper=upper,
        symbols=replace(symbols, definitions=rewritten(symbols.definitions)),
        objective=rewritten(problem.objective),
        constraints=rewritten(problem.constraints),
    )
