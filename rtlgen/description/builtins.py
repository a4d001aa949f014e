"""What the infix operators and the predeclared names mean."""

import operator
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from rtlgen.description.effects import bit_field
from rtlgen.description.faults import LONGEST_STRING, WIDEST, Fault, count
from rtlgen.description.values import (
    Effects,
    FieldName,
    Function,
    Indexed,
    Open,
    Range,
    Value,
    as_integer,
    as_list,
    as_width,
    check_length,
    describe,
    mismatch,
)
from rtlgen.description.widths import application, fit, settle
from tiler.rtl import floats, terms
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import BOOL, Op, Term

_INFIX: dict[str, tuple[Op, Callable[[Any, Any], int]]] = {
    "+": ("add", operator.add), "-": ("sub", operator.sub), "*": ("mul", operator.mul),
    "/": ("divu", operator.floordiv), "%": ("modu", operator.mod),
    "<<": ("shl", operator.lshift), ">>": ("shrl", operator.rshift),
    "&": ("and", operator.and_), "|": ("or", operator.or_), "^": ("xor", operator.xor),
    "==": ("eq", operator.eq), "!=": ("ne", operator.ne),
    "<": ("ltu", operator.lt), "<=": ("leu", operator.le), ">": ("gtu", operator.gt), ">=": ("geu", operator.ge),
}  # fmt: skip
"""The operator on terms, and the exact one on plain numbers."""
_SIZED = re.compile(r"(.*?[A-Za-z])([1-9][0-9]{0,5})")


def infix(mark: str, left: Value, right: Value, word: int) -> Value:
    if mark == "..":
        first, last = (as_integer(each, -(1 << 64)) for each in (left, right))
        check_length(last - first + 1)
        return Range(range(first, last + 1))
    if mark == "==" and isinstance(left, FieldName):
        return left.equate(right)
    name, exact = _INFIX[mark]
    if type(left) is int and type(right) is int:
        _check_exact(mark, left, right)
        result = exact(left, right)
        if result.bit_length() > 2 * WIDEST:
            raise Fault(f"this number is wider than the limit of {WIDEST} bits")
        return result
    if mark in ("==", "!=") and type(left) is type(right) and isinstance(left, str | bool | Function):
        return exact(left, right)
    if mark == "+" and isinstance(left, tuple) and isinstance(right, tuple):
        check_length(len(left) + len(right))
        return (*left, *right)
    if mark == "+" and isinstance(left, str) and isinstance(right, str):
        check_string(len(left) + len(right))
        return left + right
    return application(name, (left, right), word)


def _check_exact(mark: str, left: int, right: int) -> None:
    if mark in ("/", "%") and right == 0:
        raise Fault("division by zero")
    if mark in ("<<", ">>") and not 0 <= right <= WIDEST:
        raise Fault(f"a shift count must be from 0 to {WIDEST}")
    if mark in ("/", "%", ">>") and min(left, right) < 0:
        raise Fault(f"`{mark}` is unsigned, so a negative number needs a width, as in `(-1 : 32 bits)`")


def check_string(length: int) -> None:
    if length > LONGEST_STRING:
        raise Fault(f"this string is longer than the limit of {LONGEST_STRING} characters")


def prefix(mark: str, operand: Value, word: int) -> Value:
    if mark == "!":
        return not operand if isinstance(operand, bool) else apply("not", fit(operand, BOOL))
    if type(operand) is int:
        return -operand if mark == "-" else ~operand
    return application("neg" if mark == "-" else "com", (operand,), word)


def connect(name: Op, conditions: Sequence[Value]) -> Value:
    """A "conjoin" or "disjoin" of any number of conditions, balanced so that a long one is not deep."""
    decisive = name == "disjoin"
    parts = [fit(each, BOOL) for each in conditions if not isinstance(each, bool)]
    if any(each is decisive for each in conditions):
        return decisive
    while len(parts) > 1:
        pairs = [parts[start : start + 2] for start in range(0, len(parts), 2)]
        parts = [apply(name, *pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return parts[0] if parts else not decisive


def bit_slice(whole: Term, indices: Sequence[Value]) -> Term:
    bits = [as_integer(each, -(1 << 64)) for each in indices]
    if not bits or bits != list(range(bits[0], bits[0] + len(bits))):
        raise Fault("a slice is one bit or one range, lowest bit first, as in `x[0..7]`")
    if bits[0] < 0 or bits[-1] >= whole.width:
        raise Fault(f"this slice lies outside {describe(whole)}")
    return bit_field(whole, bits[0], len(bits))


def memory(word: int, width: int | None) -> Indexed:
    def select(indices: Sequence[Value]) -> Value:
        if len(indices) != 1:
            raise Fault("memory takes one address")
        address = fit(indices[0], word)

        def build(bits: int) -> Term:
            if bits % 8:
                raise Fault(f"memory is read and written in whole bytes, not {count(bits, 'bit')}")
            return terms.memory(address, bits)

        return build(width) if width else Open(build, None)

    return Indexed("memory, which needs an address in brackets", select)


def predeclared(word: int) -> dict[str, Value]:
    def operate(name: Op, *operands: Value) -> Value:
        return application(name, operands, word)

    def concat(*parts: Value) -> Value:
        if len(parts) < 2:
            raise Fault("`concat` takes at least 2 operands")
        return reduce(lambda low, high: operate("concat", high, low), reversed(parts))

    functions = [Function(name, len(each.operands), partial(operate, name)) for name, each in OPERATORS.items()]
    functions += [
        Function("concat", None, concat),
        Function("any", 1, lambda conditions: connect("disjoin", as_list(conditions))),
        Function("all", 1, lambda conditions: connect("conjoin", as_list(conditions))),
        Function("width", 1, lambda value: settle(value, word).width),
        Function("length", 1, lambda members: len(as_list(members))),
        Function("enumerate", 1, lambda members: tuple(enumerate(as_list(members)))),
        Function("zip", None, _zip),
        Function("format", None, _format),
    ]
    modes = {"nearest": floats.NEAREST, "down": floats.DOWN, "up": floats.UP, "zero": floats.ZERO}
    return {
        **{each.name: each for each in functions},
        **{f"round_{name}": terms.number(mode, 2) for name, mode in modes.items()},
        "rounding_mode": terms.ROUNDING_MODE,
        "true": True,
        "false": False,
        "word": word,
        "pc": terms.pc(word),
        "next": terms.next_address(word),
        "nothing": Effects(()),
    }


def sized(name: str, word: int) -> "Value | None":
    """The meaning of a name that ends in a width, such as `sx32` or `bits8`."""
    found = _SIZED.fullmatch(name)
    if found and found[1] == "bits":
        return memory(word, as_width(int(found[2])))
    if found and found[1] in OPERATORS and OPERATORS[found[1]].names_width:
        base, width = found[1], as_width(int(found[2]))
        return Function(name, len(OPERATORS[base].operands), lambda *args: fit(application(base, args, word), width))
    return None


def _zip(*lists: Value) -> Value:
    columns = [as_list(each) for each in lists]
    if len({len(each) for each in columns}) > 1:
        raise Fault(f"`zip` needs lists of one length, not {' and '.join(str(len(each)) for each in columns)}")
    return tuple(zip(*columns))


def _format(*fields: Value) -> Value:
    """A function that equates these fields with its operands."""
    for each in fields:
        if not isinstance(each, FieldName):
            raise mismatch("a field", each)
    setters = [each.equate for each in fields if isinstance(each, FieldName)]
    return Function("format", len(fields), lambda *values: connect("conjoin", [f(x) for f, x in zip(setters, values)]))
