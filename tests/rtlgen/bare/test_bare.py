"""From C to an image with rtlgen's own tools, and running it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.bare import TINY, bare
from tests.support.command import ROOT, RTLGEN, rtlgen
from tests.support.encodings import ENCODED
from tests.support.running import mostly_long
from tests.test_examples import expected

HERE = Path(__file__).parent
MACHINES = ["tiny", "bytewise", "pipelined", *ENCODED]
HELLO = '#include <stdio.h>\nint main(int n, char **words) { printf("%d %s\\n", n, words[n - 1]); return 3; }\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hello.c").write_text(HELLO)
    return tmp_path


def told(result):
    return result.returncode, result.stdout, result.stderr


@pytest.mark.parametrize(
    ("machine", "name"),
    mostly_long(
        [(machine, name) for machine in MACHINES for name in ("library", "floats", "mathematics")],
        ("tiny", "library"),
    ),
)
def test_a_program_prints_what_it_does_on_this_computer(machine, name, tmp_path):
    if (machine, name) == ("tiny", "mathematics"):
        pytest.skip("it does not fit 64 KiB")
    source = HERE / f"{name}.c"
    subprocess.run(["cc", "-w", "-ffp-contract=off", source, "-lm", "-o", tmp_path / "host"], check=True)
    host = subprocess.run([tmp_path / "host"], input="one\ntwo", capture_output=True, text=True, check=False)
    memories = ["--rom=0:62K", "--ram=62K:1792", "--stack=1K"] * (machine == "tiny")
    assert told(bare("run", machine, "--bare", "--verify", *memories, source, stdin="one\ntwo")) == told(host)


@pytest.mark.parametrize(
    ("machine", "name"),
    mostly_long(
        [(each, name) for each in MACHINES[1:] for name in ("arithmetic", "frames", "structures", "symbols")],
        ("pipelined", "structures"),
    ),
)
def test_the_programs_of_the_front_end(machine, name):
    source = ROOT / f"tests/tiler/llvm/programs/{name}.c"
    result = bare("run", machine, "--bare", "--verify", source)
    assert (result.returncode, result.stdout) == (0, source.with_suffix(".out").read_text()), result.stderr


def test_a_heap_may_have_most_of_the_addresses(folder):
    (folder / "a.c").write_text("""#include <stdlib.h>
        int main(void) { int n = 0; for (void *volatile p; (p = malloc(10000));) n++; return n; }""")
    assert told(bare("run", "tiny", "a.c", "--rom=0:4K", "--ram=4K:56K", "--stack=1K")) == (5, "", "")


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 4, 6, 9, 21])
def test_a_random_machine(seed):
    """On 6 a move sets the flags, and on 9 a load does. On 21 a borrowed register returns through the accumulator."""
    command = [sys.executable, "-m", "fuzz.bare", HERE / "library.c", "--first", str(seed), "--count", "1"]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == f"machine {seed} ran rightly\n"


@pytest.mark.parametrize("image", ["a.elf", "a.hex", "a.bin", "a.mem"])
def test_each_image_runs(image, folder):
    assert told(bare("cc", "tiny", "hello.c", "-o", image)) == (0, "", "")
    assert told(bare("run", "tiny", image)) == (3, "1 \n", "")
    assert "\tlui r0, 240 " in bare("dis", "tiny", image).stdout


def test_arguments_and_c_minus_minus(folder):
    assert told(bare("run", "tiny", "hello.c", "--", "a", "b c")) == (3, "3 b c\n", "")
    example = ROOT / "examples/hello.cmm"
    assert told(bare("run", "tiny", example)) == (0, expected(example).decode(), "")


def test_an_executable_carries_its_memory_map(folder):
    flags = ["--rom", "0x4000:16K", "--ram=0x100:1K", "--console", "0x10", "--exit", "0x20"]
    assert told(bare("cc", "tiny", *flags, "hello.c", "-Wl,-Map=a.map")) == (0, "", "")
    assert (folder / "a.map").read_text().startswith("ROM (0x4000 to 0x7fff): ")
    assert told(bare("run", "tiny", "a.out")) == (3, "1 \n", "")


def test_objects_archives_and_start_up_code_of_ones_own(folder):
    (folder / "start.S").write_text(
        "#define TOP 0xe0\n.globl _start\n_start: lui sp, TOP\ncall f\nlui r1, 0xff\nst r0, 2(r1)"
    )
    (folder / "f.c").write_text("int f(void) { volatile int x = 6; return x * 7; }")
    assert told(bare("cc", "tiny", "-c", "start.S", "f.c")) == (0, "", "")
    subprocess.run(["ar", "rcS", "libf.a", "f.o"], check=True)
    assert told(bare("ld", "tiny", "start.o", "-L.", "-lf", "-o", "a.hex")) == (0, "", "")
    assert told(bare("run", "tiny", "a.hex")) == (42, "", "")


def test_only_clang_is_needed_though_the_simulator_is_then_slow(folder, own_cache):
    (folder / "loop.c").write_text("int main(void) { volatile int n = 5000; while (n) n--; return 9; }")
    (folder / "bin").mkdir()
    (folder / "bin/clang-22").symlink_to(shutil.which("clang-22"))
    assert told(bare("cc", "tiny", "loop.c", PATH=str(folder / "bin"))) == (0, "", "")
    (folder / "tiny.rtl").write_text(TINY)
    rtlgen("build", "tiny.rtl", "-o", "tiny.backend")
    result = rtlgen("run", "--target", "tiny.backend", "a.out", PATH=str(folder / "bin"), RTLGEN_CACHE=own_cache)
    assert result.returncode == 9
    assert "simulating in Python" in result.stderr


@pytest.mark.parametrize("address", ["0x0", "0x80000000"])
def test_a_store_to_a_round_address(address, folder):
    (folder / "a.c").write_text(f"int main(void) {{ *(volatile int *){address} = 1; }}")
    result = bare("run", "pipelined", "a.c")
    assert (result.returncode, f"a store to {address}, " in result.stderr, "<main+" in result.stderr) == (1, True, True)


def test_a_stack_overflow_is_named(folder):
    (folder / "deep.c").write_text("int f(int n) { return f(n + 1) + 1; }\nint main(void) { return f(0); }")
    result = bare("run", "tiny", "-O0", "deep.c")
    assert (result.returncode, "<f+" in result.stderr, "the stack has overflowed" in result.stderr) == (1, True, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-T", "a.ld"], "has no option -T; give the memories with --rom and --ram"),
        (["-lz"], "cannot find libz.a for -lz"),
        (["--rom", "0:1K"], "the ROM (0x0 to 0x3ff) is full"),
        (["--map", "hello.c"], "would overwrite an input"),
    ],
)
def test_a_link_that_fails_writes_nothing(words, message, folder):
    result = bare("cc", "tiny", "hello.c", *words)
    assert (result.returncode, message in result.stderr, os.listdir()) == (1, True, ["hello.c"]), result.stderr


def test_a_mistake_in_the_board_is_located(folder):
    (folder / "tiny.rtl").write_text(TINY.replace("ram 0xc000", "ram 0xb000"))
    assert rtlgen("build", "tiny.rtl").stderr.startswith(
        "tiny.rtl:14:1: error: the ROM (0x0 to 0xbfff) overlaps the RAM"
    )


def test_picorv32_prints_what_the_simulator_does(tmp_path):
    shutil.copytree(ROOT / "examples/picorv32", tmp_path / "example")
    options = {"cwd": tmp_path / "example", "env": os.environ | {"PATH": f"{RTLGEN.parent}:{os.environ['PATH']}"}}
    subprocess.run(["make", "clean", "program.mem", "board.vvp"], check=True, **options)
    hardware, simulator = (subprocess.check_output(["make", "-s", each], **options) for each in ("run", "simulate"))
    assert hardware == simulator == b"31415926\n3.141593\n"
