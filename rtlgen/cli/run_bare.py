"""`rtlgen run` for a bare machine: linking a program unless it is an image already, and simulating it."""

import argparse
import os
import sys
from pathlib import Path

from rtlgen.binary import images
from rtlgen.cli.bare_flags import board_flags
from rtlgen.cli.compiling import show_timings
from rtlgen.cli.signals import unwinding_on_signals
from rtlgen.driver.toolchain import Input
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.simulate.executables import Program, Simulation, read_program
from rtlgen.simulate.listings import cost_of
from tiler.emit.data import quoted_bytes
from tiler.pipeline import Compilation
from tiler.support.diagnostics import error
from tiler.support.source import read_bytes
from tiler.target.backend import Backend

_NO_LIMIT = 1 << 63


def run_image(arguments: argparse.Namespace, backend: Backend) -> int:
    (name,), code = arguments.files, MachineCode.of(backend)
    if arguments.passed_on:
        raise error(None, f"{name} is already linked, so it takes no arguments; run its sources or objects instead")
    data = read_bytes(name)
    format = arguments.format or images.format_named(name) or "elf"
    return _simulate(arguments, code, read_program(code, data, name, format, backend.board, board_flags(arguments)))


def run_sources(arguments: argparse.Namespace, compilation: Compilation, inputs: list[Input]) -> int:
    from rtlgen.cli.bare_tools import BareTools

    tools, name = BareTools(arguments, compilation.backend), arguments.files[0]
    vector = _argument_vector([Path(name).stem, *arguments.passed_on], compilation.backend.storage.word)
    extra = [("the arguments", tools.assembled(vector, "the arguments"))] if arguments.passed_on else []
    executable = tools.compile_and_link(compilation, inputs, extra)
    show_timings(arguments, compilation)
    return _simulate(
        arguments, tools.code, Program(name, images.image_of(executable.file), executable.memory, executable.file)
    )


def _argument_vector(words: list[str], word: int) -> str:
    """Assembly that replaces the C library's arguments.c."""
    lines = [".data", ".globl __argc, __argv", f".balign {word // 8}", "__argv:"]
    lines += [f".{word // 8}byte {each}" for each in (*(f".L{index}" for index in range(len(words))), 0)]
    lines.append(f"__argc: .{min(word, 32) // 8}byte {len(words)}")
    lines += (f".L{index}: .asciz {quoted_bytes(os.fsencode(each))}" for index, each in enumerate(words))
    return "".join(f"{each}\n" for each in lines)


def _simulate(arguments: argparse.Namespace, code: MachineCode, program: Program) -> int:
    simulation = Simulation(code, program, sys.stdin.buffer, sys.stdout.buffer)
    trace = (lambda line: sys.stderr.write(f"{line}\n")) if arguments.trace else None
    with unwinding_on_signals():
        outcome = simulation.run(arguments.limit or _NO_LIMIT, trace)
    if arguments.profile:
        print(*simulation.listings.profile(outcome.executed), sep="\n", file=sys.stderr)
    if arguments.count or arguments.profile:
        print(f"{outcome.steps} instructions, cost {cost_of(outcome.executed)}", file=sys.stderr)
    if outcome.status is None:
        raise error(None, f"the program was stopped: {outcome.fault}")
    return outcome.status
