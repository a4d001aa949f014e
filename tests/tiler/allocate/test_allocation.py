"""Allocated code is run, and where it matters its shape is looked at."""

import pytest

from tests.support.crowded_programs import crowded, crowded_result
from tests.support.running import LEVELS, TARGETS, run_text
from tests.support.stages import instructions, mnemonics, procedure_after


def printed(procedures, call, target, level, data=""):
    main = f"""
    import printf; export main;
    section "data" {{ align 8; data: {data} format: bits8[] "%u\\0"; }}
    foreign "C" main() {{ word r; r = {call}; foreign "C" printf(format, r); return (0); }}"""
    return int(run_text(procedures + main, target, level).stdout)


@pytest.mark.parametrize(("count", "level"), [(8, 1), (40, 0), (40, 2), (150, 1)])
@pytest.mark.parametrize("target", TARGETS)
def test_more_values_than_registers(target, count, level):
    values = [index * index + 1 for index in range(count)]
    data = f"word[] {{{', '.join(map(str, values))}}};"
    assert printed(crowded(count), "f(data, 5)", target, level, data) == crowded_result(values, 5)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("target", TARGETS)
def test_results_that_are_also_operands(target, level):
    text = """
    f(word a, word b, word c, word n) {
        bits32 x, y, z; x, y, z = %lobits32(a), %lobits32(b), %lobits32(c);
      L: x = y - x; y = (y << y) & 7::bits32; z = x + z; z = (z >> y) - z; x = x - (x ^ z); y = y + 1::bits32;
        n = n - 1; if n != 0 { goto L; }
        n = %zxword(z); n = n - n;
        return (%zxword(x + y + z) + n);
    }"""
    x, y, z = 100, 1, 77
    for _ in range(6):
        x, y = (y - x) % 2**32, (y << y) & 7
        z = (x + z) % 2**32
        z = ((z >> y) - z) % 2**32
        x, y = x - (x ^ z), y + 1
    assert printed(text, "f(100, 1, 77, 6)", target, level) == (x + y + z) % 2**32


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("target", TARGETS)
def test_singles_and_doubles_share_registers(target, level):
    count = 24
    widths = [64 if index % 3 else 32 for index in range(count)]
    text = f"""
    bits2 m = "IEEE 754 rounding mode";
    f(word n) {{
        {" ".join(f"bits{w} v{i}; v{i} = %i2f{w}(n + {i}, m);" for i, w in enumerate(widths))}
      L: {" ".join(f"v{i} = %fadd(v{i}, v{(i + 3) % count}, m);" for i in range(count))}
        n = n - 1; if n != 0 {{ goto L; }}
        return ({" + ".join(f"%f2iword(v{i}, m) * {i + 1}" for i in range(count))});
    }}"""
    values = [4 + index for index in range(count)]
    for index in list(range(count)) * 4:
        values[index] += values[(index + 3) % count]
    assert printed(text, "f(4)", target, level) == sum(value * (index + 1) for index, value in enumerate(values))


def test_idle_values_leave_a_loop_its_registers():
    inside = instructions(procedure_after("regalloc", crowded(8), "x86", 1), "x86", depth=1)
    assert len(inside) > 10
    assert not [text for text in inside if "(" in text and not text.startswith("lea")]


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("x = y ^ x; return (y, x);", ["xorl"]),  # It commutes, to spare the operand that lives on.
        ("x = y + 1; return (y, x);", ["leal"]),  # A three-address instruction does it.
        ("x = y - x; return (y, x);", ["movl", "movl", "subl"]),
    ],
)
def test_two_address_instructions_copy_only_when_they_must(body, wanted):
    assert (
        sorted(mnemonics(procedure_after("post-regalloc", f"f(bits32 y, bits32 x) {{ {body} }}", "x86", 1), "x86"))
        == wanted
    )


@pytest.mark.parametrize("target", TARGETS)
def test_constants_and_stack_arguments_are_never_stored(target):
    constants = [f"k{index}" for index in range(25)]
    arguments = [f"a{index}" for index in range(30)]
    text = f"""import g;
    foreign "C" f({", ".join(f"word {name}" for name in arguments)}) {{
        {" ".join(f"word {name}; {name} = {0x12345 * (index + 1)};" for index, name in enumerate(constants))}
      L: {" ".join(f'foreign "C" g({name});' for name in constants + arguments[10:])} goto L;
    }}"""
    assert not procedure_after("regalloc", text, target, 0).slots


def test_spills_that_are_never_live_together_share_a_slot():
    phase = "a = g(); b = g(); c = g(); d = g(); e = g(); h = g(); g(); g(a, b, c, d, e, h);"
    once, thrice = (
        procedure_after("regalloc", f"import g; f() {{ bits32 a, b, c, d, e, h; {phase * n} return (); }}", "x86", 1)
        for n in (1, 3)
    )
    assert 0 < len(once.slots) == len(thrice.slots)


@pytest.mark.parametrize("target", TARGETS)
def test_a_float_made_from_an_integer_constant_is_made_again_in_its_own_bank(target):
    text = """
    bits2 m = "IEEE 754 rounding mode";
    f(word n) {
        bits32 k, x, s;
        k = 0x40000000::bits32; x = k; s = %i2f32(k >> 30::bits32, m);
      L: foreign "paranoid C" h(); s = %fadd(x, s, m); n = n - 1; if n != 0 { goto L; }
        return (%f2iword(s, m));
    }
    foreign "C" h() { return (); }"""
    assert printed(text, "f(3)", target, 0) == 7
