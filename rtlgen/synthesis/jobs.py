"""Running jobs: here, on every core or on a Dask cluster, with a journal from which a killed run resumes.

A job is a pure function whose result is JSON. Results are used in the order in which the jobs were listed, so
the library does not depend on who ran what, or when.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from tiler.support.cache import ResultStore
from tiler.support.diagnostics import error
from tiler.support.parallel import usable_cores

Job = Callable[[], Any]

_SECONDS_TO_CONNECT = 10
_RESUMING = "the same command resumes the run"


@dataclass
class Runner:
    executor: Executor | None = None
    journal: ResultStore | None = None
    progress: Callable[[str], None] = lambda _: None
    resumed: int = 0
    """How many results came from the journal."""
    _stages: int = 0

    def run(self, stage: str, jobs: Sequence[Job]) -> list[Any]:
        """A run asks for the same stages each time, so a job's place names it."""
        self._stages += 1
        names = [f"{self._stages}.{index}" for index in range(len(jobs))]
        results = [self.journal and self.journal.recall(name) for name in names]
        due = {index: job for index, job in enumerate(jobs) if results[index] is None}
        self.resumed += len(jobs) - len(due)
        self.progress(stage)
        for done, (index, result) in enumerate(self._finishing(due), len(jobs) - len(due) + 1):
            results[index] = result
            if self.journal:
                self.journal.record(names[index], result)
            self.progress(f"{stage}, {done} of {len(jobs)} jobs")
        return results

    def _finishing(self, jobs: dict[int, Job]) -> Iterator[tuple[int, Any]]:
        if self.executor is None:
            yield from ((index, job()) for index, job in jobs.items())
        else:
            futures = {self.executor.submit(_exclusively, job): index for index, job in jobs.items()}
            yield from ((futures[each], each.result()) for each in as_completed(futures))


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Executor | None]:
    """So many processes, by default one for each core."""
    count = count or usable_cores()
    if count == 1:
        yield None
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    except BrokenExecutor:
        raise error(None, f"a worker process died, perhaps for want of memory; {_RESUMING}") from None
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """A worker leaves interrupts to its parent, and must not outlive one that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster_workers(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
    except ImportError:
        raise error(None, "--scheduler needs Dask: pip install 'rtlgen[cluster]'") from None
    try:
        get_address_host_port(address)  # A client given a malformed address cannot even be closed.
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as failure:
        raise error(None, f"cannot reach a Dask scheduler at {address}: {failure}") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except (KilledWorker, CancelledError, ImportError, OSError) as failure:
            raise error(None, f"the cluster at {address} failed ({failure!r}); {_RESUMING}") from None


_one_at_a_time = threading.Lock()


def _exclusively(job: Job) -> Any:
    """A cluster's worker may have many threads, but the table of terms is not safe for them to share."""
    with _one_at_a_time:
        return job()
