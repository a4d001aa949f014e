"""The passes on loops, and block layout."""

import pytest

from fuzz.loops import failure
from tests.support.optimizing import after, census
from tests.support.running import TARGETS
from tiler.analysis.loops import Loops
from tiler.rtl.exits import Goto

DATA = 'section "data" { align 8; table: word[] { 3, 1, 4, 1, 5, 9, 2, 6, 0, 7, 8, 8 }; }'


def loop(body, test="%lt(i, n)", start="0", step="i + 1"):
    return f"""{DATA} f(word p, word n, word k) {{ word i, sum; i, sum = {start}, 0;
        again: if {test} {{ {body} i = {step}; goto again; }} return (sum); }}"""


def instructions_a_trip(procedure):
    found = census(procedure, in_loops=True)
    return found["statements"] + found["Branch"]


def test_a_rotated_loop_is_tested_at_the_bottom():
    procedure = after("block-placement", loop("sum = sum * k + i;"), ["0, 0, 3", "0, 5, 3"])
    assert census(procedure, in_loops=True)["Goto"] == 0


def test_invariants_leave_but_what_may_fault_needs_to_run_in_every_trip():
    def left(body, calls):
        found = census(after("licm", loop(body), calls), in_loops=True)
        return found["mul"] + found["divu"] + found["memory"]

    assert left("sum = sum + word[p] * n + n / k;", ["table, 3, 2", "0, 0, 0"]) == 0
    assert left("if p != 0 { sum = sum + word[p] + n / k; }", ["0, 3, 0", "table, 3, 2"]) == 2
    assert left("sum = sum + word[p]; word[k] = sum;", ["table, 3, table"]) == 1


def test_constants_leave_after_tiling_until_the_registers_run_out():
    def halves(count):
        body = " ".join(f"sum = (sum ^ {0x12345 * each + 0x10101}) + i;" for each in range(count))
        return instructions_a_trip(after("machine-licm", loop(body), ["0, 2, 0"])) - 2 * count

    assert halves(4) == halves(1)
    assert halves(4) + 2 * 10 <= halves(24) < 2 * 24


@pytest.mark.parametrize(("target", "count"), [("x86", 3), ("arm", 4), ("ppc", 4)])
def test_a_sum_over_an_array_is_as_short_as_the_machine_allows(target, count):
    text = loop("sum = sum + word[p + i * word_bytes];")
    assert instructions_a_trip(after("block-placement", text, ["table, 0, 0", "table, 7, 0"], target)) <= count


def test_a_column_is_walked_without_multiplying():
    text = loop("sum = sum + word[p + (i * k + 1) * word_bytes];")
    assert census(after("out-of-ssa", text, ["table, 3, 3"], "x86"), in_loops=True)["mul"] == 0


@pytest.mark.parametrize("target", ["x86", "arm"])
@pytest.mark.parametrize(
    ("start", "test", "step"),
    [
        ("0", "%le(i, n)", "i + 1"),
        ("n", "%ge(i, 0)", "i - 1"),
        ("n", "i > k", "i - 1"),
        ("1", "%lt(i, 10)", "i + 4"),
        ("0", "%lt(i, n)", "i + 2"),
        ("k", "i != 9", "i + 1"),
    ],
)
def test_a_replaced_test_makes_the_same_trips(target, start, test, step):
    text = loop("sum = sum * 10 + word[p + i * word_bytes];", test, start, step)
    procedure = after("out-of-ssa", text, ["table, 0, 0", "table, 5, 2", "table, 1, 3"], target)
    assert len(Loops(procedure).all) == 1


def test_a_huge_limit_does_not_wrap_a_pointer():
    body = "if word[p + i * word_bytes] == 0 { return (i); }"
    assert after("out-of-ssa", loop(body), [f"table, {2**30 + 2}, 0"])


def test_a_bottom_tested_loop_may_start_beyond_its_limit():
    text = f"""{DATA} f(word i, word n) {{ word sum; sum = 0;
        again: sum = sum + word[table + i * word_bytes]; i = i + 1; if %lt(i, n) {{ goto again; }} return (sum); }}"""
    assert census(after("out-of-ssa", text, ["5, 2", "0, 4"]), in_loops=True)["lt"] == 1


def test_what_the_test_has_fetched_is_not_fetched_again():
    def loads(body):
        text = loop(body, "word[p + i * word_bytes] != 0")
        return census(after("out-of-ssa", text, ["table, 0, table"]), in_loops=True)["memory"]

    assert loads("sum = sum + word[p + i * word_bytes];") == 1
    assert loads("word[k] = 2; sum = sum + word[p + i * word_bytes];") == 2


def test_the_arms_of_a_dispatch_loop_do_not_jump_back():
    arms = " ".join(f"case {each}: {{ sum = sum * {each + 11} + k; }}" for each in range(1, 10))
    procedure = after("block-placement", loop(f"switch word[p + i * word_bytes] {{ {arms} }}"), ["table, 8, 5"], "x86")
    labels, loops = list(procedure.blocks), Loops(procedure)
    jumps = [
        block
        for block, following in zip(procedure.blocks.values(), labels[1:])
        if isinstance(block.exit, Goto) and block.exit.target != following and loops.depth(block.exit.target)
    ]
    assert len(jumps) <= 1


@pytest.mark.parametrize("target", TARGETS)
def test_random_loops(target, long):
    first = 1000 * TARGETS.index(target)
    assert [failure(seed, target) for seed in range(first, first + (100 if long else 4))] == [None] * (
        100 if long else 4
    )
