"""Child processes that do not outlive the one that started them."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiler.support.diagnostics import error

_SECONDS_TO_END = 1
_PR_SET_PDEATHSIG = 1


def run_process(
    command: Sequence[str | Path], input: bytes | None = None, **options: Any
) -> subprocess.CompletedProcess[bytes]:
    """As `subprocess.run`, but if the wait is interrupted, the process ends with all that it started."""
    if input is not None:
        options["stdin"] = subprocess.PIPE
    try:
        process = subprocess.Popen(command, **options)
    except OSError as failure:
        raise error(None, f"cannot run {command[0]}: {failure.strerror}") from None
    with process:
        try:
            output, errors = process.communicate(input)
        except BaseException:
            _end(process)
            raise
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def dying_with_this_process() -> Callable[[], object]:
    """What a forked child calls so as to die even when its parent is killed with no chance to stop it."""
    if sys.platform != "linux":
        return lambda: None
    import ctypes

    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _end(process: subprocess.Popen[bytes]) -> None:
    # They have no process group of their own, since they could not use the terminal from one.
    descendants = _descendants(process.pid)
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_SECONDS_TO_END)
    process.kill()
    process.wait()
    for each in descendants:
        with suppress(OSError):
            os.kill(each, signal.SIGKILL)


def _descendants(ancestor: int) -> list[int]:
    children: dict[int, list[int]] = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            parent = int(status.read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(status.parent.name))
    family = [ancestor]
    for member in family:
        family += children.pop(member, [])
    return family[1:]
