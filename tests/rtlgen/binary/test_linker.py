"""Resolving symbols, laying out memory, and writing images."""

import subprocess
from random import Random

import pytest

from rtlgen.binary import elf, images
from tests.support.bare import link_files, object_of
from tests.support.encodings import complaints
from tiler.target.board import Board

MAIN = ".globl _start\n_start: call f\n"
F = ".globl f\nf: halt\n"
SPLIT = Board(rom=(0x100, 0x100), ram=(0x8000, 0x100))


def symbols(*files, **options):
    return {each.name: each.value for each in link_files(*files, **options).file.symbols}


def messages(*files, **options):
    return [message for _, message in complaints(link_files, *files, **options)]


def archive(folder, **members):
    for name, text in members.items():
        (folder / name).write_bytes(object_of(text))
    subprocess.run(["ar", "rcS", "lib.a", *members], cwd=folder, check=True)
    return (folder / "lib.a").read_bytes()


def test_the_entry_comes_first_and_calls_are_relocated():
    assert images.image_of(link_files(F, MAIN).file) == ([(0, bytes.fromhex("0050 0400 ffff"))], 0)


def test_vectors_come_before_the_entry():
    found = symbols(MAIN, F + '.section .vectors, "a"\ntable: .word f, f', board=SPLIT)
    assert (found["table"], found["_start"]) == (0x100, 0x104)


def test_an_unused_section_is_dropped_with_what_it_lacks():
    linked = link_files(MAIN, F + '.section .text.g, "ax"\ng: call absent')
    assert "g" not in {each.name for each in linked.file.symbols}
    assert linked.map.endswith("Dropped\n             4  2.o (.text.g)\n")


def test_data_are_kept_in_the_rom_and_used_in_the_ram():
    linked = link_files(MAIN, F + "li r0, x\nli r0, y\n.data\nx: .word 0x1234\n.bss\ny: .skip 6", board=SPLIT)
    found = {each.name: each.value for each in linked.file.symbols}
    assert [found[name] for name in ("x", "y", "__heap_start", "__stack")] == [0x8000, 0x8002, 0x8008, 0x8100]
    written = elf.read_elf(elf.write_elf(linked.file), "a.out")
    assert images.image_of(written).chunks[-1] == (found["__data_source"], b"\x34\x12") == (0x10E, b"\x34\x12")


def test_strong_beats_weak_and_the_largest_common_wins():
    weak, user = ".weak f\nf: halt\nhalt\n.comm c, 2, 2", MAIN + "li r0, c\n.weak none\n.word none\n.comm c, 8, 2"
    found = symbols(weak, user, F + "strong:")
    assert (found["strong"] - found["f"], found["__bss_end"] - found["c"]) == (2, 8)


def test_an_archive_gives_only_what_is_lacking_whatever_the_order(tmp_path):
    members = {"g.o": ".globl g\ng: halt", "a_name_of_over_sixteen.o": ".globl f\nf: call g", "again.o": MAIN}
    linked = link_files(archive(tmp_path, **members), MAIN)
    assert ("1.o(g.o)" in linked.map, "sixteen.o)" in linked.map, "again" in linked.map) == (True, True, False)


def test_flags_define_and_keep_symbols():
    found = symbols(MAIN, ".globl g\ng: halt", words=["--defsym", "f=0x70", "-Wl,-u,g,--defsym=__console=0x9000"])
    assert (found["f"], found["g"], found["__ram_last"]) == (0x70, 4, 0x8FFF)


@pytest.mark.parametrize(
    ("files", "board", "message"),
    [
        ([MAIN], Board(), "nothing defines `f`, which 1.o (.text) needs"),
        ([F], Board(), "nothing defines `_start`, which the link needs"),
        ([MAIN, F, F], Board(), "`f` is defined twice: in 2.o and in 3.o"),
        ([MAIN + "bz r0, f\n.skip 600", F], Board(), "1.o: .text+0x4: `f`, at a distance of 602, does not fit"),
        ([MAIN + ".skip 300", F], SPLIT, "the ROM (0x100 to 0x1ff) is full: the program needs 50 bytes more"),
        ([MAIN + ".word x\n.comm x, 256, 2", F], SPLIT, "the RAM (0x8000 to 0x80ff) is full"),
        ([MAIN, F], Board(ram=(0, 64), stack=64), "the RAM (0x0 to 0x3f) is full"),
        ([MAIN, F], Board(rom=(0, 64), ram=(32, 64)), "the ROM (0x0 to 0x3f) overlaps the RAM"),
        ([MAIN, F], Board(ram=(0xF000, 0x2000)), "a RAM of 0x2000 bytes at 0xf000 does not fit"),
        ([MAIN, b"!<arch>\nnonsense"], Board(), "2.o is damaged"),
    ],
)
def test_mistakes(files, board, message):
    (said,) = messages(*files, board=board)
    assert said.startswith(message)


@pytest.fixture
def executable():
    """It has a gap, and crosses a boundary of 64 KiB."""
    numbers = ", ".join(map(str, Random(1).randbytes(70)))
    text = f".globl _start\n_start: .long x\n.data\n.balign 32\nx: .byte {numbers}"
    return link_files(text, description="riscv32", board=Board(ram=(0x1FFC0, 0x1000))).file


def contents(image):
    return {address + at: byte for address, data in image.chunks for at, byte in enumerate(data) if byte}


@pytest.mark.parametrize("format", ["binary", "ihex"])
def test_images_are_those_of_objcopy(executable, format, tmp_path):
    (tmp_path / "a.out").write_bytes(elf.write_elf(executable))
    (tmp_path / "ours").write_bytes(images.written(executable, format, 0x1FFC0, 4))
    for words in (["-I", "elf32-little", "a.out", "a.bin"], ["-I", format, "ours", "b.bin"]):
        subprocess.run(["objcopy", "-O", "binary", *words], cwd=tmp_path, check=True)
    assert (tmp_path / "a.bin").read_bytes() == (tmp_path / "b.bin").read_bytes() != b""


@pytest.mark.parametrize(("format", "width"), [("binary", 4), ("ihex", 4), ("verilog", 1), ("verilog", 4)])
def test_an_image_is_read_as_it_was_written(executable, format, width):
    data = images.written(executable, format, 0x1FFC0, width)
    assert contents(images.read_image(data, "a", format, 0x1FFC0, False)) == contents(images.image_of(executable))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (":0100000041BF\n", "the checksum of this record should be BE"),
        (":0100000041BE\n", "a.hex is cut short"),
        (":0200000041BD\n", "this record says that it has 2 bytes"),
        ("00 // fine\n0g", "expected a hexadecimal word"),
        ("/* 00 */", "a.hex puts nothing in memory"),
    ],
)
def test_mistakes_in_images(text, message):
    ((_, said),) = complaints(images.read_image, text.encode(), "a.hex", "ihex", 0, False)
    assert said.startswith(message)
