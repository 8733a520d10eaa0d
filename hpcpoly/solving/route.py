"""What to do next about a gap: the cheapest task on any relaxation that is planned, or else a reformulation."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile

from hpcpoly.bounding import Aim, Ending, Hierarchy
from hpcpoly.bounding.certificate_search import is_search_worthwhile
from hpcpoly.errors import TooLargeError
from hpcpoly.reformulate.known_point import Cutoff, useful_cutoff, useful_recentring
from hpcpoly.reformulate.reformulation import Chain, Statement
from hpcpoly.relax.planning import PlannedRelaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape
from hpcpoly.solving.state import SolveState
from hpcpoly.tuning import routes as tuning

PLANNING = "planning the relaxation"


@dataclass(frozen=True, eq=False)
class Task:
    """Work on one relaxation."""

    relaxation: PlannedRelaxation
    aim: Aim

    @property
    def price(self) -> float:
        """Its predicted work, or a multiple where that may be in vain."""
        shape, sure = self.relaxation.shape, self.relaxation.spec.is_lossless
        risk = tuning.OVERLAPPING_RISK if shape.is_overlapping else tuning.RISK
        trial = risk * shape.trial_seconds() if self.aim is Aim.CERTIFICATE else math.inf
        return min(trial, shape.inexact_seconds() * (1 if sure else tuning.RISK)) * (self.relaxation.obstacle is None)


@dataclass(eq=False)
class Route:
    """The way through the hierarchy of one reformulation. It rests on the problem, the settings and counted work."""

    chain: Chain
    hierarchy: Hierarchy
    control: Control
    # These four carry over to the next reformulation.
    climbed: float = 0.0  # work on orders above the first
    recentrings: int = 0  # after the first relaxation
    imprecise: int = 0  # lossless relaxations that left a gap for want of accuracy
    follows_rounds: bool = False  # selective relaxations have given the first answer, so every order is a climb
    queue: list[Task] = field(default_factory=list)
    planned_order: int = 0  # the highest
    tried_order: int = 0
    ahead_from: float = tuning.LOOK_AHEAD  # the next order is planned early if every task costs more than this
    task: Task | None = None  # the last one begun
    began: float = 0.0  # the run's work at that time
    budget: float = 0.0
    ending: Ending | None = None  # of the work on its relaxation
    concluded: bool = False  # whether the consequences of that have been drawn

    @property
    def is_cut_off(self) -> bool:
        """Then a refutation or a curve would say nothing of the problem as written."""
        return any(isinstance(link, Cutoff) for link in self.chain.links)

    def next_step(self, state: SolveState) -> Task | Chain | None:
        if state.has_no_optimum or (self.concluded and state.known.falls):
            return None
        if self.concluded and state.is_settled:
            return self._task_for_proof(state)
        if self.task and not self.concluded:
            return self.task
        if self.task and self.recentrings < tuning.MOST_RECENTRINGS and (recentred := self.recentred(state)):
            self.recentrings += 1
            return recentred
        if self.task and self.imprecise >= tuning.MOST_IMPRECISE:
            return None
        if not self.planned_order:
            self.plan(self.hierarchy.orders[0], math.inf)
        waiting = self._worthwhile(state)
        if not self.task and waiting and (lean := self._without_slack_matrices(state)):
            return self._begin([Task(lean, Aim.BOTH), *waiting], state)
        if self.task and not waiting and (cut := self._cut_off(state)):
            return cut
        self._plan_higher_order(waiting, state)
        return self._begin(waiting, state) if (waiting := self._worthwhile(state)) else None

    def plan(self, order: int, budget: float) -> None:
        # In this order, ranks that run out of budget still meet any rank that a limit has stopped.
        with self.control.stoppable(PLANNING), self.control.budget(budget):
            self._add(self.hierarchy.choices(order))
            self.planned_order, self.ahead_from = order, tuning.LOOK_AHEAD

    def conclude(self, task: Task, state: SolveState) -> None:
        spec, shape, first = task.relaxation.spec, task.relaxation.shape, self.hierarchy.orders[0]
        spent, trial = self.control.work - self.began, task.aim is Aim.CERTIFICATE
        failed = spec.is_lossless and self.ending is Ending.UNFINISHED and not state.is_settled
        with self.control.stoppable(PLANNING):
            # No weaker ones were planned if it looked cheap. A failed trial means that its solve may be dear.
            misjudged = shape.solve_seconds() <= tuning.CHEAP_WORK and shape.inexact_seconds() > tuning.LOOK_AHEAD
            if failed and trial and misjudged:
                self._add(self.hierarchy.choices(spec.order, Shape.inexact_seconds)[:-1])
            if failed and not trial and spec.order == first and state.search.points:
                self._add(self.hierarchy.without_far_bounds(first, state.search.points[0].u))
        if trial and spent <= self.budget:
            self.queue = [replace(t, aim=Aim.SOLUTION) if t.relaxation is task.relaxation else t for t in self.queue]
        if spec.is_lossless and self.ending not in (Ending.UNFINISHED, Ending.CLOSED):
            self.queue = [other for other in self.queue if other.relaxation.spec.order > spec.order]
        self.climbed += spent * (spec.order > first or self.follows_rounds)
        self.imprecise += failed and not trial
        self.concluded = True

    def recentred(self, state: SolveState) -> Chain | None:
        if self.control.settings.structure == "none" or self.is_cut_off:
            return None
        recentring = useful_recentring(Statement(state.problem), self.hierarchy.model, state.search.points)
        return Chain((recentring,)) if recentring else None

    @property
    def is_solving_first_order(self) -> bool:
        task = self.task
        return task is not None and task.aim is not Aim.CERTIFICATE and self.tried_order == self.hierarchy.orders[0]

    def allowance(self, order: int, state: SolveState) -> float:
        """The first answer may take any work. Improving on it has a budget."""
        climbing = order > self.hierarchy.orders[0] or self.follows_rounds
        if self.control.settings.max_order or not (climbing or state.known.solved):
            return math.inf
        return tuning.CLIMBING_WORK - self.climbed if climbing else tuning.TIGHTENING_WORK

    def _add(self, relaxations: list[PlannedRelaxation]) -> None:
        """The weakest first. Any certificate lies in the last as well, so a trial on another must be much cheaper."""
        for relaxation in relaxations:
            saving = relaxations[-1].shape.trial_seconds() / relaxation.shape.trial_seconds()
            is_hopeful = relaxation.obstacle is None and is_search_worthwhile(relaxation.shape)
            if is_hopeful and (relaxation is relaxations[-1] or saving >= tuning.WORTHWHILE_SAVING):
                self.queue.append(Task(relaxation, Aim.CERTIFICATE))
            self.queue.append(Task(relaxation, Aim.BOTH))

    def _worthwhile(self, state: SolveState) -> list[Task]:
        """The cheapest first. With countless minimisers only small blocks have a known face, so the weakest first."""
        countless = state.search.has_countless_minimisers
        trials = self.control.settings.method == "auto" and state.search.points and not countless
        tasks, too_dear = [], set()
        for task in self.queue:
            relaxation, order = task.relaxation, task.relaxation.spec.order
            if order in self.hierarchy.orders and self.hierarchy.fits(relaxation):
                # The tighter ones of its order will be no cheaper, whatever is predicted for them.
                if relaxation.obstacle is None and relaxation.shape.solve_seconds() > self.allowance(order, state):
                    too_dear.add(order)
                if order not in too_dear and (trials or task.aim is not Aim.CERTIFICATE):
                    tasks.append(task)
        return tasks if countless else sorted(tasks, key=lambda task: task.price)

    def _begin(self, waiting: list[Task], state: SolveState) -> Task:
        """The first. Work that may be in vain is limited while other relaxations wait."""
        task, own, trial = waiting[0], waiting[0].relaxation, waiting[0].aim is Aim.CERTIFICATE
        others = [other for other in waiting if other.relaxation is not own]
        rival = next((other.price for other in others if other.aim is not Aim.CERTIFICATE), math.inf)
        weak = max(tuning.LEAST_WEAK_WORK, tuning.WEAK_SHARE * max(rival, task.price))
        budget = math.inf if own.spec.is_lossless else weak
        # A weaker relaxation's certificate lies in this one too, so the search for it is not kept waiting.
        earlier = takewhile(lambda other: other.relaxation is not own, self.queue)
        weaker = [other for other in earlier if other.relaxation.spec.order == own.spec.order]
        others = [other for other in others if not (other.aim is Aim.CERTIFICATE and other in weaker)]
        if trial and others and others[0].price < Task(own, Aim.BOTH).price:
            share = tuning.LARGE_TRIAL_SHARE if own.shape.has_large_block else tuning.JUMPING_SHARE
            budget = max(own.shape.trial_seconds(), share * others[0].price)
        self.queue = [other for other in self.queue if other.relaxation is not own or (trial and other is not task)]
        self.task, self.ending, self.concluded = task, None, False
        self.began, self.budget = self.control.work, min(budget, self.allowance(own.spec.order, state))
        self.tried_order = max(self.tried_order, own.spec.order)
        return task

    def _task_for_proof(self, state: SolveState) -> Task | None:
        """Where a weak relaxation has closed the gap but left a proof no room, another may, if it is no dearer."""
        if state.bracket.is_proven or self.task is None or self.task.relaxation.spec.is_lossless:
            return None
        most = tuning.PROOF_SHARE * self.control.work
        waiting = [task for task in self._worthwhile(state) if task.aim is not Aim.CERTIFICATE and task.price <= most]
        return self._begin(waiting, state) if waiting else None

    def _without_slack_matrices(self, state: SolveState) -> PlannedRelaxation | None:
        if not self.hierarchy.model.matrices:
            return None
        points = [point.u for point in state.search.points[: tuning.SLACK_POINTS]]
        with self.control.stoppable(PLANNING):
            return self.hierarchy.without_slack_matrices(self.hierarchy.orders[0], points)

    def _cut_off(self, state: SolveState) -> Chain | None:
        settings = self.control.settings
        if self.is_cut_off or settings.order or not settings.method == settings.structure == "auto":
            return None
        cutoff = useful_cutoff(self.chain.apply(Statement(state.problem)), self.hierarchy.model, state.search.value)
        return Chain((*self.chain.links, cutoff)) if cutoff else None

    def _plan_higher_order(self, waiting: list[Task], state: SolveState) -> None:
        """Once the highest has been tried, and nothing is left but dear lossless work, which sparsity may undercut."""
        order, price, before = self.planned_order + 1, waiting[0].price if waiting else math.inf, self.control.work
        dear = [task.relaxation.spec for task in waiting[:1] if price > self.ahead_from]
        early = dear and dear[0].is_lossless and dear[0].order == self.planned_order
        due = not waiting or (early and self.control.settings.method == "auto")
        if due and order in self.hierarchy.orders and self.tried_order == self.planned_order:
            # An order that cannot even be planned within the memory limit is one that does not fit.
            with suppress(TooLargeError):
                self.plan(order, min(tuning.JUMPING_SHARE * price, self.allowance(order, state)))
            self.ahead_from = self.ahead_from if self.planned_order == order else price / tuning.JUMPING_SHARE
            self.climbed += self.control.work - before
