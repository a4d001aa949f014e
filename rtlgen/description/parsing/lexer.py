"""Text to tokens, and tokens to a tree of logical lines.

Indentation alone decides where a declaration ends, so a mistake in one never hides the next.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from rtlgen.description.faults import DEEPEST_BLOCK, LARGEST_DESCRIPTION, Report
from tiler.support.diagnostics import Position, error

_PATTERN = r"""
    (?P<NUMBER>[0-9]\w*) | (?P<DOLLAR_NAME>\$\w+) | (?P<NAME>%s)
  | (?P<STRING>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+') | (?P<COMMENT>\#.*)
  | (?P<MARK>:=|\.\.|<<|>>|[<>=!]=|&&|\|\||[-+*/%%&|^~!<>=()\[\],:;]) | (?P<STRAY>["'].*|[^\s\ufeff])
"""
TOKEN = re.compile(_PATTERN % r"[A-Za-z_]\w*", re.VERBOSE | re.ASCII)
PROGRAM_TOKEN = re.compile(_PATTERN % r"[A-Za-z_.@][\w.@$]*|<[\w.@$]+>", re.VERBOSE | re.ASCII)
"""In an RTL of a program, a name may be any symbol, or a late constant in angle brackets."""

_NESTING = {"(": 1, "[": 1, ")": -1, "]": -1}
_SHORT_HEADERS = ("instructions", "mode", "conventions", "calling", "toolchain", "emulator", "assembler", "else")


class Token(NamedTuple):
    kind: str
    text: str
    position: Position


@dataclass
class Line:
    """A declaration's tokens, less the colon that opens its block if it has one."""

    indent: int
    tokens: list[Token] = field(default_factory=list)
    block: "list[Line] | None" = None
    nesting: int = 0
    is_control: bool = False
    """Whether it is a `for`, `if` or `else`, which a declaration may follow on the same line."""

    def add(self, token: Token) -> None:
        self.is_control |= not self.tokens and token.text in ("for", "if", "else")
        # A statement of a graph law may start with `if` too, and state a width.
        self.is_control &= token.text != "then" or self.nesting > 0
        self.nesting += _NESTING.get(token.text, 0)
        self.tokens.append(token)

    def ends_at_colon(self, *, is_last: bool) -> bool:
        if not is_last:
            return self.is_control and self.nesting == 0
        return bool(self.tokens) and not (self.tokens[0].text == "law" and len(self.tokens) == 2)

    def lacks_colon(self) -> bool:
        """Whether it is the whole of a header that never goes on to another line."""
        return self.tokens[0].text in _SHORT_HEADERS and all(each.kind == "NAME" for each in self.tokens)


def after(token: Token) -> Position:
    return token.position._replace(column=token.position.column + len(token.text))


def scan(line: Position, start: int = 0, end: int | None = None, pattern: re.Pattern[str] = TOKEN) -> list[Token]:
    """The tokens of a line, or of a part of it."""
    file, number, _, text = line
    return [
        Token(found.lastgroup or "", found.group(), Position(file, number, found.start() + 1, text))
        for found in pattern.finditer(text, start, len(text) if end is None else end)
        if found.lastgroup != "COMMENT" and not found.group().isspace()
    ]


def lay_out(text: str, file: str, report: Report) -> list[Line]:
    if len(text) > LARGEST_DESCRIPTION:
        raise error(Position(file, 1, 1), f"the file is larger than the limit of {LARGEST_DESCRIPTION >> 20} MiB")
    top: list[Line] = []
    blocks = [(-1, top)]  # Those still open, each with the indentation of its header.

    def open_block(header: Line) -> None:
        if len(blocks) > DEEPEST_BLOCK:
            report.add(header.tokens[0].position, f"blocks are nested deeper than the limit of {DEEPEST_BLOCK}")
            raise report.as_error()
        header.block = []
        blocks.append((header.indent, header.block))

    def start_line(indent: int) -> Line:
        blocks[-1][1].append(Line(indent))
        return blocks[-1][1][-1]

    line: Line | None = None
    for number, physical in enumerate(text.split("\n"), 1):
        tokens = scan(Position(file, number, 1, physical))
        if not tokens:
            continue
        indent = len(physical[: tokens[0].position.column - 1].expandtabs())
        is_new = line is None or line.block is not None or (indent <= line.indent and tokens[0].text not in (")", "]"))
        if line is None or is_new:
            while indent <= blocks[-1][0]:
                blocks.pop()
            line = start_line(indent)
        for token in tokens:
            if line.block is not None:
                line = start_line(line.indent)
            if token.text == ":" and line.ends_at_colon(is_last=token is tokens[-1]):
                open_block(line)
            else:
                line.add(token)
        if is_new and line.block is None and line.lacks_colon():
            report.add(after(tokens[-1]), "expected `:` and an indented block")
            open_block(line)
    return top
