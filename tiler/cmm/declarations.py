"""The declarations that may stand in any scope: constants, types, imports, variables and the target."""

from collections.abc import Callable, Iterable

from tiler.cmm import syntax
from tiler.cmm.expressions import Expressions
from tiler.cmm.report import quoted
from tiler.cmm.scopes import INVALID, Entity, Kind
from tiler.cmm.symbols import unquoted
from tiler.cmm.syntax import Item, Token
from tiler.rtl.terms import BOOL, ROUNDING_MODE, Term, symbol, undefined
from tiler.support.trampoline import Task, run

ROUNDING_MODE_NAME = "IEEE 754 rounding mode"

Locate = Callable[[str, int], Term]
"""Gives a variable of this name and width its location."""


class Declarations:
    """Declares the names of one scope, and then gives them their meanings, in whatever order they need."""

    def __init__(self, expressions: Expressions, big_endian: bool) -> None:
        self.expressions = expressions
        self.scope = expressions.scope
        self.report = expressions.report
        self.big_endian = big_endian
        self._unresolved: dict[Entity, syntax.Constant | Token] = {}
        """Each constant with its definition, and each type with the name that it stands for."""
        self._resolving: set[Entity] = set()
        self._variables: list[tuple[Entity, Token, syntax.Declarator]] = []
        self._pointer_types: list[Token] = []

    def declare(self, item: Item) -> None:
        if isinstance(item, syntax.Variables):
            for declarator in item.declarators:
                self.declare_variable(item.type, declarator)
        elif isinstance(item, syntax.Constants):
            for constant in item.constants:
                self._unresolved[self.scope.declare(constant.name, Kind.CONSTANT)] = constant
        elif isinstance(item, syntax.Typedef):
            for name in item.names:
                self._unresolved[self.scope.declare(name, Kind.TYPE)] = item.type
        elif isinstance(item, syntax.Target):
            self._check_target(item.settings)
        elif isinstance(item, syntax.Imports | syntax.Exports):
            self._pointer_types += [item.type] if item.type else []
            for imported in item.names if isinstance(item, syntax.Imports) else ():
                self._import(imported)

    def declare_variable(self, type_name: Token, declarator: syntax.Declarator) -> Entity:
        entity = self.scope.declare(declarator.name, Kind.VARIABLE)
        self._variables.append((entity, type_name, declarator))
        return entity

    def resolve(self, locate: Locate) -> None:
        for entity in list(self._unresolved):
            if entity in self._unresolved:
                run(self._resolve(entity))
        for entity, type_name, declarator in self._variables:
            entity.term = self._location(type_name, declarator, locate)
        word = self.expressions.word
        for type_name in self._pointer_types:
            if self.expressions.width_of(type_name) not in (word, None):
                self.report.error(type_name.at, f"a linker name is an address, so its type is bits{word}")

    def _import(self, imported: syntax.Imported) -> None:
        term = symbol(unquoted(imported.linker_name or imported.name), self.expressions.word)
        earlier = self.scope.names.get(imported.name.text)
        if not (earlier and earlier.kind is Kind.IMPORT and earlier.term is term):
            self.scope.declare(imported.name, Kind.IMPORT, term)

    def _resolve(self, entity: Entity) -> Task[None]:
        definition = self._unresolved.pop(entity)
        self._resolving.add(entity)
        for name in _mentioned(definition):
            needed = self.scope.names.get(name.text)
            if needed and needed in self._resolving:
                self.report.error(needed.at, f"{quoted(name.text)} is defined in terms of itself")
            elif needed and needed in self._unresolved:
                yield self._resolve(needed)
        self._resolving.remove(entity)
        if isinstance(definition, Token):
            width = self.expressions.width_of(definition)
            entity.term = undefined(width) if width else INVALID
            return
        entity.term = self.expressions.constant(definition.value)
        if entity.term.width == BOOL:
            self.report.error(definition.value.at, "a constant must be a bit vector, not a bool; %bit makes one")
            entity.term = INVALID
        elif definition.type:
            width = self.expressions.width_of(definition.type)
            entity.term = self.expressions.require(entity.term, definition.value.at, width, "this constant")

    def _location(self, type_name: Token, declarator: syntax.Declarator, locate: Locate) -> Term:
        width, hardware = self.expressions.width_of(type_name), declarator.hardware
        if width is None:
            return INVALID
        if hardware and unquoted(hardware) != ROUNDING_MODE_NAME:
            self.report.error(hardware.at, f'the only hardware register that has a name is "{ROUNDING_MODE_NAME}"')
        elif hardware and width != ROUNDING_MODE.width:
            self.report.error(type_name.at, f"the rounding mode is bits2, not bits{width}")
        elif width > self.expressions.widest:
            self.report.error(type_name.at, f"a variable has at most {self.expressions.widest} bits, not {width}")
        else:
            return ROUNDING_MODE if hardware else locate(declarator.name.text, width)
        return INVALID

    def _check_target(self, settings: list[syntax.Setting]) -> None:
        machine = {
            "byteorder": "big" if self.big_endian else "little",
            "memsize": "8",
            "wordsize": str(self.expressions.word),
            "pointersize": str(self.expressions.word),
            "float": '"ieee754"',
            "charset": '"latin1"',
        }
        for _, name, value in settings:
            if name.text not in machine:
                self.report.error(name.at, f"a target has no {quoted(name.text)}; it has {', '.join(machine)}")
            elif value.text != machine[name.text]:
                asked = quoted(f"{name.text} {value.text}")
                actual = quoted(f"{name.text} {machine[name.text]}")
                message = f"the program asks for {asked}, but the machine has {actual}"
                if name.text in ("wordsize", "pointersize"):
                    # Nearly every literal and address would now have the wrong width, and be reported too.
                    raise self.report.fatal(value.at, f"{message}; choose another machine with --target")
                self.report.error(value.at, message)


def _mentioned(definition: syntax.Constant | Token) -> Iterable[Token]:
    if isinstance(definition, Token):
        return [definition]
    return [*syntax.names_in(definition.value), *([definition.type] if definition.type else [])]
