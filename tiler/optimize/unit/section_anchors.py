"""Section anchors.

Requires a unit straight from lowering. Labels only name places, so a later pass cannot tell whether two of
them overlap. Here the layout is known: each access at a fixed place in the unit's data is rewritten as an
offset from an anchor. Such accesses are then plainly apart, cannot fault, and can share a base register.
"""

from functools import cache
from itertools import groupby
from typing import NamedTuple

from tiler.rtl.constants import split_address
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import SymbolKind, Term, number, symbol, with_args
from tiler.rtl.unit import Align, DataLabel, Datum, Unit, label_extents
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_PREFIX = ".Lanchor."
_SPAN = 248
"""A label further than this from the last anchor gets a new one, so that offsets suit most machines."""
_ALIGNED = 8
"""A section's data start at a multiple of this. How much a stricter `align` pads is not known."""


class _Place(NamedTuple):
    anchor: str
    offset: int
    size: int
    """Of the data from this label to the next one."""


def add_section_anchors(unit: Unit, backend: Backend) -> None:
    places: dict[str, _Place] = {}
    for data in unit.sections.values():
        for is_padding, run in groupby(data, lambda datum: isinstance(datum, Align) and datum.boundary > _ALIGNED):
            if not is_padding:
                places |= _places(list(run))
    for name, each in unit.attributes.items():
        if each.is_weak or each.is_preemptible:
            places.pop(name, None)
    used: set[str] = set()

    @cache
    def anchored(term: Term) -> Term:
        if not (usage(term).loads or usage(term).stores):
            return term
        if term.op == "memory" and term.args[0].is_constant and (parts := split_address(simplify(term.args[0]))):
            place, word = places.get(parts[0].name), parts[0].width
            if place and 0 <= parts[1] <= place.size - term.width // 8:
                used.add(place.anchor)
                anchor = symbol(_PREFIX + place.anchor, word, SymbolKind.ANCHOR)
                address = apply("add", anchor, number(place.offset + parts[1], word))
                return with_args(term, (simplify(address),))
        return with_args(term, tuple(map(anchored, term.args)))

    for procedure in unit.procedures:
        for block in procedure.blocks.values():
            block.rewrite(anchored)
    for data in unit.sections.values():
        data[:] = [each for datum in data for each in _with_anchor(datum, used)]


def _with_anchor(datum: Datum, used: set[str]) -> list[Datum]:
    if isinstance(datum, DataLabel) and datum.name in used:
        return [DataLabel(_PREFIX + datum.name), datum]
    return [datum]


def _places(data: list[Datum]) -> dict[str, _Place]:
    """Each anchor is named after the label where it stands."""
    places, anchor, start = {}, "", 0
    for name, (offset, size) in label_extents(data).items():
        if not anchor or offset - start > _SPAN:
            anchor, start = name, offset
        places[name] = _Place(anchor, offset - start, size)
    return places
