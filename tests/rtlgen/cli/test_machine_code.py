import json
import lzma
import subprocess

import pytest

from tests.support.command import ROOT, rtlgen
from tests.support.encodings import ENCODED

TARGET = "riscv64"
START = "_start: li a0, 42\n1: j 1b\n"


def test_an_object_and_raw_bytes_are_disassembled(tmp_path):
    (tmp_path / "start.s").write_text(START)
    assert rtlgen("as", "start.s", "--target", TARGET, cwd=tmp_path).returncode == 0
    text = rtlgen("dis", "start.o", "--target", TARGET, cwd=tmp_path).stdout
    assert "_start: li a0, 42 # 0: 13 05 a0 02 .L4: j .L4" in " ".join(text.split())
    (tmp_path / "image.bin").write_bytes(bytes.fromhex("13 05 a0 02 ff"))
    text = rtlgen("dis", "image.bin", "--address", "0x80", "--target", TARGET, cwd=tmp_path).stdout
    assert "li a0, 42 # 80: 13 05 a0 02 .byte 0xff" in " ".join(text.split())


def test_bad_input_is_refused_and_leaves_the_output_alone(tmp_path):
    (tmp_path / "a.o").write_bytes(b"\x7fELF\2\1 and no more")
    result = rtlgen("as", "-", "-o", "a.o", "--target", TARGET, stdin="nop\n  li a0, 4096\n", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("<stdin>:2:3: error: 4096 is out of range")
    result = rtlgen("dis", "a.o", "--target", TARGET, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (1, "rtlgen: error: a.o is damaged: it is cut short\n")


def test_an_object_for_another_machine_is_refused(tmp_path):
    rtlgen("as", "-", "-o", "a.o", "--target", TARGET, stdin=START, cwd=tmp_path)
    assert "a.o is for another machine than ppc" in rtlgen("dis", "a.o", "--target", "ppc", cwd=tmp_path).stderr


def test_a_relocation_that_the_system_cannot_link_gets_a_warning(tmp_path):
    result = rtlgen("as", "-", "-o", "a.o", "--target", TARGET, stdin=".2byte outside", cwd=tmp_path)
    assert (result.returncode, "only rtlgen can link a.o" in result.stderr) == (0, True)


def test_a_back_end_with_no_encodings_cannot_assemble(tmp_path):
    old = ROOT / "tests/tiler/target/format_1/ppc.backend.xz"
    (tmp_path / "old.backend").write_bytes(lzma.decompress(old.read_bytes()))
    result = rtlgen("as", "-", "-o", "a.o", "--target", "old.backend", cwd=tmp_path)
    assert (result.returncode, "ppc has no encodings" in result.stderr) == (1, True)


@pytest.mark.parametrize("target", ENCODED)
def test_every_shipped_instruction_is_encoded(target):
    assert json.loads(rtlgen("build", target, "--json").stdout)["unencoded"] == []


def test_an_object_whose_addends_would_be_misread_is_not_linked(tmp_path):
    """GNU as splits the addend of an address between two relocations."""
    (tmp_path / "a.s").write_text(".globl _start\n_start: lui $v0, %hi(x)\naddiu $v0, $v0, %lo(x)\n.data\nx:\n")
    subprocess.run(["mips-linux-gnu-as", "a.s", "-o", "a.o"], cwd=tmp_path, check=True)
    result = rtlgen("ld", "a.o", "--target", "mips", "-o", "a.elf", cwd=tmp_path)
    assert (result.returncode, "a.o has implicit addends" in result.stderr) == (1, True)
