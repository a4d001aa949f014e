"""`rtlgen synth` as a user runs it: its output, its mistakes, and runs that are killed."""

import json
import os
import signal
import subprocess
import time
from functools import partial

import pytest

from rtlgen.synthesis.jobs import Runner, local_workers
from tests.support.command import RTLGEN, rtlgen
from tests.support.synthesis import MACHINES
from tiler.support.diagnostics import InputError

NAND_SUB = MACHINES / "nand_sub.rtl"
LONGER = [NAND_SUB, "--isa-size", "4"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return rtlgen("synth", *LONGER, "--json", "--jobs", 1, RTLGEN_CACHE=str(tmp_path_factory.mktemp("cache"))).stdout


def test_the_cheapest_rules_for_nand_and_sub(undisturbed):
    costs = {
        (*rule["operators"], rule["inputs"]): rule["cost"]
        for rule in json.loads(undisturbed)["rules"]
        if rule["size"] == 1 and rule["cost"] == len(rule["instructions"])
    }
    unary, binary = {"com": 1, "neg": 2}, {"sub": 1, "and": 2, "or": 3, "add": 3, "xor": 4}
    assert {name: costs[name, 1] for name in unary} == unary
    assert {name: costs[name, 2] for name in binary} == binary


def test_a_named_cost_changes_the_choice():
    def negation(*words):
        result = rtlgen("synth", NAND_SUB, "--operators", "neg", "--ir-size", 1, "--isa-size", 4, "--json", *words)
        return [(sorted(rule["instructions"]), rule["cost"]) for rule in json.loads(result.stdout)["rules"]]

    assert negation("--cost", "size", "--jobs", 1) == [(["sub", "sub"], 2)]
    ((names, cost),) = negation("--cost", "energy", "--jobs", 1)
    assert cost == names.count("nand") + 3 * names.count("sub") <= 6


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--cost", "joy"], 1, "it has: energy, size"),
        (["--operators", "plus"], 1, "neither a number nor"),
        (["--operators", "16"], 1, "does not fit"),
        (["--only", "mul"], 1, "names no instruction"),
        (["-o", NAND_SUB], 1, "would overwrite"),
        (["-o", "/no/such/folder/rules"], 1, "no folder"),
        (["-o", MACHINES], 1, "is a folder"),
        (["--ir-size", "0"], 2, "from 1 to"),
    ],
)
def test_mistakes(words, status, message):
    result = rtlgen("synth", NAND_SUB, "--jobs", 1, *words)
    assert (result.returncode, result.stdout) == (status, "") and message in result.stderr


def test_a_machine_with_nothing_to_use_has_no_rules(tmp_path):
    result = rtlgen("synth", NAND_SUB, "--without", "*", "--json", "--jobs", 1, RTLGEN_CACHE=str(tmp_path))
    assert json.loads(result.stdout) == {"rules": [], "timeouts": []}


def test_a_worker_that_dies_is_reported():
    with pytest.raises(InputError, match="resumes"), local_workers(2) as executor:
        Runner(executor).run("dying", [partial(os._exit, 1)])


def start(cache, *words):
    """A run that has finished a few jobs, and has more to do."""
    command = [RTLGEN, "synth", *LONGER, "--json", *words]
    environment = os.environ | {"RTLGEN_CACHE": str(cache)}
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
    while len(list(cache.glob("synthesis/*/[0-9]*"))) < 5:
        assert process.poll() is None
        time.sleep(0.01)
    return process


def test_a_killed_run_resumes_even_past_a_damaged_entry(tmp_path, undisturbed):
    process = start(tmp_path, "--jobs", "2")
    process.kill()
    # The pipe closes only when the workers have gone too.
    assert process.communicate(timeout=120)[0] == ""
    damaged = min(tmp_path.glob("synthesis/*/[0-9]*"))
    damaged.write_bytes(damaged.read_bytes() + b" ")
    result = rtlgen("synth", *LONGER, "--json", "--jobs", 1, RTLGEN_CACHE=str(tmp_path))
    assert result.stdout == undisturbed and "resumed" in result.stderr
    assert not list(tmp_path.glob("synthesis/*"))


def test_a_malformed_scheduler_address():
    pytest.importorskip("distributed")
    result = rtlgen("synth", NAND_SUB, "--scheduler", "bad://")
    assert result.returncode == 1 and "cannot reach a Dask scheduler" in result.stderr


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_library(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "local_directory": str(tmp_path / "dask")}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        process = start(tmp_path, "--scheduler", cluster.scheduler_address)
        victim = None
        while victim is None:
            assert process.poll() is None
            victim = next((each for each in list(cluster.scheduler.workers.values()) if each.processing), None)
        os.kill(cluster.workers[victim.name].pid, signal.SIGKILL)
        assert process.communicate(timeout=300)[0] == undisturbed
