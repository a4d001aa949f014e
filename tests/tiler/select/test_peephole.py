"""What the combiner makes of small procedures, and what it must leave alone."""

import pytest

from tests.support.running import TARGETS, run_text
from tests.support.stages import mnemonics, procedure_after


def compiled(body, target, level, depth=0):
    text = f"import g; f(bits32 p, bits32 x) {{ bits32 a, b; {body} }}"
    return mnemonics(procedure_after("post-regalloc", text, target, level), target, depth)


@pytest.mark.parametrize(
    ("target", "body", "wanted"),
    [
        ("x86", "bits32[p+8] = bits32[p+8] + x; return ();", "addl"),
        ("arm", "return (p + (x << 2));", "add"),
        ("ppc", "return (bits32[p+8]);", "lwz"),
        ("x86", "bits32[p+8] = bits32[p+8] - x; return ();", "subl"),  # No two of its three instructions combine.
        ("x86", "a = p + 8; bits32[a] = bits32[a] ^ 5; return ();", "xorl"),  # One address has two uses.
        ("x86", "return (bits32[p + x * 4 + 12]);", "movl"),
        ("x86", "return (p << 3);", "leal"),
        ("x86", "return (p >> 5);", "shrl"),  # The tile has the count in a fixed register.
        ("arm", "return (p * x + p);", "mla"),
        ("ppc", "return ((p >> 4) & 255);", "rlwinm"),
    ],
)
def test_one_instruction(target, body, wanted):
    assert compiled(body, target, 1) == [wanted]


def test_a_definition_reaches_a_use_in_another_block():
    assert "addi" not in compiled("a = p + 8; if x == 0 { bits32[p] = x; } return (bits32[a]);", "ppc", 1)


def test_memory_is_updated_in_place_from_other_memory():
    assert compiled("bits32[p] = bits32[p] - bits32[x]; return ();", "x86", 2) == ["movl", "subl"]


def test_one_instruction_gives_both_halves_of_a_product():
    assert compiled("a = p * x; b = %lobits32(%mulux(p, x) >> 32::bits64); return (a, b);", "arm", 2) == ["umull"]


def test_an_increment_waits_for_the_old_value_to_be_used():
    body = "L: a = p; p = a + 1; bits8[a] = 0::bits8; if p != x { goto L; } return ();"
    assert len(compiled(body, "x86", 1, depth=1)) == 4
    assert compiled(body, "arm", 2, depth=1)[-3:] == ["strb", "cmp", "bne"]


def test_a_load_does_not_move_into_a_loop():
    body = "a = bits32[p]; L: x = x - a; if x > 99 { goto L; } return (x);"
    procedure = procedure_after("peephole", f"f(bits32 p, bits32 x) {{ bits32 a; {body} }}", "x86", 1)
    assert "bits32" in str(procedure.entry.body)


@pytest.mark.parametrize(("offset", "count"), [(4, 2), (3, 3), (0, 3), (-1, 2)])
def test_a_load_passes_only_a_store_that_misses_it(offset, count):
    body = f"a = bits32[p]; bits8[p + {offset}] = 7::bits8; x = x - a; return (p, x);"
    assert len(compiled(body, "x86", 1)) == count


@pytest.mark.parametrize(
    ("target", "body", "wanted"),
    [
        ("arm", "L: a = bits32[p]; p = p + 4; if a != x { goto L; } return (p);", ["ldr", "cmp", "bne"]),
        ("ppc", "L: p = p + 4; a = bits32[p]; if a != x { goto L; } return (p);", ["lwzu", "cmpw", "bne"]),
        ("arm", "L: x = x - 1; if x != 0 { goto L; } return (x);", ["subs", "bne"]),
        ("x86", "L: x = x - 1; if x != 0 { goto L; } return (x);", ["addl", "jne"]),
        ("ppc", "L: x = x - p; if %gt(x, 0) { goto L; } return (x);", ["sub.", "bgt"]),
        ("x86", "L: p = p + x; if %zx32(bits8[p]) != 0 { goto L; } return (p);", ["cmpb", "jne"]),
        ("arm", "L: x = x + p; if x & 64 != 0 { goto L; } return (x);", ["add", "tst", "bne"]),
        ("arm", "L: x = x + p; if x < 0x10001 { goto L; } return (x);", ["add", "cmp", "bls"]),
        ("ppc", "L: x = x + p; if x != 0xfff0 { goto L; } return (x);", ["add", "cmplwi", "bne"]),
        ("x86", "L: x = x + p; if x == 9 { goto L; } if x < 9 { goto L; } return (x);", ["cmpl", "je", "jb"]),
    ],
)
def test_loops_at_the_second_level(target, body, wanted):
    assert compiled(body, target, 2, depth=1)[-len(wanted) :] == wanted


@pytest.mark.parametrize(("target", "divide"), [("x86", "divl"), ("ppc", "divwu")])
def test_one_division_gives_quotient_and_remainder(target, divide):
    assert compiled("a = p % x; b = p / x; return (a, b);", target, 2).count(divide) == 1


TRAPS = """
import printf; export main;
section "data" { align 8; first: second: word {5}; third: word {6}; format: bits8[] "%d %d %d %d %d\\n\\0"; }
bump() { word[first] = word[first] + 1; return (); }
f(word p, word n) {
    word a, b, c, d, e, old, q;
    a = word[first]; word[second] = 9; a = n + a;           /* two labels for one word */
    b = word[first + word_bytes]; word[third] = 1; b = n + b;        /* an offset that reaches the next label */
    c = word[p]; bump(); c = n + c;                           /* a call in between */
    d = 0; e = 0;
  L: old = n + 1; n = n - 1; d = d * 10 + old;                  /* an operand that changes in between */
    q = 100 / old; old = old + 1; e = e + q + 100 % old;        /* a division that is not the same one */
    if n != 0 { goto L; }
    foreign "C" printf(format, a, b, c, d, e);
    return ();
}
foreign "C" main() { f(first, 3); return (0); }
"""


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("target", TARGETS)
def test_nothing_moves_past_what_changes_it(target, level):
    assert run_text(TRAPS, target, level).stdout == b"8 9 12 432 109\n"


@pytest.mark.parametrize("target", TARGETS)
def test_comparisons_of_extended_bytes_keep_their_meaning(target):
    tests = {"lt": int.__lt__, "le": int.__le__, "ne": int.__ne__, "gtu": lambda x, y: x % 2**32 > y % 2**32}
    cases = [(name, how, k) for name in tests for how in ("sx", "zx") for k in (-129, -128, -1, 0, 127, 128, 255, 256)]
    lines = " ".join(
        f'if %{name}(%{how}word(bits8[p]), {k}) {{ foreign "C" putchar({48 + n}); }}'
        for n, (name, how, k) in enumerate(cases)
    )
    text = f"""import putchar; export main;
    section "data" {{ bytes: bits8[] "\\0\\x7f\\x80\\xff"; }}
    foreign "C" main() {{ word p; p = bytes; L: {lines} p = p + 1; if p != bytes + 4 {{ goto L; }} return (0); }}"""
    wanted = [
        48 + n
        for byte in (0, 127, 128, 255)
        for n, (name, how, k) in enumerate(cases)
        if tests[name](byte - 256 * (how == "sx" and byte > 127), k)
    ]
    assert run_text(text, target, 2).stdout == bytes(wanted)
