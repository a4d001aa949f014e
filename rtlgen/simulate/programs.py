"""Running a program's final instructions by their described meanings, with no assembler or emulator."""

from collections.abc import Sequence
from typing import BinaryIO

from rtlgen.driver.front_ends import lower_source
from tiler.interpreter.run import Outcome, interpret
from tiler.pipeline import Compilation
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import each_in_turn


def simulate(
    compilation: Compilation,
    sources: Sequence[tuple[str, str]],
    arguments: Sequence[bytes],
    stdin: bytes | BinaryIO,
    stdout: BinaryIO | None = None,
) -> Outcome:
    """Each source is C-- text and its file's name."""

    def compiled(source: tuple[str, str]) -> Unit:
        unit = lower_source(compilation, *source)
        compilation.run_unit_passes(unit)
        each_in_turn(compilation.run_passes, unit.procedures)
        return unit

    return interpret(each_in_turn(compiled, sources), compilation.backend, arguments, stdin, stdout)
