"""Tokens, as one list of plain strings, and the errors that point at them.

A token's position is worked out only for an error, so cutting up a line is one call of a regular expression.
"""

import re
from bisect import bisect_right
from itertools import islice
from sys import intern

from tiler.llvm.metadata import Metadata
from tiler.llvm.types import Refusal, Unsupported
from tiler.support.diagnostics import InputError, Position, error

_TOKEN = re.compile(r'[%@!$c]?"[^"]*":?|;.*|#dbg_.*|[%@!$#]?[-+\w.$]+:?|\S', re.ASCII)
_NODE = re.compile(r"(![-\w.]+) *=", re.ASCII)
_LOCATION = re.compile(r"!dbg (!\d+)")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
END = ""
_PADDING = 4
_LONGEST_MESSAGE = 1000


class Tokens:
    def __init__(self, text: str, file: str) -> None:
        self.file, self.lines, self.metadata = file, text.split("\n"), Metadata()
        self.words: list[str] = []
        self.at = 0
        """The index of the next token."""
        self._starts: list[int] = []
        words, cut = self.words, _TOKEN.findall
        for line in self.lines:
            self._starts.append(len(words))
            if line[:1] == "!" and (node := _NODE.match(line)):
                self.metadata.nodes[node[1]] = line
            elif found := cut(line):
                if found[-1].startswith((";", "#dbg_")):
                    found.pop()
                words += map(intern, found)
        # Looking a little ahead needs no check.
        words += [END] * _PADDING

    def peek(self) -> str:
        return self.words[self.at]

    def take(self) -> str:
        word = self.words[self.at]
        if word is END:
            raise Refusal("the file ends too soon")
        self.at += 1
        return word

    def accept(self, word: str) -> bool:
        if self.words[self.at] != word:
            return False
        self.at += 1
        return True

    def expect(self, word: str) -> None:
        if self.words[self.at] != word:
            raise self.unexpected(f"`{word}`")
        self.at += 1

    def number(self) -> int:
        word = self.words[self.at]
        if not word.isdecimal() or not word.isascii() or len(word) > 20:
            raise self.unexpected("a number")
        self.at += 1
        return int(word)

    def string(self) -> str:
        word = self.peek()
        if len(word) < 2 or word[0] != '"' or word[-1] != '"':
            raise self.unexpected("a string")
        return self.take()

    def skip_brackets(self) -> None:
        """Skip from an opening bracket, if one is next, to its partner."""
        opener = self.peek()
        depth = int(opener in _CLOSERS and self.accept(opener))
        while depth:
            word = self.take()
            depth += (word == opener) - (word == _CLOSERS[opener])

    def next_line(self, at: int) -> int:
        """The index of the first token on a later line than this one."""
        line = bisect_right(self._starts, at)
        return self._starts[line] if line < len(self._starts) else len(self.words) - _PADDING

    def unexpected(self, wanted: str) -> Refusal:
        word = self.peek()
        return Refusal(f"expected {wanted}, not {f'`{word[:40]}`' if word else 'the end of the file'}")

    def position(self, at: int) -> Position:
        at = max(0, min(at, len(self.words) - _PADDING - 1))
        index = bisect_right(self._starts, at) - 1
        line = self.lines[index]
        token = next(islice(_TOKEN.finditer(line), at - self._starts[index], None), None)
        return Position(self.file, index + 1, token.start() + 1 if token else 1, line)

    def located(self, refusal: Refusal, at: int, function: str = "") -> InputError:
        position, message = self.position(at), str(refusal)
        if isinstance(refusal, Unsupported):
            message += " is not supported" + f", in the function {function[1:]}" * bool(function)
            # An `invoke` has its attachments on a second line.
            nearby = self.lines[position.line - 1 : position.line + ("invoke " in position.text)]
            if (found := _LOCATION.search("".join(nearby))) and (source := self.metadata.source_line(found[1])):
                message += f", at {source.file}:{source.line}"
        # Names come from the file, and control characters must not reach the terminal.
        return error(position, "".join(each if each.isprintable() else "?" for each in message[:_LONGEST_MESSAGE]))
