"""Volatile accesses, and structures that are passed by value."""

import pytest

from fuzz.harness import interpret_text, prepared_unit
from rtlgen.api import run_text as run_or_simulate
from tests.support.running import TARGETS, backend, compile_text, run_text
from tiler.cmm.front import translate
from tiler.interpreter.run import interpret
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError

ALONE = """
import printf;
export main;
section "data" { align 8; cell: bits64 {0::bits64}; other: bits32[4] {1::bits32, 2::bits32, 3::bits32, 4::bits32}; }
section "rodata" { format: bits8[] "%x %x %x %x %x %x\\n\\0"; }

sum("result pointer" word result, word a, "by value" bits96 s, "by value" bits24 odd, word b, "by value" bits800 big) {
    bits32[result] = bits32[s] + bits32[s + 8] + %zx32(bits8[odd + 2]) + bits32[big + 96] + %lobits32(a + b);
    bits32[s], bits32[big + 96], result = 0::bits32, 0::bits32, 0;
    return ();
}

foreign "C" main() {
    stackdata { big: bits32[25]; result: bits32; }
    bits32 x, y;
    bits64 wide;
    word back;
    bits64["volatile" cell] = 0x0102030405060708::bits64;
    wide = bits64["volatile" cell] - bits64[cell] + bits64["volatile" cell];
    x = 5::bits32;
    x, bits32["volatile" other], y, bits32[other + 4] = bits32["volatile" other], x, x, bits32[other];
    bits16["volatile" cell], bits8["volatile" cell + 2] = 0x8181::bits16, 0x90::bits8;
    if %conjoin(x != 0::bits32, bits16["volatile" cell] == 0x8181::bits16) {
        x = x + %sx32(bits8["volatile" cell + 2]);
    }
    bits32[big + 96] = 0x1000::bits32;
    back = sum("result pointer" result, 0x100, "by value" bits96[other], "by value" bits24[cell],
               0x200, "by value" bits800[big]);
    y = y + bits32[other] + bits32[big + 96];
    foreign "C" printf(format, %lobits32(wide >> 32::bits64), %lobits32(wide), x, y, bits32[result], back - result);
    foreign "C" return (0);
}
"""
PRINTED = b"1020304 5060708 ffffff91 100a 1398 0\n"


@pytest.mark.parametrize("target", TARGETS)
def test_both_run_and_are_simulated(target):
    assert run_text(ALONE, target, 0).stdout == PRINTED
    assert run_or_simulate(ALONE, backend(target), simulate=True).output == PRINTED


@pytest.mark.parametrize("target", ["arm", "ppc", "x86_64"])
def test_the_interpreter_runs_both_after_every_pass(target):
    machine = backend(target)
    assert interpret_text(ALONE, word=machine.storage.word, big_endian=machine.storage.big_endian).output == PRINTED
    compilation = Compilation(machine, safepoints=target == "ppc")
    unit = prepared_unit(compilation, ALONE, "test.cmm")
    for each in compilation.passes():
        for procedure in unit.procedures:
            each.run(procedure, machine)
        outcome = interpret([unit], machine)
        assert (each.name, outcome.fault, outcome.output) == (each.name, None, PRINTED)


WITH_C = """
import theirs, flag;
export ours, spin;
foreign "C" ours("result pointer" word result, word n, "by value" bits192 s aligned 4) {
    bits32[s] = bits32[s] + %lobits32(n);
    foreign "C" theirs("result pointer" result, "by value" bits192[s] aligned 4, n);
    return ();
}
foreign "C" spin() {
    again: if bits32["volatile" flag] == 0::bits32 { goto again; }
    return ();
}
"""
C = """
#include <signal.h>
#include <stdio.h>
#include <unistd.h>
struct six { int x[6]; } ours(long, struct six);
void spin(void);
volatile int flag;
static void raise_flag(int number) { flag = 1; }
struct six theirs(struct six s, long n) { s.x[5] *= n; return s; }
int main(void) {
    struct six s = {{1, 2, 3, 4, 5, 6}}, t = ours(10, s);
    signal(SIGALRM, raise_flag);
    ualarm(20000, 0);
    spin();
    printf("%d %d %d %d", s.x[0], t.x[0], t.x[3], t.x[5]);
}
"""


@pytest.mark.parametrize("target", TARGETS)
def test_structures_travel_as_in_c_and_a_loop_sees_a_signal(target):
    assert run_text(WITH_C, target, c=C).stdout == b"1 11 4 60"


def test_no_volatile_access_is_dropped_or_merged():
    text = "f(word p) { word x; x = word[Q p]; x = word[Q p]; word[Q p] = 1; word[Q p] = 1; return (); }"
    assert compile_text(text.replace("Q", '"volatile"'), "x86_64").count("(%r") == 4
    assert compile_text(text.replace("Q", ""), "x86_64").count("(%r") < 3


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ('p = word["atomic" p];', 'only "volatile"'),
        ('bits24["volatile" p] = bits24[p];', "a power of two from 8 to 64 bits"),
        ('p = word["volatile" p aligned 1];', "must be aligned"),
        ('word["volatile" p] = 1::bits8;', "cannot assign bits8 to bits32"),
        ('word["volatile" p] = missing;', "is not declared"),
        ('const c = word["volatile" 8];', "reads memory"),
        ('f("by value" p);', "a structure is memory"),
        ('f("by value" word["volatile" p]);', "a structure is memory"),
        ('jump f("by value" bits96[p]);', "only a call passes a structure"),
        ('"by value" p = f();', "only a call passes a structure"),
        ('return ("result pointer" p);', "only a formal"),
        ('f("result pointer" 1::bits8);', "a result pointer must be bits32"),
        ('return (); } g("by value" bits12 s) { p = s;', "a whole number of bytes"),
        ('return (); } g("by value" bits96 s) { s = 1;', "is a stack label"),
    ],
)
def test_mistakes(statement, message):
    with pytest.raises(InputError, match=message):
        translate(f"f(word p) {{ {statement} return (); }}", "test.cmm", 32, False)
