import pytest

from rtlgen.description.load import parse_rtl
from tests.support.running import backend
from tiler.rtl.simplify import simplify


def rtl(target, text):
    return simplify(parse_rtl(text, backend(target)))


def select(target, text, live=0):
    return backend(target).recognizer.select(rtl(target, text), live)


@pytest.mark.parametrize(
    ("target", "text", "assembly"),
    [
        ("x86", "$eax := bits32[($ecx << 2) + table + $ebx + 8]", "movl table+8(%ebx,%ecx,4), %eax"),
        ("x86", "bits32[$eax + 8] := $ecx + bits32[$eax + 8]", "addl %ecx, 8(%eax)"),
        ("x86", "bits8[$eax] := lobits8(zx32(bits8[$eax]) + 255)", "addb $-1, (%eax)"),
        ("x86", "$eax := $ecx + $esp", "leal (%esp,%ecx), %eax"),
        ("x86", "$eax := $ecx - $edx", None),
        ("x86", "bits8[$eax] := lobits8($esi)", None),
        ("x86", "bits32[$eax] := bits32[$ecx] + 1", None),
        ("arm", "$r0 := $r1 - 0x3fc", "sub r0, r1, #1020"),
        ("arm", "$r0 := $r1 & 0xffff00ff", "bic r0, r1, #65280"),
        ("arm", "$r0 := ($r2 << 3) + $r1", "add r0, r1, r2, lsl #3"),
        ("arm", "$r0 := $r1 >> 4 & 0x3ff", "ubfx r0, r1, #4, #10"),
        ("arm", "$r0 := -$r1", "rsb r0, r1, #0"),
        ("arm", "$r1 := $r1 + 4; $r0 := bits32[$r1]", "ldr r0, [r1], #4"),
        ("arm", "$r0 := $r1 + 0x101", None),
        ("arm", "$r0 := bits32[$r1 + 4096]", None),
        ("ppc", "$r3 := bits32[$r4 - 32768]", "lwz %r3,-32768(%r4)"),
        ("ppc", "$r3 := $r4 & 0xff0000ff", "rlwinm %r3,%r4,0,24,7"),
        ("ppc", "$r3 := bits32[$r4 + sx32(lo(table + 4))]", "lwz %r3,table+4@l(%r4)"),
        ("ppc", "$r3 := bits32[$r4 + 32768]", None),
        ("ppc", "$r3 := bits32[$r0 + 4]", None),
        ("ppc", "$r3 := $r4 + table", None),
    ],
)
def test_text(target, text, assembly):
    match = select(target, text)
    assert (match and match.text()) == assembly


def test_a_two_address_instruction_ties_its_temporaries():
    assert [tuple(map(str, pair)) for pair in select("x86", "t0 := t1 - t2").ties] == [("t0", "t1")]
    assert select("x86", "t1 := t1 - t2").ties == ()


def test_an_operand_restricts_its_temporary():
    classes = {str(temp): len(registers) for temp, registers in select("x86", "bits8[t1] := lobits8(t2)").classes}
    assert classes == {"t1": 8, "t2": 4}


def test_live_flags_rule_out_an_instruction_that_changes_them():
    match = select("x86", "t0 := t1 & t2")
    assert str(match.rtl) == "t0 := t1 & t2; $flags := undefined"
    assert select("x86", "t0 := t1 & t2", live=match.clobbers) is None
    assert backend("x86").recognizer.match(rtl("x86", "t0 := t1 & t2")) is None
    assert backend("x86").recognizer.match(match.rtl).name == "andl"


def test_a_frame_offset_is_assumed_to_fit():
    assert select("ppc", "t0 := bits32[frame + <slot>]").name == "lwz"


def test_rtls_of_one_shape_keep_their_own_names():
    assert select("x86", "t1 := bits32[t2 + one]").text() == "movl one(t2), t1"
    assert select("x86", "t7 := bits32[t5 + two]").text() == "movl two(t5), t7"
