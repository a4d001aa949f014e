"""C--'s operators, which are those of appendix B of Dias's dissertation, in terms of the RTL operators."""

import re
from collections.abc import Sequence

from tiler.cmm.literals import Refusal
from tiler.cmm.report import quoted
from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS, OPTIONAL, apply, operator_named, type_fault
from tiler.rtl.terms import FALSE, ROUNDING_MODE, TRUE, Op, Term, make, number, private_op

INFIX = {
    "+": "add", "-": "sub", "*": "mul", "/": "divu", "%": "modu", "<<": "shl", ">>": "shrl", "&": "and", "^": "xor",
    "|": "or", "==": "eq", "!=": "ne", "<": "ltu", "<=": "leu", ">": "gtu", ">=": "geu",
}  # fmt: skip
PREFIX = {"-": "neg", "~": "com"}

FLOAT_COMPARISON = private_op("fcmp")
"""Not an RTL operator. `expand_float_comparison` uses each operand twice, so that waits until they are simple."""

_NOT_IN_THE_LANGUAGE = frozenset({"select", "concat", "mulh", "mulhu", "quotx", "remx", "divux", "modux"}) | OPTIONAL
_SYNONYMS = {"gx": "zx", "quot_overflows": "div_overflows"}
_CONSTANTS = {
    "true": TRUE,
    "false": FALSE,
    "round_nearest": number(floats.NEAREST, 2),
    "round_down": number(floats.DOWN, 2),
    "round_up": number(floats.UP, 2),
    "round_zero": number(floats.ZERO, 2),
    "float_eq": number(floats.EQUAL, 2),
    "float_lt": number(floats.LESS, 2),
    "float_gt": number(floats.GREATER, 2),
    "unordered": number(floats.UNORDERED, 2),
    **{
        f"{sign}{name}{width}": number(magnitude | (floats.sign_bit(width) if sign == "m" else 0), width)
        for width in floats.FRACTION_BITS
        for name, magnitude in (("zero", 0), ("inf", floats.infinity(width)))
        for sign in "pm"
    },
}
_SUFFIXED = re.compile(r"(.*?)([1-9]\d{0,8}|word)?")


def application(spelling: str, operands: Sequence[Term], word: int) -> Term:
    """Check and apply the operator of this name, which may end in the width of its result, or in `word`."""
    if spelling in _CONSTANTS:
        _count(spelling, operands, 0)
        return _CONSTANTS[spelling]
    name, width = spelling, 0
    if spelling not in OPERATORS and (parts := _SUFFIXED.fullmatch(spelling)):
        name, width = parts[1], word if parts[2] == "word" else int(parts[2] or 0)
    term = _application(name, operands, width)
    if width not in (0, term.width):
        raise Refusal(f"the result of %{name} does not have {width} bits here")
    return term


def _application(name: str, operands: Sequence[Term], width: int) -> Term:
    if name == "NaN":
        return _not_a_number(operands, width)
    if name == "fmulx":
        return _extended_product(operands)
    if name == FLOAT_COMPARISON:
        x, y = _checked("feq", name, operands, 0).args
        if x.op == y.op == "number":
            return number(floats.compare(x.value, y.value, x.width), 2)
        return make(FLOAT_COMPARISON, 2, (x, y))
    if f"{name}32" in _CONSTANTS:
        raise Refusal(f"write %{name}32 or %{name}64")
    op = operator_named(_SYNONYMS.get(name, name))
    if op is None or name in _NOT_IN_THE_LANGUAGE:
        raise Refusal(f"there is no operator {quoted('%' + name)}")
    return _checked(op, name, operands, width)


def _checked(name: Op, spelling: str, operands: Sequence[Term], width: int) -> Term:
    operator = OPERATORS[name]
    _count(spelling, operands, len(operator.operands))
    if not width and operator.names_width:
        raise Refusal(f"%{spelling} must end in the width of its result, as in %{spelling}32")
    term = apply(name, *operands, width=width)
    if fault := type_fault(term, floats.FRACTION_BITS):
        raise Refusal(f"%{spelling}{fault.removeprefix(name)}".replace("has 0 bits", "has a bool"))
    return operands[0] if name in ("sx", "zx", "lobits") and term.width == operands[0].width else term


def _count(name: str, operands: Sequence[Term], wanted: int) -> None:
    if len(operands) != wanted:
        raise Refusal(f"%{name} takes {wanted} operand{'s' * (wanted != 1)}, not {len(operands)}")


def _not_a_number(operands: Sequence[Term], width: int) -> Term:
    _count("NaN", operands, 1)
    if width not in floats.FRACTION_BITS:
        raise Refusal("write %NaN32 or %NaN64")
    payload, room = operands[0], floats.FRACTION_BITS[width]
    if not 0 < payload.width <= room:
        raise Refusal(f"the payload of %NaN{width} is a bit vector of at most {room} bits")
    if payload is number(0, payload.width):
        raise Refusal("the payload of a NaN is not zero")
    return apply("or", apply("zx", payload, width=width), number(floats.infinity(width), width))


def _extended_product(operands: Sequence[Term]) -> Term:
    if _checked("feq", "fmulx", operands, 0).args[0].width != 32:
        raise Refusal("%fmulx takes floats of 32 bits: there are none of 128")
    # All three steps are exact, so any mode will do, and the hardware's costs nothing.
    mode = _CONSTANTS["round_nearest"] if all(each.op == "number" for each in operands) else ROUNDING_MODE
    x, y = (apply("f2f", each, mode, width=64) for each in operands)
    return apply("fmul", x, y, mode)


def expand_float_comparison(x: Term, y: Term) -> Term:
    """The high bit of the outcome says "not less or equal", and the low bit "not greater or equal"."""
    high, low = (apply("zx", apply("bit", apply(name, x, y)), width=2) for name in ("fle", "fge"))
    return apply("xor", apply("or", apply("shl", high, number(1, 2)), low), number(3, 2))


MACROS = {FLOAT_COMPARISON: expand_float_comparison}
