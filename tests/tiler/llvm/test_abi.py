"""The ABI tester for C: random signatures, with one side from `rtlgen cc` and the other from gcc, both ways round.

Every scalar has a known value, which its receiver checks. The same two files are built by each compiler.
"""

import random
import subprocess
from itertools import count
from typing import NamedTuple

import pytest

from tests.support.c_programs import cc, output_of
from tests.support.running import TARGETS, backend

SCALARS = ["signed char", "unsigned short", "int", "unsigned", "long", "long long", "float", "double", "long double"]
PROMOTED = [each for each in SCALARS if each not in ("signed char", "unsigned short", "float", "long double")]


class Type(NamedTuple):
    name: str
    members: tuple = ()
    """The path to each scalar that holds a value, and its type."""

    @property
    def scalars(self):
        return self.members or (("", self.name),)


class Generator:
    def __init__(self, seed, is_plain):
        self.is_plain = is_plain
        self.rng, self.numbers, self.definitions = random.Random(seed), count(1), []

    def aggregate(self, pool, depth=0):
        rng, lines, members = self.rng, [], []
        for_registers = [each for each in ("float", "double", "int") if each in pool]
        pool = rng.choice([pool, pool, [rng.choice(pool)], for_registers or pool])
        for index in range(rng.choice([1, 1, 2, 2, 3, 4])):
            member = self.aggregate(pool, 1) if not depth and rng.random() < 0.15 else Type(rng.choice(pool))
            length = rng.choice([0, 0, 0, 0, 2, 3, 19 * (not depth and not member.members)])
            lines.append(f"{member.name} m{index}{f'[{length}]' * bool(length)};")
            places = [f".m{index}[{at}]" for at in {0, length - 1}] if length else [f".m{index}"]
            members.append([(place + path, of) for place in places for path, of in member.scalars])
        is_union = rng.random() < 0.15
        name = f"{'union' if is_union else 'struct'} t{next(self.numbers)}"
        self.definitions.append(f"{name} {{ {' '.join(lines)} }};")
        return Type(name, tuple(rng.choice(members) if is_union else [each for some in members for each in some]))

    def any_type(self, scalars, members):
        if self.is_plain:
            return Type(self.rng.choice([each for each in scalars if each != "long double"]))
        return self.aggregate(members) if self.rng.random() < 0.45 else Type(self.rng.choice(scalars))

    def values(self, of, variable):
        """Statements that set a variable, and those that check it."""
        pairs = [(variable + path, self.literal(scalar)) for path, scalar in of.scalars]
        return "".join(f"{x} = {y}; " for x, y in pairs), "".join(f"CHECK({x} == {y}); " for x, y in pairs)

    def literal(self, scalar):
        is_float = scalar.endswith(("float", "double"))
        return f"({scalar}){self.rng.randrange(-9999, 9999) / 8 if is_float else hex(self.rng.getrandbits(64))}"

    def case(self, name):
        """The callee's definition and the caller's."""
        rng = self.rng
        fixed = [self.any_type(SCALARS, SCALARS) for _ in range(rng.choice([1, 2, 4, 7, 11]))]
        # On PowerPC, clang's `va_arg` aligns the pointer to a structure as if it were the structure.
        words = [each for each in SCALARS if each not in ("long long", "double", "long double")]
        variable = [self.any_type(PROMOTED, words) for _ in range(rng.choice([0, 0, 3, 9]))]
        # There it also miscounts the registers of a long double, so that can only come last.
        variable += [Type("long double")] * (bool(variable) and rng.random() < 0.3 and not self.is_plain)
        result, types = self.any_type(SCALARS, SCALARS), fixed + variable
        formals = [f"{of.name} a{index}" for index, of in enumerate(types)]
        head = f"{result.name} {name}({', '.join(formals[: len(fixed)] + ['...'] * bool(variable))})"
        sets, checks = zip(*(self.values(of, f"a{index}") for index, of in enumerate(types)))
        set_result, check_result = self.values(result, "r")
        fetches = "".join(f"{formals[at]} = va_arg(list, {types[at].name}); " for at in range(len(fixed), len(types)))
        start = f"va_list list; va_start(list, a{len(fixed) - 1}); {fetches}" * bool(variable)
        callee = f"{head} {{ {start} {''.join(checks)} {result.name} r; {set_result} return r; }}"
        call = f"{result.name} r = {name}({', '.join(f'a{index}' for index in range(len(types)))});"
        return (
            callee,
            f"{head}; void call_{name}(void) {{ {'; '.join(formals)}; {''.join(sets)} {call} {check_result} }}",
        )


def sources(seed, cases, target):
    generator = Generator(seed, is_plain=target == "m68k")  # Its clang disagrees with gcc on all but plain scalars.
    callees, callers = zip(*(generator.case(f"f{index}") for index in range(cases)))
    head = "#include <stdarg.h>\n#include <stdio.h>\nvoid check(int, int);\n#define CHECK(c) check(c, __LINE__)\n"
    head += " ".join(generator.definitions) + "\n"
    main = f"""
    static int checks;
    __attribute__((noinline)) void check(int holds, int line) {{ checks++; if (!holds) printf("line %d\\n", line); }}
    int main(void) {{ {" ".join(f"call_f{index}();" for index in range(cases))} printf("%d checks\\n", checks); }}"""
    return head + "\n".join(callees), head + "\n".join(callers) + main


@pytest.mark.parametrize("target", TARGETS)
def test_each_compiler_can_call_the_other(target, tmp_path, long):
    gcc = [*backend(target).conventions.toolchain.link, "-w", "-Wno-psabi"]
    for seed in range(8) if long else [TARGETS.index(target)]:
        texts = dict(zip(("callee", "caller"), sources(seed, 40 if long else 12, target)))
        for name, text in texts.items():
            (tmp_path / f"{name}.c").write_text(text)
            cc(target, f"-O{seed % 2}", "-w", "-c", f"{name}.c", cwd=tmp_path)
        checks = sum(text.count("CHECK(") - 1 for text in texts.values())
        for files in (("callee.o", "caller.c"), ("callee.c", "caller.o")):
            subprocess.run([*gcc, *files], cwd=tmp_path, check=True)
            assert output_of(tmp_path / "a.out", target) == f"{checks} checks\n", (seed, files)
