"""Initialized data, stack data, and the constants that a linker can compute."""

from collections import Counter
from collections.abc import Mapping

from tiler.cmm import syntax
from tiler.cmm.expressions import Expressions
from tiler.cmm.literals import Refusal, string_value
from tiler.cmm.scopes import INVALID
from tiler.cmm.syntax import Expression, Token
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, number
from tiler.rtl.unit import Datum, Zeros


def largest_size(word: int) -> int:
    """In bytes, of a unit's data and of a procedure's stack data."""
    return 1 << min(word - 1, 30)


def link_time_constant(
    expressions: Expressions, expression: Expression, width: int | None, role: str, sections: Mapping[Term, str]
) -> Term:
    """A number, a symbol plus a number, or the distance between two data labels plus a number.

    `sections` says where each data label is.
    """
    term = expressions.typed(expression, width, role)
    if term is INVALID or term.op in ("number", "symbol"):
        return term
    signs: Counter[Term] = Counter()
    offset = 0
    pending = [(term, 1)]
    while pending:
        part, sign = pending.pop()
        if part.op in ("add", "sub"):
            pending += [(part.args[0], sign), (part.args[1], sign if part.op == "add" else -sign)]
        elif part.op == "neg":
            pending.append((part.args[0], -sign))
        elif part.op == "number":
            offset += sign * part.value
        else:
            signs[part] += sign
    match sorted(((sign, part) for part, sign in signs.items() if sign), key=lambda signed: signed[0]):
        case []:
            return number(offset, term.width)
        case [(1, base)] if base.op == "symbol":
            pass
        case [(-1, start), (1, end)] if start in sections and sections[start] == sections.get(end):
            base = apply("sub", end, start)
        case _:
            forms = "a number, an address plus a number, or the distance between two data labels of one section"
            expressions.report.error(expression.at, f"{role} must be known at link time: {forms}")
            return INVALID
    return apply("add", base, number(offset, term.width)) if number(offset, term.width).value else base


def lay_out(
    expressions: Expressions, data: syntax.Data, big_endian: bool, sections: Mapping[Term, str]
) -> tuple[list[Datum], int]:
    """What a data directive puts in its section, and how many bytes that is."""
    report = expressions.report
    width = expressions.width_of(data.type)
    if width and width % 8:
        report.error(data.at, f"memory holds multiples of 8 bits, not {width}")
        width = None
    size = (width or 0) // 8
    count = _stated_count(expressions, data)
    if data.initializer is None:
        if data.size and not data.size.elements:
            report.error(data.size.at, "data needs a size or an initializer")
        total = size * (count or 0)
        return [Zeros(total)] if total else [], total
    contents: list[Datum]
    if isinstance(data.initializer, Token):
        text = _string(expressions, data.initializer, width)
        if text is None:
            return [], 0
        contents, given = [text] if text else [], len(text)
    else:
        terms = [link_time_constant(expressions, each, width, "an initializer", sections) for each in data.initializer]
        contents, given = [_element(term, big_endian) for term in terms], len(terms)
    if count is not None and count != given:
        hint = "" if data.size else "; write `[]` after the type"
        report.error(data.at, f"there is room for {count} element{'s' * (count != 1)}, but {given} given{hint}")
    return contents, size * given


def _stated_count(expressions: Expressions, data: syntax.Data) -> int | None:
    if data.size is None:
        return 1
    return expressions.count(data.size.elements, "a size") if data.size.elements else None


def _string(expressions: Expressions, token: Token, width: int | None) -> bytes | None:
    try:
        if width not in (8, None):
            raise Refusal(f"a string initializes bits8, not bits{width}")
        return string_value(token.text)
    except Refusal as refusal:
        expressions.report.error(token.at, str(refusal))
        return None


def _element(term: Term, big_endian: bool) -> Datum:
    """Assemblers have directives for the usual widths only."""
    if term.op != "number" or term.width in (8, 16, 32, 64):
        return term
    return term.value.to_bytes(term.width // 8, "big" if big_endian else "little")
