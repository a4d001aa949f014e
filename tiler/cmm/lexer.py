"""Cutting text into tokens. One regular expression finds them all, and each distinct text is classified once."""

import re
from collections.abc import Container
from itertools import accumulate, islice, pairwise, repeat

from tiler.cmm.report import Report
from tiler.cmm.syntax import Token

MOST_TOKENS = 4_000_000
DEEPEST_NESTING = 50_000

END, FAULT = "$END", "FAULT"

_TOKEN = re.compile(
    r"""(?: [ \t\n\r\f\v]+ | //.* | /\*(?s:.*?)\*/ )*+
    (   [A-Za-z_.$@][\w.$@]*
      | 0[xX][\w.$@]* | \d(?:[eE][-+]\d|[\w.$@])*+
      | %%?[A-Za-z_][\w.$@]* | `[\w.$@]+`
      | "(?:[^"\\\n]|\\.)*+"? | '(?:[^'\\\n]|\\.)*+'?
      | :: | << | >> | [=!<>]=
      | \#.* | /\*(?s:.*) | . | \Z )""",
    re.VERBOSE | re.ASCII,
)
_CLASSES = re.compile(
    r"""(?P<NAME>[A-Za-z_.$@].*) | (?P<NUMBER>\d.*) | (?P<OPERATOR>%\w.*) | (?P<BACKQUOTED>`.+)
      | (?P<STRING>"(?:[^"\\]|\\.)*+") | (?P<CHARACTER>'(?:[^'\\]|\\.)*+') | (?P<DIRECTIVE>\#.*)""",
    re.VERBOSE | re.ASCII,
)
_DIRECTIVE = re.compile(r'#\s*(?:line\s+)?(\d{1,9})(?:\s+"((?:[^"\\]|\\.)*+)"[\s\d]*)?\s*', re.ASCII)
_UNSUPPORTED = ("limitcheck", "unicode")
_PREFIXES = ("aligned", "never")
"""Keywords that may stand where a name may too, as in `word aligned;`. The next token tells which is meant."""
_AFTER_A_NAME = (";", ",", "=", "STRING")
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def tokenize(text: str, fixed: Container[str], report: Report) -> tuple[list[Token], list[str]]:
    """The tokens, and the kind of each: its own text if that is one of the `fixed` tokens, else its class."""
    found = islice(_TOKEN.finditer(text), MOST_TOKENS + 1)
    tokens = [tuple.__new__(Token, (match.start(1), match[1])) for match in found]
    if len(tokens) > MOST_TOKENS:
        raise report.fatal(tokens[-1].at, f"the file has more than the limit of {MOST_TOKENS:,} tokens")
    texts = [token.text for token in tokens]
    kind_of = {each: each if each in fixed else _classify(each) for each in set(texts)}
    kinds = [kind_of[each] for each in texts]
    if "pragma" in kind_of or "DIRECTIVE" in kind_of.values():
        tokens, kinds = _without_asides(tokens, kinds, report)
    if any(each in kind_of for each in _PREFIXES):
        kinds[:-1] = ["NAME" if kind in _PREFIXES and then in _AFTER_A_NAME else kind for kind, then in pairwise(kinds)]
    _limit_nesting(tokens, kinds, report)
    return tokens, kinds


def fault(text: str) -> str | None:
    """What is wrong with a token of the kind FAULT, if more can be said than that it is unexpected."""
    if text.startswith("%%"):
        return "`%%` primitives are not supported"
    if text in _UNSUPPORTED:
        return f"`{text}` is not supported"
    opened = {"/*": "comment", '"': "string", "'": "character literal"}
    return next((f"this {what} is never closed" for start, what in opened.items() if text.startswith(start)), None)


def _classify(text: str) -> str:
    match = _CLASSES.fullmatch(text)
    if match and match.lastgroup and text not in _UNSUPPORTED:
        return match.lastgroup
    return FAULT if text else END


def _without_asides(tokens: list[Token], kinds: list[str], report: Report) -> tuple[list[Token], list[str]]:
    """Obey and drop line directives, and drop pragmas."""
    kept: list[int] = []
    index = 0
    while index < len(tokens):
        if kinds[index] == "DIRECTIVE":
            _obey(tokens[index], report)
        elif tokens[index].text == "pragma" and kinds[index + 2 : index + 3] == ["{"]:
            index = _closing_brace(tokens, index + 2, report)
        else:
            kept.append(index)
        index += 1
    return [tokens[index] for index in kept], [kinds[index] for index in kept]


def _obey(directive: Token, report: Report) -> None:
    if match := _DIRECTIVE.fullmatch(directive.text):
        file = match[2] and "".join(each if each.isprintable() else "?" for each in match[2])
        report.renumber(directive.at, file, int(match[1]))
    else:
        report.error(directive.at, 'only a line directive, such as `# 12 "file"`, may start with `#`')


def _closing_brace(tokens: list[Token], opening: int, report: Report) -> int:
    depth = 0
    for index in range(opening, len(tokens)):
        depth += (tokens[index].text == "{") - (tokens[index].text == "}")
        if depth == 0:
            return index
    raise report.fatal(tokens[opening].at, "this pragma is never closed")


def _limit_nesting(tokens: list[Token], kinds: list[str], report: Report) -> None:
    depths = list(accumulate(map(_NESTING.get, kinds, repeat(0))))
    if max(depths) > DEEPEST_NESTING:
        deepest = tokens[depths.index(DEEPEST_NESTING + 1)]
        raise report.fatal(deepest.at, f"brackets nest deeper than the limit of {DEEPEST_NESTING:,} levels")
