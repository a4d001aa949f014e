"""The words of an assembly statement, and the expressions among them."""

import re
from collections.abc import Callable, Iterable, Sequence

from rtlgen.binary.sections import OPERATORS, Expression, Refusal, Suffixed, Symbol, operation
from tiler.rtl.terms import signed
from tiler.support.source import source_bytes

STRING = r'"(?:[^"\\]|\\.)*+"'
CHARACTER = r"'(?:[^'\\]|\\.)'"
_WORD = rf"[\w.][\w.$]*|{STRING}|{CHARACTER}|<<|>>|[<>=!]=|&&|\|\||\S"
_ESCAPE = re.compile(rb"\\(?:([0-7]{1,3})|[xX]([0-9a-fA-F]+)|(.))", re.DOTALL)
_ESCAPES = {b"b": b"\b", b"f": b"\f", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"v": b"\v"}
_NUMBER = re.compile(r"0[xX][0-9a-fA-F]{1,32}|0[bB][01]{1,128}|0[0-7]{0,43}|[1-9][0-9]{0,38}")
_LOCAL = re.compile(r"[0-9]{1,18}[bf]")

Parsed = tuple[Expression, int]
"""With the index of the word after it."""


class Lexer:
    """A register is one word, whatever is in its spelling."""

    def __init__(self, registers: Iterable[str]) -> None:
        self.registers = frozenset(each.lower() for each in registers if each)
        odd = sorted((each for each in self.registers if not re.fullmatch(_WORD, each)), key=len, reverse=True)
        spelled = "|".join(re.escape(each) + (r"(?![\w.])" if each[-1].isalnum() else "") for each in odd)
        starts = re.escape("".join({each[0] for each in odd}))
        pattern = f"(?=[{starts}])(?:{spelled})|{_WORD}" if odd else _WORD
        self.words: Callable[[str], list[str]] = re.compile(pattern, re.IGNORECASE).findall


def string_bytes(word: str) -> bytes:
    def unescaped(found: re.Match[bytes]) -> bytes:
        if found[3]:
            return _ESCAPES.get(found[3], found[3])
        return bytes([(int(found[1], 8) if found[1] else int(found[2][-2:], 16)) & 255])

    return _ESCAPE.sub(unescaped, source_bytes(word[1:-1]))


def is_string(word: str) -> bool:
    return len(word) > 1 and word[0] == '"'


def name_in(word: str) -> str | None:
    """Of a symbol or a section, if the word can be one."""
    if is_string(word):
        name = string_bytes(word).decode("utf-8", "surrogateescape")
        return name if name and "\0" not in name else None
    return word if word[:1].isalpha() or word[:1] in ("_", ".") else None


class ExpressionParser:
    def __init__(self, lexer: Lexer, suffixes: Iterable[str], lookup: Callable[[str], Expression]) -> None:
        """`lookup` takes a symbol's name, `.`, or a local label such as `1f`."""
        self._registers, self._lookup = lexer.registers, lookup
        self._suffixes = [(lexer.words(each.lower()), each) for each in dict.fromkeys(suffixes) if each.strip()]

    def parse(self, words: Sequence[str], at: int, least: int = 0) -> Parsed | None:
        """The longest expression that starts here, if any does."""
        parsed = self._operand(words, at)
        while parsed and parsed[1] < len(words) and OPERATORS.get(mark := words[parsed[1]], (-1,))[0] >= least:
            if not (right := self.parse(words, parsed[1] + 1, OPERATORS[mark][0] + 1)):
                break
            parsed = operation(mark, parsed[0], right[0]), right[1]
        return parsed

    def _operand(self, words: Sequence[str], at: int) -> Parsed | None:
        if at >= len(words):
            return None
        word = words[at]
        if _NUMBER.fullmatch(word):
            value = int(word, 8 if word[0] == "0" and word.isdigit() else 0)
            if value >> 64:
                raise Refusal(f"{word} has more than 64 bits")
            return signed(value, 64), at + 1
        if word in ("-", "+", "~", "!"):
            inner = self._operand(words, at + 1)
            mark, left = {"~": ("^", -1), "!": ("==", 0)}.get(word, (word, 0))
            result = inner and operation(mark, left, inner[0])
            return (
                None
                if inner is None or result is None
                else (operation("&", result, 1) if word == "!" else result, inner[1])
            )
        if word == "(":
            inner = self.parse(words, at + 1)
            return (inner[0], inner[1] + 1) if inner and words[inner[1] : inner[1] + 1] == [")"] else None
        if len(word) > 2 and word[0] == "'":
            return string_bytes(word)[0], at + 1
        name = word if _LOCAL.fullmatch(word) else name_in(word)
        if name is None or word.lower() in self._registers:
            return None
        found = self._lookup(f'"{name}' if is_string(word) else name)
        for pattern, suffix in self._suffixes:
            if isinstance(found, Symbol) and [e.lower() for e in words[at + 1 : at + 1 + len(pattern)]] == pattern:
                return Suffixed(found, suffix), at + 1 + len(pattern)
        return found, at + 1
