import tracemalloc

import pytest

from rtlgen.binary import elf
from rtlgen.binary.relocating import require_machine
from rtlgen.build import build
from rtlgen.build_options import BuildOptions
from tests.support.encodings import TOY, assembled, code_of, complaints, linked
from tiler.support.diagnostics import InputError

JUMPS = (
    TOY
    + """\
  "j {far}" is goto far  encoded OP == 6 && A == 0 && B == 0 && SMALL == far - next
    || first == 0x7000 && second == far - next
"""
)


@pytest.mark.parametrize(
    ("text", "data"),
    [
        (
            ".byte 1 + 2 * 3, 1 | 2 + 4, -7 / 2, -7 % 2, ~0, !5, 3 < 4, 'a', '\\n', 010, 0b11",
            "07 07 fd ff ff 00 ff 61 0a 08 03",
        ),
        (".word 0x1234; .long -2 # a comment\n.byte /* one */ 1 // two", "34 12 fe ff ff ff 01"),
        ('.ascii "a;#\\101\\x42", "//"\n.asciz "\\""', "61 3b 23 41 42 2f 2f 22 00"),
        (".float 1.5, -2e-1\n.uleb128 300\n.sleb128 -65", "00 00 c0 3f cd cc 4c be ac 02 bf 7f"),
        (".byte 1\n.balign 4, 9\n.fill 2, 2, 258\n.org 9\n.skip 1, 7\n.p2align 4,,2", "01 09 09 09 02 01 02 01 00 07"),
        ("a: .byte (b - a) / 2, size\n.skip size\nb:\nsize = 2", "02 02 00 00"),
        ("n = 1\n.byte n\n.set n, n + 1\n.byte n", "01 02"),
        ("1: .byte 1f - 1b\n1: .byte 1f - 1b, 0\n1:", "01 02 00"),
        (".macro two a, b=5\n.byte \\a, \\b\n.endm\ntwo 1\ntwo 2, (3)", "01 05 02 03"),
        (".rept 2\n.irp x, 1, 2\n.byte \\x\n.endr\n.endr", "01 02 01 02"),
        (".if 0\n.if 1\n.byte 1\n.else\n.byte 2\n.endif\n.elseif 2 > 1\n.byte 3\n.else\n.byte 4\n.endif", "03"),
        ("x:\n.ifdef x\n.byte 1\n.endif\n.ifndef x\n.byte 2\n.endif\n.end\n.byte 3", "01"),
        (".byte 1\n.pushsection .data\n.byte 2\n.popsection\n.data\n.previous\n.byte 3", "01 03"),
        ("  LD   R1,( SP )\nli r1, 0xffff", "80 13 3f 32"),
        ("li r1, end - start\nstart: .skip 4\nend: li r1, later\nlater = 64", "04 32 00 00 00 00 40 32 40 00"),
        ('.word here, there + 2, there - ., "odd name"\nhere: .data\n"odd name":', "08 01 02 20 fc 1e 00 40"),
        ("li r1, there\ncall there\ncall 6\nbz r0, near", "40 32 00 20 00 50 00 20 00 50 06 00 fa 41"),
    ],
)
def test_statements_give_these_bytes(text, data):
    assert linked(text, there=0x2000, near=0x100).hex(" ") == data


def test_a_branch_grows_only_when_it_must():
    def sizes(gap):
        data = linked(f"j a\nj b\n.skip {gap}\na: .skip 4\nb:", JUMPS)
        first = code_of(JUMPS).decode(data)
        return first.size, code_of(JUMPS).decode(data[first.size :]).size

    # The second pushes the first one's target out of reach.
    assert [sizes(gap) for gap in (26, 28, 30)] == [(2, 2), (4, 4), (4, 4)]
    assert linked("j elsewhere", JUMPS, elsewhere=0x104).hex(" ") == "00 70 00 00"


def test_a_long_chain_of_branches_grows_one_by_one():
    """Each just reaches, until the next one grows."""
    count = 210
    chain = "".join(f"j a{index}\n.skip 2\na{index - 1}: .skip 24\n" for index in range(count))
    data = linked(f"{chain.replace('a-1:', '')}.skip 8\na{count - 1}:", JUMPS)
    assert len(data) == count * 30 + 8


def test_an_empty_section_takes_no_memory():
    code_of("riscv64")
    tracemalloc.start()
    file = assembled(".bss\n.rept 8\n.skip 1\n.p2align 24\n.endr", "riscv64")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (file.sections[1].size, peak < 1 << 24) == (8 << 24, True)


