"""Compiling in several processes changes nothing but the time."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks import shapes
from rtlgen.driver.front_ends import compile_source
from tests.support.running import LEVELS, backend
from tiler import passes, pipeline
from tiler.pipeline import Compilation, CompilerError
from tiler.support.diagnostics import InputError
from tiler.support.parallel import forked_map, in_background, usable_cores


@pytest.fixture
def forks(monkeypatch):
    """The workers that were started. Any unit is made large enough for them."""
    gc.collect()  # Each emulator that an earlier test dropped maps a gigabyte, and the kernel refuses too large a fork.
    started, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: started.append(fork()) or started[-1])
    monkeypatch.setattr(pipeline, "_WORTH_A_WORKER", 1)
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    return started


def is_gone(process):
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def test_results_come_from_workers_in_order(forks):
    results = forked_map(lambda item: (item * item, os.getpid()), range(1000), lambda item: item % 7, 3)
    assert [square for square, _ in results] == [item * item for item in range(1000)]
    assert {process for _, process in results} <= set(forks)
    assert all(map(is_gone, forks))


def test_the_work_of_a_killed_worker_is_done_again(forks):
    parent = os.getpid()

    def negate(item):
        if item == 5 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return -item

    assert forked_map(negate, range(20), abs, 2) == [-item for item in range(20)]
    assert len(forks) == 2


def test_no_worker_is_needed(forks, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert forked_map(str, [1, 2], abs, 2) == ["1", "2"]


def test_a_program_with_threads_is_not_forked(forks, monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 2)
    assert forked_map(str, [1, 2], abs, 2) == ["1", "2"]
    assert not forks


@pytest.mark.parametrize("level", LEVELS)
def test_the_assembly_is_the_same(forks, level):
    text, machine = shapes.procedures(250), backend("arm")
    several, one = Compilation(machine, level, jobs=3), Compilation(machine, level, jobs=1)
    assert compile_source(several, text, "test.cmm") == compile_source(one, text, "test.cmm")
    assert len(forks) == 3
    assert list(several.seconds) == list(one.seconds)


def test_the_errors_are_the_same(forks):
    whole = backend("arm")
    machine = replace(whole, tiles={name: tile for name, tile in whole.tiles.items() if not name.startswith("mul")})
    text = "".join(f"f{at}(word x, word y) {{ {'x = x + y; ' * at} return (x * y); }}\n" for at in range(4))
    messages = []
    for jobs in (2, 1):
        with pytest.raises(InputError) as caught:
            compile_source(Compilation(machine, 0, jobs=jobs), text, "test.cmm")
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert [each.position.line for each in caught.value.diagnostics] == [1, 2, 3, 4]
    assert len(forks) == 2


def test_the_first_failure_of_a_pass_is_reported_with_its_cause(forks, monkeypatch):
    def fail(procedure, machine):
        assert procedure.name not in ("f1", "f3")

    monkeypatch.setattr(passes, "PASSES", (passes.PASSES[0]._replace(run=fail), *passes.PASSES))
    with pytest.raises(CompilerError, match="failed on f1") as caught:
        compile_source(Compilation(backend("arm"), 0, jobs=2), shapes.procedures(200), "test.cmm")
    assert isinstance(caught.value.__cause__, AssertionError)
    assert len(forks) == 2


def test_an_observer_sees_every_procedure_in_order(forks):
    seen = {}
    compilation = Compilation(backend("arm"), 0, after_pass=lambda _, each: seen.setdefault(each.name), jobs=2)
    compile_source(compilation, shapes.procedures(150), "test.cmm")
    assert list(seen) == ["f0", "f1", "f2"]


_WAITING = """
import os, sys, time
from tiler.support.parallel import forked_map
try:
    forked_map(lambda item: os.write(1, b"%d\\n" % os.getpid()) and time.sleep(600), [1, 2], abs, 2)
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_an_interrupt_stops_the_workers_quietly():
    with subprocess.Popen(
        [sys.executable, "-c", _WAITING],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        workers = [int(process.stdout.readline()) for _ in range(2)]
        # Python does not notice a signal that comes just as it is about to block in a read.
        while Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2][0] not in "SZ":
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert all(map(is_gone, workers))
        assert process.stderr.read() == b""


def test_work_in_the_background_is_done_here_if_its_worker_dies():
    parent = os.getpid()
    with in_background(lambda: "done" if os.getpid() == parent else os._exit(1)) as result:
        assert result() == "done"
    with in_background(os.getpid) as result:
        assert (result() != parent) == (usable_cores() > 1 and threading.active_count() == 1)
