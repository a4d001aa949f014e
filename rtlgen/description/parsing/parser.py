"""Logical lines to syntax trees. Each line is parsed alone, so every syntax error is found in one run."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from rtlgen.description.faults import LONGEST_STRING, WIDEST, Fault, Report, either, suggestion
from rtlgen.description.parsing.automaton import Automaton
from rtlgen.description.parsing.lexer import Line, Token, after, lay_out, scan
from rtlgen.description.parsing.syntax import Declaration, Node

_HEADERS = {
    "for": None, "if": None, "else": None, "mode": None, "instructions": None, "assembler": "setting",
    "conventions": "setting", "toolchain": "setting", "c": "setting", "emulator": "setting", "graph_law": "meaning",
    "board": "setting",
}  # fmt: skip
"""The declarations that have a block, and what its lines are if not the same as outside."""
_DECLARING = ("let", "fun", "rtlop", "relocation", "mode", "operand", "variable", "constant", "attribute")
_ESCAPES = {"t": "\t", "n": "\n"} | {each: each for each in "{}\"'\\"}
_PIECE = re.compile(r"""\\(?P<escape>.)|\{(?P<field>(?:[^{}']|'[^']*')*+)\}|(?P<brace>[{}])|[^\\{}]+""")
_STYLE = re.compile(r":\s*([A-Za-z_]\w*)\s*$")
_SETTING_HEADERS = ("calling", "when", "unless", "widths", "positions")
_CLASSES = {"NAME": "a name", "STRING": "a string", "NUMBER": "a number", "$END": "the end of the declaration"}


def parse_file(text: str, file: str, report: Report) -> tuple[Declaration, ...]:
    return _parse_block(lay_out(text, file, report), "declaration", report)


def parse_meaning(tokens: list[Token]) -> Node:
    return _parse(tokens, "meaning")


def _parse_block(lines: list[Line], start: str, report: Report) -> tuple[Declaration, ...]:
    return tuple(_parse_line(line, start, report) for line in lines)


def _parse_line(line: Line, start: str, report: Report) -> Declaration:
    first = line.tokens[0]
    try:
        # These are too good as names to be keywords of the grammar.
        is_alone = start == "declaration" and [each.text for each in line.tokens] in (["c"], ["board"])
        node = Node(first.text, first.position, ()) if is_alone else _parse(line.tokens, start)
        if start == "meaning":
            node = node if line.block is None else Node("label", node.position, (node,))
        else:
            _check_block(node, line)
    except Fault as fault:
        report.add(fault.position, fault.message)
        node = Node("broken", first.position, (first.text,))
    inner = _HEADERS.get("graph_law" if first.text == "law" else first.text) or start
    if node.kind == "broken" and first.text not in (*_HEADERS, "law", *_SETTING_HEADERS):
        # Nothing says what the lines of this block were meant to be.
        return Declaration(node, (), _declared_names(line.tokens))
    return Declaration(node, _parse_block(line.block or [], inner, report), _declared_names(line.tokens))


def _check_block(node: Node, line: Line) -> None:
    is_header = node.kind in _HEADERS or (node.kind == "set" and _heads_block(node))
    if is_header and line.block is None:
        raise Fault("expected `:` and an indented block", after(line.tokens[-1]))
    if not is_header and line.block is not None:
        raise Fault("this declaration takes no block; remove the `:`", after(line.tokens[-1]))


def _heads_block(setting: Node) -> bool:
    name, items, _ = setting.parts
    return name.text in _SETTING_HEADERS or (name.text in ("arguments", "results") and items is None)


def _declared_names(tokens: list[Token]) -> tuple[str, ...]:
    names = []
    if tokens[0].text == "token":
        return tuple(first.text for first, second in pairwise(tokens) if second.text in (":", "["))
    if tokens[0].text in _DECLARING:
        for token in tokens[1:]:
            if token.kind == "NAME":
                names.append(token.text)
            elif token.text != ",":
                break
    return tuple(names)


def _parse(tokens: list[Token], start: str) -> Node:
    automaton = Automaton(start, tokens[0].position)
    for index, token in enumerate(tokens):
        if token.kind == "STRAY":
            raise Fault(_stray(token.text), token.position)
        is_fixed = token.kind == "MARK" or (token.kind == "NAME" and automaton.accepts_keyword(token.text))
        if not automaton.feed(token.text if is_fixed else token.kind, _leaf(token)):
            raise _unexpected(tokens, index, start, automaton.expected())
    node = automaton.finish()
    if node is None:
        raise _unexpected(tokens, len(tokens), start, automaton.expected())
    return node


def _stray(text: str) -> str:
    if text[0] in "\"'":
        return f"this string has no closing {text[0]} on its line"
    return f"the character {text!a} cannot appear outside a string or a comment"


def _unexpected(tokens: list[Token], index: int, start: str, accepted: list[str]) -> Fault:
    first = tokens[0]
    keywords = Automaton(start, first.position).expected()
    if start == "declaration" and (index == 0 or (index == 1 and first.kind == "NAME" and first.text not in keywords)):
        hint = suggestion(first.text, keywords) or "; a line that continues another must be indented further"
        return Fault(f"`{first.text[:40]}` does not start a declaration{hint}", first.position)
    expected = either(_expectations(accepted))
    if index == len(tokens):
        return Fault(f"the declaration ends too soon; expected {expected}", after(tokens[-1]))
    token = tokens[index]
    message = f"expected {expected}, not `{token.text[:40]}`"
    if token.text == "=" and ":=" in accepted:
        message += "; `:=` assigns and `==` compares"
    elif index and token.position.line != tokens[index - 1].position.line and "$END" in accepted:
        cause = "does not end in `:`" if first.text in _HEADERS else "is indented less"
        message += f"; this continues line {first.position.line}, which {cause}"
    return Fault(message, token.position)


def _expectations(accepted: list[str]) -> Iterator[str]:
    """What could have come next, with the many ways to start or continue an expression as one each."""
    covered: Collection[str] = ()
    if "DOLLAR_NAME" in accepted:
        yield "an expression"
        covered = ("NAME", "NUMBER", "STRING", "DOLLAR_NAME", "(", "[", "-", "~", "!", "if", "let", "fun", "goto")
    elif "+" in accepted:
        yield "an operator"
        covered = [each for each in accepted if not (each[-1].isalpha() or each in (")", "]", ",", "="))]
    for each in sorted(accepted, key=lambda each: (each in _CLASSES, each)):
        if each not in covered:
            yield _CLASSES.get(each, f"`{each}`")


def _leaf(token: Token) -> Node:
    match token.kind:
        case "NUMBER":
            return Node("number", token.position, (_number(token),))
        case "STRING":
            return Node("string", token.position, tuple(_pieces(token)))
        case "DOLLAR_NAME":
            return Node("register_name", token.position, (token.text[1:],))
    return Node(token.kind.lower(), token.position, (token.text,))


def _number(token: Token) -> int:
    if len(token.text) > 2 * WIDEST:
        raise Fault(f"this number is wider than the limit of {WIDEST} bits", token.position)
    try:
        return int(token.text, 10 if token.text.isdigit() else 0)
    except ValueError:
        raise Fault(f"`{token.text[:40]}` is not a number; write 255, 0xff or 0b1111_1111", token.position) from None


def _pieces(token: Token) -> Iterator[str | Node]:
    where = token.position
    if len(token.text) > LONGEST_STRING:
        raise Fault(f"this string is longer than the limit of {LONGEST_STRING} characters", where)
    for piece in _PIECE.finditer(where.text, where.column, where.column + len(token.text) - 2):
        position = where._replace(column=piece.start() + 1)
        match piece.lastgroup:
            case "escape" if piece["escape"] not in _ESCAPES:
                raise Fault("unknown escape; write `\\\\` for a backslash", position)
            case "escape":
                yield _ESCAPES[piece["escape"]]
            case "brace":
                raise Fault(f"this brace has no partner; write `\\{piece['brace']}` for the character", position)
            case "field":
                start, end = piece.span("field")
                style = _STYLE.search(where.text, start, end)
                tokens = scan(where, start, style.start() if style else end)
                if not tokens:
                    raise Fault("these braces are empty; write `\\{` and `\\}` for the characters", position)
                yield Node("field", position, (_parse(tokens, "meaning"), style[1] if style else ""))
            case _ if not piece.group().replace("\t", " ").isprintable():
                raise Fault("this string holds a control character, or a byte that is not UTF-8", position)
            case _:
                yield piece.group()