def test_symbols_and_sections_are_as_declared():
    file = assembled("""
        .globl f; .type f, %function; .weak w; .hidden f
        f: halt
        .Lprivate: local: call outside
        .size f, . - f
        .comm shared, 6, 2
        .lcomm own, 4
        .section .names,"aMS",%progbits,1
        limit = 7
    """)
    symbols = {
        e.name: (getattr(e.section, "name", e.section), e.value, e.size, e.binding, e.visibility) for e in file.symbols
    }
    assert symbols == {
        "f": (".text", 0, 6, elf.Binding.GLOBAL, 2),
        "w": (elf.UNDEFINED, 0, 0, elf.Binding.WEAK, 0),
        "local": (".text", 2, 0, elf.Binding.LOCAL, 0),
        "outside": (elf.UNDEFINED, 0, 0, elf.Binding.GLOBAL, 0),
        "shared": (elf.COMMON, 2, 6, elf.Binding.GLOBAL, 0),
        "own": (".bss", 0, 4, elf.Binding.LOCAL, 0),
        "limit": (elf.ABSOLUTE, 7, 0, elf.Binding.LOCAL, 0),
    }
    sections = [(each.name, each.type, each.flags, each.size) for each in file.sections]
    assert sections == [(".text", 1, 6, 6), (".bss", 8, 3, 4), (".names", 1, 0x32, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("addd r1, r2, r3", "`addd` is not an instruction of toy; did you mean `add`?"),
        ("add r1, r2, 3", "these operands do not suit `add`, which is written\n    add {rd}, {ra}, {rb}"),
        ("ld r1, 32(r2)", "32 is out of range; this operand goes from -32 to 31"),
        ("bz r1, a; .skip 600; a:", "`a` is 602 bytes away, which this instruction cannot reach"),
        ("bz r1, .+1", "1 bytes away"),
        ("ld r1, x(r2)", "no relocation puts `x` in this operand"),
        ("a: a:", "`a` is defined already, at test.s:1:1"),
        ("bz r1, 1f", "there is no label for `1f`"),
        (".byte 256", "256 does not fit in 8 bits"),
        (".word a + b", "the linker cannot add two symbols"),
        (".word a - b", "the linker cannot subtract `b`"),
        (".word a * 2", "`*` needs numbers"),
        (".word 1 / 0", "division by zero"),
        ("a = b; b = a; .word a", "defined in terms of itself"),
        (".skip 4; .org 2", "this would go back by 2 bytes"),
        (".skip 70000", ".text has more than 65536 bytes"),
        ("a: .skip b - a + 1; b:", "does not settle"),
        (".bss; .byte 1", ".bss can hold only zeros"),
        (".balign 3", "an alignment is a power of two"),
        (".rept 3", "this has no `.endr`"),
        (".rept 2000000000; halt; .endr", "expands past the limit"),
        ('.include "nowhere.s"', "there is no file"),
        ("halt /* open", "this comment has no end"),
        (".word " + "(" * 5000, "nested too deeply"),
        (".word 1 2", "expected the end of the statement, not `2`"),
    ],
)
def test_a_mistake_is_reported_on_its_line(text, message):
    found = complaints(assembled, text)
    assert [(line, message in said) for line, said in found][:1] == [(text, True)], found


def test_a_mistake_in_a_macro_is_reported_at_each_use():
    with pytest.raises(InputError) as failure:
        assembled(".macro put x\n.byte \\x\n.endm\nput 256\nput 1\nput 300")
    found = [(each.position.line, each.position.text) for each in failure.value.diagnostics]
    assert found == [(4, ".byte 256"), (6, ".byte 300")]
    assert "expands past the limit" in complaints(assembled, ".macro m; m; .endm; m")[0][1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('padding "hlt"', "`hlt` is not an instruction"),
        ('padding "call x"', "the padding is not one instruction, with no symbol"),
        ('directive ".dw" means ".wrod"', "`.wrod` is not a directive of the assembler; did you mean `.word`?"),
    ],
)
def test_a_build_reports_a_setting_that_the_assembler_cannot_use(setting, message, tmp_path):
    (tmp_path / "toy.rtl").write_text(f"{TOY}assembler:\n  {setting}\n")
    ((line, said),) = complaints(build, BuildOptions(tmp_path / "toy.rtl"))
    assert (line, message in said) == (setting, True), said


def test_one_run_reports_every_mistake():
    assert [line for line, _ in complaints(assembled, "one\nhalt\ntwo")] == ["one", "two"]


def test_a_relocation_that_overflows_names_its_symbol():
    ((_, message),) = complaints(linked, "halt\nbz r1, away", away=0x400)
    assert message == "test.o: .text+0x2: `away`, at a distance of 766, does not fit the instruction or datum there"


def test_an_object_for_other_encodings_is_refused():
    ((_, message),) = complaints(require_machine, code_of(JUMPS), assembled("halt"), "test.o")
    assert "or for other encodings" in message
