"""libgcc's unwinder crosses our frames, and hands gcc's frames their registers back."""

import subprocess
from dataclasses import replace

import pytest

from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.host import host_target
from rtlgen.driver.toolchain import is_native, link_compiled
from tests.support.c_programs import cc, output_of
from tests.support.running import TARGETS, backend, compile_text
from tiler.pipeline import Compilation

# The cleanup runs once `ours` has been unwound, and its values are in every register that a callee saves.
INTEGERS, FLOATS = [f"i{n}" for n in range(18)], [f"f{n}" for n in range(18)]
CATCHER = f"""
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unwind.h>

long ours(long);
volatile long integer = 1000;
volatile double real = 0.5;
static jmp_buf again;
static struct _Unwind_Exception exception;

static _Unwind_Reason_Code stop(int version, _Unwind_Action actions, _Unwind_Exception_Class class,
                                struct _Unwind_Exception *raised, struct _Unwind_Context *context, void *unused) {{
    if (actions & _UA_END_OF_STACK) abort();
    return _URC_NO_REASON;
}}

long thrower(long n) {{
    _Unwind_ForcedUnwind(&exception, stop, 0);
    abort();
}}

struct kept {{ long {", ".join(INTEGERS)}; double {", ".join(FLOATS)}; }};

static inline __attribute__((always_inline)) void check(struct kept *k) {{
    int wrong = 0;
    {" ".join(f"wrong += k->{each} != 1000 + {n};" for n, each in enumerate(INTEGERS))}
    {" ".join(f"wrong += k->{each} != 0.5 + {n};" for n, each in enumerate(FLOATS))}
    printf("%d ", wrong);
    longjmp(again, 1);
}}

static __attribute__((noinline)) void catcher(long which) {{
    __attribute__((cleanup(check))) struct kept k;
    integer = 1000, real = 0.5;
    {" ".join(f"k.{each} = integer++;" for each in INTEGERS)}
    {" ".join(f"k.{each} = real++;" for each in FLOATS)}
    ours(which);
    abort();
}}

int main(void) {{
    for (volatile long which = 0; which < 5; which++)
        if (!setjmp(again)) catcher(which);
}}
"""

NAMES = [f"v{n}" for n in range(20)]
MANY = ", ".join(f"word {each}" for each in NAMES)
CMM = f"""
import thrower, integer, real, labs;
export ours;

foreign "C" ours(word which) {{
    word r;
    switch which {{
        case 0: {{ r = crowded(1); }}
        case 1: {{ r = wrapped(0); r = wrapped(r + 3); }}
        case 2: {{ r = large(2); }}
        case 3: {{ r = popping({", ".join(["which"] * 20)}); }}
        case 4: {{ r = landing(which); }}
    }}
    foreign "C" return (r + which);
}}

crowded(word n) {{
    word {", ".join(NAMES)};
    bits64 {", ".join(FLOATS)};
    {" ".join(f"{each} = word[integer] + {n}; word[integer] = {each} * 3;" for n, each in enumerate(NAMES))}
    {" ".join(f"{each} = %fadd(bits64[real], bits64[real], %round_nearest); bits64[real] = {each};" for each in FLOATS)}
    n = foreign "C" thrower(n);
    {" ".join(f"bits64[real] = %fmul(bits64[real], {each}, %round_nearest);" for each in FLOATS)}
    return (n + {" * ".join(NAMES)});
}}

wrapped(word n) {{
    word r;
    if n == 0 {{ return (0); }}
    r = foreign "C" labs(n);
    if r == 1 {{ return (n); }}
    r = wrapped(n - 1);
    r = crowded(r);
    return (r + n);
}}

large(word n) {{
    stackdata {{ buffer: bits8[1234567]; }}
    word r;
    r = crowded(buffer);
    return (r + n);
}}

popping({MANY}) {{
    jump longer({", ".join(NAMES + NAMES[:9])});
}}

longer({MANY}, {", ".join(f"word w{n}" for n in range(9))}) {{
    v0 = foreign "C" labs(v0);
    v0 = shorter({", ".join(NAMES)});
    return (v0 + w8);
}}

shorter({MANY}) {{
    jump crowded(v19);
}}

landing(word n) {{
    word r;
    r = cutter(k) also cuts to k;
    return (r);
continuation k(r):
    r = crowded(r);
    return (r + n);
}}

cutter(word k) {{
    cut to k(1);
}}
"""

