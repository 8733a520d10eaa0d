"""What is known of the optimum so far, in terms of the minimised objective, and what status that amounts to."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.moments import Moments
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.search.search import Point, Search
from hpcpoly.settings import Settings
from hpcpoly.solving.ladder import Rung
from hpcpoly.solving.resuming import has_doubtful_proof
from hpcpoly.storage.store import Share, Stored

# Stands for minus infinity, which JSON lacks.
_BOTTOM = -1e300
# Where no iterate says how far its bound holds, the search for wells starts at this distance.
UNKNOWN_SUPPORT = 0.25
_MANY_POINTS, _MOST_EFFORT = 8, 3


@dataclass
class Source:
    """A relaxation, as the result describes it, and the route that worked on it."""

    method: str
    relaxation: dict[str, Any]


@dataclass
class Record:
    proven: float | None = None
    unproven: float | None = None  # the best estimate of a converged relaxation
    vetted: float | None = None  # the best that has also stood a search beyond its support: only this one is reported
    searched_at: float | None = None  # the value from which that search last ran
    ceiling: float | None = None  # no estimate above this can be right
    doubt: str | None = None  # why an estimate was last withheld
    falls: bool = False  # a valley was still falling where that search left it, so no relaxation will give a bound
    recentrings: int = 0  # after the first relaxation
    solved: bool = False  # some relaxation has been solved to the tolerance
    verdict: str | None = None  # "infeasible", "unbounded" or "no-bound", where there is evidence
    evidence: dict[str, Any] | None = None
    effort: int = -1  # the highest level of local search that has run
    climbed_seconds: float = 0.0
    imprecise_rungs: int = 0  # relaxations that left a gap for want of accuracy, which a higher order seldom mends


class Findings:
    def __init__(self, search: Search, settings: Settings, sign: float, monitor: Monitor) -> None:
        self._monitor = monitor
        self.sign = sign  # -1 for a maximisation
        self.search, self.settings = search, settings
        self.keeps_certificate = bool(settings.output or settings.checkpoint)
        self.record = Record()
        self._problem = search.problem  # with no cutoff
        self._support: Floats | None = None  # of an estimate that is not yet vetted: a distance for each variable
        self.cutoff: float | None = None
        self.certificate: dict[str, Any] = {}
        self.moments: Moments | None = None
        self.latest: Source | None = None
        self.best: Source | None = None

    @property
    def points(self) -> list[Point]:
        return self.search.points

    @property
    def value(self) -> float | None:
        return self.points[0].value if self.points else None

    @property
    def is_feasible(self) -> bool:
        """Whether a point shows it. One that is only within the tolerance does not."""
        return bool(self.points) and self.points[0].is_feasible_to_rounding

    @property
    def unit(self) -> float:
        """What a gap is measured against."""
        record = self.record
        return max(1.0, abs(next((x for x in (self.value, record.unproven, record.proven) if x is not None), 0.0)))

    def gap(self, bound: float | None) -> float:
        return np.inf if bound is None or self.value is None else abs(self.value - bound) / self.unit

    @property
    def tolerance(self) -> float:
        """The largest difference in value that is no gap."""
        return self.settings.gap_tol * self.unit

    @property
    def estimate(self) -> float | None:
        """The unproven bound, unless something has refuted it."""
        return self._unless_refuted(self.record.unproven)

    @property
    def bound(self) -> tuple[float | None, bool]:
        """The bound to work with, and whether it is proven."""
        return self._choose(self.estimate)

    @property
    def reported_bound(self) -> tuple[float | None, bool]:
        return self._choose(self._unless_refuted(self.record.vetted))

    @property
    def settled(self) -> bool:
        return self.record.verdict in ("infeasible", "unbounded") or self.gap(self.bound[0]) <= self.settings.gap_tol

    @property
    def proven_optimal(self) -> bool:
        return self.gap(self.record.proven) <= self.settings.gap_tol

    def standing(self) -> dict[str, Any]:
        """For a progress report."""
        figures = {"value": self.value, "bound": self.record.proven}
        order = self.latest.relaxation["order"] if self.latest else None
        return {"order": order, **{name: self.sign * x for name, x in figures.items() if x is not None}}

    def note_no_bound(self, rung: Rung, reason: str) -> None:
        """A relaxation that `auto` chose to weaken says nothing of its order."""
        if rung.lossless or self.settings.structure != "auto":
            self.record.verdict, self.record.evidence = "no-bound", {"description": reason, "order": rung.order}

    def explore(self, effort: int) -> bool:
        """Local search at the levels up to this one that have not run yet."""
        changed = False
        while self.record.effort < effort:
            level = self.record.effort + 1
            # The first pass is short, and gives even a run that is stopped at once a point.
            changed |= self.search.explore(level, self._monitor.stop_point) if level else self.search.explore(0)
            self.record.effort = level
            # Descents cannot cross a box that is nearly as wide as doubles go.
            changed |= not self.points and self.search.offer(self._downhill_corner())
        return changed

    def collect_optimisers(self) -> None:
        """Where many have turned up, some were probably missed. So search on while that finds more."""
        known = _MANY_POINTS - 1
        while (
            self.settled and known < len(self.points) < self.settings.max_points and self.record.effort < _MOST_EFFORT
        ):
            known = len(self.points)
            self.explore(self.record.effort + 1)

    def add_estimate(self, bound: float, distances: Floats) -> None:
        """An unproven bound that holds within these distances of the best point, in the model's variables."""
        model = self.search.model
        self.record.unproven, self._support = bound, np.full(len(self._problem.names), distances.min(initial=np.inf))
        self._support[model.originals - 1] = distances * model.derivation.scales[model.originals - 1]

    def vet(self) -> None:
        """Before an unproven bound is relied on, search beyond its support. It is withheld unless it stands that."""
        record, (bound, proven) = self.record, self.bound
        if bound is None or proven or self._support is None or record.verdict in ("infeasible", "unbounded"):
            return
        self.search_beyond(self._support)
        if self.estimate is None:
            record.doubt = record.doubt or "the objective falls below it far from the iterate's own scale"
        record.unproven = record.vetted = record.vetted if self.estimate is None else bound
        self._support = None

    def search_beyond(self, support: Floats) -> None:
        """Look for wells further than these distances from the best point. Once is enough for each best value."""
        from hpcpoly.search.far_search import far_wells

        record, model = self.record, self.search.model
        level = next((x for x in (self.value, record.unproven) if x is not None), 0.0)
        repeated = record.searched_at is not None and abs(level - record.searched_at) <= self.tolerance
        if repeated or np.isinf(support).all():
            return
        origin = np.clip(0.0, model.lower, model.upper)
        centre = self.points[0] if self.points else self.search.evaluator.at_model_point(origin)
        with self._monitor.stoppable("the search for far wells"):
            wells = far_wells(self._problem, centre, level, support, self.tolerance, self.settings.seed)
        if wells is None:
            record.ceiling, record.doubt = _BOTTOM, "the problem is too large to search beyond the iterate's own scale"
            return
        record.falls |= wells.ceiling == -np.inf
        ceiling = max(wells.ceiling, _BOTTOM)
        if ceiling < (np.inf if record.ceiling is None else record.ceiling):
            record.ceiling = ceiling
        for start in wells.starts:
            self.search.start_from(start)
        record.searched_at = level

    def forget_bounds(self) -> None:
        """Keep only what the searches have shown."""
        old = self.record
        self.record = Record(effort=old.effort, searched_at=old.searched_at, ceiling=old.ceiling)

    def distrust_relaxations(self) -> None:
        self.record.ceiling = _BOTTOM
        self.record.doubt = "it failed a test against the problem as written, which is a bug: please report it"

    def improves(self, bound: float) -> bool:
        return self.record.proven is None or bound > self.record.proven

    def add_proof(self, bound: float, certificate: Certificate | None) -> None:
        if self.cutoff is not None and certificate and certificate.identity:
            certificate = replace(certificate, bound=min(bound, self.cutoff), cutoff=self.cutoff)
        self.record.proven = bound if self.cutoff is None else min(bound, self.cutoff)
        self.search.discard_below(self.record.proven)
        self.certificate = certificate_arrays(certificate) if certificate else {}

    def switch_to(self, search: Search, cutoff: float | None, points: list[Floats]) -> None:
        """Go on with another model of the same problem."""
        self.search, self.cutoff = search, cutoff
        if self.record.proven is not None:
            search.discard_below(self.record.proven)
        for point in points:
            search.start_from(point)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        sources = {name: source and asdict(source) for name, source in (("latest", self.latest), ("best", self.best))}
        arrays = {"search/points": np.array([point.x for point in self.points], dtype=float), **self.certificate}
        arrays |= {} if self._support is None else {"search/support": self._support}
        return {"record": asdict(self.record), **sources}, arrays | (self.moments.arrays() if self.moments else {})

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        self.record = Record(**meta["record"])
        self._support = stored.array("search/support") if "search/support" in stored else None
        if self._support is None and self.record.unproven != self.record.vetted:
            self._support = np.full(len(self._problem.names), UNKNOWN_SUPPORT)
        self.latest, self.best = (meta[name] and Source(**meta[name]) for name in ("latest", "best"))
        self.moments = Moments.from_stored(stored)
        self.certificate = {
            name: Share(stored.share(name)) if name.endswith("/entries") else stored.array(name)
            for name in stored.names("certificate/")
        }
        if has_doubtful_proof(stored):
            # The search starts again too, as the points below that bound were discarded.
            self.record, self.certificate, self._support, self.best = Record(), {}, None, None

    def _downhill_corner(self) -> Floats:
        region, evaluator, problem = self.search.region, self.search.evaluator, self._problem
        lower = np.maximum(region.start_lower, evaluator.to_model(problem.lower))
        upper = np.minimum(region.start_upper, evaluator.to_model(problem.upper))
        middle = region.rounded(np.zeros(region.variables))
        slopes = self.search.objective.gradients(middle[None], np.ones((1, 1)))[1][0]
        return np.where(slopes > 0, lower, np.where(slopes < 0, upper, middle))

    def _choose(self, unproven: float | None) -> tuple[float | None, bool]:
        """A proof wins unless it is much the weaker."""
        proven, tolerance = self.record.proven, self.settings.gap_tol
        if unproven is None or self.settings.require_proof or self.gap(proven) <= tolerance:
            return proven, proven is not None
        if proven is not None and self.gap(unproven) > tolerance and unproven - proven <= 1e-4 * self.unit:
            return proven, True
        return unproven, False

    def _unless_refuted(self, unproven: float | None) -> float | None:
        tops = (top for top in (self.value, self.record.ceiling) if top is not None)
        return None if unproven is None or any(unproven > top for top in tops) else unproven


def certificate_arrays(certificate: Certificate) -> dict[str, Any]:
    """The layout of docs/certificates.md."""
    arrays: dict[str, Any] = {
        "claim": np.array(certificate.claim.encode()),
        "bound": np.array(certificate.bound, dtype=float),
    }
    if certificate.cutoff is not None:
        arrays["cutoff"] = np.array(certificate.cutoff)
    if identity := certificate.identity:
        for prefix, record in (("identity", identity), ("identity/derivation", identity.derivation)):
            names = [item.name for item in fields(record) if item.name != "derivation"]
            arrays |= {f"{prefix}/{name}": np.asarray(getattr(record, name)) for name in names}
        arrays["identity/entries"] = Share(identity.entries)
    return {f"certificate/{name}": values for name, values in arrays.items()}
