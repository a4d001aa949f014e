from random import Random

import pytest

from rtlgen.binary import elf
from rtlgen.binary.disassembler import disassemble, raw_file
from tests.support.encodings import ENCODED, TOY, assembled, code_of, contents

PROGRAM = """
    .globl start
    start: li r1, table + 2
    again: bz r1, again
    bz r2, .Lend
    call "r1"
    .Lend: halt
    .data
    table: .word start, outside - .
    .ascii "some text"
    .comm shared, 4, 2
"""


def statements(text):
    return [" ".join(line.partition("#")[0].split()) for line in text.splitlines()]


def test_an_object_is_shown_with_its_symbols():
    file = assembled(PROGRAM)
    text = disassemble(code_of(TOY), file)
    wanted = ["start:", "li r1, table+2", "again:", "bz r1, again", "bz r2, .Lc", 'call "r1"', ".Lc:", "halt"]
    assert [each for each in statements(text) if each in wanted] == wanted
    assert {".2byte outside-.", '.ascii "some text"', ".comm shared, 4, 2"} <= set(statements(text))
    assert contents(assembled(text)) == contents(file)


def test_an_executable_is_shown_at_its_addresses():
    code, file = code_of(TOY), assembled("main: bz r1, main")
    file.entry = file.sections[0].address = file.symbols[0].value = 0x8000
    file.sections[0].load_address = 0x200
    again = elf.read_elf(elf.write_elf(file), "a.out")
    assert (again.entry, again.sections[0].load_address) == (0x8000, 0x200)
    assert "bz r1, main # 8000: 00 42" in " ".join(disassemble(code, again).split())


def test_an_encoding_that_the_assembler_would_not_choose_stays_as_data():
    text = disassemble(code_of(TOY), raw_file(code_of(TOY), (0, bytes.fromhex("40 32 01 00"))))
    assert text.splitlines()[-2:] == ["\t# 0: li r1, 1", "\t.byte 0x40, 0x32, 0x01, 0x00"]


@pytest.mark.parametrize("target", [pytest.param(TOY, id="toy"), *ENCODED])
def test_any_bytes_assemble_again(target):
    code, random, data = code_of(target), Random(2), b""
    for layout in random.choices(code.layouts, k=400):
        noise = random.getrandbits(8 * layout.size) & random.getrandbits(8 * layout.size)
        data += (layout.bits | noise & ~layout.mask).to_bytes(layout.size, "little") + random.randbytes(4) * (
            noise % 7 == 1
        )
    text = disassemble(code, raw_file(code, (0x1000, data)))
    assert sum(line[:2] not in ("\t.", "\t#", "\t@") for line in text.splitlines()) > 150
    assert assembled(text, target).sections[0].data == data


def test_a_hint_to_the_linker_does_not_hide_its_instruction():
    file = assembled(".globl f\nf: call g\n.reloc .-2, 51, 0")
    text = disassemble(code_of(TOY), file)
    assert statements(text)[-4:] == [".globl f", "f:", "call g", ".reloc .-2, 51, 0"]
    assert contents(assembled(text)) == contents(file)
