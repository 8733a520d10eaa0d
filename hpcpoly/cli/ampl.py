"""AMPL's solver protocol: STUB.nl in, STUB.sol out. docs/ampl.md lists the result codes."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hpcpoly import __version__, api, stopping
from hpcpoly.cli import display, printing
from hpcpoly.cli.ampl_arguments import OMIT_MESSAGE, PRINT_DUALS, PRINT_PRIMALS, WRITE_SOL
from hpcpoly.cli.arguments import given_settings
from hpcpoly.cli.commands import READING, Invocation, watched
from hpcpoly.errors import InputError, TooLargeError, printable
from hpcpoly.formats import files, nl_reader, reading
from hpcpoly.formats.nl_header import Header, Lines, read_header
from hpcpoly.formats.nl_reader import NlModel
from hpcpoly.formats.sol_writer import Solution, sol_text
from hpcpoly.formats.source import Source
from hpcpoly.modelling import Problem
from hpcpoly.parallel import launch
from hpcpoly.result import Result
from hpcpoly.settings import Settings
from hpcpoly.solving.loading import stoppable_reading, stopped_while

_UNPROVEN, _REFUSED, _TOO_LARGE = 100, 500, 501
_SETTLED = {"optimal": 0, "infeasible": 200, "unbounded": 300}
# Callers take all codes below 200 for optimal, so whatever leaves the problem open counts as a limit.
_OPEN = {"time-limit": 402, "iteration-limit": 403, "gap-remains": 409, "memory-limit": 410}
_OPEN |= {"no-bound": 420, "stalled": 421}
_INTERRUPTED, _WITHOUT_POINT = 401, 70
_BANNER = f"hpcpoly {__version__}"
_HEADER_BYTES = 1 << 16


def run(call: Invocation) -> int:
    arguments, team = call.arguments, call.team
    path, writes = arguments.stub + ".nl", arguments.wantsol & WRITE_SOL
    with team.agreeing():
        header = _header_of(path)
        if writes and team.rank == 0 and not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise InputError(f"cannot write {arguments.stub}.sol: its folder is read-only")
    emergency = call.comm.Dup() if team.size > 1 else None
    try:
        with display.messages(team.rank, arguments.quiet):
            solution, names, exit_code = _solve(call, path)
    except InputError as error:
        if not writes or (emergency is not None and not launch.all_arrive(emergency, launch.PATIENCE_SECONDS)):
            raise
        code = _TOO_LARGE if isinstance(error, TooLargeError) else _REFUSED
        solution, names, exit_code = Solution(code, [f"{_BANNER}: error: {error}"]), (), 0
    with team.agreeing():
        if team.rank == 0:
            if writes:
                files.write_atomically(arguments.stub + ".sol", sol_text(solution, header))
            if text := "\n".join(map(printable, _printed(solution, names, arguments.wantsol))):
                printing.answer(text)
    return 0 if writes else team.broadcast(exit_code)


def _header_of(path: str) -> Header:
    """It is text in binary files too, so a model that is refused can still be answered."""
    try:
        with open(path, "rb") as stream:
            lines = Lines(Source.of(stream.read(_HEADER_BYTES).decode(errors="replace"), path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with lines.source.placing(lambda: lines.position):
        return read_header(lines)


def _solve(call: Invocation, path: str) -> tuple[Solution, tuple[str, ...], int]:
    """The solution, the names of the variables, and the exit code that `hpcpoly solve` would give."""
    settings = Settings.from_options(given_settings(call.arguments))
    try:
        with stoppable_reading(READING, call.team, settings, call.started, call.signals.reason):
            model = nl_reader.read_model(reading.source_of(path))
    except stopping.Stopped as stop:
        result = stopped_while(READING, stop.args[0], call.team, settings, call.started)
        return Solution(_code(result), list(_message(result))), (), result.exit_code
    result, failure = watched(call, partial(api.solve, Problem.from_written(model.problem), start=model.start))
    names = model.problem.names[: model.header.variables]
    primals = [result.points[0][name] for name in names] if result.points else []
    solution = Solution(_code(result), list(_message(result)), primals, _duals(result, model), _suffixes(result))
    if failure:
        solution = replace(solution, message=[*solution.message, f"error: {failure}"])
    return solution, names, 2 if failure else result.exit_code


def _code(result: Result) -> int:
    if result.status in _SETTLED:
        return _UNPROVEN if result.status == "optimal" and not result.bound_proven else _SETTLED[result.status]
    code = _OPEN.get(result.stop_reason or result.status, _INTERRUPTED)
    return code if result.points else code + _WITHOUT_POINT


def _message(result: Result) -> Iterator[str]:
    figures = [result.status + (" (unproven)" if _code(result) == _UNPROVEN else "")]
    if result.value is not None:
        figures.append(f"objective {result.value:.12g}")
    if result.bound is not None:
        figures.append(f"{'proven' if result.bound_proven else 'unproven'} bound {result.bound:.12g}")
    if result.gap is not None:
        figures.append(f"gap {result.gap:.2g}")
    yield f"{_BANNER}: {'; '.join(figures)}"
    yield result.message


def _duals(result: Result, model: NlModel) -> list[float]:
    """A range has two multipliers, of which at most one is not 0."""
    if result.multipliers is None or model.owners is None:
        return []
    sides = result.multipliers[: len(model.owners)]
    return np.bincount(model.owners, sides, model.header.constraints).tolist()


def _suffixes(result: Result) -> dict[str, float]:
    if result.bound is None:
        return {}
    if result.value is None or result.gap is None:
        return {"bestbound": result.bound}
    return {"bestbound": result.bound, "absmipgap": abs(result.value - result.bound), "relmipgap": result.gap}


def _printed(solution: Solution, names: tuple[str, ...], wantsol: int) -> Iterator[str]:
    if not wantsol & OMIT_MESSAGE:
        yield from solution.message
    if wantsol & PRINT_PRIMALS:
        yield from (f"{name} = {value!r}" for name, value in zip(names, solution.primals, strict=False))
    if wantsol & PRINT_DUALS:
        yield from (f"C{index}.dual = {value!r}" for index, value in enumerate(solution.duals))