C = """
#include <stdarg.h>
#define APART __attribute__((noinline))
long thrower(long);
extern volatile long integer;
extern volatile double real;
void *volatile seen;
struct big { long x[7]; };

APART long crowded(long n) {
    long a = integer, b = integer, c = integer, d = integer;
    double x = real, y = real;
    if (n < 0) return 0;
    n = thrower(n);
    real = x * n + y;
    return (((n ^ a) * b) ^ c) * d;
}
APART long growing(long n) {
    for (long i = 0; i < 2; i++) {
        char room[n * 3000 + i];
        seen = room;
        if (i) n += crowded(n);
    }
    return n;
}
APART long large(long n) { char room[60000]; seen = room; return crowded(n) + n; }
APART long variadic(long n, ...) {
    va_list list;
    va_start(list, n);
    seen = &list;
    return crowded(va_arg(list, long)) + n;
}
APART struct big copying(struct big b) { seen = &b; b.x[1] = crowded(b.x[0]); return b; }

long ours(long which) {
    struct big b = {{which}};
    return 1 + (which == 0 ? crowded(1) : which == 1 ? growing(2) : which == 2 ? large(3)
                : which == 3 ? variadic(1, 2L) : copying(b).x[1]);
}
"""


@pytest.mark.parametrize("target", TARGETS)
def test_a_forced_unwind_restores_every_saved_register(target, tmp_path):
    (tmp_path / "catcher.c").write_text(CATCHER)
    (tmp_path / "ours.c").write_text(C)
    catcher = tmp_path / "catcher.o"
    link_compiled(backend(target), [tmp_path / "catcher.c"], catcher, ["-c", "-fexceptions", "-w"])
    for level in (0, 2):
        from_c = cc(target, f"-O{level}", *["-g"] * (level == 0), "-S", tmp_path / "ours.c", "-o", "-")
        for assembly in (compile_text(CMM, target, level), from_c):
            assert "undefined" not in assembly and "cantunwind" not in assembly
            link_compiled(backend(target), [assembly, catcher], tmp_path / "program")
            assert output_of(tmp_path / "program", target) == "0 " * 5


STEPPER = """
#include <execinfo.h>
#include <signal.h>
#include <stdio.h>
#include <x86intrin.h>

long ours(long);
volatile long integer;
volatile double real;
static void *volatile wanted;
static volatile int steps, lost, popping;

long thrower(long n) { return n; }

static void stepped(int number, siginfo_t *trap, void *context) {
    if (popping && *(unsigned char *)trap->si_addr == 0xe8) return; /* A call's row is for its callee. */
    void *frames[20];
    int found = 0;
    for (int i = backtrace(frames, 20); i--;) found |= frames[i] == wanted;
    if (wanted) steps++, lost += !found;
}

static __attribute__((noinline)) void trace(long which) {
    __writeeflags(__readeflags() | 0x100);
    wanted = __builtin_return_address(0);
    ours(which);
    wanted = 0;
    __writeeflags(__readeflags() & ~0x100);
}

int main(void) {
    backtrace((void *[1]){0}, 1);
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = stepped, .sa_flags = SA_SIGINFO}, 0);
    for (long which = 0; which < 5; which++) {
        steps = lost = 0, popping = which == 3;
        trace(which);
        printf("%d ", steps > 30 ? lost : -1);
    }
}
"""


@pytest.mark.parametrize("target", ["x86", "x86_64"])
def test_a_backtrace_is_whole_at_every_instruction(target, tmp_path):
    if not is_native(backend(target)):
        pytest.skip("needs the processor's trap flag")
    (tmp_path / "stepper.c").write_text(STEPPER)
    (tmp_path / "ours.c").write_text(C)
    for assembly in (cc(target, "-O2", "-S", tmp_path / "ours.c", "-o", "-"), compile_text(CMM, target)):
        link_compiled(backend(target), [assembly, tmp_path / "stepper.c"], tmp_path / "program", ["-Wl,-z,now"])
        assert output_of(tmp_path / "program", target) == "0 " * 5


def test_an_exception_of_cpp_crosses_our_frames(tmp_path):
    (tmp_path / "ours.s").write_text(compile_text(CMM, host_target()))
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        extern "C" {
            long ours(long);
            long integer;
            double real;
            long thrower(long) { throw 7; }
        }
        int main() {
            for (long which = 0; which < 5; which++)
                try { ours(which); } catch (int n) { std::printf("%ld ", which + n); }
        }""")
    subprocess.run(["g++", "-O2", "main.cpp", "ours.s", "-o", "program"], cwd=tmp_path, check=True)
    assert output_of(tmp_path / "program", host_target()) == "7 8 9 10 11 "


def test_tables_can_be_left_out(tmp_path):
    machine = backend("x86")
    silent = replace(machine, conventions=replace(machine.conventions, unwinding=None))
    assert ".cfi" not in compile_source(Compilation(silent), "f() { return (1); }", "f.cmm")
    (tmp_path / "f.cmm").write_text("f() { return (1); }")
    assert ".cfi" in cc("x86", "-S", tmp_path / "f.cmm", "-o", "-")
    assert ".cfi" not in cc("x86", "-fno-asynchronous-unwind-tables", "-S", tmp_path / "f.cmm", "-o", "-")
