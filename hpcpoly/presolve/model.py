"""The presolved problem, and the record from which a checker derives it again."""

from dataclasses import dataclass, field

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.polynomial.matrices import NO_MATRICES, Matrices
from hpcpoly.polynomial.table import Table


@dataclass(frozen=True, eq=False)
class Derivation:
    """The steps from the written problem to the model. docs/internals/certificates.md defines each one.

    Variables keep their original numbers (from 1), and constraints are numbered from 0 in the fact list: the written
    constraints, then the declared bounds and domains, then the two bounds of the derived box for every variable.
    """

    eliminations: Ints  # rows of (variable, fact), in the order applied
    bound_steps: Ints  # rows of (round, variable, side: -1 lower or +1 upper, fact, sign of the fact: ±1)
    bound_values: Floats  # the bound that each step claims
    centres: Floats  # x = centre + scale·u, for every original variable
    scales: Floats
    power_rules: Ints  # rows of (variable, fact): the fact is a multiple of u² − u or of u² − 1

    @staticmethod
    def empty(variables: int) -> "Derivation":
        pairs, steps = np.zeros((0, 2), dtype=np.int64), np.zeros((0, 5), dtype=np.int64)
        return Derivation(pairs, steps, np.zeros(0), np.zeros(variables), np.ones(variables), pairs)


@dataclass(frozen=True, eq=False)
class Model:
    """The presolved problem.

    Minimise `objective` over u, where all `inequalities` are ≥ 0, all `equalities` are 0 and all `matrices` are
    positive semidefinite.

    Its variables are numbered 1 to `variables`, with the eliminated ones left out. Every table is merged, has its
    powers reduced by `rules`, and carries radii that enclose the exact coefficients.
    """

    variables: int
    objective: Table  # negated for a maximisation; only this rank's terms if `sharded`
    inequalities: Table
    equalities: Table
    rules: Ints  # int8, one per variable after a leading PLAIN
    lower: Floats  # a box that is proven to hold the feasible set; entries may be infinite
    upper: Floats
    originals: Ints  # each variable's number in the written problem
    lift: Table  # 1, then each original variable as a polynomial in u: the `images` of `substitute`
    inequality_facts: Ints  # rows of (fact, second fact or -1): each inequality is exactly that fact or product
    equality_facts: Ints  # each equality is exactly that fact
    implied: Bools  # inequalities that follow from the others, added only to tighten the relaxation
    derivation: Derivation
    sharded: bool = False
    contradictory: bool = False  # the derived box is empty
    rounded_terms: Polynomial = field(default_factory=dict)  # exact values, if known, of objective terms with a radius
    matrices: Matrices = NO_MATRICES
    # For each of their entries, the fact of its row in the lifting.
    matrix_facts: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    # Only with matrices: as `rounded_terms`, for the constraints and the entries, by their fact and second fact.
    rounded_rows: dict[tuple[int, int], Polynomial] = field(default_factory=dict)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())


def plain_model(variables: int, objective: Table, sets: Table, is_equality: np.ndarray) -> Model:
    """With no presolve and no box. Its constraints name no facts."""
    inequalities, equalities = np.flatnonzero(~is_equality), np.flatnonzero(is_equality)
    return Model(
        variables=variables,
        objective=objective,
        inequalities=sets.take(inequalities),
        equalities=sets.take(equalities),
        rules=np.zeros(variables + 1, dtype=np.int8),
        lower=np.full(variables, -np.inf),
        upper=np.full(variables, np.inf),
        originals=np.arange(1, variables + 1),
        lift=Table.identity(variables),
        inequality_facts=np.full((len(inequalities), 2), -1),
        equality_facts=np.full(len(equalities), -1),
        implied=np.zeros(len(inequalities), dtype=bool),
        derivation=Derivation.empty(variables),
    )
