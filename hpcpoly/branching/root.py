"""The box of a tree's root."""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Limit, impose
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.lifting import declared_box
from hpcpoly.branching.propagation import LOWER, UPPER
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Derivation
from hpcpoly.reformulate.known_point import Cutoff
from hpcpoly.reformulate.reformulation import Statement


@dataclass(frozen=True, eq=False)
class Root:
    """Presolve's steps bound what propagation cannot, such as a variable whose fourth power outgrows its third."""

    derivation: Derivation
    cutoff: float | None = None  # which the steps may use

    @classmethod
    def declared(cls, problem: WrittenProblem) -> "Root":
        return cls(Derivation.empty(len(problem.names)))

    @classmethod
    def derived(cls, problem: WrittenProblem, cutoff: Cutoff | None) -> "Root":
        statement = cutoff.apply(Statement(problem)) if cutoff else Statement(problem)
        return cls(statement.presolved(Team()).derivation, cutoff.level if cutoff else None)

    @property
    def header(self) -> dict[str, np.ndarray]:
        names = "eliminations", "bound_steps", "bound_values"
        return {f"derivation/{name}": getattr(self.derivation, name) for name in names}

    def bounds(self, lifted: Lifted) -> Floats:
        bounds, (lower, upper) = np.full((2, lifted.kept), np.inf), declared_box(lifted.problem)
        bounds[LOWER, : lifted.z], bounds[UPPER, : lifted.z] = -np.append(1.0, lower), np.append(1.0, upper)
        steps, values = self.derivation.bound_steps.tolist(), self.derivation.bound_values.tolist()
        for (_, variable, side, _, _), value in zip(steps, values, strict=True):
            impose(lifted, bounds, Limit(side * variable, value))
        return bounds
