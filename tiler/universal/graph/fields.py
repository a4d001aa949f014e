"""What a field of a word holds, seen through the shifts and masks that only move it about.

The same reading is made of an instruction's RTL and of the program, so that the two can be compared.
"""

from typing import NamedTuple

from tiler.rtl.terms import Term, mask
from tiler.universal.graph.meanings import Meanings

Shape = tuple[object, ...]
"""An operator and its operands, each a shape, a number, or the place of a field in a list, as a string."""

_FURTHEST = 16


class Field(NamedTuple):
    word: Term
    lowest: int


class Fields:
    def __init__(self, meanings: Meanings, width: int) -> None:
        self._meanings, self.width = meanings, width

    def origin(self, field: Field) -> Field | None:
        """The field that this one is a copy of, or None if it is zero."""
        for _ in range(_FURTHEST):
            if not self._ones(field):
                return None
            if not (source := self._source(self._meanings.opened(field.word), field.lowest)):
                break
            field = source
        return field

    def computation(self, word: Term, lowest: int) -> tuple[Shape, tuple[Field, ...]] | None:
        """How a field is computed from others of its width, if it depends on nothing else."""
        operands: list[Field] = []
        field = self.origin(Field(word, lowest))
        shape = field and self._shape(self._meanings.opened(field.word), field.lowest, operands)
        return (shape, tuple(operands)) if shape else None

    def _ones(self, field: Field) -> int:
        return self._meanings.ones(field.word) >> field.lowest & mask(self.width)

    def _source(self, term: Term, lowest: int) -> Field | None:
        op, args, end = term.op, term.args, lowest + self.width
        if op in ("lobits", "sx", "zx") and end <= args[0].width:
            return Field(args[0], lowest)
        if op not in ("shl", "shrl", "shra", "and", "or", "xor", "add"):
            return None
        x, y = args[0], self._meanings.constant(args[1])
        if op in ("or", "xor", "add"):
            if op == "add" and self._meanings.ones(x) & self._meanings.ones(y):
                return None
            rest = [field for field in (Field(x, lowest), Field(y, lowest)) if self._ones(field)]
            return rest[0] if len(rest) == 1 else None
        if y.op != "number":
            return None
        if op == "and":
            return None if self._ones(Field(x, lowest)) & ~(y.value >> lowest) else Field(x, lowest)
        lowest += -y.value if op == "shl" else y.value
        return Field(x, lowest) if 0 <= lowest <= term.width - self.width else None

    def _shape(self, term: Term, lowest: int, operands: list[Field]) -> Shape | None:
        meanings = self._meanings
        if term.op in ("add", "sub"):
            x, y = (meanings.ones(arg) & mask(lowest) for arg in term.args)
            carries = y and (x or term.op == "sub")
            fields = [self.origin(Field(arg, lowest)) for arg in term.args]
            if carries or not all(fields):
                return None
            fields = sorted(fields, key=repr) if term.op == "add" else fields
            operands += [field for field in dict.fromkeys(fields) if field and field not in operands]
            return (term.op, *(str(operands.index(field)) for field in fields if field))
        if term.op != "select" or lowest:
            return None
        # A bound on a sum of whole fields. The sum cannot overflow the word, so it may be compared with either sign.
        condition, chosen, other = meanings.oriented(term).args
        bound, total = meanings.constant(chosen), meanings.opened(other)
        if condition.op not in ("gt", "gtu") or meanings.opened(condition.args[0]) is not total or total.op != "add":
            return None
        if bound.op != "number" or bound.value > mask(self.width) or condition.args[1].op != "number":
            return None
        is_whole = all(meanings.ones(arg) <= mask(self.width) for arg in total.args) and self.width < term.width - 1
        inner = (
            self._shape(total, 0, operands) if is_whole and bound.value - condition.args[1].value in (0, 1) else None
        )
        return inner and ("at most", bound.value, inner)
