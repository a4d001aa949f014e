"""Each mistake is reported once, at its place, with its cause."""

import pytest

from tests.support.descriptions import machine, mistakes
from tiler.support.diagnostics import InputError


def assert_one(found, caret, cause):
    assert len(found) == 1, found
    assert found[0][0].startswith(caret), found
    assert cause in found[0][1], found


@pytest.mark.parametrize(
    ("line", "caret", "cause"),
    [
        ('"op {rd}" is rd = 0', "= 0", "`:=` assigns"),
        ('"op {rd}" is rd := (1 + 2', "", "ends too soon; expected an operator, `)`"),
        ('"op {rd}" rd := 0', "rd :=", "expected `encoded` or `is`, not `rd`"),
        ('"op {rd} is rd := 0', '"op', "no closing"),
        ('"op {rd" is nothing', "{rd", "no partner"),
        ('"op {rd +}" is nothing', "}", "expected an expression"),
        ('"op {rd}" is rd := 0xg', "0xg", "not a number"),
        ('"op {rd}" is rd := 1 ? 2', "? 2", "cannot appear"),
        ('"op {rd}" is rd := imn', "imn", "did you mean `imm`?"),
        ('"op {rd}" is rd := sp', "sp", "did you mean `$sp`?"),
        ('"op {rd}" is rd := $flag', "$flag", "did you mean `$flags`?"),
        ('"op {rd}" is rd := $r[8]', "$r[8]", "from 0 to 7"),
        ('"op {rd}" is rd := ra', ":= ra", "add `{ra}`"),
        ('"op {rd} {imm}" is rd := imm', "imm", "widen it with `sx` or `zx`"),
        ('"op {rd} {imm}" is rd := rd + imm', "+ imm", "operand 2 of `add`: expected 32 bits"),
        ('"op {rd}" is rd := rd < 0', "< 0", "convert it with `bit`"),
        ('"op {rd}" is if rd goto rd', "rd goto", "compare it"),
        ('"op {rd}" is rd := sx($m[rd])', "$m[rd]", "nothing decides the width"),
        ('"op {rd}" is $flags := 16', "16", "does not fit in 4 bits"),
        ('"op {rd}" is $flags := $m[rd]', "$m", "whole bytes"),
        ('"op {rd}" is $flags := sx(rd)', "sx", "cannot narrow"),
        ('"op {rd}" is rd := zx(rd[7..0])', "rd[7", "lowest bit first"),
        ('"op {rd}" is rd := zx(rd[32])', "rd[32", "outside"),
        ('"op {rd}" is rd := quot(rd)', "quot", "takes 2 operands, not 1"),
        ('"op {rd}" is rd := -1 >> 1', ">>", "unsigned"),
        ('"op {rd}" is rd := pc', ":= pc", "read `next`"),
        ('"op {rd}" is rd + 1', "+ 1", "expected an effect"),
        ('"op {rd}" is rd := 0; rd[0] := 1', "rd := 0", "written twice"),
        ('"op {imm}" is imm := 0', ":= 0", "is a constant"),
        ('"op {rd}; op {rd}" is rd := 0', '"op', "one instruction"),
        ('"op {rd}\\nop {rd}" is rd := 0', '"op', "one instruction"),
        ('"op {rd + 1}" is rd := 0', '"op', "over constant operands"),
        ('"op {rd:word}" is rd := 0', '"op', "use `byte`"),
        ('"op {rd:byte}" is rd := 0', '"op', "$r2 has no spelling"),
        ('"op {rd}" is rd := 0 when rd > 9', "> 9", "no register"),
        ('"op {rd} {ra}" is rd := 0 when rd < ra', "< ra", "does none of these"),
        ('"op {rd}" is rd := 0 cost -1', "-1", "a number from 0"),
        ('"{rd}" is rd := 0', '"{rd}', "mnemonic"),
        ('for n in 8, 16, 64: "op {rd}" is rd := zx($m[rd] : n bits)', "zx", "(where n = 64)"),
        ('for a, b in (1, 2), 3: "op" is nothing', "(1, 2)", "has 2 names"),
        ("word 16 bits", "word", "does not belong"),
    ],
)
def test_in_an_instruction(line, caret, cause):
    assert_one(mistakes(f"instructions:\n  {line}"), caret, cause)


