"""Running the LALR tables over the tokens, straight into the syntax tree.

After an error the parser skips the statement or declaration that holds it and goes on, so that one run
finds every error. Its stack is a list, so nesting costs no recursion.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from tiler.cmm import syntax
from tiler.cmm.lexer import END, FAULT, fault, tokenize
from tiler.cmm.report import Report, quoted
from tiler.cmm.syntax import Item, Token
from tiler.support.parser_tables import load_tables

Build = Callable[[int, list[Any]], Any]
"""Makes a rule's value from its offset and the values of its symbols."""

_GRAMMAR = Path(__file__).with_name("grammar.lark")
_BROKEN = "BROKEN"
_ALSO_NAMES = frozenset({
    "aborts", "align", "aligned", "also", "as", "cuts", "in", "never", "reads", "returns", "section", "targets", "to",
    "twice", "unwinds", "variadic", "writes",
})  # fmt: skip
"""Keywords that are ordinary names wherever the keyword makes no sense."""
_CLASS_TITLES = {"NAME": "a name", "NUMBER": "a number", "STRING": "a string"}
_INFIX = frozenset({"BACKQUOTED", "==", "!=", "<", "<=", ">", ">=", "|", "^", "&", "<<", ">>", "+", "-", "*", "/", "%"})
_EXPRESSION_STARTS = frozenset({"NAME", "NUMBER", "CHARACTER", "OPERATOR", "(", "-", "~"})


def parse(text: str, report: Report) -> list[Item]:
    return _Parser(text, report).run()


@cache
def _reductions() -> list[tuple[str, int, Build | None]]:
    """A rule that only renames a symbol builds nothing."""
    return [
        (derived, length, None if length == 1 and not alias else _builder(alias, kept))
        for derived, length, alias, kept in load_tables(_GRAMMAR).rules
    ]


def _builder(alias: str | None, kept: list[Any]) -> Build:
    match alias:
        case None:
            return lambda at, values: values[kept[0]]
        case "empty":
            return lambda at, values: []
        case "first":
            return lambda at, values: values
        case "append":
            return _append
    node = getattr(syntax, alias.title().replace("_", ""))
    return lambda at, values: tuple.__new__(node, [at] + [None if place is None else values[place] for place in kept])


def _append(at: int, values: list[Any]) -> Any:
    values[0].append(values[-1])
    return values[0]


class _Parser:
    def __init__(self, text: str, report: Report) -> None:
        self.tables = load_tables(_GRAMMAR)
        self.report = report
        tokens, kinds = tokenize(text, frozenset(self.tables.fixed), report)
        # The input is a stack too, so that recovery can put tokens back.
        self.tokens: list[Any] = tokens[::-1]
        self.kinds = kinds[::-1]
        self.all_tokens = tokens
        self.states = [self.tables.start]
        self.values: list[Any] = [None]
        self.offsets = [0]
        """Where the text of each symbol on the stack starts."""

    def run(self) -> list[Item]:
        actions, accept, reductions = self.tables.actions, self.tables.accept, _reductions()
        tokens, kinds, states, values, offsets = self.tokens, self.kinds, self.states, self.values, self.offsets
        while states[-1] != accept:
            action = actions[states[-1]].get(kinds[-1])
            if action is None:
                self._get_unstuck()
            elif action >= 0:
                token = tokens.pop()
                kinds.pop()
                states.append(action)
                values.append(token)
                offsets.append(token[0])
            else:
                derived, length, build = reductions[~action]
                if build is None:
                    states[-1] = actions[states[-2]][derived]
                    continue
                base = len(states) - length
                at = offsets[base] if length else tokens[-1][0]
                values[base:] = (build(at, values[base:]),)
                offsets[base:] = (at,)
                states[base:] = (actions[states[base - 1]][derived],)
        unit: list[Item] = values[-1]
        return unit

    def _get_unstuck(self) -> None:
        token, kind = self.tokens[-1], self.kinds[-1]
        if kind in _ALSO_NAMES and self._accepts("NAME"):
            self.kinds[-1] = "NAME"
            return
        if kind == "OPERATOR" and self._accepts("%"):
            # `x%y` is a remainder, although `%y` looks like an operator.
            self.tokens[-1:] = Token(token.at + 1, token.text[1:]), Token(token.at, "%")
            self.kinds[-1:] = "NAME", "%"
            return
        message = fault(token.text) if kind == FAULT else None
        message = message or self._complaint(token)
        if kind == END:
            raise self.report.fatal(token.at, message)
        self.report.error(token.at, message)
        self._skip_item()

    def _accepts(self, kind: str) -> bool:
        """Whether a token of this kind could come next. An LALR state may reduce before it finds out."""
        actions, depth = self.tables.actions, len(self.states)
        pushed: list[int] = []
        while (action := actions[pushed[-1] if pushed else self.states[depth - 1]].get(kind)) is not None:
            if action >= 0:
                return True
            derived, length, _, _ = self.tables.rules[~action]
            depth -= max(0, length - len(pushed))
            del pushed[max(0, len(pushed) - length) :]
            pushed.append(actions[pushed[-1] if pushed else self.states[depth - 1]][derived])
        return False

    def _complaint(self, token: Token) -> str:
        found = quoted(token.text) if token.text else "the end of the file"
        expected = {kind for kind in self.tables.actions[self.states[-1]] if self._accepts(kind)}
        if _BROKEN in expected:
            titles = ["a statement" if "goto" in expected else "a declaration"] + ["`}`"] * ("}" in expected)
        else:
            titles = ["an expression"] * ("OPERATOR" in expected)
            expected -= (_EXPRESSION_STARTS if titles else set()) | (_INFIX if "*" in expected else set())
            kinds = [kind for kind in sorted(expected) if kind in _CLASS_TITLES or kind in self.tables.fixed]
            titles += [_CLASS_TITLES.get(kind) or f"`{kind}`" for kind in kinds]
        wanted = " or ".join(filter(None, [", ".join(titles[:-1]), titles[-1]]))
        return f"expected {wanted}, but found {found}"

    def _skip_item(self) -> None:
        """Replace the statement or declaration that holds the error with one BROKEN token."""
        start = stuck = self.tokens[-1].at
        while not self._accepts(_BROKEN):
            start = self.offsets.pop()
            del self.states[-1], self.values[-1]
        depth = 0
        index = len(self.all_tokens) - len(self.tokens)
        while index and self.all_tokens[index - 1].at >= start:
            index -= 1
            depth += self._skip(self.all_tokens[index].text)
        while self.kinds[-1] != END:
            if self.kinds[-1] == "}" and depth == 0 and (start < stuck or self.tokens[-1].at > stuck):
                break
            kind = self.kinds.pop()
            depth += self._skip(self.tokens.pop().text)
            if depth <= 0 and (kind == ";" or (kind == "}" and self.kinds[-1] not in ("else", ";"))):
                break
        self.tokens.append(syntax.Broken(start))
        self.kinds.append(_BROKEN)

    def _skip(self, text: str) -> int:
        """Returns the change in the depth of braces."""
        self.report.skipped_names.add(text)
        return (text == "{") - (text == "}")
