"""The words that follow a directive."""

from collections.abc import Iterator

from rtlgen.binary.expressions import ExpressionParser, is_string, name_in, string_bytes
from rtlgen.binary.sections import Expression, Refusal


class Arguments:
    def __init__(self, words: list[str], parser: ExpressionParser, text: str) -> None:
        self._words, self._parser, self._at = words, parser, 1
        self.text = text
        """The whole statement."""

    def peek(self) -> str:
        """Empty at the end."""
        return self._words[self._at] if self._at < len(self._words) else ""

    def take(self, word: str) -> bool:
        is_next = self.peek() == word
        self._at += is_next
        return is_next

    def require(self, word: str) -> None:
        if not self.take(word):
            raise self.expected(f"`{word}`")

    def expected(self, what: str) -> Refusal:
        found = "".join(each if each.isprintable() else "?" for each in self.peek()[:40])
        return Refusal(f"expected {what}, " + (f"not `{found}`" if found else "but the statement ends"))

    def word(self, what: str) -> str:
        if not (word := self.peek()):
            raise self.expected(what)
        self._at += 1
        return word

    def name(self) -> str:
        if not (name := name_in(self.peek())):
            raise self.expected("a name")
        self._at += 1
        return name

    def string(self) -> bytes:
        if not is_string(self.peek()):
            raise self.expected("a string in double quotes")
        return string_bytes(self.word(""))

    def expression(self) -> Expression:
        if not (parsed := self._parser.parse(self._words, self._at)):
            raise self.expected("an expression")
        expression, self._at = parsed
        return expression

    def number(self, least: int, most: int) -> int:
        if not isinstance(value := self.expression(), int):
            raise Refusal("this needs a number that is known by now")
        if not least <= value <= most:
            raise Refusal(f"{value} is out of range; this goes from {least} to {most}")
        return value

    def more(self) -> bool:
        """Whether another argument follows. It may be left empty."""
        return self.take(",") and self.peek() != ","

    def each(self) -> Iterator[None]:
        """Once for each member of a list."""
        is_more = bool(self.peek())
        while is_more:
            yield
            is_more = self.take(",")

    def skip_rest(self) -> None:
        self._at = len(self._words)

    def finish(self) -> None:
        if self.peek():
            raise self.expected("the end of the statement")
