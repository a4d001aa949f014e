"""The smallest patterns of instructions, and table 4.6 of Fried's thesis."""

from functools import cache

import pytest

from rtlgen.description.load import parse_rtl
from tests.support.synthesis import analysed, library, spelling
from tiler.target.rules import subject

GROUPS = ("bmi", "increment")

# The scan runs two rows of blsr together, prints `=` for a minus sign in another, and calls andn `and`.
TABLE = {
    "blsil": ["t1 & -t1"],
    "blsrl": [
        *("t1 & (t1 + -1)", "t1 + (t1 | -t1)", "t1 & (t1 - 1)", "t1 & (t1 ^ -t1)", "t1 ^ (t1 & -t1)", "t1 & ~(-t1)"),
        *("t1 - (t1 & -t1)", "-t1 ^ (t1 | -t1)", "(t1 | -t1) - (-t1)"),
    ],
    "andnl": ["t2 ^ (t1 & t2)", "~t1 & t2", "t2 - (t1 & t2)", "t1 ^ (t1 | t2)"],
    "btcl": ["t1 ^ (1 << t2)"],
    "btsl": ["t1 | (1 << t2)"],
    "btrl": [
        *("t1 & (-1 + (-1 << t2))", "t1 ^ (t1 & (1 << t2))", "t1 & (t1 ^ (1 << t2))", "t1 & ~(1 << t2)"),
        *("t1 - (t1 & (1 << t2))", "(t1 | (1 << t2)) ^ (1 << t2)", "(t1 | (1 << t2)) - (1 << t2)"),
    ],
}


@cache
def smallest(size, *names):
    found = library("x86", GROUPS, ir_size=size, only=names, by_instruction=True)
    assert not found.undecided
    return found.rules


def spellings(rules):
    return {spelling(subject(each.pattern.args[0])) for each in rules}


def parsed(*texts):
    return {spelling(parse_rtl(text, analysed("x86", GROUPS)[0])) for text in texts}


@pytest.mark.parametrize("name", TABLE)
def test_every_pattern_in_frieds_table_is_found(name):
    assert parsed(*TABLE[name]) <= spellings(smallest(4 if name == "btrl" else 3, name))


def test_only_the_smallest_are_given():
    in_registers = [each for each in smallest(3, "blsrl") if "[" not in str(each.pattern)]
    assert spellings(in_registers) == parsed(*TABLE["blsrl"])


def test_memory_operands_and_symbolic_immediates():
    found = {str(each.pattern) for each in smallest(5, "decl", "subb")}
    assert {"bits32[t1 + t2] := bits32[t1 + t2] - 1", "bits32[t1 + k1] := bits32[t1 + k1] + -1"} <= found
    assert "bits8[t1] := lobits8(zx32(bits8[t1]) - t2)" in found


def test_a_branch_is_paired_with_each_comparison():
    found = {(str(each.pattern), str(each.steps[1])) for each in smallest(2, "cmpl", "jcc")}
    assert ("if lt(t1, t2) then pc := target", "if less($flags) then pc := target") in found
    assert ("if gtu(t1, k1) then pc := target", "if not(below_or_equal($flags)) then pc := target") in found
    assert not any("parity" in step for _, step in found)


def test_a_count_reaches_its_fixed_register():
    (rule,) = [each for each in smallest(1, "roll") if len(each.steps) == 2]
    assert [str(each) for each in (rule.pattern, *rule.steps)] == [
        "t0 := rotl(t1, t2)",
        "$ecx := t2",
        "t0 := rotate_left(t1, $ecx)",
    ]
