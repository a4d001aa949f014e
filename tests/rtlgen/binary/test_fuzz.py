"""Whatever the input, the only failure is a diagnostic."""

import re
from contextlib import suppress
from random import Random

import pytest

from rtlgen.binary import elf
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.disassembler import disassemble
from rtlgen.binary.relocating import relocate
from tests.support.damage import ROUNDS, damaged, mutated
from tests.support.descriptions import SHIPPED
from tests.support.encodings import ENCODED, MANUAL, TOY, code_of
from tiler.support.diagnostics import InputError

DIRECTIVES = re.findall(r"\.[a-z0-9_.]+", (SHIPPED.parent / "docs/encodings.md").read_text().partition("| Sections")[2])
DATA = """\
.file 1 "a.c"
.globl f
.weak w
.type f, %function
f:
.cfi_startproc
.loc 1 3
.cfi_def_cfa_offset 16
.cfi_offset 1, -8
1: .long f + 4, 2f - 1b, w - .
.cfi_endproc
2: .size f, 2b - f
.set alias, f + 2
.section .names,"aMS",%progbits,1
.asciz "a\\n"
.data
.macro m a, b=2
.byte \\a, \\b
.endm
.rept 2
m 1
.endr
.if 1
.uleb128 2b - f
.else
.skip 3, 1
.endif
.balign 4
.long alias
.comm c, 4, 4
.text
"""
ODDITIES = (
    """. , ( ) - + * / << : ; = " ' \\ # @ % { } /* f w 1b 1f 2: 0 -1 64 0x7fffffffffffffff 1<<31 é ² \0 \udc80"""
)
WORDS = [*DIRECTIVES, *ODDITIES.split(), '""']
MACHINES = [pytest.param(TOY, id="toy"), *ENCODED]


def sample(code, random):
    """A file that assembles."""
    lines = [each for each in DATA.splitlines() if code.conventions.unwinding or ".cfi" not in each]
    while len(lines) < 45:
        layout = random.choice(code.layouts)
        data = (layout.bits | random.getrandbits(8 * layout.size) & ~layout.mask).to_bytes(layout.size, "little")
        if instruction := code.decode(data):
            labels = {
                term: "w" for term, each in instruction.layout.variant.operands.items() if getattr(each, "is_label", 0)
            }
            lines.append(code.text(instruction, labels))
    return "\n".join(lines)


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("target", MACHINES)
def test_mutated_assembly(target, rounds):
    code, random, made = code_of(target), Random(3), 0
    assembler, text = Assembler(code), sample(code, random)
    for _ in range(rounds):
        noise = " ".join([random.choice(DIRECTIVES), *random.choices(WORDS, k=random.randint(0, 4))])
        with suppress(InputError):
            file = assembler.assemble(
                mutated(text, random, WORDS) if random.random() < 0.6 else f"{text}\n{noise}", "a.s"
            )
            elf.read_elf(elf.write_elf(file), "a.o")
            made += 1
    assert 0 < made < rounds


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("target", MACHINES)
def test_mutated_objects(target, rounds):
    code, random, read = code_of(target), Random(4), 0
    original = elf.write_elf(Assembler(code).assemble(sample(code, random), "a.s"))
    for _ in range(rounds):
        with suppress(InputError):
            file = elf.read_elf(damaged(original, random), "a.o")
            disassemble(code, file).encode("utf-8", "surrogateescape")
            read += 1
            for section in file.sections:
                relocate(code, section, 0x100, lambda symbol: symbol.value, "a.o")
    assert 0 < read < rounds


@pytest.mark.parametrize("rounds", ROUNDS)
def test_mutated_encodings(rounds):
    random, made = Random(5), 0
    head, _, rest = TOY.partition("token first")
    rest += "assembler:\n  relocation 1 data 16\n  relocation 2 is NEAR == it - pc\n  relocation 3 at 1 is OP == it\n"
    words = [
        *re.findall(r"\w+", MANUAL[1]),
        "||",
        ";",
        "&&",
        "pc",
        "next",
        "it",
        "optional",
        "default 0",
        "-",
        "~",
        "64",
        "*",
    ]
    for _ in range(rounds):
        with suppress(InputError):
            code = code_of.__wrapped__(head + "token first" + mutated(rest, random, words))
            made += 1
            Assembler(code).assemble("a: li r1, x\nbz r1, a\nbz r1, x\ncall x\nld r1, 2(r2)", "a.s")
    assert 0 < made < rounds
