"""What expressions and effects elaborate to."""

import pytest

from tests.support.descriptions import instruction, machine
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, type_fault
from tiler.rtl.terms import parallel, subterms


def meaning(text, declarations=""):
    found = instruction(f'"op {{rd}} {{ra}} {{rb}} {{imm}} {{count}} {{target}}" is {text}', declarations)
    rtl = parallel(found.effects)
    assert not any(type_fault(each) for each in subterms(rtl) if each.op in OPERATORS)
    return repr(rtl)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rd := ra + rb * 2 << 1 & 7 ^ 1 | 8", "rd := ((((ra + (rb * 2)) << 1) & 7) ^ 1) | 8"),
        ("rd := ra - rb - 1", "rd := (ra - rb) - 1"),
        ("rd := ra / rb % 3 >> 1", "rd := shrl(modu(divu(ra, rb), 3), 1)"),
        ("rd := -ra + ~rb", "rd := neg(ra) + com(rb)"),
        ("rd := ra + (word / 8 - 1)", "rd := ra + 3"),
        ("rd := 0xffff_ffff", "rd := -1"),
        ("rd := ra + sx(imm)", "rd := ra + sx32(imm)"),
        ("rd := sx(ra)", "rd := ra"),
        ("rd := 1 << count", "rd := 1 << zx32(count)"),
        ("rd := sx(bits8[ra])", "rd := sx32(bits8[ra])"),
        ("rd := zx($m[ra] : 2 * 8 bits)", "rd := zx32(bits16[ra])"),
        ("rd := $m[ra] + 1", "rd := bits32[ra] + 1"),
        ("$m[ra] := imm", "bits16[ra] := imm"),
        ("bits8[ra] := lobits(rb)", "bits8[ra] := lobits8(rb)"),
        ("rd := concat(imm, 0)", "rd := concat(imm, 0)"),
        ("rd := concat(imm, undefined, ra[0..7])", "rd := concat(imm, concat(undefined, lobits8(ra)))"),
        ("rd := zx(ra[8..15])", "rd := zx32(bitExtract8(8, ra))"),
        ("rd := zx(bit(ra < rb || !(ra == 0) && bool(rb[0])))",
         "rd := zx32(bit(disjoin(ltu(ra, rb), conjoin(not(ra == 0), bool(lobits1(rb))))))"),
        ("rd := quotx(concat(ra, rb), sx(imm))", "rd := quotx(concat(ra, rb), sx32(imm))"),
        ("rd := lobits(mulx(ra, 3) >> 32)", "rd := lobits32(shrl(mulx(ra, 3), 32))"),
        ("rd := if ra == 0 then 1 else sx(imm)", "rd := select(ra == 0, 1, sx32(imm))"),
        ("rd := if word == 64 then ra else rb", "rd := rb"),
        ("rd := f2i(ra, round_zero)", "rd := f2i32(ra, 3)"),
        ("rd := fadd(ra, rb, rounding_mode)", "rd := fadd(ra, rb, 0)"),
        ("let x = sx(count) in rd := x; bits16[ra] := x", "rd := sx32(count); bits16[ra] := sx16(count)"),
        ("rd[0..15] := imm", "rd := bitInsert(0, rd, imm)"),
        ("rd[0..15] := imm; rd[16..31] := 0", "rd := bitInsert(16, bitInsert(0, rd, imm), 0)"),
        ("rd[8..23][8..15] := 1", "rd := bitInsert(16, rd, 1)"),
        ("concat(rd, ra) := zx(rb)", "rd := bitExtract32(32, zx64(rb)); ra := lobits32(zx64(rb))"),
        ("if ra == 0 then rd := rb", "rd := select(ra == 0, rb, rd)"),
        ("if ra == 0 then rd := rb else rd := 1", "rd := select(ra == 0, rb, 1)"),
        ("if ra == 0 then $m[rb] := ra else rd := 1",
         "if ra == 0 then bits32[rb] := ra; rd := select(not(ra == 0), 1, rd)"),
        ("if ra == 0 then if rb == 0 goto target", "if conjoin(ra == 0, rb == 0) then pc := target"),
        ("if ra == 0 goto target; $lr := next", "if ra == 0 then pc := target; $lr := next"),
        ("($m[$sp + 4 * i] := r for i, r in enumerate($r[4..5]))", "bits32[$sp + 0] := $r4; bits32[$sp + 4] := $r5"),
        ("(fun(a, b) is a := b)(rd, width(imm))", "rd := 16"),
        ("nothing", "nothing"),
    ],
)  # fmt: skip
def test_meaning(text, expected):
    assert meaning(text) == expected


def test_functions_are_inlined_and_keep_their_own_names():
    declarations = "let k = 1\nfun bump(x) is x + k"
    assert meaning("let k = 2 in rd := bump(ra) + k", declarations) == "rd := (ra + 1) + 2"


def test_a_generic_operator_has_an_instance_for_each_width():
    text = "rd := zx(order(ra, 0)); ra := zx(order(1, imm))"
    declarations = "rtlop order(a, b : n bits) is concat(bit(lt(a, b)), bit(a[n - 1] == 0))"
    assert meaning(text, declarations) == "rd := zx32(order_32(ra, 0)); ra := zx32(order_16(1, imm))"


def test_an_operator_stays_folded_and_has_its_value():
    found = instruction('"op {rd} {ra}" is rd := swap(ra)', "rtlop swap(x : 32 bits) is concat(x[0..15], x[16..31])")
    value = found.effects[0].args[1]
    assert value.op == "@swap"
    assert evaluate(value, lambda leaf: 0x12345678) == 0x56781234


@pytest.mark.parametrize(("value", "fits"), [(0xFF, 1), (0xFF000000, 1), (0xF000000F, 1), (0x1FE, 0), (0x101, 0)])
def test_a_predicate_over_a_range(value, fits):
    operand = "operand rotated : 32 bits when any(rotl(it, 2 * i) < 256 for i in 0..15)"
    found = instruction('"op {rd} {rotated}" is rd := rotated', operand)
    assert evaluate(found.constraint, lambda leaf: value) == fits


def test_a_choice_between_truth_values():
    found = instruction('"op {ra} {rb}" is if (if ra == 0 then rb == 0 else rb == 1) goto ra')
    guard = found.effects[0].args[0]
    for a in (0, 1):
        for b in (0, 1, 2):
            assert evaluate(guard, lambda leaf, a=a, b=b: a if leaf.name == "ra" else b) == (a == b)


def test_rounding_mode_is_found_in_conventions_that_come_later():
    found = machine("""
        register control : 32 bits
        let sum = fadd(ra, rb, rounding_mode)
        instructions:
          "fadd {rd} {ra} {rb}" is rd := sum
        conventions:
          stack_pointer $sp
          rounding $control[22..23] codes 0, 2, 1, 3
          calling C:
            results $r0
    """)
    mode = found.conventions.rounding.mode
    assert found.instructions[0].effects[0].args[1].args[2] is mode
    assert [evaluate(mode, lambda leaf, code=code: code << 22 | 5) for code in (0, 2, 1, 3)] == [0, 1, 2, 3]


def test_a_description_may_take_the_name_of_an_optional_operator():
    def at_five(declarations):
        (effect,) = instruction('"op {rd} {ra}" is rd := clz(ra)', declarations).effects
        return evaluate(effect.args[1], lambda _: 5)

    assert (at_five(""), at_five("let lsb = 3\nrtlop clz(a : 32 bits) is a + lsb")) == (29, 8)
