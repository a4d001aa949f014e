"""Reading an instruction by the description's own templates. Those of a mnemonic become a trie when it is first met."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

from rtlgen.binary.expressions import ExpressionParser, Lexer
from rtlgen.binary.sections import Expression, Refusal
from rtlgen.encoding.functions import Values, function, unknowns
from rtlgen.encoding.inversion import Domain, solve
from rtlgen.encoding.layouts import Variant
from rtlgen.encoding.machine_code import MachineCode
from tiler.rtl.operators import UndefinedError
from tiler.rtl.terms import Term, mask, signed, variable
from tiler.target.encodings import Encoded
from tiler.target.operands import ConstantOperand, Field, ModeOperand, RegisterOperand, Template

_LETTER = re.compile(r"[\w.]")
_MOST_SPELLED_OUT = 256


class Argument(NamedTuple):
    """What stands in the place of a constant."""

    expression: Expression
    operator: Term | None = None
    """The `relocation` that is applied to it."""


class Form:
    """A variant's template, with the fields that are left to be read."""

    def __init__(self, variant: Variant, holes: Sequence[Field], known: Values) -> None:
        """`known` has the values of the fields that were spelled out, because they are part of a word."""
        self.variant, self.holes, self.known = variant, holes, known

    def operands(self, values: Values) -> Values:
        """From the value of each field. Raises Refusal."""
        if not self._solution and not self._expressions:
            return values
        given = {name: values[term] for term, name in self._expressions.items()} | values
        try:
            operands = values | {name: function(term)(given) for name, term in self._solution.items()}
            wrong = [term for term in self._expressions if function(term)(operands) != values[term]]
        except (UndefinedError, KeyError):
            wrong = list(self._expressions)
        if wrong:
            raise Refusal(f"{values[wrong[0]]} is not among the values that this operand may have")
        return operands

    @cached_property
    def _expressions(self) -> dict[Term, Term]:
        terms = (each.term for each in self.variant.template if isinstance(each, Field))
        return {each: variable(f"field {each}", each.width) for each in terms if each not in self.variant.operands}

    @cached_property
    def _solution(self) -> dict[Term, Term]:
        shown = {each.term for each in self.variant.template if isinstance(each, Field)}
        hidden = {term: each for term, each in self.variant.operands.items() if term not in shown}
        wanted = {term: Domain(isinstance(each, ConstantOperand) and each.signed) for term, each in hidden.items()}
        return solve([(name, term) for term, name in self._expressions.items()], wanted)

    def in_range(self, hole: Field, value: int, word: int) -> int:
        """The bits of a number that was written for this field. Raises Refusal."""
        operand, width = self.variant.operands.get(hole.term), hole.term.width
        is_signed = hole.style == "signed" or (isinstance(operand, ConstantOperand) and operand.signed)
        least, most = (-(1 << width - 1), mask(width - 1)) if is_signed else (0, mask(width))
        # Arithmetic on words wraps round, so a word may be written with either sign.
        is_word = -(1 << word - 1) <= value <= mask(word)
        readings = (value, signed(value & mask(word), word), value & mask(word)) if is_word else (value,)
        if not any(least <= each <= most for each in readings):
            raise Refusal(f"{value} is out of range; this operand goes from {least} to {most}")
        return next(each for each in readings if least <= each <= most) & mask(width)


class Match(NamedTuple):
    form: Form
    arguments: tuple[int | Argument, ...]
    """For each hole. A register is its number."""


@dataclass(slots=True)
class _Node:
    words: "dict[str, _Node]" = field(default_factory=dict)
    registers: "dict[int, tuple[dict[str, int], _Node]]" = field(default_factory=dict)
    constant: "_Node | None" = None
    forms: list[Form] = field(default_factory=list)


