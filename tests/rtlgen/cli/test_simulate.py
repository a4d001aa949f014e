"""`rtlgen run --simulate`."""

import lzma
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from rtlgen import run_text
from tests.support.command import ROOT, RTLGEN, rtlgen
from tests.support.running import TARGETS, backend
from tiler.rtl.terms import with_args
from tiler.target import file_format

NO_TOOLS = str(Path(sys.executable).parent)

SHOUT = """import getchar, putchar; export main;
foreign "C" main() {
    bits32 c;
next:
    foreign "C" putchar(62);
    c = foreign "C" getchar();
    if c == -1::bits32 { foreign "C" return (5); }
    foreign "C" putchar(c ^ 32::bits32);
    goto next;
}"""


@pytest.fixture
def shout(tmp_path):
    (tmp_path / "shout.cmm").write_text(SHOUT)
    return tmp_path / "shout.cmm"


@pytest.mark.parametrize("target", TARGETS)
def test_no_toolchain_is_needed(shout, target):
    result = rtlgen("run", shout, "--target", target, "--simulate", stdin="ab", PATH=NO_TOOLS)
    assert (result.stderr, result.stdout, result.returncode) == ("", ">A>B>", 5)


def test_a_prompt_comes_before_the_program_waits(shout):
    backend(TARGETS[0])
    command = [
        "timeout",
        "120",
        "env",
        "-u",
        "PYTHONUNBUFFERED",
        RTLGEN,
        "run",
        shout,
        "--target",
        TARGETS[0],
        "--simulate",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as running:
        assert running.stdout.read(1) == b">"
        assert running.communicate(b"q")[0] == b"Q>"


def test_counts_grow_by_the_same_for_each_turn_of_a_loop(shout):
    def counts(stdin):
        stderr = rtlgen("run", shout, "--target", TARGETS[0], "--count", stdin=stdin).stderr
        return [int(each) for each in re.fullmatch(r"(\d+) instructions, cost (\d+)\n", stderr).groups()]

    for few, more, most in zip(counts("a"), counts("a" * 11), counts("a" * 21)):
        assert most - more == more - few >= 50


@pytest.mark.parametrize(
    ("body", "message"),
    [("word[0] = 1;", "a store to 0x0"), ('foreign "C" qsort();', "no unit defines qsort, and of the C library")],
)
def test_a_fault_keeps_the_output_so_far(body, message):
    text = f'import putchar, qsort; export main; foreign "C" main() {{ foreign "C" putchar(33); {body} return (0); }}'
    result = rtlgen("run", "-", "--target", TARGETS[0], "--simulate", stdin=text)
    assert (result.stdout, result.returncode) == ("!", 1)
    assert message in result.stderr


def test_c_cannot_be_simulated_without_encodings(shout):
    result = rtlgen("run", shout, "helper.c", "--target", ROOT / "tests/support/accumulator.rtl", "--simulate")
    assert (result.returncode, "only C-- can be simulated" in result.stderr) == (1, True)


@pytest.mark.parametrize(("ops", "status"), [({"sub"}, 249), ({"ltu", "geu"}, 9)])
def test_the_described_meaning_runs_even_where_the_form_says_otherwise(ops, status):
    """Of a back end of format 1, whose forms nobody proved."""

    def swapped(term):
        args = tuple(map(swapped, term.args))
        return with_args(term, args[::-1] if term.op in ops else args)

    old = file_format.decode(lzma.decompress((ROOT / "tests/tiler/target/format_1/riscv64.backend.xz").read_bytes()))
    forms = [replace(form, meaning=tuple(map(swapped, form.meaning))) for form in old.tables.forms]
    damaged = replace(old, tables=replace(old.tables, forms=forms))
    text = """export main; foreign "C" main() {
        bits64 x, y; x = 9; y = 2;
        if x < y { foreign "C" return (x); }
        foreign "C" return (x - y);
    }"""
    assert run_text(text, old, level=0, simulate=True).status == 7
    assert run_text(text, damaged, level=0, simulate=True).status == status
