"""What the compiler emits, assembled by rtlgen and by GNU as, and linked by gcc."""

import re
import subprocess

import pytest

from rtlgen.binary import elf
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.disassembler import disassemble
from rtlgen.driver.toolchain import launcher
from rtlgen.encoding.machine_code import MachineCode
from tests.support.c_programs import cc
from tests.support.command import ROOT, rtlgen
from tests.support.encodings import ENCODED, contents
from tests.support.running import TARGETS, backend

SOURCE = r"""
#include <stdio.h>
#include <unwind.h>
__thread int own = 3;
extern __thread int theirs;
extern int absent(void) __attribute__((weak));
int shared, r1 = 4;
static const char *names[] = {"none", "one", "two"};
/* GNU as gives a distance its longest encoding, even where it knows that a shorter would do. Here neither knows. */
__attribute__((weak))
_Unwind_Reason_Code step(struct _Unwind_Context *frame, void *count) { return ++*(int *)count, _URC_NO_REASON; }
__attribute__((noinline)) int depth(int n, double x) {
    volatile char room[600];
    int count = room[n] = 0;
    if (n) return depth(n - 1, x * 2) + (int)x;
    _Unwind_Backtrace(step, &count);
    return 1000 * (count > 3);
}
int main(int argc, char **argv) {
    switch (argc) { case 1: shared = 7; break; case 2: return 5; case 3: puts("3"); case 4: r1++; case 5: own--; }
    __sync_synchronize();
    printf("%s %d %d %d %d\n", names[argc], own++ + theirs, shared + r1, absent ? 1 : 0, depth(argc + 2, argc * 1.5));
}
"""
HOSTED = [each for each in ENCODED if each in TARGETS and backend(each).conventions.thread_storage]


def tool(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True).stdout


def tables(executable):
    """The rows of the unwind tables and of the table of lines. How they are encoded does not matter."""
    frames = tool("readelf", "--debug-dump=frames-interp", "--unwind", executable)
    lines = tool("readelf", "--debug-dump=decodedline", executable)
    rows = re.findall(r"(?m)^[0-9a-f]{8,} +\w+[-+]\d+.*|pc=\S+|^ +0x[0-9a-f]{2} .*", frames)
    return set(rows), re.findall(r"(?m)\bmain\.c +(\d+) +(0x\w+)", lines)


@pytest.mark.parametrize("flags", [["-g"], pytest.param(["-fPIE"], marks=pytest.mark.long)])
@pytest.mark.parametrize("target", HOSTED)
def test_a_program_is_the_same_from_either_assembler(target, flags, tmp_path):
    link, code = backend(target).conventions.toolchain.link, MachineCode.of(backend(target))
    (tmp_path / "main.c").write_text(SOURCE)
    (tmp_path / "other.c").write_text("__thread int theirs = 10;")
    cc(target, "-O2", "-fcommon", *flags, "-S", "main.c", cwd=tmp_path)
    result = rtlgen("as", "main.s", "--target", target, "-o", "ours.o", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    # A linker may shorten only what GNU as has marked.
    options = ["-Wl,--no-relax"] + ["-mno-relax"] * ("-Wl,--no-relax" in rtl_text(target))
    for name, source in (("ours", "ours.o"), ("theirs", "main.s")):
        tool(*link, *options, "-o", tmp_path / name, tmp_path / source, tmp_path / "other.c")
        assert tool(*launcher(backend(target)), tmp_path / name) == "one 13 11 0 1010\n"
    ours, theirs = (elf.read_elf((tmp_path / name).read_bytes(), name) for name in ("ours", "theirs"))
    assert code_of_function(ours, "depth") == code_of_function(theirs, "depth")
    assert tables(tmp_path / "ours") == tables(tmp_path / "theirs")
    assert tables(tmp_path / "ours")[0]

    made = elf.read_elf((tmp_path / "ours.o").read_bytes(), "ours.o")
    again = Assembler(code).assemble(disassemble(code, made), "again.s")
    assert contents(again) == contents(made)


def rtl_text(target):
    return (ROOT / f"descriptions/{target}.rtl").read_text()


def code_of_function(file, name):
    symbol = next(each for each in file.symbols if each.name == name)
    start = symbol.value - symbol.section.address
    return symbol.section.data[start : start + symbol.size]
