"""What a program may say about how values are passed: `aligned`, `...` and `never variadic`."""

import pytest

from tests.support.command import rtlgen
from tests.support.printing_programs import PRELUDE, shown
from tests.support.running import compile_text, run_text
from tiler.cmm.front import translate


def test_aligned_may_follow_any_value_that_is_passed():
    text = """
    const eight = 8;
    swap(word a aligned 4, "signed" bits8 b aligned eight) { jump pair(%sxword(b) aligned 1, a aligned (2 * 8)); }
    pair(word a, word b aligned 16) { return (a aligned 4, b); }
    foreign "C" main() {
      word x, y;
      x aligned 4, y aligned 8 = swap(1 aligned 4, "signed" -2::bits8 aligned 1);
      cut to k(x - y aligned 4) also cuts to k;
    continuation k(x aligned 4):
      show(x); return (0 aligned 4);
    }"""
    assert shown(text, "x86", 2) == [-3]


@pytest.mark.parametrize("name", ["aligned", "never", "twice", "variadic"])
def test_the_words_of_annotations_are_still_names(name):
    text = """
    a(word NAME) { NAME = NAME + 1; NAME, NAME = a(NAME); jump NAME(NAME); }
    b() { word NAME; "kind" word x; return (NAME); }
    c() { word NAME, x; return; }
    d() { bits2 NAME "IEEE 754 rounding mode"; return; }
    e() { bits2 NAME = "IEEE 754 rounding mode"; return; }
    f() { typedef word NAME; NAME x; return; }
    g() { g() also returns to k, NAME; return; continuation k(): return; continuation NAME(): return; }
    NAME() { NAME(); jump a() targets a, NAME; }"""
    assert len(translate(text.replace("NAME", name), "test.cmm", 32, False).procedures) == 8


@pytest.mark.parametrize(
    ("target", "call", "warns"),
    [
        ("arm", 'foreign "C" warn(x, "float" f)', True),
        ("arm", 'foreign "C" jump error("float" f)', True),
        ("arm", '"float" f = foreign "C" error(x)', True),
        ("riscv64", 'foreign "C" warn(x, "float" f)', True),
        ("riscv64", 'foreign "C" error(x, "float" f)', False),
        ("x86_64", 'foreign "C" warn(x, "float" f)', False),
        ("arm", 'foreign "C" warn(x, x)', False),
        ("arm", 'foreign "C" warn(x, ..., "float" f)', False),
        ("arm", 'foreign "C" warn(x, "float" f) never variadic', False),
        ("arm", 'foreign "C" printf(x, "float" f)', False),
        ("arm", 'foreign "C" __syslog_chk(x, x, x, "float" f)', False),
    ],
)
def test_a_guess_is_warned_of_only_where_it_may_be_wrong_and_matters(target, call, warns, capsys):
    compile_text(f"import warn, error, printf, __syslog_chk; g(word x, bits64 f) {{ {call}; return; }}", target)
    assert ("warning" in capsys.readouterr().err) == warns


def test_the_warning_is_located_and_leaves_the_status_alone():
    result = rtlgen("compile", "-", "--target", "arm", stdin='import err;\nf() { foreign "C" jump err("float" 1.5); }')
    assert result.returncode == 0 and result.stdout
    assert result.stderr.startswith("<stdin>:2:24: warning: `err`") and "`never variadic`" in result.stderr


@pytest.mark.parametrize("target", ["arm", "riscv64"])
def test_floats_reach_functions_of_both_kinds(target):
    text = r"""
    import warn, __dprintf_chk; export err;
    section "rodata" { real: bits8[] "%g\n\0"; }
    foreign "C" err(word a, word b, "float" bits64 f) { foreign "C" jump warn(a, "float" f) never variadic; }
    foreign "C" main() {
      foreign "C" __dprintf_chk(1, 1, real, "float" 0.5::bits64);
      foreign "C" warn(1, "float" 1.5::bits64) never variadic;
      foreign "C" err(2, 0, "float" 2.5::bits64);
      return (0);
    }"""
    c = '#include <stdio.h>\nvoid warn(long n, double f) { printf("%g\\n", n + f); }'
    assert run_text(PRELUDE + text, target, c=c).stdout == b"0.5\n2.5\n4.5\n"
