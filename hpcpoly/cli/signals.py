"""Signals that ask a solve to stop at its next safe point."""

import signal
import time

# One Ctrl-C can arrive twice: from the terminal, and passed on by a wrapper.
_ECHO_SECONDS = 0.5


class StopSignals:
    """The handlers of SIGUSR1, SIGTERM and SIGINT, and the first of those signals to arrive."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._first_interrupt: float | None = None

    def reason(self) -> str | None:
        """The first signal's name."""
        return self._reason

    def install(self) -> None:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)

    def release(self) -> None:
        """For a command that has nothing to save, Ctrl-C and SIGTERM end it at once."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
            if self._reason == number.name:
                signal.raise_signal(number)

    def ignore(self) -> None:
        """Ignore the stop signals from now on.

        Python drops its handlers before MPI has shut down, and a late signal would then spoil the exit code.
        """
        for number in (signal.SIGUSR1, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, _frame: object) -> None:
        self._reason = self._reason or signal.Signals(number).name
        if number == signal.SIGINT:
            self._first_interrupt = self._first_interrupt or time.monotonic()
            if time.monotonic() - self._first_interrupt > _ECHO_SECONDS:
                raise KeyboardInterrupt
