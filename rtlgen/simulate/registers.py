"""A simulated processor's registers, kept where both Python and compiled handlers can reach them."""

import ctypes
from functools import cache

from rtlgen.encoding.functions import sliced, unknowns
from tiler.interpreter.state import Garbage, Read, RegisterFile, Write
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, formal, is_described, number, unfold
from tiler.target.storage import Storage

CELL_BITS = 64


class Zeros(Garbage):
    """What the description leaves undefined."""

    def __call__(self, width: int) -> int:
        return 0


def cell_numbers(storage: Storage) -> dict[Term, int]:
    """Of the registers that overlay no other and that fit a cell. Only Python sees the wider ones."""
    roots = (each for space in storage.spaces.values() if space.parent is None for each in space.registers)
    return {each: index for index, each in enumerate(each for each in roots if each.width <= CELL_BITS)}


@cache
def decoding(encoding: Term, width: int) -> Term | None:
    """An overlay's value over its parent's as `formal(0)`, if that is plain from the encoding."""
    term, known, own = encoding, formal(0, encoding.width), formal(0, width)
    while term is not own:
        if is_described(term):
            term = unfold(term)
            continue
        inner = [each for each in term.args if own in unknowns(each)]
        if len(inner) != 1 or term.op not in ("zx", "sx", "concat", "f2f"):
            return None
        if term.op == "f2f":
            known = apply("f2f", known, number(floats.NEAREST, 2), width=inner[0].width)
        else:
            known = sliced(known, 0 if inner[0] is term.args[-1] else term.args[-1].width, inner[0].width)
        term = inner[0]
    return known


class Registers(RegisterFile):
    def __init__(self, storage: Storage) -> None:
        super().__init__(storage, Zeros())
        self.numbers = cell_numbers(storage)
        self.shared = (ctypes.c_uint64 * len(self.numbers))()

    def _make_accessors(self, register: Term) -> tuple[Read, Write]:
        if register not in self.numbers:
            return super()._make_accessors(register)
        shared, index = self.shared, self.numbers[register]
        return lambda: shared[index], lambda value: shared.__setitem__(index, value)

    def _encoded(self, register: Term, parent: Term, encoding: Term) -> tuple[Read, Write]:
        if (inverse := decoding(encoding, register.width)) is None:
            return super()._encoded(register, parent, encoding)
        read, write = self.accessors(parent)

        def applied(term: Term, value: int) -> int:
            return evaluate(term, lambda leaf: value if leaf.op == "variable" else 0)

        return lambda: applied(inverse, read()), lambda value: write(applied(encoding, value))
