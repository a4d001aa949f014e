"""An instruction form with its operands filled in: its text and its described meaning."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from tiler.rtl.constants import split_address
from tiler.rtl.printing import show
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, effect, effect_parts, formal, parallel, signed, substitute
from tiler.target.operands import ConstantOperand, Field, Template
from tiler.target.storage import Storage
from tiler.target.tables import Form


class Encoding(NamedTuple):
    form: Form
    read: dict[Term, Term]
    """The value of each constant operand, and the location of each register operand where it is read."""
    written: dict[Term, Term]
    """The location of each register operand where it is written."""
    modes: "dict[Term, Encoding]"

    def with_modes(self) -> "Iterator[Encoding]":
        yield self
        for alternative in self.modes.values():
            yield from alternative.with_modes()

    def location(self, operand: Term) -> Term:
        return self.written.get(operand) or self.read[operand]

    def renamed(self, names: Mapping[Term, Term]) -> "Encoding":
        read, written = (
            {key: substitute(term, names) for key, term in each.items()} for each in (self.read, self.written)
        )
        return Encoding(self.form, read, written, {key: mode.renamed(names) for key, mode in self.modes.items()})

    def template(self) -> Template:
        """The text, with each mode spliced in and each field holding a location or a constant."""
        signs = {each.term: each.signed for each in self.form.operands if isinstance(each, ConstantOperand)}
        parts: list[str | Field] = []
        for part in self.form.template:
            if isinstance(part, str):
                parts.append(part)
            elif part.term in self.modes:
                parts.extend(self.modes[part.term].template())
            elif part.term.is_constant:
                style = "signed" if signs.get(part.term) else part.style
                parts.append(Field(simplify(substitute(part.term, self.read)), style))
            else:
                parts.append(Field(self.location(part.term), part.style))
        return tuple(parts)

    def meaning(self) -> Term:
        """The instruction's RTL as it was described, before any normal form."""
        values = self._values()
        effects = []
        for location, value, guard in map(effect_parts, self.form.meaning):
            target = self.written.get(location) or substitute(location, values)
            effects.append(effect(target, substitute(value, values), substitute(guard, values)))
        return parallel(effects)

    def _values(self) -> dict[Term, Term]:
        modes = {term: substitute(mode.form.meaning[0], mode._values()) for term, mode in self.modes.items()}
        return self.written | self.read | modes


@dataclass(frozen=True)
class Writer:
    """Writes templates as the assembler reads them."""

    storage: Storage
    relocations: Mapping[str, Template]

    def text(self, template: Template, renaming: Mapping[Term, Term], spell: Callable[[str], str]) -> str:
        return "".join(
            part if isinstance(part, str) else self._field(substitute(part.term, renaming), part.style, spell)
            for part in template
        )

    def _field(self, term: Term, style: str, spell: Callable[[str], str]) -> str:
        if term.op == "register":
            return self.storage.spelling(term, style)
        if term.op == "number":
            return str(signed(term.value, term.width) if style == "signed" else term.value)
        if term.op in self.relocations:
            return self.text(self.relocations[term.op], {formal(0, term.args[0].width): term.args[0]}, spell)
        if address := split_address(term):
            return spell(address[0].name) + (f"{address[1]:+}" if address[1] else "")
        return show(term)
