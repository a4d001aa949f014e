"""The work limit, large procedures, the comparison with -O2, and what the command says of them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fuzz import loops as random_loops
from fuzz.programs import expected, real_runs
from rtlgen.driver.front_ends import compile_source
from tests.support.running import TARGETS, backend
from tests.support.universal import compiled, mnemonics, problem_of, runs_correctly, with_driver
from tiler.pipeline import Compilation
from tiler.rtl.listing import listing
from tiler.universal import profitability
from tiler.universal.graph import scope
from tiler.universal.matching.presolve import without_dominated
from tiler.universal.model import solver
from tiler.universal.model.constraints import SelectionModel

COUNTING = """f(word p, word n) { word count; count = 0;
    loop: count = count + %zxword(%bit(word[p] != 5)); p = p + 4; n = n - 1; if n != 0 { goto loop; }
    BALLAST return (count); }"""
BALLAST = "count = (count * n) ^ word[p]; word[third] = count; n = n + count;" * 12
SMALL, LARGE = COUNTING.replace("BALLAST", ""), COUNTING.replace("BALLAST", BALLAST.replace("[p]", "[first]"))


def verdict(text, **settings):
    compilation = Compilation(backend("arm"), 3, verify=True, **settings)
    compile_source(compilation, with_driver(text), "test.cmm")
    return next(each for each in compilation.verdicts if each.startswith("f:"))


def command(*words, prelude="", seed="0"):
    script = f"import sys; {prelude}from rtlgen.cli.main import main; sys.exit(main(sys.argv[1:]))"
    return subprocess.run(
        [sys.executable, "-c", script, "compile", "--target", "arm", "-O3", *map(str, words)],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONHASHSEED": seed},
        check=False,
    )


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "counting.cmm"
    path.write_text(with_driver(SMALL, ["first, 6"]))
    return path


def test_too_little_work_keeps_the_code_of_level_two():
    assert verdict(SMALL).startswith("f: optimal")
    assert re.match(r"f: kept.*within the work limit", verdict(SMALL, work=1e-9))


@pytest.mark.usefixtures("plain_combiner")
def test_a_large_procedure_is_solved_by_its_hottest_loop(monkeypatch):
    monkeypatch.setattr(scope, "MOST_OPERATIONS", 30)
    assert re.match(r"f: improved.*in its hottest loops", verdict(LARGE))
    assert "addne" in mnemonics(LARGE, "arm", 3, in_loops=True)
    assert runs_correctly(LARGE, ["first, 6"], "arm")


def test_a_large_procedure_with_no_small_loop_is_left(monkeypatch):
    monkeypatch.setattr(scope, "MOST_OPERATIONS", 3)
    assert verdict(LARGE).startswith("f: kept; too large")
    assert listing(compiled(LARGE, "arm", 3)) == listing(compiled(LARGE, "arm", 2))


def test_a_solution_that_loses_after_allocation_is_dropped(monkeypatch):
    write = profitability.write_procedure

    def write_badly(graph, solution):
        procedure = write(graph, solution)
        for block in procedure.blocks.values():
            block.body += [rtl for rtl in block.body if rtl.args[0].args[0].op == "memory"] * 20
        return procedure

    monkeypatch.setattr(profitability, "write_procedure", write_badly)
    assert re.match(r"f: kept.*no better after allocation", verdict(LARGE))


@pytest.mark.usefixtures("plain_combiner")
def test_a_gain_in_one_loop_does_not_excuse_a_loss_in_another(monkeypatch):
    """The first loop is nested, so by the estimates it outweighs the second."""
    text = """f(word p, word n) { word count, i; count = 0;
        outer: i = 0;
        inner: count = count + %zxword(%bit(word[p + i] != 5)); i = i + 4; if count & 4 == 0 { goto inner; }
            n = n >> 1; if n != 0 { goto outer; }
        last: word[third] = p; p = word[p]; if p != 0 { goto last; }
        return (count); }"""
    write = profitability.write_procedure

    def store_twice(graph, solution):
        procedure = write(graph, solution)
        for block in procedure.blocks.values():
            block.body = [rtl for rtl in block.body for _ in range(1 + (rtl.args[0].args[0].op == "memory"))]
        return procedure

    assert verdict(text).startswith("f: optimal")
    monkeypatch.setattr(profitability, "write_procedure", store_twice)
    assert verdict(text).startswith("f: kept")
    monkeypatch.setattr(profitability, "_TOLERANCE", 2)
    assert verdict(text).startswith("f: optimal")


@pytest.mark.usefixtures("plain_combiner")
def test_a_search_that_finds_nothing_is_followed_by_a_dive(monkeypatch):
    monkeypatch.setitem(solver.SEARCH, "stop_after_first_solution", True)  # Which is the hint.
    assert verdict(SMALL).startswith("f: improved")
    monkeypatch.setitem(solver.DIVE, "stop_after_presolve", True)
    assert verdict(SMALL).startswith("f: kept")


def test_removing_dominated_matches_keeps_the_optimum(monkeypatch):
    pruned = problem_of(SMALL, "x86")
    monkeypatch.setattr("tiler.universal.problem.without_dominated", lambda placements: placements)
    whole = problem_of(SMALL, "x86")
    assert len(pruned.placements) <= len(without_dominated(whole.placements)) < len(whole.placements)
    assert SelectionModel(pruned).solve(5.0).cost == SelectionModel(whole).solve(5.0).cost


def test_timings_give_a_verdict_for_each_procedure(source):
    finished = command(source, "--timings", "--verify")
    assert finished.returncode == 0
    assert re.findall(r"^(\w+): (?:optimal|improved|kept);", finished.stderr, re.MULTILINE) == ["main", "f"]


def test_output_is_reproducible_when_the_work_runs_out():
    path = Path(__file__).parents[3] / "examples/queens.cmm"
    first, second = (command(path, "--work", "0.003", seed=seed) for seed in "12")
    assert first.stdout == second.stdout != ""


@pytest.mark.parametrize("limit", ["0", "-1", "nan", "inf", "much"])
def test_a_bad_work_limit_is_a_fault_in_the_call(source, limit):
    finished = command(source, f"--work={limit}")
    assert (finished.returncode, "expected a number above 0" in finished.stderr) == (2, True)


def test_a_missing_solver_gets_the_install_command(source):
    finished = command(source, prelude="sys.modules['ortools'] = None; ")
    assert (finished.returncode, finished.stdout) == (1, "")
    assert finished.stderr.count("pip install 'rtlgen[universal]'") == 1


@pytest.mark.parametrize("target", TARGETS)
def test_random_loops_run_correctly(target, long):
    for seed in range(40 if long else 1):
        text = random_loops.program(40 * TARGETS.index(target) + seed)
        wanted = expected(text, target)
        assert real_runs(text, target, 3, 1) == [(wanted.output, wanted.status)], f"seed {seed}"


def test_the_work_of_a_unit_goes_to_its_hottest_procedures():
    cold = "".join(f"export g{n}; g{n}(word x) {{ return (x + {n}); }}" for n in range(4))
    compilation = Compilation(backend("arm"), 3, work=0.5)
    compile_source(compilation, f"{cold} export f; {SMALL}", "test.cmm")
    solved = [each.split(":")[0] for each in compilation.verdicts if "hotter" not in each]
    assert len(solved) == 2 < len(compilation.verdicts) and any(name.startswith("f") for name in solved)
