"""Handing source text to a front end, and its unit to the pipeline."""

from functools import partial
from typing import TYPE_CHECKING

from tiler.abi.pic import make_preemptible
from tiler.abi.protocol import Protocol
from tiler.emit.sections import separate_procedures, separate_variables
from tiler.pipeline import Compilation
from tiler.rtl.exits import C, Call, TailCall
from tiler.rtl.unit import Attributes, Unit
from tiler.target.backend import Backend

if TYPE_CHECKING:
    from tiler.cmm.context import VariadicGuess

IR_SUFFIX = ".ll"
SOURCE_SUFFIXES = (".cmm", ".c--", IR_SUFFIX)
PRINTS_FLOATS, PRINTS_NO_FLOATS = "__prints_floats", "__prints_no_floats"
"""A bare program's object names one of these symbols, by which the link can often choose a far smaller `printf`."""


def lower_source(compilation: Compilation, text: str, file: str) -> Unit:
    storage = compilation.backend.storage
    with compilation.timing("parse"):
        if file.lower().endswith(IR_SUFFIX):
            from tiler.llvm import front  # Here, since a compilation needs only one front end.

            unit = front.translate(text, file, compilation.backend, compilation.debugging, not compilation.is_bare)
            if compilation.data_sections or compilation.is_bare:
                separate_variables(unit)
        else:
            from tiler.cmm.front import translate

            matters = partial(_moves_a_value, compilation.backend)
            unit = translate(text, file, storage.word, storage.big_endian, matters, compilation.debugging)
            if compilation.independence == "PIC":
                make_preemptible(unit)
    unit.is_position_independent |= bool(compilation.independence)
    if compilation.function_sections or compilation.is_bare:
        separate_procedures(unit)
    if compilation.is_bare:
        prints_floats = _passes_variadic_floats(unit, is_typed=file.lower().endswith(IR_SUFFIX))
        unit.attributes[PRINTS_FLOATS if prints_floats else PRINTS_NO_FLOATS] = Attributes(is_weak=True)
    for warning in unit.warnings:
        compilation.warn(warning)
    return unit


def compile_source(compilation: Compilation, text: str, file: str) -> str:
    return compilation.assembly(lower_source(compilation, text, file))


def _moves_a_value(backend: Backend, guess: "VariadicGuess") -> bool:
    protocol = Protocol(backend, C)
    variadic = protocol.arguments(guess.arguments, guess.fixed), protocol.results(guess.results, variadic=True)
    return variadic != (protocol.arguments(guess.arguments), protocol.results(guess.results))


def _passes_variadic_floats(unit: Unit, is_typed: bool) -> bool:
    """C-- need not say that 64 bits are a double."""
    exits = (block.exit for procedure in unit.procedures for block in procedure.blocks.values())
    calls = (each for each in exits if isinstance(each, Call | TailCall) and each.fixed_arguments is not None)
    values = (each for call in calls for each in call.arguments[call.fixed_arguments :])
    return any(each.kind == "float" or (each.term.width == 64 and not is_typed) for each in values)
