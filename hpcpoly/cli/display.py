"""Progress and warnings on standard error: a live bar on a terminal, and plain lines in a log."""

import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcpoly.cli.printing import tell
from hpcpoly.errors import printable
from hpcpoly.progress import BRANCH_AND_CUT, Callback, Progress


class _Messages(logging.Handler):
    """A log handler that writes to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(("hpcpoly: warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage()))


@contextmanager
def messages(rank: int, quiet: bool) -> Iterator[None]:
    """Show the library's log. Warnings survive `--quiet`."""
    logger = logging.getLogger("hpcpoly")
    handler, level = _Messages() if rank == 0 else logging.NullHandler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress(visible: bool, tolerance: float, gap_tolerance: float) -> Iterator[Callback]:
    if not visible:
        yield lambda _: None
    elif sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
        with _live_bar(tolerance, gap_tolerance) as callback:
            yield callback
    else:
        yield lambda report: tell(str(report))


def fraction_done(report: Progress, tolerance: float) -> float | None:
    """The share of the digits asked for that the residuals, or a tree's gap, have reached."""
    sizes = (report.gap,) if report.stage == BRANCH_AND_CUT else (report.primal_residual, report.dual_residual)
    residuals = [size for size in sizes if size is not None]
    if not residuals or not all(map(math.isfinite, residuals)):
        return None
    return min(1.0, max(0.0, math.log(max(*residuals, tolerance)) / math.log(tolerance)))


@contextmanager
def _live_bar(tolerance: float, gap_tolerance: float) -> Iterator[Callback]:
    from rich import progress as bars
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    columns = (bars.SpinnerColumn(), "{task.description}", bars.BarColumn(), bars.TimeElapsedColumn())
    bar = bars.Progress(*columns, console=console)
    task = bar.add_task("preparing", total=1.0)
    with Live(bar, console=console, transient=True, redirect_stdout=False) as live:

        def show(report: Progress) -> None:
            branching = report.stage == BRANCH_AND_CUT
            order = f", order {report.order}" if report.order and not branching else ""
            # A full bar would stop the spinner and the clock, and another stage may follow.
            done = min(fraction_done(report, gap_tolerance if branching else tolerance) or 0.0, 0.99)
            bar.update(task, description=report.stage + order, completed=done)
            live.update(Group(bar, Text(str(report))))

        yield show
