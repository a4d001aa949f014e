"""Every example prints what its comment says, on every target and on the interpreter."""

import re
from pathlib import Path

import pytest

from fuzz.harness import interpret_text, prepared_unit
from tests.support.running import TARGETS, backend, run_text
from tiler.interpreter.run import interpret
from tiler.pipeline import Compilation
from tiler.rtl.graph import NOP

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.cmm"))
WITHOUT_C = [each for each in EXAMPLES if not each.with_suffix(".c").exists()]


def expected(example):
    return re.search(rb"/\* Expected output:\n(.*?)\*/", example.read_bytes(), re.DOTALL)[1]


def name(example):
    return example.stem


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("example", EXAMPLES, ids=name)
def test_on_a_machine(example, target):
    c = None if example in WITHOUT_C else example.with_suffix(".c").read_text()
    finished = run_text(example.read_text(), target, c=c)
    assert (finished.stdout, finished.returncode) == (expected(example), 0)


@pytest.mark.parametrize(("word", "big_endian"), [(32, True), (64, False)])
@pytest.mark.parametrize("example", WITHOUT_C, ids=name)
def test_as_lowered(example, word, big_endian):
    outcome = interpret_text(example.read_text(), word=word, big_endian=big_endian)
    assert (outcome.output, outcome.status) == (expected(example), 0)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("example", WITHOUT_C, ids=name)
def test_simulated(example, target):
    compilation = Compilation(backend(target))
    unit = prepared_unit(compilation, example.read_text(), example.name)
    for procedure in unit.procedures:
        compilation.run_passes(procedure)
    outcome = interpret([unit], compilation.backend)
    assert (outcome.fault, outcome.output, outcome.status) == (None, expected(example), 0)
    assert all(map(compilation.backend.recognizer.select, outcome.executed.keys() - {NOP}))
