"""With -g, gdb stops at a line and shows the stack."""

import re
import subprocess

import pytest

from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.host import host_target
from rtlgen.driver.toolchain import assemble
from tests.support.c_programs import cc
from tests.support.command import rtlgen
from tests.support.running import TARGETS, backend
from tiler.pipeline import Compilation

CMM = """\
import puts;
export middle;
section "rodata" { text: bits8[] "text\\0"; }
foreign "C" middle(word n) {
    word r;
    r = n + 1;
    r = r * 3;
    r = inner(r);
    foreign "C" return (r + n);
}
inner(word n) {
    if n == 0 { return (0); }
    foreign "C" puts(text);
    return (n);
}
"""
C = """\
long middle(long);
static __attribute__((noinline)) long outer(long n) {
    long sum = 0;
    for (int i = 0; i < 2; i++)
        sum += middle(n + i);
    return sum;
}
int main(int count, char **words) {
    long sum = outer(count);
    return sum != 18;
}
"""


def stops(folder, *commands):
    """The frames that the commands show, and the lines that they step to."""
    words = [word for each in commands for word in ("-ex", each)]
    command = ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off", *words, "./program"]
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, check=False).stdout
    frames = re.findall(r"^#\d+ +(?:0x\w+ in )?(\w+)\S* \(\) at \S*?([\w.]+:\d+)$", said, re.MULTILINE)
    return [" ".join(each) for each in frames], [int(each) for each in re.findall(r"^(\d+)\t", said, re.MULTILINE)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lib.cmm").write_text(CMM)
    (tmp_path / "main.c").write_text(C)
    return tmp_path


@pytest.mark.parametrize("level", [0, 2])
def test_gdb_stops_at_a_line_and_shows_the_stack(level, folder):
    cc(host_target(), "-g", f"-O{level}", "main.c", "lib.cmm", "-o", "program", cwd=folder)
    frames, _ = stops(folder, "break main.c:5", "break lib.cmm:13", "run", "bt", "continue", "bt")
    from_c = ["outer main.c:5", "main main.c:9"]
    assert frames == [*from_c, "inner lib.cmm:13", "middle lib.cmm:8", *from_c]


def test_gdb_steps_through_each_line_of_unoptimized_code(folder):
    cc(host_target(), "-g", "main.c", "lib.cmm", "-o", "program", cwd=folder)
    assert stops(folder, "break main.c:3", "run", *["next"] * 6)[1] == [3, 4, 5, 4, 5, 4, 6]
    assert stops(folder, "break lib.cmm:6", "run", "next", "next", "step", *["next"] * 3)[1] == [
        6,
        7,
        8,
        11,
        12,
        13,
        14,
    ]


def test_only_the_flag_gives_lines(folder):
    assert ".loc 1 13\n" in rtlgen("compile", "-g", "lib.cmm", cwd=folder).stdout
    assert ".loc " not in rtlgen("compile", "lib.cmm", cwd=folder).stdout
    assert ".loc " not in cc(host_target(), "-g", "-g0", "-S", "lib.cmm", "-o", "-", cwd=folder)


@pytest.mark.parametrize("target", TARGETS)
def test_lines_leave_optimized_code_alone_and_assemble(target, tmp_path):
    plain, lined = (
        compile_source(Compilation(backend(target), verify=True, debug=each), CMM, 'a "file".cmm')
        for each in (False, True)
    )
    assert re.findall(r"^\t\w.*", lined, re.MULTILINE) == re.findall(r"^\t\w.*", plain, re.MULTILINE)
    assemble(backend(target), lined, tmp_path / "unit.o")
    table = subprocess.run(["readelf", "-wL", tmp_path / "unit.o"], capture_output=True, text=True, check=True).stdout
    assert re.search(r'a "file".cmm +13 ', table)
