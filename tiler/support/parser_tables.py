"""The LALR(1) tables of a grammar, built by Lark and cached as plain data.

Importing Lark and loading its own cache would take longer than compiling a small program, so Lark is
imported only when the grammar has changed.
"""

import json
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from tiler.support.cache import cache_folder, store


class Tables(NamedTuple):
    actions: list[dict[str, int]]
    """By state and then symbol: the state to enter, or the complement of the rule to reduce by."""
    rules: list[tuple[str, int, str | None, list[int | None]]]
    """What each rule derives, its length, its alias, and the place of each value kept (None if left out)."""
    start: int
    accept: int
    fixed: list[str]
    """Keywords and punctuation, which are their own symbols."""


@cache
def load_tables(source: Path) -> Tables:
    grammar = source.read_bytes()
    path = cache_folder() / f"{source.parent.name}-{zlib.crc32(grammar + Path(__file__).read_bytes()):08x}.tables"
    try:
        # Compression is there for its checksum.
        return Tables(*json.loads(zlib.decompress(path.read_bytes())))
    except (OSError, zlib.error):
        tables = build_tables(grammar.decode())
    store(path, zlib.compress(json.dumps(tables).encode()))
    return tables


def build_tables(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    lark = Lark(grammar, parser="lalr", lexer="basic")
    table = lark.parse_interactive("").parser_state.parse_conf.parse_table
    fixed = {terminal.name: terminal.pattern.value for terminal in lark.terminals}
    numbers = {rule: index for index, rule in enumerate(lark.rules)}
    actions = [
        {
            str(fixed.get(symbol, _marked(symbol))): target if action is Shift else ~numbers[target]
            for symbol, (action, target) in table.states[state].items()
        }
        for state in range(len(table.states))
    ]
    rules = [(_marked(rule.origin.name), len(rule.expansion), rule.alias, _kept(rule)) for rule in lark.rules]
    return Tables(actions, rules, table.start_states["start"], table.end_states["start"], sorted(fixed.values()))


def _marked(symbol: str) -> str:
    """Keeps a rule's name apart from a keyword that is spelled the same."""
    return f"={symbol}" if symbol[0].islower() else symbol


def _kept(rule: Any) -> list[int | None]:
    symbols = enumerate(rule.expansion)
    places: list[int | None] = []
    for left_out in rule.options.empty_indices or [False] * len(rule.expansion):
        if left_out:
            places.append(None)
            continue
        place, symbol = next(symbols)
        if rule.options.keep_all_tokens or not (symbol.is_term and symbol.filter_out):
            places.append(place)
    return places
