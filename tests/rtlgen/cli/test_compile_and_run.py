import sys
from pathlib import Path

import pytest

from tests.support.command import ROOT, rtlgen
from tests.support.running import TARGETS, backend

HELLO = ROOT / "examples/hello.cmm"

ECHO = r"""
import printf, getchar, twice; export main;
section "rodata" { format: bits8[] "%s %c\n\0"; }
foreign "C" main(word count, word arguments) {
    word c;
    c = foreign "C" getchar();
    foreign "C" printf(format, word[arguments + word_bytes], c);
    c = foreign "C" twice(count);
    foreign "C" return (c);
}
"""


@pytest.mark.parametrize("target", TARGETS)
def test_run_passes_on_arguments_input_and_status(tmp_path, target):
    (tmp_path / "echo.cmm").write_text(ECHO)
    (tmp_path / "twice.c").write_text("int twice(int n) { return 2 * n; }")
    result = rtlgen("run", "echo.cmm", "twice.c", "--target", target, "--", "-O", "b", stdin="z", cwd=tmp_path)
    assert (result.stdout, result.returncode) == ("-O z\n", 6)


def test_a_missing_tool_names_its_package():
    backend("ppc")
    result = rtlgen("run", HELLO, "--target", "ppc", PATH=str(Path(sys.executable).parent))
    assert result.returncode == 1
    assert "apt-get install gcc-powerpc-linux-gnu" in result.stderr


def test_dumps_and_timings_go_to_standard_error():
    plain = rtlgen("compile", HELLO, "--target", "arm")
    noisy = rtlgen("compile", HELLO, "--target", "arm", "--dump", "lower,allocate", "--timings", "--verify")
    assert (noisy.stdout, plain.stderr) == (plain.stdout, "")
    assert [line for line in noisy.stderr.splitlines() if line.startswith("//")] == [
        "// after lower",
        "// after allocate",
    ]
    assert "call puts(" in noisy.stderr
    assert "\ntotal " in noisy.stderr


def test_a_failed_compilation_leaves_the_old_output(tmp_path):
    (tmp_path / "bad.cmm").write_text("f() { return (x); }\n")
    (tmp_path / "bad.s").write_text("precious")
    result = rtlgen("compile", "bad.cmm", "--target", "arm", "-o", "bad.s", cwd=tmp_path)
    assert (result.returncode, (tmp_path / "bad.s").read_text()) == (1, "precious")
    assert result.stderr.splitlines()[1:] == ["  f() { return (x); }", "                ^"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["compile", "absent.cmm", "--target", "arm"], 1, "cannot read absent.cmm"),
        (["compile", HELLO, "--target", "arm", "-o", "no/such/folder.s"], 1, "there is no folder"),
        (["compile", HELLO, "--target", "arm", "-o", HELLO], 1, "would overwrite an input"),
        (["run", ROOT / "README.md", "--target", "arm"], 1, "cannot tell what"),
        (["compile", HELLO, "--target", "arm", "--dump", "magic"], 2, "there is no pass 'magic'"),
        (["compile", HELLO, "--target", "arm", "-O7"], 2, "invalid choice"),
        ([], 2, "usage"),
    ],
)
def test_faults(words, status, message):
    result = rtlgen(*words)
    assert result.returncode == status
    assert message in result.stderr
