"""Delay slots are filled where that is safe, and the simulator shows when it is not."""

import pytest

from fuzz.programs import diagnosis, program_for
from tests.support.command import ROOT
from tests.support.descriptions import mistakes
from tests.support.running import compile_text, mostly_long
from tiler.emit import delay_slots

DELAYED = ROOT / "tests/support/delayed.rtl"


def listing(text, level=2):
    lines = (line.strip() for line in compile_text(text, DELAYED, level).splitlines())
    return [line for line in lines if line and not line.startswith(".") and not line.endswith(":")]


def test_a_slot_takes_an_instruction_from_before():
    assert listing("export f; f(word x, word y) { return (x + y); }") == ["retl", "add %o0, %o1, %o0"]


def test_slots_are_only_padded_without_optimization():
    assert listing("export f; f(word x, word y) { return (x + y); }", 0)[-2:] == ["retl", "nop"]


def test_a_slot_takes_an_instruction_from_after_when_the_branch_needs_those_before():
    code = listing("export f; f(word x, word n) { again: n = n + (n ^ x); if n < 99 { goto again; } return (n + 1); }")
    assert len(code) > 5
    assert "nop" not in code


def test_a_result_is_not_read_before_it_arrives():
    code = listing("export f; f(word x, word y) { return (x / y); }")
    assert code[:4] == ["wr %g0, %y", "nop", "nop", "nop"]


def test_an_excluded_instruction_stays_out(tmp_path):
    (tmp_path / "picky.rtl").write_text(f'include "{DELAYED}"\nconventions:\n  not_in_delay_slots "add"\n')
    assert "\tretl\n\tnop\n" in compile_text("export f; f(word x, word y) { return (x + y); }", tmp_path / "picky.rtl")


@pytest.mark.parametrize("seed", mostly_long(range(40), 0, 1))
def test_a_random_program(seed):
    assert diagnosis(program_for(seed, DELAYED), DELAYED, 2 * (seed % 2)) is None


@pytest.mark.parametrize("body", ["if n < 5 { n = 1; }", "n = 1000 / n + 1;"], ids=["jump", "result"])
def test_the_simulator_shows_a_slot_that_is_wrongly_filled(body, monkeypatch):
    text = f"""export main; section "data" {{ cell: word {{ 7 }}; }}
        foreign "C" main() {{ word n; n = word[cell]; {body} foreign "C" return (n); }}"""
    assert diagnosis(text, DELAYED, 2) is None
    monkeypatch.setattr(delay_slots._Filler, "_depends", lambda *_: False)
    if "/" in body:
        monkeypatch.setattr(delay_slots._Filler, "_from_before", lambda *_: None)
    assert "disagrees after 'delay-slots'" in diagnosis(text, DELAYED, 2)


CONVENTIONS = "conventions:\n  stack_pointer $sp\n  calling C:\n    results $r0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('instructions:\n  "j {ra}" is goto ra  delay 1\n' + CONVENTIONS, "needs an instruction that does nothing"),
        ('instructions:\n  "j {ra}" is goto ra  delay 1  delay 2', "given twice"),
        ('instructions:\n  "j {ra}" is goto ra  delay 9', "8"),
        ('instructions:\n  "st {rd}, {ra}" is $m[ra] := rd  delay 1', "this has neither"),
        ('mode m:\n  "{ra}" is ra  delay 1', "not for the alternatives"),
        (CONVENTIONS + '  not_in_delay_slots "ld"', "no instruction is named `ld`"),
    ],
)
def test_a_mistake(text, message):
    ((_, found),) = mistakes(text)
    assert message in found
