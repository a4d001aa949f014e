"""Assembly text as a stream of statements: comments taken out, and macros, repetitions and conditions expanded."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count, repeat
from pathlib import Path

from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.directives import Directive
from rtlgen.binary.expressions import CHARACTER, STRING
from rtlgen.binary.sections import Refusal
from tiler.rtl.terms import mask
from tiler.support.diagnostics import InputError, Position
from tiler.support.source import read_source

Statement = tuple[str, tuple[str, int, int, str]]
"""Its text, and the parts of its position."""

_MOST_EXPANDED = 2_000_000
"""Statements, in all. Each 64 characters count as one more."""
_DEEPEST = 100
_OPENERS = {".endr": (".rept", ".irp"), ".endm": (".macro",), ".endif": (".if", ".ifdef", ".ifndef")}
_FIRST_WORD = re.compile(r"\s*(?:[\w.$]+:\s*)*([\w.]*)")
_REFERENCE = re.compile(r"\\(\w+|@|\(\))")
_MEMBER = re.compile(rf"(?:{STRING}|\([^()]*\)|[^,])*")


def split(text: str, file: str, comment: str) -> Iterator[Statement]:
    """A line that starts with `#` is a comment, as is whatever follows `//` or `comment`."""
    starts = "|".join(re.escape(each) for each in (comment, "//") if each)
    special = re.compile(rf"{STRING}|{CHARACTER}|(?P<rest>{starts}|^\s*#)|(?P<open>/\*)|(?P<end>;)")
    quick = re.compile(rf"[;/#{re.escape(comment[:1])}]")
    opened: Position | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if not opened and not quick.search(line):
            yield line, (file, number, 1, line)
            continue
        start, at, kept = 0, 0, line
        while True:
            if opened:
                end = line.find("*/", at)
                stop = len(line) if end < 0 else end + 2
                blanked = max(at - 2, 0)
                kept, at = kept[:blanked] + " " * (stop - blanked) + kept[stop:], stop
                opened = opened if end < 0 else None
            found = special.search(line, at) if not opened else None
            if not found or found.lastgroup in ("rest", "end"):
                yield kept[start : found.start() if found else None], (file, number, start + 1, line)
                if not found or found.lastgroup == "rest":
                    break
                start = found.end()
            elif found.lastgroup == "open":
                opened = Position(file, number, found.start() + 1, line)
            at = found.end()
    if opened:
        yield '.error "this comment has no end"', opened


@dataclass
class _Macro:
    parameters: dict[str, str]
    """With their defaults."""
    body: list[Statement]


class Statements:
    def __init__(self, assembly: Assembly, text: str, file: str, comment: str) -> None:
        self._assembly, self._comment = assembly, comment
        self._sources: list[Iterator[Statement]] = [split(text, file, comment)]
        self._serial, self._expanded = count(), 0
        self.macros: dict[str, Directive] = {}
        self.table: dict[str, Directive] = {
            ".rept": self._repeat,
            ".irp": self._for_each,
            ".macro": self._macro,
            ".if": self._condition(lambda arguments: arguments.number(-(1 << 63), mask(63)) != 0),
            ".ifdef": self._condition(lambda arguments: assembly.symbol(arguments.name()).is_defined),
            ".ifndef": self._condition(lambda arguments: not assembly.symbol(arguments.name()).is_defined),
            ".include": self._include,
            ".incbin": self._include_bytes,
            ".end": lambda arguments: self._sources.clear(),
            **dict.fromkeys((*_OPENERS, ".else", ".elseif"), self._stray),
        }

    def __iter__(self) -> Iterator[Statement]:
        while self._sources:
            if statement := next(self._sources[-1], None):
                yield statement
            else:
                self._sources.pop()

    def _stray(self, arguments: Arguments) -> None:
        raise Refusal("nothing that this could end is open")

    def _push(self, body: list[Statement], times: int = 1) -> None:
        self._expanded += times * sum(1 + len(text) // 64 for text, _ in body)
        if self._expanded > _MOST_EXPANDED or len(self._sources) > _DEEPEST:
            self._sources.clear()
            raise Refusal(f"this expands past the limit of {_MOST_EXPANDED} statements, or {_DEEPEST} deep")
        if body:
            self._sources.append(chain.from_iterable(repeat(body, times)))

    def _blocks(self, closer: str, dividers: tuple[str, ...] = ()) -> list[list[Statement]]:
        """The statements up to the closer. Each divider starts another list."""
        blocks: list[list[Statement]] = [[]]
        depth = 0
        for statement in self._sources[-1] if self._sources else ():
            found = _FIRST_WORD.match(statement[0])
            word = found[1].lower() if found else ""
            if found and not depth and word in (closer, *dividers):
                blocks[-1].append((statement[0][: found.start(1)], statement[1]))
                if word == closer:
                    return blocks
                blocks.append([])
                statement = statement[0][found.start(1) :], statement[1]
            depth += (word in _OPENERS[closer]) - (word == closer)
            blocks[-1].append(statement)
        raise Refusal(f"this has no `{closer}`")

    def _repeat(self, arguments: Arguments) -> None:
        (body,) = self._blocks(".endr")
        self._push(body, arguments.number(0, mask(31)))

    def _for_each(self, arguments: Arguments) -> None:
        (body,), name = self._blocks(".endr"), arguments.name()
        for value in reversed(_members(arguments)[1:]):
            self._sources.append(iter(self._substituted(body, {name: value})))
            self._push([])

    def _macro(self, arguments: Arguments) -> None:
        (body,), name = self._blocks(".endm"), arguments.name()
        words = re.findall(r"(\w+)(?::\w+)?(?:\s*=\s*([^,\s]*))?", _rest(arguments).removeprefix(name))
        macro = _Macro(dict(words), body)
        self.macros[name.lower()] = lambda given: self._expand(macro, given)

    def _expand(self, macro: _Macro, arguments: Arguments) -> None:
        given = _members(arguments)
        if len(given) > len(macro.parameters):
            raise Refusal(f"this macro takes at most {len(macro.parameters)} arguments")
        values = macro.parameters | {name: value for name, value in zip(macro.parameters, given) if value}
        body, use = self._substituted(macro.body, values | {"@": str(next(self._serial))}), self._assembly.position
        # A mistake shows the statement as it was expanded, on the line that used the macro.
        self._push([(text, (use.file, use.line, 1, text)) for text, _ in body])

    def _substituted(self, body: list[Statement], values: dict[str, str]) -> list[Statement]:
        values = values | {"()": ""}
        self._expanded += sum(1 + text.count("\\") * max(map(len, values.values())) // 64 for text, _ in body)
        self._push([])
        return [(_REFERENCE.sub(lambda found: values.get(found[1], found[0]), text), where) for text, where in body]

    def _condition(self, test: Callable[[Arguments], bool]) -> Directive:
        def choose(arguments: Arguments) -> None:
            first, *others = self._blocks(".endif", (".else", ".elseif"))
            if test(arguments):
                self._push(first)
            elif others:
                (text, where), *rest = chain.from_iterable(others)
                is_chained = text.lower().startswith(".elseif")
                self._push([("." + text[len(".else") :], where), *rest, (".endif", where)] if is_chained else rest)

        return choose

    def _path(self, arguments: Arguments) -> Path:
        """Beside the file that names it or, failing that, from the current folder."""
        name = arguments.string().replace(b"\0", b"?").decode("utf-8", "surrogateescape")
        for path in (Path(self._assembly.position.file).parent / name, Path(name)):
            if os.path.isfile(path):
                return path
        raise Refusal(f"there is no file {name!a}")

    def _include(self, arguments: Arguments) -> None:
        path = self._path(arguments)
        try:
            self._push(list(split(read_source(path), str(path), self._comment)))
        except InputError as failure:
            raise Refusal(failure.diagnostics[0].message) from None

    def _include_bytes(self, arguments: Arguments) -> None:
        path = self._path(arguments)
        try:
            self._expanded += path.stat().st_size // 64
            self._push([])
            self._assembly.section.add(path.read_bytes())
        except OSError as failure:
            raise Refusal(f"cannot read {path}: {failure.strerror}") from None


def _rest(arguments: Arguments) -> str:
    """All that follows the first word, as it was written."""
    arguments.skip_rest()
    return "".join(arguments.text.split(None, 1)[1:]).strip()


def _members(arguments: Arguments) -> list[str]:
    text, members, at = _rest(arguments), [], 0
    while text and at <= len(text) and (found := _MEMBER.match(text, at)):
        members.append(found[0].strip())
        at = found.end() + 1
    return members
