"""C programs print what gcc's builds of them print, which is in the `.out` file beside each."""

from pathlib import Path

import pytest

from tests.support.c_programs import cc, output_of
from tests.support.running import TARGETS

PROGRAMS = sorted(Path(__file__).with_name("programs").glob("*.c"))
LEVELS = ("-O2", "-O0", "-O2", "-O1", "-Os")


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.stem)
def test_a_program_prints_what_it_should(program, target, tmp_path, long):
    if target == "m68k" and program.stem not in ("frames", "symbols"):
        pytest.skip("docs/c.md has the limits of clang and QEMU on this machine")
    turn = (PROGRAMS.index(program) + TARGETS.index(target)) % len(LEVELS)
    for level in set(LEVELS) if long else [LEVELS[turn]]:
        cc(target, level, "-w", "-ffp-contract=off", program, "-o", tmp_path / "program")
        assert output_of(tmp_path / "program", target) == program.with_suffix(".out").read_text(), level


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.stem)
def test_the_oldest_clang_serves_too(program, tmp_path):
    flags = ["-O2", "-g", "-fvectorize", "-fslp-vectorize", "-w", "-ffp-contract=off"]
    cc("x86_64", *flags, program, "-o", tmp_path / "program", RTLGEN_CLANG="clang-16")
    assert output_of(tmp_path / "program", "x86_64") == program.with_suffix(".out").read_text()
