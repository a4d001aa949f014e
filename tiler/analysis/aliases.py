"""Whether two references to memory may touch the same bytes.

Labels are only names for places, so two symbols may well overlap, and an address with a variable part may lead to
any data or slot, whichever label it starts from. It cannot lead to the stack arguments or a global variable,
whose addresses a program cannot take.
"""

from functools import cache
from typing import NamedTuple

from tiler.rtl.graph import Procedure
from tiler.rtl.terms import SymbolKind, Term, signed

_POINTER, _DATA, _SLOT, _INCOMING, _OUTGOING, _GLOBAL = range(6)
_AREAS = {SymbolKind.LABEL: _DATA, SymbolKind.ANCHOR: _DATA, SymbolKind.VARIABLE: _GLOBAL}
_OBJECTS = (_GLOBAL,)
"""The areas whose members have an identity: an address that starts from one stays in it, whatever is added."""


class _Place(NamedTuple):
    area: int
    name: str | None
    """The symbol or slot that the address starts from."""
    base: tuple[Term, ...]
    """The parts of the address that are not numbers."""
    offset: int


def may_alias(first: Term, second: Term, stack_pointer: Term) -> bool:
    """Of two `memory` terms. A temporary that both mention must have the same value in both."""
    one, other = _place(first.args[0], stack_pointer), _place(second.args[0], stack_pointer)
    if one.base == other.base:
        distance = signed((other.offset - one.offset) % (1 << first.args[0].width), first.args[0].width)
        return -second.width // 8 < distance < first.width // 8
    if _is_anchored(one) and _is_anchored(other):
        return False
    if one.area == other.area:
        return one.area not in (_SLOT, _GLOBAL) or one.name == other.name
    if {one.area, other.area} == {_POINTER, _GLOBAL}:
        # A machine that needs a register for part of a variable's address may hold all of it in one elsewhere.
        return len((one if one.area == _GLOBAL else other).base) > 1
    return {one.area, other.area} in ({_POINTER, _DATA}, {_POINTER, _SLOT})


def is_read_only(load: Term, procedure: Procedure) -> bool:
    """Whether the bytes of a `memory` term stay as they are for as long as the procedure runs."""
    place = _place(load.args[0], None)
    if place.area == _INCOMING:
        return place.offset >= 0 and procedure.frame.arguments_stay
    return place.name in procedure.literals or _is_in_table(place, procedure)


def is_global(reference: Term) -> bool:
    return _place(reference.args[0], None).area == _GLOBAL


def is_always_valid(load: Term, procedure: Procedure) -> bool:
    """Whether a `memory` term can be fetched without a fault, even where the program would not have fetched it."""
    place = _place(load.args[0], None)
    if not all(part.is_constant or part.op == "frame" for part in place.base):
        return _is_in_table(place, procedure)
    if place.area == _SLOT and place.name:
        return 0 <= place.offset <= procedure.slots[place.name].size - load.width // 8
    return place.area == _GLOBAL or _is_anchored(place) or is_read_only(load, procedure)


def _is_in_table(place: _Place, procedure: Procedure) -> bool:
    return procedure.address_table is not None and place.base == (procedure.base,)


def _is_anchored(place: _Place) -> bool:
    return len(place.base) == 1 and place.base[0].op == "symbol" and place.base[0].kind is SymbolKind.ANCHOR


@cache
def _place(address: Term, stack_pointer: Term | None) -> _Place:
    base, offset, stack = [], 0, [address]
    while stack:
        part = stack.pop()
        if part.op == "add":
            stack += part.args
        elif part.op == "number":
            offset += signed(part.value, part.width)
        else:
            base.append(part)
    slots = [part.name for part in base if part.op == "late"]
    symbols = [found for part in base if (found := _symbol_in(part))]
    area, name = _POINTER, None
    if base == [stack_pointer]:
        area = _OUTGOING
    elif len(base) == 1 and base[0].op == "frame":
        area = _INCOMING
    elif len(base) == 2 and len(slots) == 1 and any(part.op == "frame" for part in base):
        area, name = _SLOT, slots[0]
    elif len(symbols) == 1:
        name = symbols[0].name
        named = _AREAS.get(symbols[0].kind, _POINTER)
        if len(base) == 1 or named in _OBJECTS:
            area = named
    return _Place(area, name, tuple(base), offset)


def _symbol_in(part: Term) -> Term | None:
    """The symbol that a constant is, or is a relocation of. A difference of two labels has none."""
    while part.is_constant and (len(part.args) == 1 or (part.op == "add" and part.args[1].op == "number")):
        part = part.args[0]
    return part if part.op == "symbol" else None