@pytest.mark.parametrize(
    ("text", "caret", "cause"),
    [
        ("oprand x : 8 bits", "oprand", "did you mean `operand`?"),
        ('instructions\n  "op" is nothing', "", "expected `:`"),
        ("for i in 0..1\n  let x = i", "let", "does not end in `:`"),
        ("let x = 1\n  let y = 2", "let y", "continues line"),
        ('"op" is nothing', '"op"', "under `instructions:`"),
        ("else: let x = 1", "else", "follows no `if`"),
        ("let rd = 1", "rd", "already declared"),
        ("word 16 bits", "word", "declared already"),
        ('registers q : 2 of 8 bits spelled "a"', '"a"', "1 spelling for 2 registers"),
        ('registers q : 1 of 8 bits spelled "a;b"', '"a;b', "one instruction"),
        ("registers q : 8 of 16 bits overlays r", "registers", "move this up"),
        ("registers q : 2 of 8 bits\nregisters p : 5 of 4 bits overlays q", "registers p", "room for 4"),
        ("registers q : 2 of 8 bits\nregisters p : 2 of 3 bits overlays q", "registers p", "do not pack"),
        ("register sp : 8 bits", "register", "is taken"),
        ("operand x : register $r0, $flags", "$r0", "one space"),
        ("operand x : 8 bits accepts add", "add", "neither a relocation"),
        ("operand x : 32 bits when it != ra", "!= ra", "only `it`"),
        ("rtlop f(x : 4 bits) is x + $flags", "+ $flags", "only its operands"),
        ("rtlop f(x) is x", "(x)", "with types"),
        ("rtlop add(x : 4 bits) is x", "add", "built-in"),
        ('relocation lo(k : 16 bits) "{k}" is k', "(k :", "of 32 bits"),
        ('relocation lo(k : 32 bits) "k" is k', '"k"', "as `{k}`"),
        ("fun f(x) is x + imm\nlet y = f(ra)", "+ imm", "in the call of `f` at test.rtl:10:9"),
        ('mode a:\n  "{ra}" is ra\n  "{imm}" is imm', "imm", "expected 32 bits"),
        ('mode a:\n  "{a}" is a', "{a}", "being declared"),
        ('mode a:\n  "" is 0\nmode b:\n  "{a}" is a\nmode a:\n  "{b}" is b', "mode a", "contain itself"),
        ('mode a:\n  "" is 0\ninstructions:\n  "op {a}" is a := 0', ":= 0", "cannot be assigned"),
        ('mode a:\n  "" is $r0\ninstructions:\n  "op {a}" is a := 0\nmode a:\n  "" is 0', "mode a", "first use"),
        ("law a: 1 = 1\nlaw a: 2 = 2", "law a: 2", "already"),
        ("law a: ra = ra", "ra = ra", "is an operand"),
        ("variable x : 8 bits\nlaw a: x = x == 0", "== 0", "a truth value"),
        ("variable x : 32 bits\nlaw a implements x := 0:\n  goto done", "done", "not declared"),
        ("toolchain:\n  lnk 'cc'", "lnk", "did you mean `link`?"),
        ("emulator:\n  pc 'PC'", "emulator", "needs `architecture`"),
        ("emulator:\n  pc 'PC'\n  architecture 'A'\n  map $r to 'R'", "$r", "8 registers to 1 name"),
        ("conventions:\n  stack_pointer $sp", "conventions", "`calling C:`"),
    ],
)
def test_in_a_declaration(text, caret, cause):
    assert_one(mistakes(text), caret, cause)


@pytest.mark.parametrize(
    ("setting", "caret", "cause"),
    [
        ("stack_pointer $r0", "stack_pointer", "set already"),
        ("stack_alignment 12", "12", "power of two"),
        ("return_address $flags", "$flags", "32 bits"),
        ("integer_registers $r", "$r", "cannot be allocated"),
        ("integer_registers $r0, $r0", "$r0, ", "listed twice"),
        ("scratch $r0", "$r0", "cannot be allocatable"),
        ("back_chain true", "true", "linkage_area"),
        ("thread_pointer 4", "4", "a register, or the memory"),
        ("thread_pointer $flags", "$flags", "32 bits"),
        ("thread_pointer $r0", "$r0", "needs a `tls_literal`"),
        ('tls_load "ld {symbol}"', "tls_load", "needs `into"),
        ("rounding $flags[0..1] codes 0, 1, 1, 2", "$flags", "four different"),
        ("rounding $flags[0..1]", "rounding", "needs `codes"),
        ('routine "f"(x, y : 32 bits) is quot(y, x)', "quot", "in order"),
        ('routine "f; g"(x : 32 bits) is neg(x)', '"f', "not the name"),
        ("calling fast:\n    results $r0", "calling", "`calling native:`"),
        ("calling C:\n    preserved $r[0..1]", "$r[0..1]", "$r0 carries results"),
        ("calling C:\n    arguments $sp", "$sp", "cannot carry"),
        ("calling C:\n    arguments $flags", "$flags", "in no bank"),
        ("calling C:\n    arguments $r0 unless 'never'", "'never'", '"variadic call"'),
        ("calling C:\n    arguments:\n      regsters $r0", "regsters", "did you mean `registers`"),
        ("calling C:\n    arguments:\n      registers", "registers", "needs a value"),
        ("calling C:\n    arguments:\n      registers $sp", "$sp", "cannot carry"),
        ("calling C:\n    arguments:\n      stack 8", "8", "takes no value"),
        ("calling C:\n    arguments:\n      when 'odd':\n        stack", "'odd'", '"result pointer"'),
        ("calling C:\n    arguments:\n      when []:\n        stack", "[]", "at least one"),
        ("calling C:\n    arguments:\n      when:\n        stack", "when", "needs a value"),
        ("calling C:\n    arguments:\n      widths 8", "", "indented block"),
        ("calling C:\n    arguments:\n      pad 3", "3", "power of two"),
        ("calling C:\n    arguments:\n      count 'n'", "count", "needs `by"),
        ("calling C:\n    arguments:\n      close 'n'", "'n'", 'from "n"'),
        ("calling C:\n    arguments:\n      registers $r0 from 'n'", "$r0", "counts or closes"),
    ],
)
def test_in_conventions(setting, caret, cause):
    text = f"conventions:\n  stack_pointer $sp\n  calling C:\n    results $r0\n  {setting}"
    assert_one(mistakes(text), caret, cause)


