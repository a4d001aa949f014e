"""The ABI tester: signatures, with C calling C-- and C-- calling C, against the target's gcc.

Both sides take their values from `given` and write what they receive to `seen`, sixteen bytes a value,
with the result last. Nothing here depends on the machine: gcc says where its stack pointer was and how
aligned it must be, and it fills the preserved registers when many values outlive a call.
"""

from collections import Counter
from typing import NamedTuple

from tests.support.running import backend, run_text
from tiler.rtl.terms import FLOAT, INTEGER
from tiler.target.stages import registers_in

RESULT = 40
HELD = 20


class Type(NamedTuple):
    c: str
    kind: str
    bits: str

    def at(self, array, index):
        return f"{self.bits}[{array} + {16 * index}]"

    def in_c(self, array, index):
        return f"*({self.c} *)&{array}[{index}]"

    @property
    def promoted(self):
        """A C callee may rely on the caller to extend a narrow value, so the tester's does."""
        return "int" if self.bits in ("bits8", "bits16") else self.c


class Signature(NamedTuple):
    types: list
    result: Type
    fixed: int | None = None
    """How many arguments come before the dots. C-- cannot define such a procedure, but it can call one."""
    pressure: bool = False
    """Whether many values outlive the call, on both sides."""

    @property
    def checked(self):
        """Without pressure the first arguments only fill registers, and checking them all takes twice as long."""
        return list(enumerate(self.types))[0 if self.pressure else -5 :]

    def __str__(self):
        return f"{self.result.c} ({', '.join(each.c for each in self.types)}), fixed: {self.fixed}"


WORD, QUAD = Type("long", "", "word"), Type("unsigned __int128", "", "bits128")
INTEGERS = [Type("int", '"signed"', "bits32"), Type("int", "", "bits32"), Type("unsigned", '"unsigned"', "bits32")]
INTEGERS += [WORD, Type("long long", "", "bits64"), Type("long long", "", "bits64")]
NARROW = [Type("signed char", '"signed"', "bits8"), Type("unsigned short", '"unsigned"', "bits16")]
SINGLE, DOUBLE = Type("float", '"float"', "bits32"), Type("double", '"float"', "bits64")

