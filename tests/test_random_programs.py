"""Random programs mean the same on every target, at every level and after every pass."""

import pytest

from fuzz import programs as random_programs
from fuzz.harness import interpret_text
from fuzz.procedures import program
from fuzz.reduction import reduced
from tests.support.running import LEVELS, TARGETS, backend, mostly_long
from tiler import passes
from tiler.rtl.terms import number, substitute


@pytest.mark.parametrize(
    ("level", "full"), mostly_long([*((level, True) for level in LEVELS), (2, False)], (0, True), (2, True))
)
@pytest.mark.parametrize("target", TARGETS)
def test_real_runs_agree_with_the_interpreter(full, target, level, long):
    count = 25 if long else 1
    first = count * (len(LEVELS) * TARGETS.index(target) + level)
    assert list(random_programs.failures(range(first, first + count), target, level, full)) == []


@pytest.mark.parametrize("target", mostly_long(TARGETS, "arm", "x86_64"))
def test_every_pass_keeps_the_meaning(target, long):
    for seed in range(10 if long else 1):
        text = program(seed + 1000, backend(target).storage.word)
        assert random_programs.guilty_pass(text, target, max(LEVELS)) is None


def test_programs_suit_words_of_64_bits():
    for seed in range(6):
        outcome = interpret_text(program(seed, 64, full=seed > 0), word=64)
        assert (outcome.fault, outcome.status) == (None, 0)


def test_a_faulty_pass_is_named(monkeypatch):
    def spoil(procedure, backend):
        for block in procedure.blocks.values():
            block.exit = block.exit.rewritten(lambda term: substitute(term, {number(33, 32): number(34, 32)}))

    first, *others = passes.PASSES
    monkeypatch.setattr(passes, "PASSES", (first, first._replace(name="spoil", run=spoil), *others))
    ((seed, diagnosis),) = random_programs.failures(range(7, 8), TARGETS[0], 0, full=False)
    assert (seed, diagnosis) == (7, "the interpreter disagrees after 'spoil': other output")


def test_reduction_keeps_what_matters():
    text = (
        "f() {\n    a;\n    if c {\n        b;\n    } else {\n    }\n    x = %add(%neg(y), %com(z));\n    end; //\n}\n"
    )
    assert reduced(text, lambda each: "%com" in each) == "f() {\n    x = %com(z);\n    end; //\n}\n"


def test_a_frame_offset_that_is_added_to_a_symbol_need_not_fit():
    assert list(random_programs.failures(range(95, 96), "riscv32", 2)) == []
