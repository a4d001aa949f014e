"""Handing source text to a front end, and its unit to the pipeline."""

from functools import partial

from tiler.abi.pic import make_preemptible
from tiler.abi.protocol import Protocol
from tiler.cmm.context import VariadicGuess
from tiler.cmm.front import translate
from tiler.pipeline import Compilation
from tiler.rtl.graph import C
from tiler.rtl.unit import Unit
from tiler.target.backend import Backend

IR_SUFFIX = ".ll"
SOURCE_SUFFIXES = (".cmm", ".c--", IR_SUFFIX)


def lower_source(compilation: Compilation, text: str, file: str) -> Unit:
    storage = compilation.backend.storage
    with compilation.timing("parse"):
        if file.lower().endswith(IR_SUFFIX):
            from tiler.llvm import front  # Here, so that compiling C-- starts sooner.

            unit = front.translate(text, file, compilation.backend, compilation.debugging)
        else:
            matters = partial(_moves_a_value, compilation.backend)
            unit = translate(text, file, storage.word, storage.big_endian, matters, compilation.debugging)
            if compilation.independence == "PIC":
                make_preemptible(unit)
    unit.is_position_independent |= bool(compilation.independence)
    for warning in unit.warnings:
        compilation.warn(warning)
    return unit


def compile_source(compilation: Compilation, text: str, file: str) -> str:
    return compilation.assembly(lower_source(compilation, text, file))


def _moves_a_value(backend: Backend, guess: VariadicGuess) -> bool:
    protocol = Protocol(backend, C)
    variadic = protocol.arguments(guess.arguments, guess.fixed), protocol.results(guess.results, variadic=True)
    return variadic != (protocol.arguments(guess.arguments), protocol.results(guess.results))
