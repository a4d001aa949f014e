"""Collecting a unit's errors, and turning offsets in its text into positions."""

from bisect import bisect_right
from itertools import accumulate

from tiler.support.diagnostics import Diagnostic, InputError, Position

MOST_ERRORS = 500
_LONGEST_QUOTE = 48


def quoted(text: str) -> str:
    """Source text as a message shows it: short and printable."""
    shown = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."
    return "`" + "".join(each if each.isprintable() else ascii(each)[1:-1] for each in shown) + "`"


class Report:
    def __init__(self, text: str, file: str) -> None:
        self._lines = text.split("\n")
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines)]
        self._origins = [(0, file, 1)]
        """From which line of the text on, the file and the line number that diagnostics give."""
        self._errors: dict[tuple[int, str], None] = {}
        self.skipped_names: set[str] = set()
        """Names in text that did not parse. Their declarations may have been lost with it."""

    def renumber(self, at: int, file: str | None, line: int) -> None:
        """Obey the line directive at this offset."""
        self._origins.append((bisect_right(self._starts, at), file or self._origins[-1][1], line))

    def position(self, at: int) -> Position:
        index = bisect_right(self._starts, at) - 1
        first, file, line = self._origins[bisect_right(self._origins, index, key=lambda origin: origin[0]) - 1]
        return Position(file, line + index - first, at - self._starts[index] + 1, self._lines[index])

    def error(self, at: int, message: str) -> None:
        if len(self._errors) == MOST_ERRORS:
            raise self.fatal(at, f"giving up after {MOST_ERRORS} errors")
        self._errors[at, message] = None

    def fatal(self, at: int, message: str) -> InputError:
        """The errors so far, and one after which nothing more can be checked."""
        return InputError([*self._diagnostics(), Diagnostic(self.position(at), message)])

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError(self._diagnostics())

    def _diagnostics(self) -> list[Diagnostic]:
        return [Diagnostic(self.position(at), message) for at, message in sorted(self._errors)]
