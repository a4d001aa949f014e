"""What symbols and slots stand for, and which bytes are private.

Private bytes are those that no pointer can reach: stack arguments, global variables, and slots whose addresses never
escape. Execution keeps them as it keeps registers. Every formula that is made from such an address bears its mark, so
an escape cannot go unseen.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import inf
from typing import NamedTuple

from rtlgen.validate.failures import EscapeError, UnprovedError
from rtlgen.validate.symbolic.algebra import plus
from rtlgen.validate.symbolic.formulas import PARTIAL, Formula, Symbol, node
from rtlgen.validate.symbolic.memory import Place
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.rtl.unit import Align, DataLabel, Unit, Zeros

_HIDDEN = 2
"""The mark of a private area that is no slot, and so may never escape."""
_SECTION_ALIGNMENT = 8


class Label(NamedTuple):
    """A place in a run of data whose layout is known."""

    run: str
    offset: int
    size: int
    """Of the whole run."""


def data_labels(unit: Unit) -> dict[str, Label]:
    found: dict[str, Label] = {}
    for section, data in unit.sections.items():
        offsets, here, first = dict[str, int](), 0, 0
        for index, datum in enumerate([*data, None]):
            if datum is None or (isinstance(datum, Align) and datum.boundary > _SECTION_ALIGNMENT):
                found |= {name: Label(f"{section} {first}", at, here) for name, at in offsets.items()}
                offsets, here, first = {}, 0, index
            elif isinstance(datum, DataLabel):
                offsets[datum.name] = here
            elif isinstance(datum, Align):
                here += -here % datum.boundary
            elif isinstance(datum, Term):
                here += datum.width // 8
            else:
                here += datum.size if isinstance(datum, Zeros) else len(datum)
    replaceable = {name for name, each in unit.attributes.items() if each.is_weak or each.is_preemptible}
    return {name: each for name, each in found.items() if name not in replaceable}


class Addresses:
    """For the two sides of one pass. `variables` has the size of each global variable that the procedure mentions.

    `unnamed` is the offset from `frame` at which the variadic arguments start, if a `va_list` leads to them.
    """

    def __init__(
        self,
        word: int,
        labels: Mapping[str, Label],
        variables: Mapping[str, int],
        public: set[str],
        unnamed: int | None,
    ) -> None:
        self._word, self._labels, self._public = word, labels, public
        self._unnamed = inf if unnamed is None else unnamed
        self.frame = self._new(Symbol("frame", 0, True), _HIDDEN * (unnamed is None))
        self.stack = self._new(Symbol("stack", 0, True), _HIDDEN)
        """The stack pointer, until the frame is laid out."""
        self.variables = {name: self._new(Symbol(name, size), _HIDDEN) for name, size in variables.items()}
        self.slots: dict[str, Formula] = {}
        self._exposed: list[tuple[int, int]] = []
        """Once the frame is laid out, the public slots: their first bytes and their ends, from `frame`."""
        self._marked: dict[int, str] = {}

    def _new(self, symbol: Symbol, marks: int = 0) -> Formula:
        return node("symbol", self._word, (), symbol, marks)

    def symbol(self, name: str) -> Formula:
        if label := self._labels.get(name):
            return plus(self._new(Symbol(label.run, label.size)), label.offset)
        return self.variables.get(name) or self._new(Symbol(name))

    def add_slots(self, before: Procedure, after: Procedure, stack_alignment: int) -> None:
        for name, slot in (before.slots | after.slots).items():
            mark = 0 if name in self._public else _HIDDEN << 1 + len(self._marked)
            size = before.slots.get(name, slot).size
            self.slots[name] = self._new(Symbol(name, max(size, slot.size), True), mark)
            if mark:
                self._marked[mark] = name
            elif slot.size < size:
                raise UnprovedError(f"the slot {name} has shrunk")
        if after.frame.is_laid_out:
            self._lay_out(after, stack_alignment)

    def _lay_out(self, procedure: Procedure, stack_alignment: int) -> None:
        self.frame = self._new(self.frame.value)
        for name in sorted(self._public & procedure.frame.offsets.keys()):
            offset, (size, alignment) = procedure.frame.offsets[name], procedure.slots[name]
            if offset % alignment or stack_alignment % alignment or offset + size > min(self._unnamed, 0):
                raise UnprovedError(f"the slot {name} is misplaced in the frame")
            self.slots[name] = plus(self.frame, offset)
            self._exposed += [(offset, offset + size)] * (size > 0)
        if any(end > start for (_, end), (start, _) in pairwise(sorted(self._exposed))):
            raise UnprovedError("two slots overlap in the frame")

    @property
    def lowest_exposed(self) -> float:
        """Where, from `frame`, the bytes start that others may reach."""
        return min(0, self._unnamed, *(start for start, _ in self._exposed))

    def is_private(self, place: Place) -> bool:
        base = place.base
        if base is self.frame:
            top = place.offset + place.width // 8
            return top <= self._unnamed and not any(start < top and place.offset < end for start, end in self._exposed)
        if base.op == "symbol" and base.marks and (base is self.stack or place.is_in_object):
            return True
        self.publish((base,))
        return False

    def exists(self, place: Place) -> bool:
        """Whether public bytes are there whatever the program does."""
        if place.base is self.frame:
            return any(start <= place.offset <= end - place.width // 8 for start, end in self._exposed)
        return place.is_in_object

    def publish(self, values: Iterable[Formula]) -> None:
        """These values go where execution cannot follow them."""
        for each in values:
            if each.marks > PARTIAL:
                if each.marks & _HIDDEN:
                    raise UnprovedError("the address of a stack argument or of a global variable escapes")
                raise EscapeError([name for mark, name in self._marked.items() if each.marks & mark])
