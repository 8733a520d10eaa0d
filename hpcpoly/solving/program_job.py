"""The solve of an SOS program: for each relaxation, its optimum, or else a solution, a refutation or a ray."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from hpcpoly.bounding.driver import Stage
from hpcpoly.certify.findings import Findings, Refutation, Witness
from hpcpoly.polynomial.exact import OutOfWork, Polynomial
from hpcpoly.polynomial.program import Program
from hpcpoly.programs.attempt import Attempt, Marks
from hpcpoly.programs.form import Form
from hpcpoly.programs.planning import PlannedProgram, ProgramHierarchy
from hpcpoly.programs.posing import Posed
from hpcpoly.programs.reduction import exact_functional, exact_witness, is_reducible
from hpcpoly.programs.scaling import ScaledProgram
from hpcpoly.programs.verdict import Verdict, is_near_optimum, value_of, verdict_of
from hpcpoly.relax.planning import empty_summary
from hpcpoly.result import Answer
from hpcpoly.sdp.control import FAILURES, Control
from hpcpoly.solving import interruptions, saving
from hpcpoly.solving.answer import answer_without_points
from hpcpoly.stopping import Stopped
from hpcpoly.storage.program import findings_arrays, findings_from, program_arrays, program_digest
from hpcpoly.storage.store import Stored
from hpcpoly.timing import phase
from hpcpoly.tuning import programs as tuning

T = TypeVar("T")


class Task(IntEnum):
    """On one relaxation, in this order. Each is left out if the findings so far make it needless."""

    FINE = 0  # the optimum, with ever larger hairs
    USUAL = 1
    COARSE = 2
    REDUCED = 3  # by facial reduction
    LAST = 4
    FEASIBLE = 5
    REFUTATION = 6
    RAY = 7


class ProgramJob:
    """Owns the findings."""

    def __init__(self, program: Program, control: Control) -> None:
        self._program, self._control, self._settings = program, control, control.settings
        self.findings, self.has_run = Findings(), False
        self.form: Form | None = None
        self._at = 0, Task.FINE  # the relaxation and the task in hand
        self._attempt: Attempt | None = None
        self._is_weak, self._failure = False, ""
        self._summary, self._method = empty_summary("program", None), "pruning"

    @cached_property
    def _form(self) -> Form:
        with self._control.stoppable("multiplying out the program"), phase("building"):
            self.form = form = Form(self._program)
        return form

    def solve(self) -> str | None:
        self.has_run = True
        try:
            for number, planned in enumerate(self._relaxations):
                if number >= self._at[0] and (number == self._at[0] or self._is_worth_tightening(planned)):
                    self._work_on(number, planned)
        except Stopped as stop:
            return str(stop.args[0])
        except FAILURES as error:
            if "_relaxations" not in vars(self) or not self._control.can_survive(error):
                raise
            self._failure = interruptions.sentence(error)
            return self._control.stop_reason or interruptions.stop_reason(error)
        return None

    def answer(self, stop_reason: str | None) -> Answer:
        self._take_results()
        verdict = verdict_of(self.form, self.findings, self._settings) if self.form else Verdict("unknown", "")
        message = verdict.message
        if stop_reason:
            stop = interruptions.stop_message(stop_reason, self._settings.checkpoint)
            message = f"{stop} {message}" if verdict.witness else stop
        elif self._is_weak and (verdict.status == "unknown" or (verdict.status == "sos" and verdict.value is not None)):
            message += ' The bases were sparse; structure="symmetry" has the full ones, which may do better.'
        return answer_without_points(
            "stopped" if stop_reason else verdict.status,
            message + self._failure,
            sense=self._program.written.sense,
            relaxation=self._summary,
            method=self._method,
            stop_reason=stop_reason,
            value=verdict.value,
            evidence={key: getattr(verdict, key) for key in ("status", "proven", "witness", "back_off")},
        )

    def names(self) -> tuple[str, ...]:
        return self._program.written.names

    def digest(self) -> str:
        return program_digest(self._program)

    def problem_arrays(self) -> dict[str, Any]:
        return program_arrays(self._program)

    def evidence_arrays(self) -> dict[str, Any]:
        return findings_arrays(self.findings, self._control.team)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta: dict[str, Any] = {"relaxation": self._at[0], "task": self._at[1].name, "work": self._control.work}
        arrays = self.evidence_arrays()
        if attempt := self._attempt:
            solver, more = saving.solver_snapshot(attempt.state)
            own = {"margin": attempt.state.scaled.margin, "marks": asdict(attempt.marks), "plan": _sizes(attempt)}
            more |= {"state/sizes": attempt.sizes, "state/factors": attempt.state.scaled.factors}
            meta["attempt"], arrays = solver | own | {"frees": attempt.state.scaled.frees_unknowns}, arrays | more
        return meta, arrays

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        findings = findings_from(stored)
        if not stored.meta["finished"]:
            self._at = meta["relaxation"], Task[meta["task"]]
            if saved := meta.get("attempt"):
                self._at = min(self._at[0], len(self._relaxations) - 1), self._at[1]
                attempt = self._attempt_for(self._relaxations[self._at[0]], self._at[1])
                # If another release chose other bases, only the findings carry over.
                if saved["plan"] == _sizes(attempt):
                    scaled = ScaledProgram(attempt.relaxation.sdp, stored.array("state/factors"), saved["frees"])
                    scaled, attempt.sizes = scaled.with_margin(saved["margin"]), stored.array("state/sizes")
                    attempt.state = saving.solver_state_from(saved, stored, scaled, self._control)
                    attempt.marks = Marks(**saved["marks"])
            self._control.work = meta["work"]
        self.findings = findings

    def close(self) -> None:
        if self._attempt:
            self._attempt.close()
            self._attempt = None

    @cached_property
    def _hierarchy(self) -> ProgramHierarchy:
        return self._hierarchy_for(as_ray=False)

    @cached_property
    def _ray_hierarchy(self) -> ProgramHierarchy:
        return self._hierarchy_for(as_ray=True)

    def _hierarchy_for(self, as_ray: bool) -> ProgramHierarchy:
        form = self._form
        with self._control.stoppable("planning the relaxation"), phase("building"):
            return ProgramHierarchy(Posed(form, self._settings.structure != "none", as_ray), self._control)

    @cached_property
    def _relaxations(self) -> list[PlannedProgram]:
        """The weakest first."""
        hierarchy = self._hierarchy
        with self._control.stoppable("planning the relaxation"):
            choices = cast(list[PlannedProgram], hierarchy.choices(hierarchy.lowest))
        if choices[-1].obstacle is not None:
            return choices[-1:]
        usable = [choice for choice in choices if choice.obstacle is None]
        return cast(list[PlannedProgram], hierarchy.fitting(list(usable)))

    def _is_worth_tightening(self, planned: PlannedProgram) -> bool:
        findings = self.findings
        if findings.ray or (findings.solution and not self._optimises):
            return False
        most = tuning.TIGHTER_FOR_VALUE if findings.solution or findings.approximation else tuning.TIGHTER_FOR_ANSWER
        return planned.shape.solve_seconds() <= most

    @property
    def _optimises(self) -> bool:
        return bool(self._hierarchy.posed.goal.gains.any())

    def _work_on(self, number: int, planned: PlannedProgram) -> None:
        self._is_weak = not planned.spec.is_lossless
        self._summary = planned.summary() | {"kind": "program"}
        for task in Task:
            if (number, task) < self._at or self.findings.refutation or not self._is_needed(planned, task):
                continue
            if (number, task) != self._at:
                self._turn_to(number, task)
            self._carry_out(planned, task)
            self._take_results()
        self.close()
        if self.findings.solution and self._program.has_objective and not self._optimises:
            self.findings.optimum = value_of(self._form, self.findings.solution)

    def _turn_to(self, number: int, task: Task) -> None:
        if self._attempt and task > Task.LAST:
            self.close()
        elif self._attempt and task is not Task.REDUCED:
            self._attempt.start_again()
        self._at = number, task

    def _is_needed(self, planned: PlannedProgram, task: Task) -> bool:
        findings, attempt = self.findings, self._attempt
        if task is Task.REFUTATION:
            return planned.spec.is_lossless and not findings.solution
        if planned.obstacle is not None:
            return False
        if task is Task.FEASIBLE:
            return not findings.solution and findings.optimum is None
        if not self._optimises:
            return False
        if task is Task.RAY:
            return findings.solution is not None and findings.optimum is None
        if task is Task.FINE:
            return True
        if attempt is None or attempt.marks.diverged or not len(planned.shape.sizes):
            return False
        share = self._settings.gap_tol if task < Task.REDUCED else tuning.COARSE_HAIR
        if is_near_optimum(self._form, findings, max(share, self._settings.gap_tol)):
            return False
        if task is Task.REDUCED:
            return attempt.marks.gain is not None
        if task is Task.USUAL:
            return attempt.first_solver is Stage.INTERIOR_POINT and attempt.marks.margins > 0
        return attempt.marks.margins > 0 and (task is Task.COARSE or not findings.solution)

    def _carry_out(self, planned: PlannedProgram, task: Task) -> None:
        if task is Task.REFUTATION:
            planned = self._planned_for(planned, task)
            if planned.obstacle is not None:
                return self._refute(planned, None)
            if planned.plan is not self._relaxations[self._at[0]].plan:
                self._attempt_for(planned, task).run()
                self._take_results()
            if not self.findings.refutation and (
                functional := self._exactly(exact_functional, self._hierarchy, planned)
            ):
                self._refute(planned, functional)
        elif task is Task.REDUCED:
            self._reduce(planned)
        elif task <= Task.LAST:
            attempt = self._attempt_for(planned, task)
            attempt.run(*self._hair(task, attempt))
        else:
            own, hierarchy = (
                self._planned_for(planned, task),
                self._ray_hierarchy if task is Task.RAY else self._hierarchy,
            )
            if own.plan is None or own.obstacle is not None:
                if task is Task.RAY and own.plan and not len(planned.shape.sizes) and self.findings.solution:
                    self.findings.optimum = value_of(self._form, self.findings.solution)  # all solutions have one value
            elif not (attempt := self._attempt_for(planned, task)).run() and not attempt.functional:
                self._offer(self._exactly(exact_witness, hierarchy, own))
        return None

    def _hair(self, task: Task, attempt: Attempt) -> tuple[float, float]:
        """A share, and the least value that it is a share of."""
        gap = self._settings.gap_tol
        if task is Task.FINE and attempt.first_solver is Stage.INTERIOR_POINT:
            return tuning.FINE_SHARE * gap, tuning.LEAST_FINE_UNIT
        return max(gap, {Task.COARSE: tuning.COARSE_HAIR, Task.LAST: tuning.LAST_HAIR}.get(task, 0.0)), 1.0

    def _reduce(self, planned: PlannedProgram) -> None:
        assert self._attempt and self._attempt.marks.gain is not None
        gain = self._attempt.marks.gain
        hairs = [
            self._attempt.hair(*self._hair(task, self._attempt), gain) for task in (Task.FINE, Task.USUAL, Task.COARSE)
        ]
        levels = [gain - hair / 2 for hair in dict.fromkeys(hairs)]
        self._offer(self._exactly(lambda posed, plan: exact_witness(posed, plan, levels), self._hierarchy, planned))
        if not self.findings.solution:
            # The solutions may all have one value, or be a single point.
            self._offer(self._exactly(exact_witness, self._hierarchy, planned))

    def _planned_for(self, planned: PlannedProgram, task: Task) -> PlannedProgram:
        with self._control.stoppable("planning the relaxation"):
            if task is Task.RAY:
                return self._ray_hierarchy.plan(planned.spec)
            if task is Task.REFUTATION and not planned.can_refute:
                return self._hierarchy.plan(replace(planned.spec, splits_squares=False))
        return planned

    def _attempt_for(self, planned: PlannedProgram, task: Task) -> Attempt:
        if self._attempt is None:
            planned = self._planned_for(planned, task)
            plan = planned.plan
            assert plan is not None
            if task > Task.LAST:
                planned = replace(planned, plan=replace(plan, goal=replace(plan.goal, gains=0 * plan.goal.gains)))
            hierarchy = self._ray_hierarchy if task is Task.RAY else self._hierarchy
            self._attempt = Attempt(hierarchy.posed, planned, self._control)
        return self._attempt

    def _exactly(self, find: Callable[..., T | None], hierarchy: ProgramHierarchy, planned: PlannedProgram) -> T | None:
        """Facial reduction is work for one rank."""
        team, found = self._control.team, None
        if planned.plan is None or not is_reducible(planned.plan):
            return None
        with self._control.stoppable("facial reduction"), phase("proof"):
            with suppress(OutOfWork, OverflowError):
                found = find(hierarchy.posed, planned.plan) if team.rank == 0 else None
            return team.broadcast(found)

    def _take_results(self) -> None:
        if not (attempt := self._attempt):
            return
        findings, sign = self.findings, self._program.written.sign
        self._offer(attempt.solution)
        if self._at[1] is not Task.RAY:
            findings.approximation = attempt.approximation or findings.approximation
            self._method = attempt.method
            self._summary = self._summary | {"rows": attempt.relaxation.index.count}
        if attempt.marks.gain is not None:
            findings.optimum = float(self._form.cost.get((), 0)) - sign * attempt.marks.gain
        if attempt.functional and not findings.solution:
            self._refute(attempt.planned, attempt.functional)

    def _offer(self, witness: Witness | None) -> None:
        if witness is None:
            return
        findings, form, sign = self.findings, self._form, int(self._program.written.sign)
        value = sign * form.objective_at(witness.unknowns)
        if self._at[1] is Task.RAY:
            findings.ray = witness if value < sign * form.cost.get((), 0) else findings.ray
        elif findings.solution is None or value < sign * form.objective_at(findings.solution.unknowns):
            findings.solution = witness

    def _refute(self, planned: PlannedProgram, last: Polynomial | None) -> None:
        orders = np.array([claim.order for claim in self._form.claims], dtype=np.int64)
        self.findings = Findings(refutation=Refutation((*planned.functionals, *filter(None, [last])), orders))
        self.close()


def _sizes(attempt: Attempt) -> list[int]:
    plan = attempt.relaxation.plan
    return [plan.free, attempt.relaxation.index.count, int(plan.sizes.sum()), int(np.sum(plan.sizes**2))]
