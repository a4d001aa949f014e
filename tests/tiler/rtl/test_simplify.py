import pytest

from rtlgen.description.load import parse_rtl
from tests.support.running import backend
from tiler.rtl.simplify import negate, simplify


def term(text):
    return parse_rtl(text, backend("x86"))


@pytest.mark.parametrize(
    ("text", "normal"),
    [
        ("4 + t1", "t1 + 4"),
        ("t1 - 4", "t1 + -4"),
        ("(t1 + 4) + (t2 + table)", "(t1 + t2) + (table + 4)"),
        ("(t1 + 1) * 8", "(t1 << 3) + 8"),
        ("(frame + <slot> + 8) - (frame + <slot>)", "8"),
        ("t1 - table", "t1 - table"),
        ("t1 / 16", "shrl(t1, 4)"),
        ("quot(t1, 16)", "quot(t1, 16)"),
        ("t1 / 0", "divu(t1, 0)"),
        ("zx32(lobits8(t1))", "t1 & 255"),
        ("sx32(bits8[t1]) & 255", "zx32(bits8[t1])"),
        ("shra(t1 << 24, 24)", "sx32(lobits8(t1))"),
        ("lobits8((t1 & 255) + sx32(lobits8(t2)))", "lobits8(t1 + t2)"),
        ("t1 << 8 | t1 >> 24", "rotl(t1, 8)"),
        ("lobits32(mulx(t1, t2) >> 32)", "mulh(t1, t2)"),
        ("lt(3, t1)", "gt(t1, 3)"),
        ("zx32(bit(lt(t1, t2))) == 0", "ge(t1, t2)"),
        ("shift_left(t1, 35)", "t1 << 3"),
        ("t1 := t1; t2 := t3", "t2 := t3"),
    ],
)
def test_normal_form(text, normal):
    assert str(simplify(term(text))) == normal


def test_an_ordered_float_comparison_has_no_opposite():
    assert str(negate(term("flt(f1, f2)"))) == "not(flt(f1, f2))"
    assert str(negate(term("feq(f1, f2)"))) == "fne(f1, f2)"
