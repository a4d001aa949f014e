"""Strings with braces in them: text that is known now is spliced in, and operands become fields."""

from collections.abc import Iterable, Mapping

from rtlgen.description.builtins import check_string
from rtlgen.description.faults import Fault, either
from rtlgen.description.values import Open, Text, Value, as_list, as_string, describe
from rtlgen.description.widths import settle, survey
from tiler.rtl.terms import Term, signed
from tiler.target.operands import Field, Template
from tiler.target.storage import Space


def written(value: Value, style: str, spaces: Mapping[str, Space], word: int) -> str | Text:
    """How a value appears in a string."""
    if isinstance(value, Open):
        value = settle(value, word)
    if isinstance(value, Term):
        if value.op == "register" and value.register.space in spaces:
            return spelling(value, style, spaces)
        if value.op == "number" and value.width and style in ("", "signed"):
            return str(signed(value.value, value.width) if style else value.value)
        survey(value)
        return Text((Field(value, style),))
    if style and not (style == "signed" and type(value) is int):
        raise Fault(f"the style `{style}` does not apply to {describe(value)}")
    if isinstance(value, str | Text):
        return value
    if type(value) is int:
        return str(value)
    raise Fault(f"{describe(value)} cannot be written in a string")


def spelling(register: Term, style: str, spaces: Mapping[str, Space]) -> str:
    space = spaces[register.register.space]
    if style not in space.spellings:
        styles = [f"`{each}`" for each in space.spellings if each]
        advice = f"use {either(styles)}" if styles else f'add `style {style} "…"` to its declaration'
        raise Fault(f"${space.name} has no style `{style}`; {advice}")
    text: str = space.spellings[style][register.register.cell]
    if not text:
        raise Fault(
            f"${register.register.name} has no spelling in the style `{style}`; use an operand that excludes it"
        )
    return text


def parts_of(value: Value) -> Template:
    if isinstance(value, Text):
        return value.parts
    return (as_string(value),) if as_string(value) else ()


def concatenate(pieces: Iterable[Value]) -> str | Text:
    parts: list[str | Field] = []
    length = 0
    for part in (part for piece in pieces for part in parts_of(piece)):
        length += len(part) if isinstance(part, str) else 1
        check_string(length)
        if isinstance(part, str) and parts and isinstance(parts[-1], str):
            parts[-1] += part
        else:
            parts.append(part)
    if any(isinstance(part, Field) for part in parts):
        return Text(tuple(parts))
    return str(parts[0]) if parts else ""


def join(separator: Value, members: Value, spaces: Mapping[str, Space], word: int) -> str | Text:
    between = written(separator, "", spaces, word)
    pieces = [piece for each in as_list(members) for piece in (between, written(each, "", spaces, word))]
    return concatenate(pieces[1:])