C_SUPPORT = f"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
typedef union {{ signed char a; unsigned short b; int c; long d; long long e; char pair[16]; float f; double g; }} Cell;
_Alignas(16) Cell given[{RESULT + 1}], seen[{RESULT + 1}];
volatile long integers[{HELD}];
volatile double floats[{HELD}];
static const char *current;
static int checks;
#define CHECK(c) check(c, #c)
#define CHECK_STACK() CHECK((unsigned long)__builtin_dwarf_cfa() % __BIGGEST_ALIGNMENT__ == 0)
#pragma GCC optimize("O0")
ABI static void check(int holds, const char *what) {{ checks++; if (!holds) printf("%s: %s\\n", current, what); }}
ABI void check_stack(void) {{ CHECK_STACK(); }}
ABI static void start(const char *name) {{
    current = name;
    memset(seen, 0, sizeof seen);
    /* With the top bit of its exponent clear, no float is a NaN. */
    for (int i = 0; i < sizeof given; i++) ((char *)given)[i] = rand() >> 8 & 0xbf;
    for (int i = 0; i < {HELD}; i++) integers[i] = checks + i, floats[i] = checks - i;
}}
"""


def widest(target):
    """The integers of two words that the other lists lack."""
    return [QUAD] if backend(target).storage.word == 64 else []


def random_cases(count, wide, rng):
    integers = INTEGERS + wide
    everything = [*integers, *NARROW, SINGLE, DOUBLE]
    for index in range(count):
        pool = rng.choice([integers, [SINGLE, DOUBLE], *[[*everything, DOUBLE]] * 3])
        types = rng.choices(pool, k=rng.randint(0, 20))
        fixed = rng.randint(1, len(types)) if index % 3 and types and rng.random() < 0.4 else None
        yield cmm_calls_c if index % 3 else c_calls_cmm, Signature(types, rng.choice(everything), fixed, pressure=True)


def boundary_cases(target, wide):
    """Each width at each place around the last register of each bank, with values behind it to show what it used up."""
    conventions = backend(target).conventions
    registers = set(registers_in(conventions.calling["C"].arguments))
    counts = Counter((conventions.bank_of(each), each.width) for each in registers)
    words, singles, doubles = counts[INTEGER, backend(target).storage.word], counts[FLOAT, 32], counts[FLOAT, 64]
    long_long = INTEGERS[-1]
    pair = wide[0] if wide else long_long

    def around(count, filler):
        return ([filler] * before for before in range(max(count - 3, 0), count + 2))

    starts = [
        (start, each)
        for start in around(words, WORD)
        for each in (*NARROW, INTEGERS[0], long_long, *wide, SINGLE, DOUBLE)
    ]
    floats = [*around(singles, SINGLE), *around(doubles, DOUBLE)] if doubles else []
    starts += [(start, each) for start in floats for each in (SINGLE, DOUBLE)]
    # Floats that have run out of registers go on to the integer ones, or are the first on the stack.
    starts += [([DOUBLE] * (doubles + 1) + start, each) for start in around(words, WORD) for each in (pair, DOUBLE)]
    for start, each in starts:
        signature = Signature([*start, each, WORD, SINGLE, each], each)
        yield c_calls_cmm, signature
        yield cmm_calls_c, signature
        yield cmm_calls_c, signature._replace(fixed=1)
        if start and each in (pair, DOUBLE):
            yield cmm_calls_c, signature._replace(fixed=len(start) + 1)


def same(each, index):
    return f"CHECK({each.in_c('seen', index)} == {each.in_c('given', index)});\n"


def c_calls_cmm(name, signature, rng):
    types, result, _, pressure = signature
    # Values that outlive a call make the callee use, and so save, that many preserved registers.
    words, doubles = range(pressure * rng.choice([0, 1, 3, 6, HELD])), range(pressure * rng.choice([0, 0, 2, HELD]))
    cmm = f"""
    export {name};
    foreign "C" {name}({", ".join(f"{each.kind} {each.bits} a{index}" for index, each in enumerate(types))}) {{
      {"".join(f"word w{n}; w{n} = word[given + {8 * n}] + 1;" for n in words)}
      {"".join(f"bits64 d{n}; d{n} = %i2f64({n}::bits32 + bits32[given], %round_nearest);" for n in doubles)}
      {'foreign "C" check_stack();' if pressure and rng.random() < 0.8 else ""}
      {"".join(f"word[sink] = word[sink] ^ w{n};" for n in words)}
      {"".join(f"bits64[sink] = %fadd(bits64[sink], d{n}, %round_nearest);" for n in doubles)}
      {"".join(f"{each.at('seen', index)} = a{index};" for index, each in signature.checked)}
      foreign "C" return ({result.kind} {result.at("given", RESULT)});
    }}"""
    held = range(HELD if pressure else 1)
    c = f"""
    ABI {result.c} {name}({", ".join(each.c for each in types) or "void"});
    __attribute__((noinline, optimize("{"O2" if pressure else "O0"}", "no-strict-aliasing")))
    ABI static void try_{name}(void) {{
      start("{name}");
      {"".join(f"long i{n} = integers[{n}]; double f{n} = floats[{n}];" for n in held)}
      {result.in_c("seen", RESULT)} = {name}({", ".join(each.in_c("given", n) for n, each in enumerate(types))});
      int registers_kept = {" & ".join(f"(i{n} == integers[{n}]) & (f{n} == floats[{n}])" for n in held)};
      CHECK(registers_kept);
      {"".join(same(each, index) for index, each in [*signature.checked, (RESULT, result)])}
    }}"""
    return cmm, c


def cmm_calls_c(name, signature, rng):
    types, result, fixed, _ = signature
    if fixed:
        types = types[: fixed - 1] + [DOUBLE if each is SINGLE else each for each in types[fixed - 1 :]]
    checked = signature._replace(types=types).checked
    arguments = [f"{each.kind} {each.at('given', index)}" for index, each in enumerate(types)]
    formals = [f"{each.promoted} a{index}" for index, each in enumerate(types)]
    fetch = ""
    if fixed:
        arguments.insert(fixed, "...")
        rest = (
            f"{formal} = __builtin_va_arg(list, {each.promoted});"
            for formal, each in zip(formals[fixed:], types[fixed:])
        )
        fetch = f"VA(list) list; VA(start)(list, a{fixed - 1}); {''.join(rest)} VA(end)(list);"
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
    ABI {result.c} {name}_callee({", ".join(formals) or "void"}) {{
      CHECK_STACK(); {fetch}
      {"".join(f"CHECK(a{index} == {each.in_c('given', index)});" for index, each in checked)}
      return {result.in_c("given", RESULT)};
    }}
    ABI void {name}(void);
    ABI static void try_{name}(void) {{
      start("{name}"); {name}(); {same(result, RESULT)}
    }}"""
    return cmm, c


def disagreements(cases, target, level, rng, convention=""):
    """Run one program of cases, each a direction and a Signature, and give what it complains of.

    A `convention` such as "ms" makes gcc use that instead of its own.
    """
    names = [f"case{index}" for index in range(len(cases))]
    texts = [direction(name, signature, rng) for name, (direction, signature) in zip(names, cases)]
    cmm = 'import given, seen, check_stack; section "data" { align 8; sink: bits64; }'
    main = f'int main(void) {{ {"".join(f"try_{name}();" for name in names)} puts("done"); }}'
    c = f"""
    #define ABI {f"__attribute__(({convention}_abi))" if convention else ""}
    #define VA(name) __builtin_{convention and f"{convention}_"}va_##name"""
    result = run_text(
        cmm + "".join(each for each, _ in texts),
        target,
        level,
        c=c + C_SUPPORT + "".join(each for _, each in texts) + main,
    )
    output = result.stdout.decode()
    if (output, result.returncode) == ("done\n", 0):
        return []
    failed = (
        f"{direction.__name__} {signature}"
        for name, (direction, signature) in zip(names, cases)
        if f"{name}:" in output
    )
    return [*failed, f"status {result.returncode}"]