def test_one_run_finds_every_mistake_but_not_their_consequences():
    found = mistakes("""
        operand wide : 99999 bits
        fun broken(x) is x +
        registers q : 0 of 8 bits
        mode address:
          "{ra}" is ra ra
        instructions:
          "a {wide} {address}" is $q0 := broken(wide)
          "b {rd}" is rd := broken(rd)
          "c {address}" is nothing
          for i in 0..500: "d {rd}" is rd := unknown
          "e {rd}" is rd := := 0
        conventions:
          stack_pointer $sp
          stack_alignment 1
          rounding $flags codes 0
          calling C:
            arguments $flags
            results $sp
    """)
    assert [caret for caret, _ in found] == [
        *("99999 bits", "", "0 of 8 bits", "ra", "unknown", ":= 0"),
        *("1", "$flags codes 0", "$flags", "$sp"),
    ]


def test_a_diagnostic_quotes_the_line():
    with pytest.raises(InputError) as failure:
        machine("let x = y")
    assert str(failure.value) == "test.rtl:9:9: error: `y` is not declared\n  let x = y\n          ^"


def test_an_empty_file_says_what_it_needs():
    assert [message.split("`")[1].split()[0] for _, message in mistakes("", "")] == ["word", "registers"]


def doubling(first, step, times):
    return f"let a0 = {first}\n" + "".join(f"let a{i + 1} = {step.replace('@', f'a{i}')}\n" for i in range(times))


RUNAWAYS = {
    "parentheses": ("let x = " + "(" * 50_000, "limit of 100"),
    "operators": ("let x = 1" + " + 1" * 5000, "limit of 100"),
    "blocks": ("if true: " * 500 + "let x = 1", "limit of 32"),
    "range": ("let x = 0..1 << 40", "limit of 65536"),
    "family": ("for i in 0..9999 for j in 0..9999: let x = 1", "limit of 65536"),
    "nested families": ("for i in 0..60000:\n for j in 0..60000:\n  for k in 0..60000: let x = 1", "steps"),
    "members": ('instructions:\n  for i in 0..60000: "op" is nothing', "limit of 20000"),
    "width": ("operand x : 1 << 30 bits", "1 to 1024"),
    "named width": ("let x = sx9999(ra)", "1 to 1024"),
    "registers": ("registers q : 1 << 30 of 8 bits", "1 to 1024"),
    "digits": ("let x = " + "9" * 10_000, "limit of 1024"),
    "squares": (doubling("3", "@ * @", 60), "limit of 1024"),
    "string": (doubling('"x"', '"{@}{@}"', 60), "limit of 4096"),
    "list": (doubling("[$r0]", "(@, @)", 60) + "operand x : register a60", "limit of 65536"),
    "term": (doubling("$r0", "@ + @", 60) + 'instructions:\n  "op" is $r0 := a60', "limit of 20000"),
    "open term": (doubling("sx($flags)", "@ + @", 60) + 'instructions:\n  "op" is $r0 := a60', "limit of 20000"),
    "deep term": (doubling("$r0", "-@", 3000) + 'instructions:\n  "op" is $r0 := a3000', "limit of 100"),
    "destination": (doubling("$r0", "@ + @", 60) + "let x = bits8[a60] := 0\nlet y = a60[0] := 0", "can be assigned"),
    "effects": (doubling("$r0 := 0", "@; @", 60), "limit of 256"),
    "forms": (
        'mode a:\n  for i in 0..99: "{i}" is i\noperand b, c : a\ninstructions:\n  "op {a}{b}{c}" is nothing',
        "limit of 100000",
    ),
    "modes": (
        'mode a[0]:\n  "" is 0\nfor i in 0..2000: mode a[i + 1]:\n  "{a[i]}" is a[i]\n'
        'instructions:\n  "op {a[2000]}" is nothing',
        "limit of 8",
    ),
    "recursion": ("fun f(x) is f(x)\nlet y = f(1)", "call itself"),
    "file": ("#" * 2**20, "limit of 1 MiB"),
    "errors": ("?\n" * 5000, "stopped after 100"),
}


@pytest.mark.parametrize("name", RUNAWAYS)
def test_runaway_input_is_refused(name):
    text, cause = RUNAWAYS[name]
    assert cause in mistakes(text)[-1][1]
