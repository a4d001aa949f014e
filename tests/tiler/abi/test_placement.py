"""Staged placement, on a made-up machine of 32-bit words whose doubles overlay pairs of singles."""

from tiler.abi.placement import Passed, place
from tiler.rtl.terms import FLOAT, INTEGER, Register, register
from tiler.target.stages import Choice, Overflow, Registers, shorthand

WORDS = tuple(register(Register("w", n, f"w{n}", 2 << n), 32) for n in range(4))
SINGLES = tuple(register(Register("s", n, f"s{n}", 32 << n), 32) for n in range(4))
DOUBLES = tuple(register(Register("d", n, f"d{n}", 96 << 2 * n), 64) for n in range(2))
WORD, PAIR, SINGLE, DOUBLE = Passed(32), Passed(64), Passed(32, FLOAT), Passed(64, FLOAT)
EITHER = shorthand((INTEGER, FLOAT), WORDS, aligned_pairs=True)


def where(values, *stages, alignment=8, fixed=None):
    places = place(values, stages, 32, alignment, fixed).places
    return [" ".join(register.register.name for register in each.registers) or each.offset for each in places]


def floats(**options):
    return shorthand((FLOAT,), DOUBLES + SINGLES, **options)


def test_an_aligned_pair_loses_the_register_that_it_skips():
    assert where([WORD, PAIR, WORD], EITHER) == ["w0", "w2 w3", 0]


def test_a_stage_closes_once_a_value_finds_no_room():
    assert where([WORD, WORD, WORD, PAIR, WORD], EITHER) == ["w0", "w1", "w2", 0, 8]


def test_a_single_fills_the_gap_that_a_double_left():
    assert where([SINGLE, DOUBLE, SINGLE], floats()) == ["s0", "d1", "s1"]


def test_floats_overflow_to_the_next_stage_or_to_the_stack():
    assert where([DOUBLE] * 3, floats(), EITHER)[2] == "w0 w1"
    assert where([DOUBLE] * 3 + [SINGLE, WORD], floats(overflow_to_stack=True), EITHER)[2:] == [0, 8, "w0"]


def test_variadic_calls_skip_a_stage_for_all_values_or_for_the_variable_ones():
    assert where([DOUBLE] * 2, floats(unless="variadic call"), EITHER, fixed=1) == ["w0 w1", "w2 w3"]
    assert where([DOUBLE] * 2, floats(unless="variadic argument"), EITHER, fixed=1) == ["d0", "w0 w1"]


def test_stack_values_fill_words_and_are_aligned_up_to_a_limit():
    assert where([Passed(8), DOUBLE]) == [0, 8]
    assert where([Passed(8), DOUBLE], alignment=4) == [0, 4]


def test_lines_of_shorthand_that_share_registers_close_apart():
    integers, reals = shorthand((INTEGER,), WORDS), shorthand((FLOAT,), WORDS)
    assert where([WORD, PAIR, PAIR, WORD, SINGLE], integers, reals) == ["w0", "w1 w2", 0, 8, "w3"]


def test_a_line_of_shorthand_does_not_pad_for_the_next():
    first = shorthand((INTEGER,), WORDS[:1], aligned_pairs=True)
    assert where([WORD, PAIR], first, shorthand((INTEGER,), WORDS)) == ["w0", "w1 w2"]


def test_a_choice_by_width_or_position():
    assert where([PAIR, WORD], Choice((Overflow(),), widths=(64,)), Registers(WORDS)) == [0, "w0"]
    assert where([WORD] * 4, Choice((Registers(WORDS),), positions=(1, 2))) == [0, "w0", "w1", 4]
