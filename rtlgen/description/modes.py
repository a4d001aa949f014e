"""Elaborates modes: operands that have alternatives."""

import math
from collections.abc import Sequence
from functools import cache, partial

from rtlgen.description.blocks import Reader
from rtlgen.description.constructors import ConstructorBuilder
from rtlgen.description.effects import place_kinds
from rtlgen.description.encodings import Tokens
from rtlgen.description.faults import DEEPEST_MODE, MOST_FORMS, Consequence, Fault, either
from rtlgen.description.machine import Constructor
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.values import Indexed, Scope, Value, as_list, mismatch
from tiler.rtl.terms import Term, variable
from tiler.target.operands import ModeOperand

_Key = tuple[int | str, ...]


class Modes:
    """Modes belong to the whole description, even when a family declares them."""

    def __init__(self, reader: Reader, tokens: Tokens, outermost: Scope) -> None:
        self._reader, self._operands, self._outermost = reader, tokens.operands, outermost
        self._tokens = tokens
        self.alternatives: dict[str, tuple[Constructor, ...]] = {}
        self._families: dict[str, dict[_Key, Term | None]] = {}
        self._used: set[str] = set()

    def note_uses(self, constructor: Constructor) -> None:
        self._used.update(_modes_of(constructor))

    def declare(self, declaration: Declaration, scope: Scope) -> None:
        name, indices = declaration.node.parts
        key = self._reader.evaluator.expect(indices, scope, lambda value: _key(as_list(value))) if indices else ()
        members = self._family(name, is_indexed=bool(key))
        term = members.get(key)
        failures = self._reader.failures
        found = self._read_alternatives(declaration, scope, "_".join((name.text, *map(str, key))), term)
        if not found:
            members.setdefault(key, None)
            if self._reader.failures > failures:
                return
            raise Fault("a mode needs at least one alternative", name.position)
        values = [each.value for each in found if each.value]
        places = self._reader.evaluator.places
        kinds = frozenset().union(*(place_kinds(value, places) for value in values))
        if term is None:
            term = members[key] = variable(self._operands.fresh_name(_identifier(name.text, key)), values[0].width)
            self._operands.by_term[term] = ModeOperand(term, term.name)
            self.alternatives[term.name], places[term] = tuple(found), kinds
            if not key:
                self._outermost.names[name.text] = term
        else:
            self._extend(term, found, kinds)

    def check_expansion(self, instructions: Sequence[Constructor]) -> None:
        """Refuses an instruction whose modes multiply beyond what later passes could enumerate."""

        @cache
        def choices(mode: str, depth: int) -> int:
            if depth > DEEPEST_MODE:
                raise Fault(f"the modes of this instruction are nested deeper than the limit of {DEEPEST_MODE}")
            return min(sum(forms(each, depth) for each in self.alternatives[mode]), MOST_FORMS + 1)

        def forms(constructor: Constructor, depth: int) -> int:
            return math.prod(choices(mode, depth + 1) for mode in _modes_of(constructor))

        for instruction in instructions:
            with self._reader.recovering(instruction.position):
                if forms(instruction, 0) > MOST_FORMS:
                    raise Fault(f"its modes give this instruction more than the limit of {MOST_FORMS} forms")

    def _family(self, name: Node, *, is_indexed: bool) -> dict[_Key, Term | None]:
        if name.text not in self._families:
            members: dict[_Key, Term | None] = {}
            title = f"a family of modes, which needs an index, as in `{name.text}[…]`"
            family = Indexed(title, lambda indices: _member(name.text, members, indices))
            self._outermost.declare(name.text, family, name.position)
            if not is_indexed:
                self._outermost.names[name.text] = None
            self._families[name.text] = members
        members = self._families[name.text]
        if any(bool(key) != is_indexed for key in members):
            raise Fault(f"`{name.text}` cannot be both a mode and a family of modes", name.position)
        return members

    def _read_alternatives(
        self, declaration: Declaration, scope: Scope, name: str, term: Term | None
    ) -> list[Constructor]:
        found: list[Constructor] = []

        def handle(line: Declaration, inner: Scope) -> None:
            if line.node.kind == "operand":
                self._operands.declare(line.node, inner)
                return
            if line.node.kind != "constructor":
                raise Fault('a mode holds alternatives, such as `"({ra})" is ra`; move this out of it')
            self._reader.count_member()
            first = term or (found[0].value if found else None)
            builder = ConstructorBuilder(self._tokens, line.node, inner)
            found.append(builder.alternative(name, first.width if first else None))
            self.note_uses(found[-1])

        inner, plain = Scope(scope), declaration.names[0]
        if self._outermost.names[plain] is None:
            # Until it has an alternative a mode has no term, and a use of it would pass for a reported mistake.
            inner.names[plain] = Indexed("the mode that is being declared", partial(_member, plain, {}))
        self._reader.read(declaration.block, Scope(inner), handle)
        return found

    def _extend(self, term: Term, found: list[Constructor], kinds: frozenset[str]) -> None:
        name, places = term.name, self._reader.evaluator.places
        reached = [mode for each in found for mode in _modes_of(each)]
        for mode in reached:
            if mode == name:
                raise Fault(f"with these alternatives, `{name}` would contain itself")
            inner = dict.fromkeys(mode for each in self.alternatives[mode] for mode in _modes_of(each))
            reached += [each for each in inner if each not in reached]
        if name in self._used and not kinds <= places[term]:
            raise Fault(f"`{name}` is in use as {either(sorted(places[term]))} only; add these before its first use")
        self.alternatives[name] += tuple(found)
        for operand in self._operands.by_term.values():
            if isinstance(operand, ModeOperand) and operand.mode == name:
                places[operand.term] |= kinds


def _modes_of(constructor: Constructor) -> list[str]:
    return [each.mode for each in constructor.operands if isinstance(each, ModeOperand)]


def _key(indices: Sequence[Value]) -> _Key:
    for each in indices:
        if not isinstance(each, int | str):
            raise mismatch("a number or a string", each)
    return tuple(each for each in indices if isinstance(each, int | str))


def _identifier(name: str, key: _Key) -> str:
    return "".join(c if c.isalnum() else "_" for c in "_".join((name, *map(str, key))))


def _member(name: str, members: dict[_Key, Term | None], indices: Sequence[Value]) -> Term:
    key = _key(indices)
    if key not in members:
        raise Fault(f"the mode `{name}[{', '.join(map(str, key))}]` is not declared")
    term = members[key]
    if term is None:
        raise Consequence
    return term
