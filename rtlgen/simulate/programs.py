"""Running a program's final instructions by their described meanings, with no assembler or emulator."""

from collections.abc import Sequence
from functools import partial
from typing import BinaryIO

from rtlgen.driver.front_ends import lower_source
from tiler.analysis.effects import is_marker
from tiler.interpreter.run import UNLIMITED, Outcome, interpret
from tiler.pipeline import Compilation
from tiler.rtl.terms import Term, effect_parts, parallel
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import each_in_turn, error
from tiler.target.backend import Backend
from tiler.target.recognizer import is_clobber


def simulate(
    compilation: Compilation,
    sources: Sequence[tuple[str, str]],
    arguments: Sequence[bytes],
    stdin: bytes | BinaryIO,
    stdout: BinaryIO | None = None,
    fuel: int = UNLIMITED,
) -> Outcome:
    """Each source is C-- text and its file's name."""

    def compiled(source: tuple[str, str]) -> Unit:
        unit = lower_source(compilation, *source)
        if any(each.is_thread_local for each in unit.attributes.values()):
            raise error(None, f"{unit.file} has thread-local variables, which cannot be simulated")
        unit.is_position_independent = False  # Simulated instructions have no addresses to measure from.
        compilation.run_unit_passes(unit)
        each_in_turn(compilation.run_passes, unit.procedures)
        return unit

    backend = compilation.backend
    meaning = partial(described_effects, backend)
    return interpret(each_in_turn(compiled, sources), backend, arguments, stdin, stdout, fuel, meaning=meaning)


def described_effects(backend: Backend, rtl: Term) -> Term:
    """The effects of the instruction that would be emitted. A register that the RTL gives up gets garbage instead."""
    match = None if is_marker(rtl) else backend.recognizer.match(rtl)
    if match is None:
        return rtl
    clobbers = {each.args[0]: each for each in rtl.args if is_clobber(each)}
    return parallel(clobbers.get(effect_parts(each)[0], each) for each in match.meaning.args)
