"""Bad C-- gets located errors, all in one run."""

import pytest

from tiler.cmm.front import translate
from tiler.support.diagnostics import InputError


def errors(text):
    with pytest.raises(InputError) as refusal:
        translate(text, "bad.cmm", 32, False)
    return refusal.value.diagnostics


# The error must be the only one, and stand at the mark.
IN_A_UNIT = {
    "target byteorder ‸big;": "asks for `byteorder big`, but the machine has `byteorder little`",
    "target ‸speed 9;": "a target has no `speed`",
    "bits32 x; const ‸x = 1;": "already a variable",
    "const ‸a = b, b = a;": "in terms of itself",
    "typedef t ‸t;": "in terms of itself",
    "const a = ‸1 / 0;": "no defined value",
    "const a = ‸1 == 1;": "not a bool",
    "const bits8 a = ‸1;": "must be bits8, not bits32",
    "const a = ‸128::bits8;": "add `U`",
    "const a = ‸-129::bits8;": "does not fit",
    "const a = ‸09;": "not a number",
    "const a = ‸1e39;": "too large",
    "const a = ‸'ab';": "holds one byte",
    "const a = 1::‸bits0;": "a type has from 1",
    "‸bits128 x;": "at most 64 bits",
    'bits32 x = ‸"eax";': "only hardware register",
    'import ‸"a\\n.byte 0" as a;': "a linker name is made of",
    'f() { return; } export f as ‸".L1";': "reserved",
    'f() { return; } g() { return; } export f, ‸g as "f";': "already the linker name",
    "export ‸f;": "not declared",
    'section ‸"a;nop" { }': "a section's name",
    'section "bss" { ‸bits32 {1}; }': "only zeros",
    'section "data" { ‸bits32[2] {1}; }': "room for 2 elements, but 1 given",
    'section "data" { bits32‸[]; }': "a size or an initializer",
    'section "data" { ‸bits8[-1]; }': "exceeds the limit",
    'section "data" { align ‸3; }': "power of two",
    'section "data" { a: bits32 {‸a * 2}; }': "link time",
    'section "data" { bits8[] ‸"\\q"; }': "not the escape of a byte",
    'section "data" { bits16[] ‸unicode("a"); }': "not supported",
    'f() { l: return; } g() { l: return; } section "data" { word {‸l}; }': "several procedures",
    'foreign ‸"Java" f() { return; }': "no convention",
    "‸f() { }": "fall off the end",
    "f() { goto ‸l; } g() { l: return; }": "another procedure",
    "f() { return;‸": "found the end of the file",
    "‸/* f": "never closed",
    "pragma p ‸{ {}": "never closed",
    "‸#include <stdio.h>": "line directive",
    "‸}": "expected a declaration",
}
IN_A_PROCEDURE = {
    "f(x aligned ‸3);": "power of two",
    "x aligned ‸4 = 1;": "passed or received",
    'foreign "C" f(x, ‸...) never variadic;': "has no `...`",
    "‸f() also returns twice never returns;": "cannot return twice",
    "x = ‸b;": "cannot assign bits8 to bits32",
    "x = x ‸+ b;": "%add needs 32 bits where it has 8",
    "x = x ‸+ (x == x);": "has a bool",
    "x = ‸%sx(b);": "must end in the width",
    "x = ‸%mulh(x, x);": "no operator",
    "x = ‸%neg(x, x);": "takes 1 operand, not 2",
    "x = ‸%fneg(b);": "a float of 32 or 64 bits",
    "x = ‸%%foo(x);": "not supported",
    "‸limitcheck x;": "not supported",
    "‸x, b = 1;": "the left side has 2 parts",
    "‸f = 1;": "is a procedure, not a variable",
    "‸x + 1 = 1;": "only a variable or memory",
    "bits128[x] = ‸0::bits128;": "only be copied",
    "x = ‸bits4[x];": "multiples of 8",
    "if ‸x { }": "must be bool",
    "f(‸x == 1);": "not a bool",
    'f(‸"float" b);': "32 or 64 bits",
    "‸bits32[x] = f();": "only a variable",
    "‸goto x;": "must list its `targets`",
    "switch x { case ‸-1 .. 1: { } }": "ranges are unsigned",
    "switch x { case ‸1..2: { } }": "spaces around",
    "‸return <2/1>;": "0 <= i <= n",
    "return (‸...);": "among the arguments of a call",
    'foreign ‸"notail" jump f();': "no tail calls",
    "‸continuation k():": "fall into",
    "x = ‸k; return; continuation k():": "also cuts to",
    "f() also cuts to ‸x;": "not a continuation",
    "stackdata { ‸bits32 {1}; }": "cannot be initialized",
    "x = 1 ‸x = 2;": "expected `(`, `,` or `;`, but found `x`",
    "if x == ‸{ x = 1; } else { x = 2; }": "expected an expression",
}
CASES = IN_A_UNIT | {f"f(bits32 x, bits8 b) {{ {body} return; }}": cause for body, cause in IN_A_PROCEDURE.items()}


@pytest.mark.parametrize("marked", CASES)
def test_error(marked):
    (only,) = errors(marked.replace("‸", ""))
    assert CASES[marked] in only.message
    assert only.position[:3] == ("bad.cmm", 1, marked.index("‸") + 1)


def test_syntax_errors_hide_no_others_and_cause_none():
    text = """f(bits32 x) {
        bits32 y z;
        y = nowhere;
        if x == 1 { x = ; }
        return (x;
    }
    g( { return; }
    h() { jump g(1::bits0); }"""
    assert [each.position.line for each in errors(text)] == [2, 3, 4, 5, 7, 8]


def test_line_directives_set_the_position():
    found = errors('const a = x;\n# 40 "a.tig"\nconst b = x;\n#line 7\n\n\tconst c = x;')
    assert [str(each.position) for each in found] == ["bad.cmm:1:11", "a.tig:40:11", "a.tig:8:12"]
    assert str(found[1]).endswith("\n  const b = x;\n            ^")


def test_a_flood_of_errors_is_cut_short():
    found = errors("?;" * 100_000)
    assert len(found) == 501
    assert "giving up" in found[-1].message


def test_another_word_size_is_one_error_and_not_one_for_each_literal():
    with pytest.raises(InputError) as caught:
        translate("target wordsize 32;\nf() { bits32 x; x = 1; return (x + 2); }", "test.cmm", 64, False)
    (only,) = caught.value.diagnostics
    assert (only.position.line, only.position.column) == (1, 17)
    assert "`wordsize 32`, but the machine has `wordsize 64`" in only.message
