"""Located errors: the one way that a fault in the input reaches the user."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_WIDEST_QUOTE = 160


class Position(NamedTuple):
    """A place in a source file, counted from 1, with the text of its line."""

    file: str
    line: int
    column: int
    text: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


class Diagnostic(NamedTuple):
    position: Position | None
    message: str
    severity: str = "error"

    def __str__(self) -> str:
        if self.position is None:
            return f"rtlgen: {self.severity}: {self.message}"
        return f"{self.position}: {self.severity}: {self.message}{_quote(self.position)}"


class InputError(Exception):
    """The input is at fault. The command prints the diagnostics and exits with status 1."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(position: Position | None, message: str) -> InputError:
    return InputError([Diagnostic(position, message)])


def each_in_turn(action: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The result for each item. An error in one does not hide those in the rest."""
    results, faults = [], list[Diagnostic]()
    for item in items:
        try:
            results.append(action(item))
        except InputError as failure:
            faults += failure.diagnostics
    if faults:
        raise InputError(faults)
    return results


def _quote(position: Position) -> str:
    """The source line with a caret under it, cut to a window when the line is long."""
    if not position.text:
        return ""
    start = max(0, position.column - _WIDEST_QUOTE // 2) if len(position.text) > _WIDEST_QUOTE else 0
    window = position.text[start : start + _WIDEST_QUOTE]
    # Control characters and undecodable bytes must not reach the terminal.
    line = "".join(c if c.isprintable() or c == "\t" else "?" for c in window)
    indent = "".join(c if c == "\t" else " " for c in line[: position.column - 1 - start])
    return f"\n  {line}\n  {indent}^"
