"""Evaluates the syntax of an expression to a value: inlines functions, and infers widths as it goes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, TypeVar

from rtlgen.description import builtins, effects, strings
from rtlgen.description.faults import MOST_STEPS, Consequence, Exhausted, Fault, count, suggestion
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.registers import Registers
from rtlgen.description.values import (
    Effects,
    Function,
    Indexed,
    Open,
    Range,
    Scope,
    Value,
    as_integer,
    as_list,
    as_truth,
    as_width,
    check_length,
    describe,
    mismatch,
    splice,
)
from rtlgen.description.widths import agree, application, fit, settle, survey
from tiler.rtl.operators import apply
from tiler.rtl.terms import BOOL, Term, leaves, make, memory, pc, undefined
from tiler.support.diagnostics import Position
from tiler.target.encodings import EQUATION, SEQUENCE

T = TypeVar("T")


class Evaluator:
    """A method `_kind` evaluates each kind of node, and takes the node's parts."""

    def __init__(self, registers: Registers) -> None:
        self.registers = registers
        self.word = 0
        """Zero until it is declared; till then there are only plain values."""
        self.predeclared = Scope(None, {"true": True, "false": False})
        self.places: dict[Term, frozenset[str]] = {}
        self.lost: set[str] = set()
        """What a mistake has lost, of "names", "registers" and the "word". That they are missing is no news."""
        self._steps = 0

    def set_word(self, word: int) -> None:
        self.word = word
        self.predeclared.names |= builtins.predeclared(word)
        self.predeclared.names["join"] = Function(
            "join", 2, lambda separator, members: strings.join(separator, members, self.registers.spaces, word)
        )

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MOST_STEPS:
            raise Exhausted(f"the description takes more than the limit of {MOST_STEPS} steps to expand")

    def evaluate(self, node: Node, scope: Scope) -> Value:
        try:
            self.spend(1)
            value: Value = getattr(self, "_" + node.kind)(scope, *node.parts)
            if isinstance(value, tuple):
                self.spend(len(value) // 2)
        except Fault as fault:
            fault.position = fault.position or node.position
            raise
        if isinstance(value, Open) and value.position is None:
            value.position = node.position
        return value

    def expect(self, node: Node, scope: Scope, convert: Callable[[Value], T]) -> T:
        """Evaluates and converts, and blames this node for a failure of either."""
        value = self.evaluate(node, scope)
        try:
            return convert(value)
        except Fault as fault:
            fault.position = fault.position or node.position
            raise

    def term(self, node: Node, scope: Scope, width: int | None = None) -> Term:
        return self.expect(node, scope, lambda value: self.settle(value) if width is None else fit(value, width))

    def settle(self, value: Value) -> Term:
        return settle(value, self.known_word())

    def known_word(self) -> int:
        if not self.word:
            raise self.unknown("word", "the word is not known yet; start the description with, say, `word 32 bits`")
        return self.word

    def unknown(self, kind: str, message: str, position: Position | None = None) -> Exception:
        return Consequence() if kind in self.lost else Fault(message, position)

    def width(self, node: Node, scope: Scope) -> int:
        """Of a type."""
        return BOOL if node.kind == "bool" else self.expect(node.parts[0], scope, as_width)

    def bindings(self, clauses: Sequence[Node], scope: Scope) -> list[dict[str, "Value | None"]]:
        """The values of the loop variables, for each member of a family."""
        rows: list[dict[str, Value | None]] = [{}]
        for clause in clauses:
            if clause.kind == "filter":
                rows = [row for row in rows if self.expect(clause.parts[0], Scope(scope, row), as_truth)]
                continue
            names = [each.text for each in clause.parts[0].parts]
            members = partial(_members, names)
            longer = []
            for row in rows:
                for member in self.expect(clause.parts[1], Scope(scope, row), members):
                    longer.append(row | dict(zip(names, member)))
                check_length(len(longer))
            self.spend(len(longer) * (3 + len(names)))
            rows = longer
        return rows

    def function(self, name: str, parameters: Node, body: Node, scope: Scope) -> Function:
        formals = parameter_types(parameters)

        def call(*arguments: Value) -> Value:
            inner = Scope(scope)
            for (formal, kind), argument in zip(formals.items(), arguments):
                inner.names[formal] = argument if kind is None else fit(argument, self.width(kind, inner))
            return self.evaluate(body, inner)

        return Function(name, len(formals), call)

    def _number(self, scope: Scope, value: int) -> Value:
        return value

    def _name(self, scope: Scope, name: str) -> Value:
        value = scope.find(name)
        if value is None and name == "undefined":
            return Open(undefined, None)
        if value is None and self.word:
            value = builtins.sized(name, self.word)
        if value is None:
            if not self.word and (name in builtins.predeclared(8) or builtins.sized(name, 8)):
                self.known_word()
            return self.undeclared(name, scope)
        return value

    def undeclared(self, name: str, scope: Scope) -> Value:
        hint = f"; did you mean `${name}`?" if self.registers.find(name) else suggestion(name, scope.visible())
        raise self.unknown("names", f"`{name}` is not declared{hint}")

    def _register_name(self, scope: Scope, name: str) -> Value:
        if name == "m":
            return builtins.memory(self.known_word(), None)
        found = self.registers.find(name)
        if found is None:
            hint = suggestion(name, self.registers.names(), "$")
            raise self.unknown("registers", f"there is no register or space `${name}`{hint}")
        return found

    def _string(self, scope: Scope, *pieces: str | Node) -> Value:
        values = [piece if isinstance(piece, str) else self.evaluate(piece, scope) for piece in pieces]
        choices = [each if isinstance(each, tuple) else (each,) for each in values]
        size = math.prod(map(len, choices))
        check_length(size)
        self.spend(size * len(choices))
        texts = tuple(map(strings.concatenate, product(*choices)))
        return texts if any(isinstance(each, tuple) for each in values) else texts[0]

    def _field(self, scope: Scope, content: Node, style: str) -> Value:
        value, spaces = self.evaluate(content, scope), self.registers.spaces
        if isinstance(value, tuple):
            self.spend(len(value))
            return tuple(strings.written(each, style, spaces, self.word) for each in value)
        return strings.written(value, style, spaces, self.word)

    def _items(self, scope: Scope, *nodes: Node) -> Value:
        return splice([self.evaluate(node, scope) for node in nodes])

    _list = _items

    def _comprehension(self, scope: Scope, body: Node, loops: Node) -> Value:
        return tuple([self.evaluate(body, Scope(scope, row)) for row in self.bindings(loops.parts, scope)])

    def _infix(self, scope: Scope, left: Node, mark: Node, right: Node) -> Value:
        first = self.evaluate(left, scope)
        if mark.text in ("&&", "||"):
            if first is (mark.text == "||"):
                return first
            return builtins.connect("conjoin" if mark.text == "&&" else "disjoin", (first, self.evaluate(right, scope)))
        return builtins.infix(mark.text, first, self.evaluate(right, scope), self.word)

    def _prefix(self, scope: Scope, mark: Node, operand: Node) -> Value:
        return builtins.prefix(mark.text, self.evaluate(operand, scope), self.word)

    def _typed(self, scope: Scope, value: Node, kind: Node) -> Value:
        return self.term(value, scope, self.width(kind, scope))

    def _let_in(self, scope: Scope, name: Node, value: Node, body: Node) -> Value:
        return self.evaluate(body, Scope(scope, {name.text: self.evaluate(value, scope)}))

    def _function(self, scope: Scope, parameters: Node, body: Node) -> Value:
        return self.function("fun", parameters, body, scope)

    def _call(self, scope: Scope, callee: Node, *arguments: Node) -> Value:
        function = self.evaluate(callee, scope)
        if not isinstance(function, Function):
            raise mismatch("a function or an operator", function)
        if function.arity not in (None, len(arguments)):
            raise Fault(f"`{function.name}` takes {count(function.arity or 0, 'operand')}, not {len(arguments)}")
        values = [self.evaluate(each, scope) for each in arguments]
        try:
            return function.call(*values)
        except Fault as fault:
            where = callee.position
            if fault.position and fault.position[:2] != where[:2] and "(in the call" not in fault.message:
                fault.message += f" (in the call of `{function.name}` at {where})"
            raise

    def _index(self, scope: Scope, subject: Node, items: Node, alignment: Node | None) -> Value:
        value = self.evaluate(subject, scope)
        written = [self.evaluate(each, scope) for each in items.parts]
        indices = splice(written)
        if alignment:
            return self._aligned(value, indices, alignment)
        if isinstance(value, Indexed):
            return value.select(indices)
        if isinstance(value, tuple):
            if not value and indices:
                raise Fault("this list is empty")
            members = tuple(value[as_integer(each, 0, len(value) - 1)] for each in indices)
            return members if len(written) > 1 or isinstance(written[0], Range) else members[0]
        if not isinstance(value, Term | Open | int):
            raise Fault(f"{describe(value)} cannot be indexed")
        return builtins.bit_slice(self.settle(value), indices)

    def _aligned(self, value: Value, indices: Sequence[Value], alignment: Node) -> Term:
        reference = value.select(indices) if isinstance(value, Indexed) else None
        if not isinstance(reference, Term) or reference.op != "memory":
            raise Fault("only memory of a stated width, as in `bits32[p aligned 1]`, has an alignment")
        size = alignment.parts[0]
        if size.bit_count() != 1:
            raise Fault("an alignment is a power of two", alignment.position)
        return memory(reference.args[0], reference.width, size if size * 8 < reference.width else None)

    def _conditional(self, scope: Scope, test: Node, first: Node, second: Node | None) -> Value:
        condition = self.expect(test, scope, lambda value: value if isinstance(value, bool) else fit(value, BOOL))
        if isinstance(condition, bool):
            arm = first if condition else second
            return self.evaluate(arm, scope) if arm else Effects(())
        chosen = self.evaluate(first, scope)
        if isinstance(chosen, Effects | tuple):
            other = self.expect(second, scope, effects.together) if second else Effects(())
            return effects.guarded(condition, effects.together(chosen), other)
        if second is None:
            raise Fault("this `if` chooses a value, so it needs an `else`")
        if isinstance(chosen, bool) or (isinstance(chosen, Term) and chosen.width == BOOL):
            otherwise = builtins.connect("conjoin", (apply("not", condition), self.term(second, scope, BOOL)))
            return builtins.connect("disjoin", (builtins.connect("conjoin", (condition, chosen)), otherwise))
        return application("select", (condition, chosen, self.evaluate(second, scope)), self.word)

    def _assign(self, scope: Scope, left: Node, mark: Node, right: Node) -> Value:
        place = self.evaluate(left, scope)
        if isinstance(place, Term):
            return effects.assignment(place, self.term(right, scope, place.width), self.places)
        if not isinstance(place, Open):
            raise Fault(f"{describe(place)} cannot be assigned", left.position)
        location, value = agree((place, self.evaluate(right, scope)), self.word)
        return effects.assignment(location, value, self.places)

    def _goto(self, scope: Scope, test: Node | None, target: Node) -> Value:
        word = self.known_word()
        jump = effects.assignment(pc(word), self.term(target, scope, word), self.places)
        condition = self.expect(test, scope, lambda value: builtins.connect("conjoin", (value,))) if test else True
        if isinstance(condition, Term):
            return effects.guarded(condition, jump, Effects(()))
        return jump if condition else Effects(())

    def _sequence(self, scope: Scope, *nodes: Node) -> Value:
        first, *rest = nodes
        value = self.expect(first, scope, lambda value: value if _is_pattern(value) else effects.together(value))
        if isinstance(value, Term):
            for each in rest:
                value = make(SEQUENCE, BOOL, (value, self.term(each, scope, BOOL)))
            return value
        return effects.together((value, *[self.expect(each, scope, effects.together) for each in rest]))


def _is_pattern(value: Value) -> bool:
    return isinstance(value, Term) and bool(survey(value).reads and leaves(value, EQUATION))


def _members(names: Sequence[str], items: Value) -> Sequence[Sequence[Value]]:
    """What a loop's names take, in turn. A list that stands alone is the list to loop over."""
    members = as_list(items)
    if len(members) == 1 and isinstance(members[0], tuple):
        is_row = len(names) > 1 and not all(isinstance(each, tuple) for each in members[0])
        members = members if is_row else members[0]
    if len(names) == 1:
        return [(each,) for each in members]
    for each in members:
        if not isinstance(each, tuple) or len(each) != len(names):
            raise Fault(f"the loop has {len(names)} names, but one of its members is {describe(each)}")
    return [as_list(each) for each in members]


def parameter_types(parameters: Node) -> dict[str, Any]:
    """The syntax of each parameter's type, or None. One without a type shares that of the next."""
    types: list[tuple[str, Node | None]] = []
    kind = None
    for name, own in (each.parts for each in reversed(parameters.parts)):
        if any(name.text == other for other, _ in types):
            raise Fault(f"two parameters are called `{name.text}`", name.position)
        kind = own or kind
        types.append((name.text, kind))
    return dict(reversed(types))
