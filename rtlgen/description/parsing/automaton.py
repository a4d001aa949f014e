"""Runs the LALR tables of grammar.lark over one line's tokens, and builds its syntax tree."""

from pathlib import Path
from typing import Any

from rtlgen.description.faults import DEEPEST_EXPRESSION, Fault
from rtlgen.description.parsing.syntax import Node
from tiler.support.diagnostics import Position
from tiler.support.parser_tables import load_tables

_GRAMMAR = Path(__file__).with_name("grammar.lark")
_END = "$END"
_LEAVES = ("NAME", "NUMBER", "STRING", "DOLLAR_NAME")


class Automaton:
    def __init__(self, start: str, position: Position) -> None:
        """`start` is "declaration", "setting" or "meaning"."""
        self._tables = load_tables(_GRAMMAR)
        self._states = [self._tables.start, self._tables.actions[self._tables.start][f"_{start.upper()}"]]
        self._values: list[tuple[Any, Position, int]] = [(None, position, 0)]
        """What was made of each symbol, where it starts, and how deep it is."""
        self._before = self._states

    def accepts_keyword(self, word: str) -> bool:
        return word.islower() and self._accepts(self._states, word)

    def feed(self, symbol: str, leaf: Node) -> bool:
        """Whether the grammar allows the symbol here."""
        action = self._reduce_before(symbol)
        if action is not None:
            self._states.append(action)
            self._values.append((leaf, leaf.position, 0))
            if len(self._states) > 8 * DEEPEST_EXPRESSION:
                raise _too_deep(leaf.position)
        return action is not None

    def finish(self) -> Node | None:
        if self._reduce_before(_END) is None:
            return None
        node: Node = self._values[-1][0]
        return node

    def expected(self) -> list[str]:
        """The symbols that could have come in place of the one that was refused."""
        return [each for each in (*self._tables.fixed, *_LEAVES, _END) if self._accepts(self._before, each)]

    def _accepts(self, states: list[int], symbol: str) -> bool:
        """A state's lookaheads are those of many contexts, so only trying the reductions tells."""
        actions, states = self._tables.actions, states.copy()
        while (action := actions[states[-1]].get(symbol)) is not None and action < 0:
            origin, length, _, _ = self._tables.rules[~action]
            del states[len(states) - length :]
            states.append(actions[states[-1]][origin])
        return action is not None or (symbol == _END and states[-1] == self._tables.accept)

    def _reduce_before(self, symbol: str) -> int | None:
        """The state to enter by the symbol."""
        actions, states = self._tables.actions, self._states
        self._before = states.copy()
        while (action := actions[states[-1]].get(symbol)) is not None and action < 0:
            origin, length, alias, kept = self._tables.rules[~action]
            if alias or length != 1 or len(kept) != 1 or origin.startswith("__"):
                self._build(length, alias, kept, is_repetition=origin.startswith("__"))
            del states[len(states) - length :]
            states.append(actions[states[-1]][origin])
        return states[-1] if symbol == _END and states[-1] == self._tables.accept else action

    def _build(self, length: int, alias: str | None, kept: list[int | None], *, is_repetition: bool) -> None:
        first = len(self._values) - length
        entries, start = self._values[first:], self._values[first if length else -1][1]
        parts: list[Any] = []
        for place in kept:
            value = None if place is None else entries[place][0]
            if isinstance(value, list) and not parts:
                parts = value
            else:
                parts += value if isinstance(value, list) else [value]
        depth = max((each[2] for each in entries), default=0) + bool(alias)
        if depth > DEEPEST_EXPRESSION:
            raise _too_deep(start)
        if alias:
            value = Node(alias, parts[1].position if alias in ("infix", "assign") else start, tuple(parts))
        else:
            value = parts if is_repetition else parts[0]
        self._values[first:] = [(value, start, depth)]


def _too_deep(position: Position) -> Fault:
    return Fault(f"this is nested deeper than the limit of {DEEPEST_EXPRESSION}; name a part with `let`", position)
