"""The code that C cannot express, made from the conventions: setting the stack pointer, and saving all registers.

Each is some moves that go in front of an ordinary procedure, ahead of its prologue.
"""

from collections.abc import Iterator

from tiler.abi.frame_offsets import Fitter
from tiler.abi.passing import plus
from tiler.abi.placement import round_up
from tiler.abi.protocol import Protocol, link_units
from tiler.rtl import floats
from tiler.rtl.exits import C, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, assign, memory, symbol, temp
from tiler.target.backend import Backend
from tiler.target.conventions import units

ENTRY = "_start"


def entry_source(backend: Backend) -> str:
    """In C--. Registers are taken to be zero at reset, so a rounding mode is set only if zero is not the usual one."""
    is_usual = not any(each.codes[floats.NEAREST] for each in backend.conventions.roundings)
    declaration, setting = (
        ("", "") if is_usual else ('bits2 mode = "IEEE 754 rounding mode";', "mode = %round_nearest();")
    )
    body = f'{setting} foreign "C" __start() never returns;'
    return (
        f'import __start; export {ENTRY}; {declaration} section "text.{ENTRY}" {{ foreign "C" {ENTRY}() {{ {body} }} }}'
    )


def add_moves(backend: Backend, after_pass: str, procedure: Procedure) -> None:
    """For `Compilation.after_pass`."""
    if after_pass == "frame-layout" and procedure.name in _MOVES:
        procedure.entry.body[:0] = _MOVES[procedure.name](Fitter(procedure, backend), backend)


def jump_buffer_words(backend: Backend) -> int:
    return max(offset + register.width // 8 for register, offset in _saved(backend)) * 8 // backend.storage.word


def _saved(backend: Backend) -> Iterator[tuple[Term, int]]:
    """What a caller of `setjmp` counts on, each with its offset. First comes the return address, wherever that is."""
    conventions, word = backend.conventions, backend.storage.word
    offset = 0
    link = conventions.return_address or memory(conventions.stack_pointer, word)
    for each in dict.fromkeys((link, conventions.stack_pointer, *conventions.calling[C].preserved)):
        offset = round_up(offset, max(each.width, word) // 8)
        yield each, offset
        offset += max(each.width, word) // 8


def _places(backend: Backend) -> list[tuple[Term, Term]]:
    buffer = symbol("__registers", backend.storage.word)
    return [(each, memory(plus(buffer, offset), each.width)) for each, offset in _saved(backend)]


def _set_stack(fitter: Fitter, backend: Backend) -> list[Term]:
    """As a call would have left it."""
    conventions, word = backend.conventions, backend.storage.word
    below = round_up(conventions.linkage_area, conventions.stack_alignment)
    below += 0 if conventions.return_address else word // 8
    return fitter.set(conventions.stack_pointer, plus(symbol("__stack", word), -below), 0)


def _move(fitter: Fitter, target: Term, source: Term, place: Term, live: int) -> list[Term]:
    """`place` is the side in the buffer. Its address goes in a register first, as no tile does for a float."""
    for scratch in fitter.spare(live):
        sides = (memory(scratch, place.width) if each is place else each for each in (target, source))
        if last := fitter.one(assign(*sides), live):
            return fitter.set(scratch, place.args[0], live) + last
    return fitter.set(target, source, live)


def _save(fitter: Fitter, backend: Backend) -> list[Term]:
    protocol = Protocol(backend, C)
    (argument,) = protocol.arguments([Value(temp(0, backend.storage.word))]).places
    live = protocol.preserved | link_units(backend) | units(*argument.registers)
    return [step for each, place in _places(backend) for step in _move(fitter, place, each, place, live)]


def _restore(fitter: Fitter, backend: Backend) -> list[Term]:
    code, live = [], 0
    for each, place in reversed(_places(backend)):
        code += _move(fitter, each, place, place, live)
        live |= units(each) if each.op == "register" else 0
    return code


_MOVES = {ENTRY: _set_stack, "setjmp": _save, "__resume": _restore}
