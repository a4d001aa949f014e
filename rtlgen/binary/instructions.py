"""Choosing an instruction's encoding: the shortest that fits or, where only the linker can tell, the roomiest."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from rtlgen.binary import elf
from rtlgen.binary.pieces import Relocator, check_difference
from rtlgen.binary.sections import Refusal, Section, Value, evaluate, named
from rtlgen.binary.templates import Argument, Match
from rtlgen.encoding.functions import Values, function, holds, unknowns
from rtlgen.encoding.layouts import Layout
from rtlgen.encoding.relocations import Site, site_of
from tiler.rtl.terms import Term, formal, mask
from tiler.support.diagnostics import Position
from tiler.target.encodings import RelocationType
from tiler.target.operands import ConstantOperand


class _Symbolic(NamedTuple):
    """An operand that is not a plain number."""

    term: Term
    value: Value
    operator: Term | None


class _Reading(NamedTuple):
    """A match, with its expressions evaluated."""

    match: Match
    values: Values
    symbolic: list[_Symbolic]


class _Choice(NamedTuple):
    data: bytes
    relocations: Sequence[tuple[RelocationType, Value, Site]]

    @property
    def room(self) -> int:
        return sum(len(places) for _, _, site in self.relocations for _, _, places in site.placed)


def is_settled(matches: Sequence[Match]) -> bool:
    """Whether its bytes are the same wherever it is, and whatever else is assembled."""
    return all(
        isinstance(each, int) or (isinstance(each.expression, int) and not _is_label(match, hole.term))
        for match in matches
        for hole, each in zip(match.form.holes, match.arguments)
    )


def _is_label(match: Match, term: Term) -> bool:
    operand = match.form.variant.operands.get(term)
    return isinstance(operand, ConstantOperand) and operand.is_label


class Instruction:
    __slots__ = ("_matches", "_relocator", "_sizes", "is_growing", "position", "size")

    def __init__(self, position: Position, relocator: Relocator, matches: Sequence[Match]) -> None:
        self.position, self._relocator, self._matches = position, relocator, matches
        sizes = [each.size for match in matches for each in match.form.variant.layouts]
        if not sizes:
            raise Refusal(
                f"the description gives this form of `{matches[0].form.variant.constructor.name}` no encoding"
            )
        self._sizes = min(sizes), max(sizes)
        self.size = min(sizes)
        self.is_growing = self.size < max(sizes)

    def measure(self, section: Section, address: int) -> int:
        """It never shrinks, so relaxation ends."""
        if self.is_growing:
            try:
                choice = self._choose(section, address)
            except Refusal:
                return self.size  # It may fit once other addresses have settled.
            self.size = len(choice.data)
            self.is_growing = self.size < self._sizes[1] and not choice.relocations
        return self.size

    def finish(self, section: Section, address: int) -> bytes:
        choice = self._choose(section, address)
        if not choice.relocations:
            return choice.data
        data = bytearray(choice.data)
        for kind, value, site in choice.relocations:
            self._relocator.relocate(kind, value, section, data, address, site.offset)
        return bytes(data)

    def _choose(self, section: Section, address: int) -> _Choice:
        best: _Choice | None = None
        refusals = []
        for match in self._matches:
            try:
                reading = self._read(match, section)
                choice = self._choose_layout(reading, section, address)
            except Refusal as refusal:
                refusals.append(refusal)
                continue
            if best is None or (-choice.room, len(choice.data)) < (-best.room, len(best.data)):
                best = choice
        if best is None:
            raise refusals[-1]
        return best

    def _read(self, match: Match, section: Section) -> _Reading:
        form, word = match.form, self._relocator.code.storage.word
        values, symbolic = dict(form.known), []
        for hole, argument in zip(form.holes, match.arguments):
            bits, term = argument, hole.term
            if isinstance(bits, Argument):
                value, operator = evaluate(bits.expression), bits.operator
                if operator and (operator.width != term.width or _is_label(match, term)):
                    raise Refusal(f"`{operator.op[1:]}` does not suit this operand")
                if _is_label(match, term) or not value.is_number:
                    if term not in form.variant.operands:
                        raise Refusal(f"this operand needs a number, but {named(value)} is not one")
                    check_difference(value, section)
                    symbolic.append(_Symbolic(term, value, operator))
                    bits = 0
                elif operator:
                    bits = function(operator)({formal(0, word): value.offset & mask(word)})
                else:
                    bits = form.in_range(hole, value.offset, word)
            if values.setdefault(term, bits) != bits:
                raise Refusal("this instruction needs the same operand in two places")
        return _Reading(match, form.operands(values), symbolic)

    def _choose_layout(self, reading: _Reading, section: Section, address: int) -> _Choice:
        best: _Choice | None = None
        for layout in reading.match.form.variant.layouts:
            if layout.size >= self.size and (choice := self._attempt(reading, layout, section, address)):
                if not choice.relocations:
                    return choice
                best = best if best and best.room >= choice.room else choice
        if best is None:
            raise Refusal(self._why_not(reading, section, address))
        return best

    def _attempt(self, reading: _Reading, layout: Layout, section: Section, address: int) -> _Choice | None:
        values, word = reading.values, self._relocator.code.storage.word
        relocations, unchecked = [], set[Term]()
        for term, value, operator in reading.symbolic:
            site = site_of(layout, term)
            origin = next((each.origins[term] for each in layout.disjuncts if term in each.origins), None)
            is_known = self._is_near(value, section) if origin else value.is_number
            if is_known and not (origin and site and self._is_left_to_linker(site, operator, value)):
                values = values | {term: (value.offset + (value.plus.address if value.plus else 0)) & mask(word)}
                continue
            if site is None or (origin and value.minus):
                return None
            if (kind := self._relocator.operand_type(site, operator, value)) is None:
                return None
            if origin:
                base = function(origin.base)(layout.with_address({}, address))
                value, values = value._replace(minus=section.label_at(base)), values | {term: base}
            relocations.append((kind, value, site))
            unchecked |= site.definitions.keys()
        data = layout.encode(values, address & mask(word), unchecked)
        return None if data is None else _Choice(data, relocations)

    def _is_near(self, value: Value, section: Section) -> bool:
        """A linker may replace a global symbol. As in GNU as, that is forgone where it would cost a short jump."""
        if value.plus is None or value.plus.section is not section or value.minus or value.suffix:
            return False
        binding = value.plus.binding
        return not binding or (binding == elf.Binding.GLOBAL and self._sizes[0] < self._sizes[1])

    def _is_left_to_linker(self, site: Site, operator: Term | None, value: Value) -> bool:
        """As in GNU as, a sequence that the ABI relocates as one is, since a linker may shorten it."""
        ends = site.layout.boundaries
        if len({bisect_right(ends, each.start) for each in site.placed}) == 1:
            return False
        kind = self._relocator.operand_type(site, operator, value)
        return bool(kind and not kind.is_private)

    def _why_not(self, reading: _Reading, section: Section, address: int) -> str:
        variant = reading.match.form.variant
        if not variant.layouts:
            return f"the description gives this form of `{variant.constructor.name}` no encoding"
        for _, value, _ in reading.symbolic:
            if value.plus and self._is_near(value, section):
                distance = value.plus.address + value.offset - address
                return f"{named(value)} is {distance} bytes away, which this instruction cannot reach"
        known = reading.values.keys() - {each.term for each in reading.symbolic}
        for each in variant.constraints:
            if unknowns(each) <= known and not holds(each, reading.values):
                condition = f"`{each}`" if len(str(each)) < 60 else "the description's `when`"
                return f"these operands are not allowed, since {condition} must hold"
        for _, value, _ in reading.symbolic:
            if not value.is_number:
                return f"no relocation puts {named(value)}{value.suffix} in this operand"
        return "these operands do not fit the instruction"
