"""What each command does. Each imports what it needs, so that `doctor` works where the libraries do not."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from hpcpoly.cli import display, printing
from hpcpoly.cli.arguments import given_settings
from hpcpoly.cli.signals import StopSignals
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.settings import Settings

if TYPE_CHECKING:
    from hpcpoly.modelling import Problem
    from hpcpoly.result import Result
    from hpcpoly.sdp.data import SdpData


@dataclass(frozen=True)
class Invocation:
    arguments: Namespace
    comm: Any
    signals: StopSignals
    started: float  # by time.monotonic

    @cached_property
    def team(self) -> Team:
        return team_for(self.comm)


@dataclass(frozen=True)
class Answer:
    text: str = ""
    record: dict[str, Any] = field(default_factory=dict)
    exit_code: int = 0


def run(call: Invocation) -> int:
    arguments, team = call.arguments, call.team
    Settings.from_options(given_settings(arguments))
    solving = arguments.command in ("solve", "resume") or (arguments.command == "example" and not arguments.write)
    if not solving:
        call.signals.release()
    with display.messages(team.rank, arguments.quiet):
        if arguments.command in _TOGETHER:
            answer = _TOGETHER[arguments.command](call)
        else:
            answer = _on_first_rank(team, partial(_ALONE[arguments.command], arguments))
    with team.agreeing():
        if team.rank == 0:
            printing.answer(printing.as_json(answer.record) if arguments.json else answer.text)
    return team.broadcast(answer.exit_code)


def _on_first_rank(team: Team, work: Callable[[], Answer]) -> Answer:
    with team.agreeing():
        return work() if team.rank == 0 else Answer()


def _solve(call: Invocation) -> Answer:
    from hpcpoly import api

    if call.arguments.file == "-" and os.isatty(0):
        # While it waits for someone to type, Ctrl-C must end it.
        call.signals.release()
    problem = _problem(call.arguments, call.team)
    call.signals.install()
    return _report(_watched(call, partial(api.solve, problem)), call.arguments)


def _resume(call: Invocation) -> Answer:
    from hpcpoly import api

    return _report(_watched(call, partial(api.resume, call.arguments.file)), call.arguments)


def _example(call: Invocation) -> Answer:
    from hpcpoly import examples

    given, team = call.arguments, call.team
    if given.name is None:
        if given.write or given.n is not None or given.degree is not None:
            raise InputError("name the example; `hpcpoly example` lists them")
        keys = ("number", "name", "n", "degree", "summary")
        return Answer(examples.listing(), {"examples": [{k: getattr(e, k) for k in keys} for e in examples.EXAMPLES]})
    build = partial(
        examples.build,
        given.name,
        given.n,
        given.degree,
        given.instance,
        expanded=given.expanded,
        perturbed=given.perturbed,
    )
    if given.write:
        if given.write.lower().endswith((".h5", ".hdf5")):
            from hpcpoly.storage.problem import write_problem

            write_problem(build(team=team).written, given.write, team)
        else:
            with team.agreeing():
                if team.rank == 0:
                    build().write(given.write)
        return Answer(f"wrote {given.write}", {"written": given.write})
    from hpcpoly import api

    result = _watched(call, partial(api.solve, build(team=team)))
    point = result.points[0] if result.points else None
    return _report(
        result, given, examples.assess(given.name, given.n, given.instance, point, result.value, result.bound)
    )


def _watched(call: Invocation, solve: Callable[..., Result]) -> Result:
    """Solve with progress on show and signals heeded."""
    options = given_settings(call.arguments)
    settings = Settings.from_options(options)
    if settings.time_limit is not None:
        # The limit is for the whole command, reading included.
        options["time_limit"] = max(0.0, settings.time_limit - call.team.max(time.monotonic() - call.started))
    with display.progress(call.team.rank == 0 and not call.arguments.quiet, settings.tol) as callback:
        return solve(comm=call.comm, callback=callback, interrupt=call.signals.reason, **options)


def _report(result: Result, arguments: Namespace, extras: dict[str, float] | None = None) -> Answer:
    lines, record = [str(result)], result.to_dict()
    if extras is not None:
        lines += [f"{name.replace('_', ' ')}: {number:.6g}" for name, number in extras.items()]
        record["example"] = extras
    if arguments.timings:
        lines.append(printing.timings_table(result.timings))
    return Answer("\n".join(lines), record, result.exit_code)


def _problem(arguments: Namespace, team: Team) -> Problem | SdpData:
    from hpcpoly.formats import reading
    from hpcpoly.modelling import Problem

    objectives = [*arguments.minimize, *arguments.maximize]
    if len(objectives) + (arguments.file is not None) != 1:
        raise InputError("give one problem: a FILE, or one --minimize or --maximize")
    if not objectives:
        if arguments.subject_to:
            raise InputError("--subject-to goes with --minimize or --maximize; a file holds its own constraints")
        return _read(arguments.file, arguments.format, team)
    if arguments.format:
        raise InputError("--format is for a FILE, not for an expression")
    with team.agreeing():
        written = reading.parse_expressions("min" if arguments.minimize else "max", objectives[0], arguments.subject_to)
    return Problem.from_written(written)


def _read(path: str, format: str | None, team: Team) -> Problem | SdpData:
    from hpcpoly import api
    from hpcpoly.formats import files, reading
    from hpcpoly.modelling import Problem
    from hpcpoly.polynomial.written import WrittenProblem

    if team.size == 1 or team.broadcast(path != "-" and os.path.isfile(path)):
        return api.read(path, format, team.comm)
    # Only rank 0 has standard input, and a pipe can be read only once.
    with team.agreeing():
        data = files.load(path) if team.rank == 0 else b""
    data = team.broadcast(data)
    with team.agreeing():
        found = reading.read_bytes(data, files.display_name(path), format)
    return Problem.from_written(found) if isinstance(found, WrittenProblem) else found


def _estimate(arguments: Namespace) -> Answer:
    from hpcpoly import api

    if arguments.ranks < 1:
        raise InputError(f"ranks must be a whole number of at least 1, not {arguments.ranks}")
    estimate = api.estimate(_problem(arguments, Team()), ranks=arguments.ranks, **given_settings(arguments))
    return Answer(str(estimate), estimate.to_dict())


def _verify(arguments: Namespace) -> Answer:
    from hpcpoly import api

    problem: Any = None if arguments.problem is None else _read(arguments.problem, arguments.format, Team())
    verdict = api.verify(arguments.file, problem=problem, exact=arguments.exact)
    return Answer(verdict.message, verdict.to_dict(), 0 if verdict.valid else 1)


def _show(arguments: Namespace) -> Answer:
    from hpcpoly import api

    report = _report(api.load(arguments.file), arguments)
    if arguments.plot:
        from hpcpoly.plots import plot

        plot(arguments.file, arguments.plot)
    # Showing has succeeded, whatever became of the run.
    return Answer(report.text, report.record)


def _export(arguments: Namespace) -> Answer:
    from hpcpoly import api

    if arguments.file is not None and os.path.realpath(arguments.file) == os.path.realpath(arguments.target):
        raise InputError(f"{arguments.target} is the problem's own file; give the relaxation another name")
    note = api.export(_problem(arguments, Team()), arguments.target, **given_settings(arguments))
    return Answer(note, {"written": arguments.target, "message": note})


def _doctor(call: Invocation) -> Answer:
    from hpcpoly.cli import doctor

    findings = doctor.examine(call.team)
    healthy = all(finding.level != "problem" for finding in findings)
    record = {"ok": healthy, "checks": [vars(finding) for finding in findings]}
    return Answer("\n".join(map(str, findings)), record, 0 if healthy else 1)


_TOGETHER = {"solve": _solve, "example": _example, "resume": _resume, "doctor": _doctor}
_ALONE = {"estimate": _estimate, "verify": _verify, "show": _show, "export": _export}
