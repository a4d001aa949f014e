"""The Python API, and the toy front end that shows it."""

import subprocess
import sys
from pathlib import Path

import pytest

import rtlgen
from tests.support.running import TARGETS, backend

TOY = Path(__file__).parents[2] / "examples/toy"

ECHO = """import getchar, putchar, puts; export main;
foreign "C" main(bits32 count, word arguments) {
    bits32 c;
    c = foreign "C" getchar();
    foreign "C" putchar(c);
    foreign "C" puts(word[arguments + word_bytes]);
    foreign "C" return (count);
}"""


def toy(*words):
    return subprocess.run([sys.executable, TOY / "toy.py", *words], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("words", [*([target] for target in TARGETS), [TARGETS[0], "--simulate"]], ids=" ".join)
def test_a_toy_program_prints_what_python_does(words, capsys):
    exec((TOY / "numbers.toy").read_text() + "main()", {})
    result = toy(TOY / "numbers.toy", *words)
    assert (result.stderr, result.stdout, result.returncode) == ("", capsys.readouterr().out, 0)


def test_errors_point_into_the_toy_program(tmp_path):
    (tmp_path / "bad.toy").write_text("def main():\n    x = 1\n\n    print(y)\n")
    result = toy(tmp_path / "bad.toy", TARGETS[0], "--assembly")
    assert result.returncode == 1
    assert result.stderr.startswith(f"{tmp_path / 'bad.toy'}:4:")


@pytest.mark.parametrize("simulate", [False, True])
def test_running_passes_on_arguments_input_and_status(simulate):
    finished = rtlgen.run_text(ECHO, rtlgen.load_backend(), arguments=["bc", "d"], stdin=b"a", simulate=simulate)
    assert finished == rtlgen.Finished(3, b"abc\n")


def test_errors_are_data():
    with pytest.raises(rtlgen.InputError) as refusal:
        rtlgen.compile_text("f() {\n  return (x); }", backend(TARGETS[0]), file="made.cmm")
    assert [each.position[:3] for each in refusal.value.diagnostics] == [("made.cmm", 2, 11)]


def test_a_back_end_without_an_instruction():
    small = Path(__file__).parents[1] / "support/small.rtl"
    text = "f(word p) { return (word[p]); }"
    assert rtlgen.compile_text(text, rtlgen.build_backend(small))
    with pytest.raises(rtlgen.InputError, match="needs the tile load"):
        rtlgen.compile_text(text, rtlgen.build_backend(small, without=["ld"]))


def test_misuse_is_named():
    with pytest.raises(TypeError, match="load_backend"):
        rtlgen.compile_text("", TARGETS[0])
    with pytest.raises(ValueError, match="level"):
        rtlgen.compile_text("", backend(TARGETS[0]), level=9)
    with pytest.raises(TypeError, match="lists, not strings"):
        rtlgen.build_backend(TARGETS[0], without="mul")


def test_importing_the_package_imports_nothing_else():
    script = """import rtlgen, sys
print([name for name in sys.modules if name.startswith(("rtlgen.", "tiler"))])
from rtlgen import *"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout == "[]\n"