class Templates:
    def __init__(self, code: MachineCode) -> None:
        self._code = code
        spaces = code.storage.spaces.values()
        self.lexer = Lexer(name for space in spaces for names in space.spellings.values() for name in names)
        self._tries: dict[str, _Node] = {}
        self._spellings: dict[tuple[tuple[Term, ...], str], dict[str, int]] = {}
        self._operators = [(each, *self._around(template)) for each, template in code.encodings.operators]
        self.instructions: dict[str, list[Encoded]] = {}
        """By each first word that they may have."""
        for each in code.encodings.instructions:
            for word in dict.fromkeys(self._first_word(text) for text in self._openings(each.template, each)):
                self.instructions.setdefault(word, []).append(each)

    def _first_word(self, text: str) -> str:
        return "".join(self.lexer.words(text.lower())[:1])

    def _around(self, template: Template) -> tuple[list[str], list[str]]:
        before, _, after = "".join(each if isinstance(each, str) else "\0" for each in template).lower().partition("\0")
        return self.lexer.words(before), self.lexer.words(after)

    def _openings(self, template: Template, owner: Encoded) -> Iterator[str]:
        """The ways in which it may start, up to a space."""
        if not template or (isinstance(part := template[0], str) and " " in part.lstrip()):
            yield "".join(each for each in template[:1] if isinstance(each, str))
            return
        part, operands = template[0], {each.term: each for each in owner.operands}
        if isinstance(part, str):
            heads = [part]
        elif isinstance(mode := operands.get(part.term), ModeOperand):
            alternatives = self._code.encodings.modes[mode.mode]
            heads = [head for each in alternatives for head in self._openings(each.template, each)]
        else:
            heads = list(self._spelled_out(part, operands.get(part.term)) or [" "])
        for head in heads:
            yield from [head] if " " in head else (head + each for each in self._openings(template[1:], owner))

    def _spelled_out(self, hole: Field, operand: object) -> dict[str, int]:
        if isinstance(operand, RegisterOperand):
            return self._registers(operand, hole.style)
        width, is_signed = hole.term.width, hole.style == "signed" or getattr(operand, "signed", False)
        free, values = list(unknowns(hole.term)), set()
        if 1 << sum(each.width for each in free) <= _MOST_SPELLED_OUT:
            for row in product(*(range(1 << each.width) for each in free)):
                with suppress(UndefinedError):
                    values.add(function(hole.term)(dict(zip(free, row))))
        return {str(signed(each, width) if is_signed else each): each for each in sorted(values)}

    def _registers(self, operand: RegisterOperand, style: str) -> dict[str, int]:
        if (key := (operand.registers, style)) not in self._spellings:
            names = self._code.storage.spaces[operand.registers[0].register.space].spellings[style]
            self._spellings[key] = {names[each.register.cell].lower(): each.register.cell for each in operand.registers}
        return self._spellings[key]

    def _trie(self, mnemonic: str) -> _Node:
        if mnemonic not in self._tries:
            root = self._tries[mnemonic] = _Node()
            for instruction in self.instructions[mnemonic]:
                for variant in self._code.catalogue.variants(instruction):
                    for template, known in self._without_glued_fields(variant):
                        if isinstance(template[0], str) and self._first_word(template[0]) == mnemonic:
                            self._insert(root, variant, template, known)
        return self._tries[mnemonic]

    def _without_glued_fields(self, variant: Variant) -> Iterator[tuple[list[str | Field], Values]]:
        """A field that is part of a word is spelled out, with each value in turn."""
        parts = _merged(variant.template)
        edges = ["", *(each if isinstance(each, str) else "" for each in parts), ""]
        choices = {
            at: list(spellings.items())
            for at, each in enumerate(parts)
            if isinstance(each, Field) and _LETTER.search(edges[at][-1:] + edges[at + 2][:1])
            if (spellings := self._spelled_out(each, variant.operands.get(each.term)))
        }
        for row in product(*choices.values()):
            chosen = dict(zip(choices, row))
            known = {each.term: chosen[at][1] for at, each in enumerate(parts) if at in chosen and type(each) is Field}
            yield _merged([chosen[at][0] if at in chosen else each for at, each in enumerate(parts)]), known

    def _insert(self, node: _Node, variant: Variant, template: Sequence[str | Field], known: Values) -> None:
        for part in template:
            if isinstance(part, str):
                for word in self.lexer.words(part.lower()):
                    node = node.words.get(word) or node.words.setdefault(word, _Node())
            elif isinstance(operand := variant.operands.get(part.term), RegisterOperand):
                names = self._registers(operand, part.style)
                node = node.registers.setdefault(id(names), (names, _Node()))[1]
            else:
                node.constant = node = node.constant or _Node()
        node.forms.append(Form(variant, [each for each in template if isinstance(each, Field)], known))

    def matches(self, words: list[str], parser: ExpressionParser) -> list[Match]:
        """Every way to read a statement whose first word is among `instructions`."""
        lowered, found = [each.lower() for each in words], []
        pending: list[tuple[_Node, int, tuple[int | Argument, ...]]] = [(self._trie(lowered[0]), 0, ())]
        while pending:
            node, at, arguments = pending.pop()
            if at == len(words):
                found += [Match(each, arguments) for each in node.forms]
                continue
            word = lowered[at]
            if node.constant and word not in self.lexer.registers:
                pending += [
                    (node.constant, end, (*arguments, e)) for e, end in self._constants(words, lowered, at, parser)
                ]
            for names, following in node.registers.values():
                if word in names:
                    pending.append((following, at + 1, (*arguments, names[word])))
            if word in node.words:
                pending.append((node.words[word], at + 1, arguments))
        return found

    def _constants(
        self, words: list[str], lowered: list[str], at: int, parser: ExpressionParser
    ) -> Iterator[tuple[Argument, int]]:
        if plain := parser.parse(words, at):
            yield Argument(plain[0]), plain[1]
        for operator, before, after in self._operators:
            if lowered[at : at + len(before)] == before:
                inner = parser.parse(words, at + len(before)) if before else plain
                if inner and lowered[inner[1] : inner[1] + len(after)] == after:
                    yield Argument(inner[0], operator), inner[1] + len(after)

    def usages(self, mnemonic: str) -> list[str]:
        """For a message."""
        texts = (
            "".join(e if isinstance(e, str) else _shown(e) for e in each.template)
            for each in self.instructions[mnemonic]
        )
        return list(dict.fromkeys(texts))


def _shown(hole: Field) -> str:
    return f"{{{hole.term}}}"


def _merged(template: Sequence[str | Field]) -> list[str | Field]:
    parts: list[str | Field] = []
    for each in template:
        if isinstance(each, str) and parts and isinstance(parts[-1], str):
            parts[-1] += each
        else:
            parts.append(each)
    return parts
