"""The ABI tester: random signatures, with C calling C-- and C-- calling C, against the target's gcc.

Both sides take their values from `given` and write what they receive to `seen`, eight bytes a value,
with the result last. Nothing here depends on the machine: gcc says where its stack pointer was and how
aligned it must be, and it fills the preserved registers when many values outlive a call.
"""

import random
from typing import NamedTuple

import pytest

from tests.support.running import TARGETS, run_text

MOST_ARGUMENTS = 20
RESULT = MOST_ARGUMENTS
HELD = 20


class Type(NamedTuple):
    c: str
    kind: str
    bits: str

    def at(self, array, index):
        return f"{self.bits}[{array} + {8 * index}]"

    def in_c(self, array, index):
        return f"*({self.c} *)&{array}[{index}]"

    @property
    def promoted(self):
        """A C callee may rely on the caller to extend a narrow value, so the tester's does."""
        return "int" if self.bits in ("bits8", "bits16") else self.c


INTEGERS = [Type("int", '"signed"', "bits32"), Type("int", "", "bits32"), Type("unsigned", '"unsigned"', "bits32")]
INTEGERS += [Type("long", "", "word"), Type("long long", "", "bits64"), Type("long long", "", "bits64")]
NARROW = [Type("signed char", '"signed"', "bits8"), Type("unsigned short", '"unsigned"', "bits16")]
SINGLE, DOUBLE = Type("float", '"float"', "bits32"), Type("double", '"float"', "bits64")

C_SUPPORT = f"""
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
typedef union {{ signed char a; unsigned short b; int c; long d; long long e; float f; double g; }} Cell;
Cell given[{RESULT + 1}], seen[{RESULT + 1}];
volatile long integers[{HELD}];
volatile double floats[{HELD}];
static const char *current;
static int checks;
#define CHECK(c) (checks++, (c) || printf("%s: %s\\n", current, #c))
#define CHECK_STACK() CHECK((unsigned long)__builtin_dwarf_cfa() % __BIGGEST_ALIGNMENT__ == 0)
#define OPAQUE() __asm__ volatile("" ::: "memory")
#pragma GCC optimize("no-strict-aliasing")
void check_stack(void) {{ CHECK_STACK(); }}
static void start(const char *name) {{
    current = name;
    memset(seen, 0, sizeof seen);
    for (int i = 0; i < {HELD}; i++) integers[i] = checks + i, floats[i] = checks - i;
}}
"""


def random_signature(rng):
    pool = rng.choice([INTEGERS, [SINGLE, DOUBLE], *[[*INTEGERS, *NARROW, SINGLE, DOUBLE, DOUBLE]] * 3])
    types = rng.choices(pool, k=rng.randint(0, MOST_ARGUMENTS))
    return types, rng.choice([*INTEGERS, *NARROW, SINGLE, DOUBLE])


def random_values(rng, types, result):
    def value(each):
        return float(rng.randint(-(2**60), 2**60) / 3).hex() if each.kind == '"float"' else f"{rng.getrandbits(64)}ULL"

    cells = [*enumerate(types), (RESULT, result)]
    return "".join(f"{each.in_c('given', index)} = {value(each)};\n" for index, each in cells) + "OPAQUE();"


def same(each, index):
    return f"CHECK({each.in_c('seen', index)} == {each.in_c('given', index)});\n"


