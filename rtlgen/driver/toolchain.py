"""Assembling, linking and running programs with the tools that a description names."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtlgen.driver.front_ends import compile_source
from tiler.cmm import runtime
from tiler.pipeline import Compilation
from tiler.support.diagnostics import each_in_turn, error
from tiler.support.source import read_source
from tiler.target.backend import Backend

CMM_SUFFIXES = (".cmm", ".c--")
FOREIGN_SUFFIXES = (".c", ".s", ".S", ".o", ".a")

Input = Path | tuple[str, str]
"""A file, or C-- text and its file's name."""

_RUNTIME_PREFIX = "Cmm_"


def link(compilation: Compilation, inputs: Sequence[Input], executable: Path, folder: Path) -> None:
    """Make an executable from C--, C, assembly and object files. Intermediate files go in `folder`."""
    sources = each_in_turn(opened, inputs)
    if any(each_in_turn(_uses_runtime, sources)):
        sources += map(opened, runtime.sources())
        compilation = replace(compilation, safepoints=True)  # A walk may reach any call of any unit.

    def linkable(numbered: tuple[int, Input]) -> str:
        index, source = numbered
        if isinstance(source, Path):
            return str(source.absolute())
        return _written(compile_source(compilation, *source), folder / f"{index}.s")

    files = each_in_turn(linkable, enumerate(sources))
    backend = compilation.backend
    libraries = backend.conventions.toolchain.libraries
    _run_driver(backend, ["-O2", "-I", str(runtime.FOLDER), "-o", str(executable), *files, *libraries])


def assemble(backend: Backend, assembly: str, output: Path) -> None:
    """Make an object file. The assembly goes in a file beside it."""
    _run_driver(backend, ["-c", "-o", str(output), _written(assembly, output.with_suffix(".s"))])


def opened(source: Input) -> Input:
    """C-- as its text, and any other file as its path."""
    if not isinstance(source, Path) or source.suffix in FOREIGN_SUFFIXES:
        return source
    if source.suffix not in CMM_SUFFIXES:
        raise error(None, f"cannot tell what {source} is: inputs end in {', '.join(CMM_SUFFIXES + FOREIGN_SUFFIXES)}")
    return read_source(source), str(source)


def launcher(backend: Backend) -> list[str]:
    """The words that go before an executable to run it here: none, or an emulator."""
    return [] if is_native(backend) else _require(backend, backend.conventions.toolchain.run, "run")


def is_native(backend: Backend) -> bool:
    return sys.platform == "linux" and os.uname().machine in backend.conventions.toolchain.native_on


def _written(assembly: str, path: Path) -> str:
    path.write_text(assembly, encoding="utf-8")
    return str(path)


def _run_driver(backend: Backend, arguments: Sequence[str]) -> None:
    command = _require(backend, backend.conventions.toolchain.link, "link")
    result = subprocess.run([*command, *arguments], stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if result.returncode:
        raise error(None, f"{command[0]} failed:\n{result.stderr.decode(errors='replace').rstrip()}")


def _require(backend: Backend, command: tuple[str, ...], setting: str) -> list[str]:
    if command and shutil.which(command[0]):
        return list(command)
    if not command:
        problem = f"the description of {backend.name} has no `{setting}` command in a `toolchain:` block"
    elif packages := " ".join(backend.conventions.toolchain.packages):
        problem = f"{command[0]} is not installed; on Debian or Ubuntu, run: sudo apt-get install {packages}"
    else:
        problem = f"{command[0]} is not installed"
    raise error(None, f"{problem}\n  `rtlgen run --simulate` runs a program without it")


def _uses_runtime(source: Input) -> bool:
    if not isinstance(source, Path):
        return _RUNTIME_PREFIX in source[0]
    try:
        return _RUNTIME_PREFIX.encode() in source.read_bytes()
    except OSError as failure:
        raise error(None, f"cannot read {source}: {failure.strerror}") from None
