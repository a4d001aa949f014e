"""The limits that keep compilation linear hold, and do not change what a program does."""

import pytest

from benchmarks.shapes import SHAPES
from fuzz import programs as random_programs
from fuzz.harness import interpret_text
from rtlgen.driver.front_ends import compile_source
from tests.support.running import LEVELS, TARGETS, backend, mostly_long, run_text
from tiler.allocate import allocator
from tiler.analysis.liveness import live_temps
from tiler.optimize.scalar import reg2mem, value_table
from tiler.pipeline import Compilation

_DRIVER = """
import printf;
export main;
section "data" { align 8; cells: word[4096]; line: bits8[] "%lx\\n\\0"; }
foreign "C" g(word x, word y) { foreign "C" return (x * 3 + y); }
foreign "C" main() {
    word at, result;
    at = 0;
fill:
    word[cells + at * word_bytes] = at * at * 40503;
    at = at + 1;
    if at < 4096 { goto fill; }
    result = f(cells, 3);
    foreign "C" printf(line, result);
    foreign "C" return (0);
}
"""


def after(name, text, level):
    """The names of the passes that ran, and the most temporaries live into a block after one of them."""
    ran, most = [], []

    def observe(each, procedure):
        ran.append(each)
        if each == name:
            most.append(max(map(len, live_temps(procedure)[0].values())))

    compile_source(Compilation(backend("arm"), level, after_pass=observe), text, "test.cmm")
    return ran, max(most)


@pytest.mark.parametrize(
    ("shape", "size", "target", "level"), [("variables", 900, "x86", 0), ("straight", 500, "x86", 1)]
)
def test_a_long_procedure_runs_as_it_is_interpreted(shape, size, target, level):
    text = SHAPES[shape](size).replace("import g;", _DRIVER)
    wanted = interpret_text(text, word=32, big_endian=False)
    assert wanted.status == 0
    assert run_text(text, target, level).stdout == wanted.output


@pytest.mark.parametrize("target", mostly_long(TARGETS, "x86"))
def test_random_programs_survive_the_tightest_limits(target, monkeypatch, long):
    monkeypatch.setattr(reg2mem, "_AFFORDABLE", 0)
    monkeypatch.setattr(reg2mem, "_SURPLUS", 1)
    monkeypatch.setattr(reg2mem, "register_counts", lambda _: {"integer": 2, "float": 0})
    monkeypatch.setattr(allocator, "_LARGEST_RESTART", 0)
    monkeypatch.setattr(value_table, "_FURTHEST_REUSE", 1)
    for level in LEVELS if long else [TARGETS.index(target) % 3]:
        assert not list(random_programs.failures(range(25 if long else 3), target, level))


def test_few_of_many_variables_stay_alive():
    text = SHAPES["variables"](1000)
    assert after("widen", text, 0)[1] > 100
    assert after("reg2mem", text, 0)[1] < 35


def test_values_are_not_kept_for_distant_uses():
    def sums(count):
        return "".join(
            f"if word[p] == {at} {{ word[p] = 0; }} word[p + 8] = n * {2 * at + 101};" for at in range(count)
        )

    assert after("gvn", f"export f; f(word p, word n) {{ {sums(150)} {sums(150)} return; }}", 2)[1] < 20


def test_only_a_too_complex_procedure_misses_the_global_optimizer():
    def ladder(rungs):
        tests = "".join(f"if word[p + {8 * at}] == 1 {{ goto L{at}; }}" for at in range(rungs))
        steps = "".join(f"L{at}: n = n * n + 1;" for at in range(rungs))
        return f"export f; f(word p, word n) {{ {tests} {steps} return (n); }}"

    def nest(depth):
        closing = "".join(f"n = n - 1; if n != 0 {{ goto L{at}; }}" for at in range(depth))
        opening = "".join(f"L{at}: n = n + word[p];" for at in reversed(range(depth)))
        return f"export f; f(word p, word n) {{ {opening} {closing} return (n); }}"

    assert ["ssa" in after("widen", text, 2)[0] for text in (ladder(50), nest(30))] == [True, True]
    assert ["ssa" in after("widen", text, 2)[0] for text in (ladder(400), nest(60))] == [False, False]
