"""Assembling, linking and running programs with the tools that a description names."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtlgen.driver.commands import announce, installed
from rtlgen.driver.front_ends import SOURCE_SUFFIXES, compile_source
from tiler.cmm import runtime
from tiler.pipeline import Compilation
from tiler.support.diagnostics import each_in_turn, error
from tiler.support.processes import run_process
from tiler.support.source import read_source
from tiler.target.backend import Backend
from tiler.target.libgcc import float_routines

FOREIGN_SUFFIXES = (".c", ".s", ".o", ".a")
SUFFIXES = SOURCE_SUFFIXES + FOREIGN_SUFFIXES
"""Each may be written in any case."""

Input = Path | tuple[str, str]
"""A file, or source text and its file's name."""

Linkable = Path | str
"""A file that the toolchain can read, or assembly text."""

_RUNTIME_PREFIX = "Cmm_"
_SOFT_FLOAT = Path(__file__).with_name("soft_float.c")


def link(compilation: Compilation, inputs: Sequence[Input], executable: Path, folder: Path) -> None:
    """Make an executable from C--, C, assembly and object files. Intermediate files go in `folder`."""
    link_compiled(compilation.backend, compile_inputs(compilation, inputs), folder / "linked")
    shutil.move(folder / "linked", executable)


def compile_inputs(compilation: Compilation, inputs: Sequence[Input]) -> list[Linkable]:
    """All that goes into a program, with the run-time library if the program mentions it."""
    sources = each_in_turn(opened, inputs)
    if any(each_in_turn(_uses_runtime, sources)):
        sources += map(opened, runtime.sources())
        compilation = replace(compilation, safepoints=True)  # A walk may reach any call of any unit.
    return each_in_turn(lambda each: each if isinstance(each, Path) else compile_source(compilation, *each), sources)


def link_compiled(backend: Backend, parts: Sequence[Linkable], executable: Path, options: Sequence[str] = ()) -> None:
    """Intermediate files go beside the executable. The options follow the files, where a linker needs libraries."""
    parts = _with_float_routines(backend, parts, executable.parent)
    files = [word for index, part in enumerate(parts) for word in _naming(part, executable.with_name(f"{index}.s"))]
    libraries = backend.conventions.toolchain.libraries
    run_driver(backend, executable, ["-O2", *files, *options, "-I", str(runtime.FOLDER), *libraries])


def assemble(backend: Backend, assembly: str, output: Path) -> None:
    """Make an object file. Intermediate files go beside it."""
    unit, *routines = _with_float_routines(backend, [assembly], output.parent)
    options = ["-r", "-nostdlib", "-O2", *map(str, routines)] if routines else ["-c"]
    run_driver(backend, output, [*options, *_naming(unit, output.with_suffix(".s"))])


def opened(source: Input) -> Input:
    """C-- and LLVM IR as text, and any other file as its path."""
    if not isinstance(source, Path) or source.suffix.lower() in FOREIGN_SUFFIXES:
        return source
    if source.suffix.lower() not in SOURCE_SUFFIXES:
        raise error(None, f"cannot tell what {source} is: inputs end in {', '.join(SUFFIXES)}")
    return read_source(source), str(source)


def launcher(backend: Backend) -> list[str]:
    """The words that go before an executable to run it here: none, or an emulator."""
    if is_native(backend):
        return []
    command = installed(backend, backend.conventions.toolchain.run, "run")
    announce(backend.origin, command)
    return command


def is_native(backend: Backend) -> bool:
    return sys.platform == "linux" and os.uname().machine in backend.conventions.toolchain.native_on


def _with_float_routines(backend: Backend, parts: Sequence[Linkable], folder: Path) -> Sequence[Linkable]:
    """A toolchain for a machine with an FPU has no routines for one without, or has some that use the FPU."""
    conventions = backend.conventions
    if conventions.float_widths:
        return parts
    names = {each.symbol for each in float_routines(backend.storage.word)} - {e.symbol for e in conventions.library}

    def redirected(assembly: str) -> str:
        imported = names.intersection(re.findall(r"\w+", assembly)).difference(re.findall(r"(?m)^(\w+):", assembly))
        return "".join(f"\t.set {name}, rtlgen_{name}\n" for name in sorted(imported)) + assembly

    changed = [redirected(each) if isinstance(each, str) else each for each in parts]
    return parts if changed == list(parts) or _has_soft_floats(backend, folder) else [*changed, _SOFT_FLOAT]


def _has_soft_floats(backend: Backend, folder: Path) -> bool:
    """Whether the toolchain's own C calls libgcc for a sum of doubles."""
    source, assembly = folder / "sum-of-doubles.c", folder / "sum-of-doubles.s"
    source.write_text("double sum(double x, double y) { return x + y; }\n")
    run_driver(backend, assembly, ["-S", str(source)])
    return b"__adddf3" in assembly.read_bytes()


def _naming(part: Linkable, spare: Path) -> list[str]:
    """The words that give a part to the toolchain. Assembly text is first written to `spare`."""
    if isinstance(part, str):
        spare.write_text(part, encoding="utf-8")
        return [str(spare)]
    name = str(part.absolute())
    return ["-x", "c", name, "-x", "none"] if part.suffix == ".C" else [name]  # gcc would take it for C++.


def run_driver(backend: Backend, output: Path, arguments: Sequence[str], is_verbose: bool = False) -> None:
    toolchain = backend.conventions.toolchain
    command = installed(backend, toolchain.link, "link")
    announce(backend.origin, [*command, *toolchain.libraries])
    if _is_dynamic(arguments):
        command = [each for each in command if each != "-static"]
    if is_verbose:
        print(shlex.join([*command, "-o", str(output), *arguments]), file=sys.stderr, flush=True)
    result = run_process(
        [*command, "-o", output, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"TMPDIR": str(output.parent.absolute())},  # A killed tool leaves its own files behind.
    )
    said = result.stdout.decode(errors="replace").rstrip()
    if result.returncode or not output.is_file() or not output.stat().st_size:
        problem = f"{command[0]} {'failed' if result.returncode else 'reported success, but wrote no output'}"
        raise error(None, f"{problem}:\n{said}" if said else problem)
    if said:
        print(said, file=sys.stderr)


def _is_dynamic(arguments: Sequence[str]) -> bool:
    """Whether a link makes or needs a shared library, so that a description's `-static` must give way."""
    folders = [Path(each[2:]) for each in arguments if each.startswith("-L")]
    return any(
        each in ("-shared", "-pie", "-rdynamic", "-ldl")
        or re.search(r"\.so(\.\d+)*$", each)
        or (each.startswith("-l") and any((folder / f"lib{each[2:]}.so").exists() for folder in folders))
        for each in arguments
    )


def _uses_runtime(source: Input) -> bool:
    if not isinstance(source, Path):
        return _RUNTIME_PREFIX in source[0]
    try:
        return _RUNTIME_PREFIX.encode() in source.read_bytes()
    except OSError as failure:
        raise error(None, f"cannot read {source}: {failure.strerror}") from None
