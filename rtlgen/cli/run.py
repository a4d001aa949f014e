"""Compile, link and run a program, or simulate it."""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from rtlgen.cli.compiling import add_compiler_arguments, linker_inputs, show_timings, start_compilation
from rtlgen.driver.toolchain import Input, launcher, link
from tiler.pipeline import Compilation
from tiler.support.diagnostics import error

EXAMPLES = """\
  rtlgen run hello.cmm
  rtlgen run main.cmm lib.c -- one two          the words after -- are the program's arguments
  rtlgen run hello.cmm --target my.rtl --count  simulate a machine that has no assembler"""

_KILLED = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="C--, C, assembly or objects; - is C-- on standard input"
    )
    parser.add_argument("--simulate", action="store_true", help="run instructions by their meanings, with no toolchain")
    parser.add_argument("--count", action="store_true", help="simulate, then show the instructions run and their cost")
    add_compiler_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """The program's exit status becomes this command's."""
    inputs = linker_inputs(arguments.files)
    compilation = start_compilation(arguments)
    if arguments.simulate or arguments.count:
        return _simulate(arguments, compilation, inputs)
    with TemporaryDirectory(prefix="rtlgen-") as folder:
        executable = Path(folder, Path(arguments.files[0]).stem + ".out")
        link(compilation, inputs, executable, Path(folder))
        show_timings(arguments, compilation)
        status = subprocess.call([*launcher(compilation.backend), executable, *arguments.program_arguments])
    if status < 0:
        print(f"rtlgen: the program was killed: {signal.strsignal(-status)}", file=sys.stderr)
    return _KILLED - status if status < 0 else status


def _simulate(arguments: argparse.Namespace, compilation: Compilation, inputs: list[Input]) -> int:
    from rtlgen.simulate.programs import simulate

    for each in inputs:
        if isinstance(each, Path):
            raise error(None, f"only C-- can be simulated, and {each} is not; run it with a toolchain")
    sources = [each for each in inputs if not isinstance(each, Path)]
    words = [os.fsencode(each) for each in (arguments.files[0], *arguments.program_arguments)]
    outcome = simulate(compilation, sources, words, sys.stdin.buffer, sys.stdout.buffer)
    sys.stdout.flush()
    show_timings(arguments, compilation)
    if arguments.count:
        print(f"{outcome.instructions} instructions, cost {outcome.cost(compilation.backend)}", file=sys.stderr)
    if outcome.status is None:
        raise error(None, f"the program was stopped: {outcome.fault}")
    return outcome.status
