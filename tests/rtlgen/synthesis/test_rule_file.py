"""The library's format: what is written reads back, and what is damaged or false is located."""

import pytest

from rtlgen.synthesis.installing import rules_from_file
from rtlgen.synthesis.instructions import own_rules
from rtlgen.synthesis.proving import Findings, Prover
from rtlgen.synthesis.rule_file import parse_rules, rules_text
from tests.support.running import TARGETS
from tests.support.synthesis import MACHINES, analysed, library
from tiler.support.diagnostics import InputError

GOOD = """\
rtlgen-rules 1
word 32
rule t0 := t1 + t1  cost 1  # a comment
  shll: t0 := t1 << 1
end
"""


def reread(rules, description):
    machine, chosen = analysed(description)
    return [rule for rule, _ in parse_rules(rules_text(Findings(rules, []), machine), "rules", machine, chosen)]


@pytest.mark.parametrize("target", TARGETS)
def test_the_meanings_of_instructions_read_back(target):
    rules = [each for each in own_rules(analysed(target)[1]) if "undefined" not in str(each.pattern)]
    rules = rules[:: len(rules) // 60 + 1]
    assert reread(rules, target) == rules


def test_arithmetic_on_numbers_still_wraps_when_read_back():
    path = MACHINES / "nand_sub.rtl"
    rules = library(path, operators=("-1", "sub", "mul"), ir_size=3, isa_size=3, inputs=1).rules
    assert any("15 * 15" in str(each.pattern) for each in rules)
    assert reread(rules, path) == rules


def load(tmp_path, text):
    (tmp_path / "my.rules").write_text(text)
    machine, chosen = analysed("x86")
    return rules_from_file(tmp_path / "my.rules", machine, chosen, Prover(machine.storage))


def test_a_library_may_be_written_by_hand(tmp_path):
    assert [str(each.steps[0]) for each in load(tmp_path, GOOD)] == ["t0 := t1 << 1"]


@pytest.mark.parametrize(
    ("old", "new", "place", "message"),
    [
        (GOOD, "", (1, 1), "starts with"),
        ("rules 1", "rules 2", (1, 1), "version 1"),
        ("word 32", "word 16", (2, 1), "word 32"),
        ("end\n", "", (4, 1), "cut short"),
        ("  cost 1", "", (3, 1), "expected `rule"),
        ("  shll: t0 := t1 << 1\n", "", (3, 1), "needs its instructions"),
        ("shll: ", "", (4, 1), "NAME: RTL"),
        ("t1 << 1", "t1 << 2", (3, 1), "the rule is false"),
        ("t1 + t1", "t1 + + t1", (3, 17), "expected"),
        ("t1 + t1", "t1 + x", (3, 6), "is not an input"),
        ("t0 := t1 + t1", "t1 + t1", (3, 6), "one effect"),
        ("t0 := t1 + t1", "t2 := t1 + t1", (3, 6), "sets t0"),
        ("t1 + t1", "$eax + t1", (3, 6), "neither t0, a register"),
        ("t1 << 1", "t5 << 1", (4, 9), "t5 has no value"),
        ("t1 << 1", "(t1 << 1) | (t1 + t1)", (4, 9), "no instruction"),
        ("shll: t0", "shll: t2", (4, 9), "the last instruction"),
        ("  shll", "  movl: $esp := t1\n  shll", (4, 9), "may not change $esp"),
        ("  shll", "  notl: t1 := ~t1\n  shll", (4, 9), "a new temporary"),
        ("  shll", "  movl: t2 := bits32[t1]\n  shll", (3, 1), "other memory is read"),
    ],
)
def test_a_fault_is_located(tmp_path, old, new, place, message):
    with pytest.raises(InputError) as failure:
        load(tmp_path, GOOD.replace(old, new))
    (diagnostic,) = failure.value.diagnostics
    assert diagnostic.position[:3] == (str(tmp_path / "my.rules"), *place) and message in diagnostic.message
