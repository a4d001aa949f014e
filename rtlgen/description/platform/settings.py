"""Blocks of settings, such as `conventions`: a line is a key, its values, and perhaps options of the same form."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rtlgen.description.blocks import Handler, Reader
from rtlgen.description.faults import Consequence, Fault, either, suggestion
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.values import Scope, Value, as_list
from tiler.support.diagnostics import Position

T = TypeVar("T")
Convert = Callable[[Value], Any]


@dataclass(frozen=True)
class Key:
    convert: Convert | None
    """Takes the list of values. None if there are never any."""
    options: Mapping[str, Convert] = field(default_factory=dict)
    required: Collection[str] = ()
    """Of the options."""
    repeats: bool = False
    needs_value: bool = True
    block: "Mapping[str, Key]" = field(default_factory=dict)
    """The keys of the block that it may head."""


@dataclass(frozen=True)
class Setting:
    name: str
    value: Any
    options: dict[str, Any]
    position: Position
    block: "Sequence[Setting]" = ()


def one(convert: Convert) -> Convert:
    def converted(values: Value) -> Any:
        members = as_list(values)
        if len(members) != 1:
            raise Fault(f"expected one value, not {len(members)}")
        return convert(members[0])

    return converted


class Settings:
    """What all the blocks of one kind have said."""

    def __init__(self, reader: Reader, title: str, keys: Mapping[str, Key]) -> None:
        self._reader, self._title, self._keys = reader, title, keys
        self._given: list[Setting] = []
        self.position: Position | None = None
        """Of the first block, if there is one."""
        self.is_sound = True

    def read(self, declaration: Declaration, scope: Scope, handle: Handler | None = None) -> None:
        self.position = self.position or declaration.node.position
        failures = self._reader.failures
        self._reader.read(declaration.block, Scope(scope), handle or self.add)
        self.is_sound &= self._reader.failures == failures

    def add(self, line: Declaration, scope: Scope) -> None:
        if line.node.kind != "set":
            raise Fault(f"`{line.node.kind}` is not a setting of `{self._title}`")
        name, items, options = line.node.parts
        key = self._keys.get(name.text)
        if key is None:
            advice = suggestion(name.text, self._keys) or f"; use {either(f'`{each}`' for each in self._keys)}"
            raise Fault(f"`{name.text}` is not a setting of `{self._title}`{advice}")
        if items is None and key.needs_value:
            raise Fault(f"`{name.text}` needs a value")
        if items is not None and key.convert is None:
            raise Fault(f"`{name.text}` takes no value", items.position)
        if self.all(name.text) and not key.repeats:
            raise Fault(f"`{name.text}` is set already, at {self.where(name.text)}")
        value, chosen = None, {}
        if items is not None and key.convert:
            value = self._reader.evaluator.expect(items, scope, key.convert)
            chosen = self.options(name.text, options.parts, scope)
        inner = Settings(self._reader, name.text, key.block)
        inner.read(line, scope)
        self._given.append(Setting(name.text, value, chosen, (items or name).position, inner._given))

    def options(self, name: str, options: Sequence[Node], scope: Scope) -> dict[str, Any]:
        key, found = self._keys[name], {}
        for option, items in (each.parts for each in options):
            if option.text not in key.options:
                advice = (
                    f"it has {either(f'`{each}`' for each in key.options)}" if key.options else "is a comma missing?"
                )
                raise Fault(f"`{name}` has no option `{option.text}`; {advice}", option.position)
            if option.text in found:
                raise Fault(f"`{option.text}` is given twice", option.position)
            found[option.text] = self._reader.evaluator.expect(items, scope, key.options[option.text])
        for option in key.required:
            if option not in found:
                raise Fault(f"`{name}` needs `{option} …` after its value")
        return found

    def each(self, name: str, build: Callable[[Setting], T]) -> list[T]:
        """What can be built from the settings of this name. The others are reported."""
        built = []
        for setting in self.all(name):
            with self._reader.recovering(setting.position):
                built.append(build(setting))
        return built

    def all(self, name: str) -> list[Setting]:
        return [each for each in self._given if each.name == name]

    def get(self, name: str, default: Any = None) -> Any:
        return next((each.value for each in self.all(name)), default)

    def where(self, name: str) -> Position | None:
        return next((each.position for each in self.all(name)), self.position)

    def require(self, *names: str) -> None:
        if not self.is_sound:
            raise Consequence
        if missing := [f"`{name}`" for name in names if not self.all(name)]:
            raise Fault(f"`{self._title}` needs {' and '.join(missing)}", self.position)
