"""How a mistake in a description travels to the list of diagnostics, and the limits that refuse runaway input."""

from collections.abc import Iterable
from difflib import get_close_matches

from tiler.support.diagnostics import Diagnostic, InputError, Position

LARGEST_DESCRIPTION = 2**20
"""Characters in one file."""
DEEPEST_BLOCK = 32
"""Includes count as blocks."""
DEEPEST_EXPRESSION = 100
LARGEST_TERM = 20_000
WIDEST = 1024
LONGEST_LIST = 65_536
LONGEST_STRING = 4096
MOST_EFFECTS = 256
MOST_REGISTERS = 1024
MOST_MEMBERS = 20_000
"""Of instructions, alternatives and laws together."""
DEEPEST_MODE = 8
MOST_FORMS = 100_000
"""Of one instruction, with each choice of its modes' alternatives."""
MOST_STEPS = 1_500_000
MOST_ERRORS = 100


class Fault(Exception):
    """A mistake that spoils one declaration. The innermost construct that knows its position fills that in."""

    def __init__(self, message: str, position: Position | None = None) -> None:
        super().__init__(message)
        self.message, self.position = message, position


class Consequence(Exception):
    """A declaration cannot be read because of a mistake that has been reported."""


class Exhausted(Fault):
    """A limit on the whole description was passed, so there is no point in reading on."""


class Report:
    """The mistakes found so far: one for each place, however many members of a family share it."""

    def __init__(self) -> None:
        self._found: dict[tuple[Position | None, str], Diagnostic] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, position: Position | None, message: str, topic: str = "") -> None:
        self._found.setdefault((position, topic), Diagnostic(position, message))
        if len(self._found) == MOST_ERRORS:
            raise InputError([*self._in_order(), Diagnostic(None, f"stopped after {MOST_ERRORS} errors")])

    def raise_if_any(self) -> None:
        if self._found:
            raise self.as_error()

    def as_error(self) -> InputError:
        return InputError(self._in_order())

    def _in_order(self) -> list[Diagnostic]:
        return sorted(self._found.values(), key=lambda each: each.position or ())


def suggestion(name: str, known: Iterable[str], prefix: str = "") -> str:
    """The end of a message about an unknown name."""
    close = get_close_matches(name[:80], list(known), 1)
    return f"; did you mean `{prefix}{close[0]}`?" if close else ""


def either(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
