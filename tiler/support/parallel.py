"""A `map` that uses several cores, by forking.

A forked worker already has the items and all that the function needs, so only results are copied. Workers are
only ever a short cut: whatever they do not deliver, because the function raised or a worker was killed or could
not be started, the caller's own process does afterwards, in order. So faults show as they would without workers.
"""

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, NoReturn, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_BATCHES = 256
"""A batch is known by one byte, which exactly one of the workers that read a pipe will get."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def forked_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], size: Callable[[_Item], int], workers: int
) -> list[_Result]:
    """The results must pickle. The function's other effects may be lost with its worker."""
    largest_first = sorted(range(len(items)), key=lambda index: -size(items[index]))
    results: dict[int, _Result] = {}

    def run_batch(batch: int) -> dict[int, _Result]:
        return {index: function(items[index]) for index in largest_first[batch::_BATCHES]}

    # A fork would copy another thread's locks, but not the thread that is to release them.
    if threading.active_count() == 1:
        with suppress(OSError), ExitStack() as stack:
            queue = stack.enter_context(_queue(min(len(items), _BATCHES)))
            for report in [_start_worker(run_batch, queue, stack) for _ in range(workers)]:
                with suppress(EOFError, pickle.UnpicklingError):
                    results |= pickle.load(report)
    return [results[index] if index in results else function(item) for index, item in enumerate(items)]


@contextmanager
def in_background(function: Callable[[], _Result]) -> Iterator[Callable[[], _Result]]:
    """Gives a function that waits for the result, which must pickle."""
    with ExitStack() as stack:
        report = None
        if threading.active_count() == 1 and usable_cores() > 1:
            with suppress(OSError):
                report = _start_worker(lambda _: {0: function()}, stack.enter_context(_queue(1)), stack)

        def result() -> _Result:
            results: dict[int, _Result] = {}
            with suppress(EOFError, pickle.UnpicklingError):
                results = pickle.load(report) if report else {}
            return results[0] if results else function()

        yield result


@contextmanager
def _queue(batches: int) -> Iterator[int]:
    reading, writing = os.pipe()
    try:
        with open(writing, "wb") as file:
            file.write(bytes(range(batches)))
        yield reading
    finally:
        os.close(reading)


def _start_worker(run_batch: Callable[[int], dict[int, _Result]], queue: int, stack: ExitStack) -> BinaryIO:
    """Where the worker's results will arrive. It ends when the stack unwinds, at the latest."""
    from tiler.support.processes import dying_with_this_process  # Here, so that small compilations start sooner.

    reading, writing = os.pipe()
    report, parent = os.fdopen(reading, "rb"), os.getpid()
    stack.enter_context(report)
    # A worker never hears Ctrl-C, and the parent does not until it is sure to stop the worker.
    with open(writing, "wb") as output, _without_interrupts():
        die_with_parent, worker = dying_with_this_process(), os.fork()
        if worker == 0:
            die_with_parent()
            _work(run_batch, queue, report, output, parent)
        stack.callback(_stop, worker)
    return report


def _work(
    run_batch: Callable[[int], dict[int, _Result]], queue: int, report: BinaryIO, output: BinaryIO, parent: int
) -> NoReturn:
    try:
        report.close()  # Or else writing to a parent that has died would wait for ever.
        results: dict[int, _Result] = {}
        while os.getppid() == parent and (batch := os.read(queue, 1)):
            results |= run_batch(batch[0])
        pickle.dump(results, output)
        output.flush()
    finally:
        os._exit(0)


def _stop(worker: int) -> None:
    with suppress(ChildProcessError):
        if os.waitpid(worker, os.WNOHANG)[0] == 0:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)


@contextmanager
def _without_interrupts() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
