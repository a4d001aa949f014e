"""The tables that the run-time interface reads, as words. The structures are in cmm/runtime/activations.c.

Every procedure that calls has a record, so that a walk can step over its frame. A call has one only if it
has something to add, and one without a record is taken not to expose the variables.
"""

from collections.abc import Iterable, Sequence

from tiler.abi.passing import continuation_layout, plus
from tiler.rtl.exits import Call, Transfer, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, number, symbol
from tiler.rtl.unit import DataLabel, Datum
from tiler.target.backend import Backend

Word = int | str | Term
"""A number, the name of a private symbol, or a constant."""

_WORD, _TWO_WORDS, _SINGLE, _DOUBLE = range(4)
_CALL_NUMBER, _INCOMPLETE = -2, -1
"""Rows that follow a site's variables."""


class Tables:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.layout, self.backend = procedure, procedure.frame, backend
        self.calls = {
            block.label: (block.exit.call, block.exit.popped)
            for block in procedure.blocks.values()
            if procedure.has_stack_map
            and isinstance(block.exit, Transfer)
            and block.exit.call
            and not block.exit.is_barrier
        }
        self.return_labels = {
            label: f"{label}.return"
            for label, (call, popped) in self.calls.items()
            if popped or call.spans or call.unwinds_to or call.number or self._lists_variables(call)
        }
        """For each block whose call has a record, the label that must follow the call instruction."""
        self.landings = {label: index for index, label in enumerate(self.layout.landings)}
        self.details: list[Datum] = []
        """The arrays that the procedure's record points to."""
        self._arrays: dict[tuple[Word, ...], str] = {}
        self._has_incomplete_site = False

    def record(self, start: str, end: str) -> list[Datum]:
        """The procedure's record, given labels for the ends of its code. Fills `details`."""
        layout = self.layout
        assert layout.return_offset is not None
        labels = [(layout.offsets[slot], boundary, offset) for slot, boundary, offset in layout.stack_labels]
        sites = [self._site(name, *self.calls[label]) for label, name in self.return_labels.items()]
        cut_from: dict[str, list[Call]] = {label: [] for label in self.landings}
        for call, _ in self.calls.values():
            for label in call.cuts_to:
                cut_from[label].append(call)
        landings = [self._landing(label, calls) for label, calls in cut_from.items()]
        frame = start, end, layout.size, layout.return_offset, layout.popped, layout.variable_count
        return self._data((*frame, *self._array(labels), *self._array(sites), *self._array(landings)))

    def notice(self, start: str) -> list[Datum]:
        """What the library needs to warn that it cannot find something, if that may happen. Follows `record`."""
        procedure = self.procedure
        hides_stack_data = bool(self.layout.stack_labels) and not procedure.may_be_walked
        unrecorded = len(self.return_labels) < len(self.calls) and self.layout.variable_count
        if not (hides_stack_data or unrecorded or self._has_incomplete_site):
            return []
        return [*self._data([start]), bytes([hides_stack_data]) + procedure.name.encode() + b"\0"]

    def _lists_variables(self, call: Call) -> bool:
        return bool(call.saved_variables or (self.layout.variable_count and self.procedure.is_safepoint(call)))

    def _site(self, address: str, call: Call, popped: int) -> tuple[Word, ...]:
        unwinds = [(self.landings[label],) for label in call.unwinds_to]
        variables = self._variables([call], call.number or None)
        left = plus(symbol(address, self.backend.storage.word), -self.backend.conventions.return_offset)
        return left, popped, *self._array(call.spans), *variables, *self._array(unwinds)

    def _landing(self, label: str, calls: list[Call]) -> tuple[Word, ...]:
        """An activation found from a continuation may be at any of the calls that cut to it."""
        spans = [span for span in calls[0].spans if all(span in call.spans for call in calls)] if calls else []
        current_call = self.layout.offsets.get(self.layout.current_call or "")
        site = label, 0, *self._array(spans), *self._variables(calls, current_call), 0, 0
        values = self.layout.landings[label]
        places = continuation_layout(values, self.backend).places
        parameters = [(place.offset, _parameter_type(value)) for value, place in zip(values, places)]
        return *site, self.layout.offsets[self.procedure.continuations[label]], *self._array(parameters)

    def _variables(self, calls: list[Call], call_number: int | None) -> tuple[Word, Word]:
        """The number and offset of each variable that all these calls save."""
        slots = enumerate(zip(*(call.saved_variables for call in calls)))
        rows = [(index, self.layout.offsets[each[0]]) for index, each in slots if each[0] and all(each)]
        alike = all(
            self.procedure.is_safepoint(call) and call.saved_variables == calls[0].saved_variables for call in calls
        )
        if call_number is not None:
            rows.append((_CALL_NUMBER, call_number))
        elif self.layout.variable_count and not alike:
            rows.append((_INCOMPLETE, 0))
            self._has_incomplete_site = True
        return self._array(rows)

    def _array(self, rows: Sequence[Sequence[Word]]) -> tuple[Word, Word]:
        """A count and an address. Equal arrays are shared."""
        words = tuple(word for row in rows for word in row)
        if words and words not in self._arrays:
            self._arrays[words] = f"{self.procedure.prefix}table{len(self._arrays)}"
            self.details += (DataLabel(self._arrays[words]), *self._data(words))
        return len(rows), self._arrays.get(words, 0)

    def _data(self, words: Iterable[Word]) -> list[Datum]:
        width = self.backend.storage.word
        return [
            each if isinstance(each, Term) else symbol(each, width) if isinstance(each, str) else number(each, width)
            for each in words
        ]


def _parameter_type(value: Value) -> int:
    if value.kind == "float":
        return _SINGLE if sum(term.width for term in value.terms()) == 32 else _DOUBLE
    return _TWO_WORDS if value.high else _WORD
