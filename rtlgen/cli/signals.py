"""Cleaning up when a signal ends the command."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

KILLED = 128
"""The exit status after a signal is this plus the signal's number."""

_NAMED = ("HUP", "QUIT", "TERM", "ABRT", "USR1", "USR2", "ALRM", "VTALRM", "PROF", "XCPU", "IO", "PWR", "STKFLT")
_FATAL = (
    *(getattr(signal, f"SIG{name}") for name in _NAMED if hasattr(signal, f"SIG{name}")),
    *range(getattr(signal, "SIGRTMIN", signal.NSIG), signal.NSIG),
)
"""Those that end a process and report no fault of its own. Python already turns SIGINT into an exception."""


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Within this, a fatal signal raises SystemExit.

    It does not cover a whole command, because Python runs no handler until a solver returns.
    """
    is_main = threading.current_thread() is threading.main_thread()
    # One that is ignored, as under nohup, stays so.
    caught = [each for each in _FATAL if is_main and signal.getsignal(each) is signal.SIG_DFL]

    def unwind(number: int, frame: object) -> NoReturn:
        for each in caught:
            signal.signal(each, signal.SIG_IGN)  # A second signal must not cut the cleaning short.
        raise SystemExit(KILLED + number)

    try:
        for each in caught:
            signal.signal(each, unwind)
        yield
    finally:
        for each in caught:
            signal.signal(each, signal.SIG_DFL)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    from tempfile import TemporaryDirectory

    with unwinding_on_signals(), TemporaryDirectory(prefix="rtlgen-") as folder:
        yield Path(folder)
