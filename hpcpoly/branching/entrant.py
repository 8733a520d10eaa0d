"""A tree of one kind of node, with what it proves of the written problem."""

import hashlib
import math
from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np

from hpcpoly.branching.node import NodeBounder
from hpcpoly.branching.root import Root
from hpcpoly.branching.transcript import Transcript
from hpcpoly.branching.tree import Tree
from hpcpoly.certify.certificate import Certificate
from hpcpoly.polynomial.written import REAL
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import memory_at_hand
from hpcpoly.storage.spool import Spool
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import branching as tuning

_ROUNDING = 1e-13


class Entrant:
    """Every method is collective."""

    def __init__(self, bounder: NodeBounder, cutoff: float | None, spool: Spool | None, control: Control) -> None:
        self._lifted, self._cutoff, team = bounder.lifted, cutoff, control.team
        room = tuning.MEMORY_SHARE * memory_at_hand(team, control.settings)
        self.tree = Tree(bounder, team, room, Transcript(spool, team) if spool else None)
        self._lacks_target = False
        self._course: list[tuple[float, float]] = []  # its work and its bound, now and then

    @classmethod
    def planted(cls, bounder: NodeBounder, root: Root, control: Control) -> "Entrant":
        spool, (bounds, header) = None, root.of(bounder.lifted)
        if beside := control.settings.checkpoint or control.settings.output:
            spool = Spool(beside, control.team)
            spool.add(bounder.lifted.header | header)
        entrant = cls(bounder, root.cutoff, spool, control)
        entrant.tree.plant(bounds)
        entrant._lacks_target = root.lacks_target
        return entrant

    @classmethod
    def restored(
        cls, bounder: NodeBounder, meta: dict[str, Any], stored: Stored, prefix: str, shared: Any, control: Control
    ) -> "Entrant | None":
        """None if another release has lifted the problem in another way, so that the tree cannot go on.

        `shared` is the spool of the checkpoint's certificate.
        """
        if meta["lifting"] != _digest(bounder):
            return None
        spool = shared if meta["is_certificate"] else Spool.copy_of(stored, prefix + "proof/", control.team)
        entrant = cls(bounder, meta["cutoff"], spool, control)
        names = stored.names(own := prefix + "state/")
        entrant.tree.restore(meta, {name.removeprefix(own): partial(stored.array, name) for name in names})
        entrant._lacks_target = meta["lacks_target"]
        entrant._course = list(map(tuple, stored.array(prefix + "course").tolist()))
        return entrant

    @property
    def work(self) -> float:
        return self.tree.tally.work

    @property
    def bound(self) -> float:
        """Of the minimised objective."""
        return self._shown(self.tree.bound)

    @property
    def can_grow(self) -> bool:
        tree = self.tree
        return tree.workable > 0 and tree.open - tree.workable < tuning.MOST_GIVEN_UP and not tree.is_hopeless

    def level_for(self, target: float) -> float:
        return self._lifted.lattice.level_for(target)

    def can_reach(self, bound: float) -> bool:
        """Not if it has pruned nodes below that, or if only now a point could bound its root."""
        if self._lacks_target and bound < math.inf:
            return False
        return self._shown(self.tree.tally.floor) >= bound

    def note_course(self) -> None:
        if not self._course or self.work > tuning.COURSE_SPACING * self._course[-1][0]:
            self._course.append((self.work, self.bound))

    def bound_after(self, work: float) -> float:
        place = bisect_left(self._course, (work, -math.inf))
        return self._course[place][1] if place < len(self._course) else self.bound

    def is_stagnant(self, target: float) -> bool:
        """Whether its gap would outlast many more doublings of its work, at the pace of the last two."""
        pace = (self.bound - self.bound_after(self.work / 4)) / 2
        return not target - self.bound < tuning.HOPEFUL_DOUBLINGS * pace

    def certificate(self, value: float) -> Certificate:
        """A point's value may be a rounding error below the lattice, and a bound must not refute it."""
        if (bound := min(self.bound, value)) == math.inf:
            return Certificate("infeasible", bound, None, tree=self.tree.transcript)
        if bound < value and self._lifted.lattice.step and (self._lifted.problem.domains == REAL).any():
            bound -= _ROUNDING * max(1.0, abs(bound))
        return Certificate("bound", bound, None, self._cutoff, self.tree.transcript)

    def snapshot(self, prefix: str, certificate: Certificate | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its proof is left out if the checkpoint holds that as its `certificate`."""
        (meta, state), transcript = self.tree.snapshot(), self.tree.transcript
        is_certificate = certificate is not None and certificate.tree is transcript
        arrays = {f"{prefix}state/{name}": array for name, array in state.items()}
        arrays[prefix + "course"] = np.array(self._course).reshape(-1, 2)
        if transcript and not is_certificate:
            arrays |= {f"{prefix}proof/{name}": array for name, array in transcript.arrays().items()}
        own = {"lifting": _digest(self.tree.bounder), "cutoff": self._cutoff, "is_certificate": is_certificate}
        return meta | own | {"lacks_target": self._lacks_target}, arrays

    def _shown(self, bound: float) -> float:
        return min(self._lifted.lattice.raised(bound), math.inf if self._cutoff is None else self._cutoff)


def _digest(bounder: NodeBounder) -> str:
    parts = *bounder.lifted.header.values(), np.array(bounder.lessons.shape)
    return hashlib.sha256(b"/".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()
