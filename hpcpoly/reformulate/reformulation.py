"""The interface of a reformulation, and a chain of them."""

from dataclasses import dataclass
from typing import Any, Protocol

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.presolve import presolve


@dataclass(frozen=True, eq=False)
class Statement:
    """What presolve is given."""

    problem: WrittenProblem
    origin: Floats | None = None

    def presolved(self, team: Team, tighten: bool = True) -> Model:
        return presolve(self.problem, team, tighten, self.origin)


class Reformulation(Protocol):
    """A restatement in the same variables, with the same minimisers."""

    def apply(self, statement: Statement) -> Statement: ...

    def recover(self, certificate: Certificate) -> Certificate:
        """From one for the restated problem, one for the problem that `apply` was given, which the checker replays."""

    def record(self) -> dict[str, Any]:
        """For a checkpoint."""


@dataclass(frozen=True)
class Chain:
    """Reformulations, each applied to the result of the one before."""

    links: tuple[Reformulation, ...] = ()

    def apply(self, statement: Statement) -> Statement:
        for link in self.links:
            statement = link.apply(statement)
        return statement

    def recover(self, certificate: Certificate) -> Certificate:
        for link in reversed(self.links):
            certificate = link.recover(certificate)
        return certificate

    def record(self) -> dict[str, Any]:
        return {name: entry for link in self.links for name, entry in link.record().items()}
