"""The Python API, which `rtlgen` exports. A fault in a description or a program raises InputError."""

import os
import subprocess
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from rtlgen.build_options import BuildOptions, find_description, shipped_names
from rtlgen.driver import backends, toolchain
from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.host import host_target
from rtlgen.simulate.programs import simulate as simulate_units
from tiler.pipeline import DEFAULT_LEVEL, LEVELS, Compilation
from tiler.support.diagnostics import Diagnostic as Diagnostic
from tiler.support.diagnostics import InputError as InputError
from tiler.support.diagnostics import Position as Position
from tiler.support.diagnostics import error
from tiler.support.processes import run_process
from tiler.target.backend import Backend as Backend


class Finished(NamedTuple):
    """A program's run. A negative status is the signal that ended it."""

    status: int
    output: bytes


def shipped_targets() -> list[str]:
    return shipped_names()


def load_backend(target: str | Path | None = None) -> Backend:
    """The back end for a shipped name, a description or a built file; by default, for this computer.

    It is built the first time, and cached.
    """
    return backends.load_backend(host_target() if target is None else target)


def build_backend(
    description: str | Path,
    *,
    groups: Sequence[str] = (),
    without: Sequence[str] = (),
    rules: Sequence[str | Path] = (),
    force: bool = False,
) -> Backend:
    """As `rtlgen build`, with `--with`, `--without`, `--rules` and `--force`."""
    if any(isinstance(each, str) for each in (groups, without, rules)):
        raise TypeError("`groups`, `without` and `rules` are lists, not strings")
    options = BuildOptions(find_description(description), tuple(groups), tuple(without), rules=tuple(map(Path, rules)))
    return backends.built(options, force)[0]


def compile_text(
    text: str,
    backend: Backend,
    *,
    level: int = DEFAULT_LEVEL,
    file: str = "<text>",
    verify: bool = False,
    safepoints: bool = False,
) -> str:
    """The assembly for a unit of C--. Errors are located in `file`."""
    return compile_source(_compilation(backend, level, verify, safepoints), text, file)


def run_text(
    text: str,
    backend: Backend,
    *,
    arguments: Sequence[str] = (),
    stdin: bytes = b"",
    level: int = DEFAULT_LEVEL,
    file: str = "<text>",
    simulate: bool = False,
) -> Finished:
    """Compile, link and run a unit of C--; or, with `simulate`, run it with no toolchain."""
    compilation = _compilation(backend, level, verify=False)
    if simulate:
        outcome = simulate_units(compilation, [(text, file)], [os.fsencode(each) for each in (file, *arguments)], stdin)
        if outcome.status is None:
            raise error(None, f"the program was stopped: {outcome.fault}")
        return Finished(outcome.status, outcome.output)
    with TemporaryDirectory(prefix="rtlgen-") as folder:
        executable = Path(folder, "program")
        toolchain.link(compilation, [(text, file)], executable, Path(folder))
        command = [*toolchain.launcher(backend), str(executable), *arguments]
        finished = run_process(command, stdin, stdout=subprocess.PIPE)
    return Finished(finished.returncode, finished.stdout)


def _compilation(backend: Backend, level: int, verify: bool, safepoints: bool = False) -> Compilation:
    if not isinstance(backend, Backend):
        raise TypeError(f"expected a back end, such as load_backend() gives, not {backend!r}")
    if level not in LEVELS:
        raise ValueError(f"the level is one of {LEVELS}, not {level!r}")
    if warning := backends.unproved_warning(backend):
        warnings.warn(warning, stacklevel=3)
    return Compilation(backend, level, verify, safepoints=safepoints)
