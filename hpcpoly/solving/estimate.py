"""Sizes, memory and time of a job, without building its relaxation."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from hpcpoly import memory
from hpcpoly.arrays import Floats
from hpcpoly.bounding import Hierarchy
from hpcpoly.bounding.driver import Stage, first_solver
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.planning import RelaxationSpec
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import INTERIOR_POINT_STEPS, START_UP_BYTES, Shape, memory_at_hand
from hpcpoly.sdp.data import SdpData
from hpcpoly.settings import Settings, Structure
from hpcpoly.solving.selective_rounds import SelectiveRounds

# Steps that a slow solve takes, for the time to ask for.
_MANY_STEPS = 400


@dataclass(frozen=True)
class Choice:
    """The size and cost of one relaxation."""

    structure: str
    block_count: int
    largest_block: int
    rows: int  # exact for a dense relaxation, and otherwise an upper bound
    memory_per_rank: int  # bytes, start-up included
    seconds_per_iteration: float


@dataclass(frozen=True)
class Estimate(Choice):
    """For the relaxation that a solve would start with. `choices` compares the others of that order."""

    kind: str
    order: int | None
    blocks: list[int]
    ranks: int
    fits: bool  # whether all the ranks fit on this machine
    slurm: dict[str, str]
    choices: list[Choice]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"{self.kind}{f' relaxation of order {self.order}' if self.order else ''}, on {self.ranks} rank(s)"]
        lines.append(
            f"  {'structure':<24}{'blocks':>8}{'largest':>11}{'rows':>15}{'memory/rank':>13}{'s/iteration':>13}"
        )
        for choice in self.choices:
            counts = (
                f"{n:,}" if n < 10**11 else f"{n:.2e}" for n in (choice.block_count, choice.largest_block, choice.rows)
            )
            cells = (*counts, memory.format_bytes(choice.memory_per_rank), f"{choice.seconds_per_iteration:.2g}")
            row = "".join(cell.rjust(width) for cell, width in zip(cells, (8, 11, 15, 13, 13), strict=True))
            lines.append(f"{'*' if choice.structure == self.structure else ' '} {choice.structure:<24}{row}")
        lines.append(
            f"A solve starts with the one marked *, which {'fits' if self.fits else 'does not fit'} on this machine."
        )
        lines.append("Ask Slurm for: " + " ".join(f"--{name}={value}" for name, value in self.slurm.items()))
        return "\n".join(lines)


def estimate_job(problem: WrittenProblem | SdpData, ranks: int, settings: Settings) -> Estimate:
    control = Control(settings, Team())
    if isinstance(problem, SdpData):
        return _estimate("sdp", None, {"none": Shape.of_data(problem)}, ranks, settings)
    if (rounds := SelectiveRounds(problem, control)).leads:
        own = rounds.first_round()
        sizes, memory_per_rank = own.relaxation.blocks.sizes, int(START_UP_BYTES + own.bytes)
        choice = Choice("auto", len(sizes), int(sizes.max()), len(own.iterate.y), memory_per_rank, own.step_price)
        return _starting_with([choice], "constrained", 1, sizes, ranks, settings)
    hierarchy = Hierarchy(presolve(problem, Team(), settings.structure != "none"), control)
    order = hierarchy.orders[0]
    shapes = {choice.spec.structure.value: choice.shape for choice in hierarchy.choices(order)}
    for other in (Structure.CORRELATIVE, Structure.NONE):
        shapes[other.value] = shapes.get(other.value) or hierarchy.plan(RelaxationSpec(order, other)).shape
    return _estimate(hierarchy.kind, order, shapes, ranks, settings)


def _estimate(kind: str, order: int | None, shapes: dict[str, Shape], ranks: int, settings: Settings) -> Estimate:
    choices = [_choice(name, shape, ranks, settings) for name, shape in shapes.items()]
    return _starting_with(choices, kind, order, shapes[choices[0].structure].sizes, ranks, settings)


def _starting_with(
    choices: list[Choice], kind: str, order: int | None, sizes: Floats, ranks: int, settings: Settings
) -> Estimate:
    first = choices[0]
    # Supports are a gamble, so the job must have room for what follows them.
    likely = choices[: 2 if settings.structure == "auto" and first.structure == Structure.SUPPORTS else 1]
    minutes = math.ceil(_MANY_STEPS * max(choice.seconds_per_iteration for choice in likely) / 60)
    minutes = min(max(10, minutes), 7 * 24 * 60)
    slurm = {
        "ntasks": str(ranks),
        "cpus-per-task": "1",
        "mem-per-cpu": f"{math.ceil(1.3 * max(choice.memory_per_rank for choice in likely) / 2**20)}M",
        "time": f"{minutes // 1440}-{minutes // 60 % 24:02d}:{minutes % 60:02d}:00",
    }
    needed = first.memory_per_rank - START_UP_BYTES
    fits = needed <= memory_at_hand(Team(), settings) and ranks * first.memory_per_rank <= memory.shared_bytes()
    blocks = sorted(map(int, sizes), reverse=True)
    return Estimate(
        **asdict(first), kind=kind, order=order, blocks=blocks, ranks=ranks, fits=fits, slurm=slurm, choices=choices
    )


def _choice(structure: str, shape: Shape, ranks: int, settings: Settings) -> Choice:
    working, seconds = shape.bytes_per_rank(ranks, settings.method), shape.usual_step_seconds(ranks, settings.method)
    if first_solver(shape, Control(settings, Team())) is Stage.INTERIOR_POINT:
        working += shape.interior_point_bytes(ranks)
        seconds = shape.interior_point_seconds() / INTERIOR_POINT_STEPS
    largest = int(shape.sizes.max(initial=0))
    return Choice(structure, len(shape.sizes), largest, int(shape.rows) - 1, int(START_UP_BYTES + working), seconds)
