"""Whatever the linker or the simulator is given, the only failure is a diagnostic or a program that is stopped."""

from contextlib import suppress
from io import BytesIO
from random import Random

import pytest

from rtlgen.binary import elf, images
from rtlgen.binary.disassembler import disassemble
from rtlgen.simulate.executables import Simulation, read_program
from tests.support.bare import TINY, link_files, object_of
from tests.support.damage import ROUNDS, damaged, mutated
from tests.support.encodings import ENCODED, code_of
from tiler.support.diagnostics import InputError
from tiler.target.board import Board

MAIN = """
    .globl _start; .weak w
    _start: .word f, c, w, d, __start_table
    .section .init_array, "aw"; .word _start
    .section table, "a"; .word __stack
    .section .debug_line; .word f
    .data; d: .word d
    .comm c, 8, 4
"""
BOARD = Board(rom=(0, 0x1000), ram=(0x2000, 0x1000))
MACHINES = [pytest.param(TINY, id="tiny"), *ENCODED]
FORMATS = ("elf", "binary", "ihex", "verilog")


def inputs(target):
    word = f".{code_of(target).storage.word // 8}byte"
    member = object_of(".globl f\nf: .skip 8", target)
    header = b"!<arch>\n" + b"f.o/".ljust(48) + str(len(member)).encode().ljust(10) + b"`\n"
    return [object_of(MAIN.replace(".word", word), target), header + member]


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("target", MACHINES)
def test_linking_damaged_objects_and_archives(target, rounds):
    random, files, linked = Random(6), inputs(target), 0
    for round in range(rounds):
        given = [damaged(each, random) if index == round % 2 else each for index, each in enumerate(files)]
        with suppress(InputError):
            executable = link_files(*given, description=target, board=BOARD)
            executable.map.encode("utf-8", "surrogateescape")
            for format in FORMATS:
                images.written(executable.file, format, 0, 2)
            linked += 1
    assert 0 < linked < rounds


def run(code, data, format):
    program = read_program(code, data, "a", format, BOARD, Board())
    simulation = Simulation(code, program, BytesIO(), BytesIO())
    list(simulation.listings.profile(simulation.run(20, trace=len).executed))
    if program.file:
        disassemble(code, program.file)


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("target", MACHINES)
def test_running_damaged_images(target, rounds):
    code, random, ran = code_of(target), Random(7), 0
    file = link_files(*inputs(target), description=target, board=BOARD).file
    (text,) = (each for each in file.sections if each.flags & elf.Flag.EXECUTE)
    for round in range(rounds):
        text.data, format = random.randbytes(len(text.data)), FORMATS[round % len(FORMATS)]
        data = images.written(file, format, 0, 2)
        if format in ("ihex", "verilog") and random.random() < 0.5:
            data = mutated(data.decode(), random, [":", "@", "@ffffffff", "//", "/*", "_", "é", "f" * 99]).encode()
        else:
            data = damaged(data, random)
        with suppress(InputError):
            run(code, data, format)
            ran += 1
    assert 0 < ran < rounds
