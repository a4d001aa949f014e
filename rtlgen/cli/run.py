"""Compile, link and run a program, or simulate it."""

import argparse
import os
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path

from rtlgen.binary import elf, images
from rtlgen.cli.bare_flags import add_bare_arguments, choose_platform, number
from rtlgen.cli.compiling import add_compiler_arguments, linker_inputs, show_timings, start_compilation
from rtlgen.cli.signals import KILLED, scratch_folder
from rtlgen.driver.toolchain import SUFFIXES, Input, compile_inputs, launcher, link_compiled
from tiler.pipeline import Compilation
from tiler.support.diagnostics import error
from tiler.support.processes import dying_with_this_process, run_process

EXAMPLES = """\
  rtlgen run hello.cmm
  rtlgen run main.cmm lib.c -- one two          the words after -- are the program's arguments
  rtlgen run hello.cmm --target my.rtl --count  simulate a machine that has no assembler
  rtlgen run hello.c --target my.rtl --bare     with rtlgen's own linker, C library and simulator
  rtlgen run hello.hex --target my.rtl --trace  simulate an executable or a memory image"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="C--, LLVM IR, C, assembly or objects, or one image; - is C-- on standard input",
    )
    parser.add_argument("--simulate", action="store_true", help="run instructions by their meanings, with no toolchain")
    parser.add_argument("--count", action="store_true", help="simulate, then show the instructions run and their cost")
    parser.add_argument("--trace", action="store_true", help="simulate a bare machine, showing what each step changes")
    parser.add_argument("--profile", action="store_true", help="simulate a bare machine, then show where the time went")
    parser.add_argument("--limit", type=_steps, metavar="STEPS", help="simulate, and stop after so many instructions")
    add_compiler_arguments(parser)
    add_bare_arguments(parser, writes=False)


def _steps(text: str) -> int:
    if not (steps := number(text)):
        raise argparse.ArgumentTypeError("expected a number of steps, 1 or more")
    return steps


def split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """What follows `--` belongs to the program."""
    split = words.index("--") if "--" in words else len(words)
    return words[:split], words[split + 1 :]


def run(arguments: argparse.Namespace) -> int:
    """The program's exit status becomes this command's."""
    is_image = len(arguments.files) == 1 and (bool(arguments.format) or _is_image(arguments.files[0]))
    _refuse_stray_arguments(arguments.files)
    inputs = [] if is_image else linker_inputs(arguments.files)
    compilation = start_compilation(arguments)
    simulates = arguments.simulate or arguments.count or arguments.limit
    needs_bytes = simulates and compilation.backend.encodings and any(isinstance(each, Path) for each in inputs)
    arguments.bare |= bool(is_image or arguments.trace or arguments.profile or needs_bytes)
    if arguments.bare or not arguments.simulate:
        choose_platform(arguments, compilation)
    if compilation.is_bare:
        from rtlgen.cli import run_bare

        return (
            run_bare.run_image(arguments, compilation.backend)
            if is_image
            else run_bare.run_sources(arguments, compilation, inputs)
        )
    if simulates:
        return _simulate(arguments, compilation, inputs)
    parts, options = compile_inputs(compilation, inputs), arguments.toolchain_options
    show_timings(arguments, compilation)
    # The program runs at once, so it should find a shared library where the linker did.
    paths = [os.path.abspath(each[2:]) for each in options if each.startswith("-L")]
    options = [*options, *(word for path in paths for word in ("-Xlinker", f"-rpath={path}"))]
    with scratch_folder() as folder:
        executable = folder / f"{Path(arguments.files[0]).stem}.out"
        link_compiled(compilation.backend, parts, executable, options)
        command = [*launcher(compilation.backend), str(executable), *arguments.passed_on]
        status = run_process(command, preexec_fn=dying_with_this_process()).returncode
    if status < 0:
        print(f"rtlgen: the program was killed: {signal.strsignal(-status)}", file=sys.stderr)
    return KILLED - status if status < 0 else status


def _is_image(name: str) -> bool:
    if name == "-" or Path(name).suffix.lower() in SUFFIXES:
        return False
    with suppress(OSError), open(name, "rb") as file:
        if file.read(len(elf.MAGIC)) == elf.MAGIC:
            return True
    return images.format_named(name) is not None


def _refuse_stray_arguments(files: list[str]) -> None:
    for index, name in enumerate(files):
        if index and name != "-" and Path(name).suffix.lower() not in SUFFIXES:
            meant = shlex.join([*files[:index], "--", *files[index:]])
            advice = f"if it is an argument for the program, put `--` before it: rtlgen run {meant}"
            raise error(None, f"cannot tell what {name} is: inputs end in {', '.join(SUFFIXES)}\n  {advice}")


def _simulate(arguments: argparse.Namespace, compilation: Compilation, inputs: list[Input]) -> int:
    from rtlgen.simulate.programs import simulate
    from tiler.interpreter.run import UNLIMITED

    for each in inputs:
        if isinstance(each, Path):
            advice = "give the description encodings or a toolchain"
            raise error(None, f"only C-- can be simulated, and {each} is not; {advice}")
    sources = [each for each in inputs if not isinstance(each, Path)]
    words = [os.fsencode(each) for each in (arguments.files[0], *arguments.passed_on)]
    outcome = simulate(compilation, sources, words, sys.stdin.buffer, sys.stdout.buffer, arguments.limit or UNLIMITED)
    sys.stdout.flush()
    show_timings(arguments, compilation)
    if arguments.count:
        print(f"{outcome.instructions} instructions, cost {outcome.cost(compilation.backend)}", file=sys.stderr)
    if outcome.status is None:
        raise error(None, f"the program was stopped: {outcome.fault}")
    return outcome.status