def c_calls_cmm(name, rng):
    types, result = random_signature(rng)
    # Values that outlive a call make the callee use, and so save, that many preserved registers.
    words, doubles = range(rng.choice([0, 1, 3, 6, HELD])), range(rng.choice([0, 0, 2, HELD]))
    cmm = f"""
    export {name};
    foreign "C" {name}({", ".join(f"{each.kind} {each.bits} a{index}" for index, each in enumerate(types))}) {{
      {"".join(f"word w{n}; w{n} = word[given + {8 * n}] + 1;" for n in words)}
      {"".join(f"bits64 d{n}; d{n} = %i2f64({n}::bits32 + bits32[given], %round_nearest);" for n in doubles)}
      {'foreign "C" check_stack();' if rng.random() < 0.8 else ""}
      {"".join(f"word[sink] = word[sink] ^ w{n};" for n in words)}
      {"".join(f"bits64[sink] = %fadd(bits64[sink], d{n}, %round_nearest);" for n in doubles)}
      {"".join(f"{each.at('seen', index)} = a{index};" for index, each in enumerate(types))}
      foreign "C" return ({result.kind} {result.at("given", RESULT)});
    }}"""
    held = range(HELD)
    c = f"""
    {result.c} {name}({", ".join(each.c for each in types) or "void"});
    __attribute__((noinline)) static void try_{name}(void) {{
      start("{name}"); {random_values(rng, types, result)}
      {"".join(f"long i{n} = integers[{n}]; double f{n} = floats[{n}];" for n in held)}
      {result.in_c("seen", RESULT)} = {name}({", ".join(each.in_c("given", n) for n, each in enumerate(types))});
      int registers_kept = {" & ".join(f"(i{n} == integers[{n}]) & (f{n} == floats[{n}])" for n in held)};
      CHECK(registers_kept);
      {"".join(same(each, index) for index, each in [*enumerate(types), (RESULT, result)])}
    }}"""
    return cmm, c


def cmm_calls_c(name, rng):
    types, result = random_signature(rng)
    fixed = rng.randint(1, len(types)) if types and rng.random() < 0.4 else None
    if fixed:
        types[fixed - 1 :] = [DOUBLE if each is SINGLE else each for each in types[fixed - 1 :]]
    arguments = [f"{each.kind} {each.at('given', index)}" for index, each in enumerate(types)]
    formals = [f"{each.promoted} a{index}" for index, each in enumerate(types)]
    fetch = ""
    if fixed:
        arguments.insert(fixed, "...")
        rest = (f"{formal} = va_arg(list, {each.promoted});" for formal, each in zip(formals[fixed:], types[fixed:]))
        fetch = f"va_list list; va_start(list, a{fixed - 1}); {''.join(rest)} va_end(list);"
        formals[fixed:] = ["..."]
    cmm = f"""
    export {name}; import {name}_callee;
    foreign "C" {name}() {{
      {result.bits} r;
      {result.kind} r = foreign "{rng.choice(["C", "C", "paranoid C"])}" {name}_callee({", ".join(arguments)});
      {result.at("seen", RESULT)} = r;
      foreign "C" return ();
    }}"""
    c = f"""
    {result.c} {name}_callee({", ".join(formals) or "void"}) {{
      CHECK_STACK(); {fetch}
      {"".join(f"CHECK(a{index} == {each.in_c('given', index)});" for index, each in enumerate(types))}
      return {result.in_c("given", RESULT)};
    }}
    void {name}(void);
    static void try_{name}(void) {{
      start("{name}"); {random_values(rng, types, result)} {name}(); {same(result, RESULT)}
    }}"""
    return cmm, c


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("target", TARGETS)
def test_c_and_cmm_agree(target, level, long):
    for seed in range(10 if long else 1):
        rng = random.Random(f"{target} {level} {seed}")
        names = [f"case{index}" for index in range(60 if long else 18)]
        cases = [(cmm_calls_c if index % 3 else c_calls_cmm)(name, rng) for index, name in enumerate(names)]
        cmm = 'import given, seen, check_stack; section "data" { align 8; sink: bits64; }'
        main = f'int main(void) {{ {"".join(f"try_{name}();" for name in names)} puts("done"); }}'
        result = run_text(
            cmm + "".join(each for each, _ in cases),
            target,
            level,
            c=C_SUPPORT + "".join(each for _, each in cases) + main,
        )
        assert (result.stdout.decode(), result.returncode) == ("done\n", 0), f"seed {seed}"
