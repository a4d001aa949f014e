"""Compiling C-- with the shipped back ends, always under --verify, and running it."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from fuzz.harness import LEVELS, TARGETS, backend
from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.toolchain import launcher, link
from tiler.pipeline import Compilation

__all__ = ["LEVELS", "TARGETS", "backend", "compile_text", "run_text"]


def compile_text(text, target, level=2):
    return compile_source(Compilation(backend(target), level, verify=True), text, "test.cmm")


def run_text(text, target, level=2, c=None, args=(), stdin=b""):
    """Link one C-- unit or a list of them, and perhaps some C, and run the program. Its output is bytes."""
    compilation = Compilation(backend(target), level, verify=True)
    units = [text] if isinstance(text, str) else text
    sources = {f"test{index or ''}.cmm": unit for index, unit in enumerate(units)} | ({"helper.c": c} if c else {})
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file, source in sources.items():
            (folder / file).write_text(source)
        link(compilation, [folder / file for file in sources], folder / "program", folder)
        command = [*launcher(compilation.backend), folder / "program", *args]
        return subprocess.run(command, input=stdin, capture_output=True, timeout=120, check=False)


def mostly_long(cases, *quick):
    """Parameters of a slow test, of which only the `quick` ones run without --long."""
    return [
        each if each in quick else pytest.param(*(each if isinstance(each, tuple) else [each]), marks=pytest.mark.long)
        for each in cases
    ]
