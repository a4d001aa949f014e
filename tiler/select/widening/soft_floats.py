"""Floats of a width that has no registers. They live as integers, and libgcc's routines compute with them."""

from fractions import Fraction

from tiler.rtl import floats
from tiler.rtl.building import build, low_bits, truth
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import ROUNDING_MODE, Op, Term, mask, number
from tiler.select.widening import rounding
from tiler.select.widening.widener import Widener
from tiler.target.libgcc import CONVERTED_WIDTHS, operation_of, usual_routines

_OUTCOMES: dict[Op, Op] = {
    "feq": "eq", "fne": "ne", "flt": "lt", "fle": "le", "fgt": "gt", "fge": "ge", "funordered": "ne",
}  # fmt: skip
"""How the number that a routine returns compares with zero, if the comparison holds."""
_NEAREST, _TOWARD_ZERO = number(floats.NEAREST, 2), number(floats.ZERO, 2)
_DOUBLE = 64


def is_soft(widener: Widener, term: Term) -> bool:
    """Whether the term's operator is on floats, and is beyond the machine."""
    operator, hard = OPERATORS.get(term.op), widener.backend.conventions.float_widths
    if operator is None:
        return False
    parts = zip(operator.operands + operator.result, (*term.args, term))
    widths = [part.width for letter, part in parts if letter.isupper()]
    if any(each not in floats.FRACTION_BITS for each in widths):
        return False
    if term.op in ("i2f", "f2i") and (size := (term if term.op == "f2i" else term.args[0]).width) > widener.width:
        # The machine's own conversion of two words goes through doubles.
        return size <= _DOUBLE and not (_DOUBLE in hard and widths[0] in hard and size <= 2 * widener.width)
    return any(each not in hard for each in widths)


def reduce(widener: Widener, term: Term) -> Term:
    op, x = term.op, term.args[0]
    match op:
        case "fneg":
            return build("xor", x, floats.sign_bit(x.width))
        case "fabs":
            return build("and", x, mask(x.width - 1))
        case "fordered":
            return build("not", apply("funordered", *term.args))
        case "f2f" if x.width == term.width:
            return x
        case "f2i":
            return to_integer(widener, term)
    if op in _OUTCOMES:
        return build(_OUTCOMES[op], _call(widener, term), 0)
    mode, operands = term.args[-1], term.args[:-1]
    if not (mode is _NEAREST or rounding.is_hardware_mode(widener, mode) or rounding.is_exact(term)):
        raise widener.fault(op, f"{widener.backend.name} leaves this %{op} to a library, which only rounds to nearest")
    if op == "i2f":
        operands = (build("sx", x, width=_converted_width(widener, op, x.width)),)
    return _call(widener, apply(op, *operands, _NEAREST, width=term.width))


def to_integer(widener: Widener, term: Term) -> Term:
    """In any mode, by truncating. What that leaves of the float is exact, and says whether to step by one."""
    x, mode = term.args
    if mode is _TOWARD_ZERO:
        whole = apply("f2i", x, mode, width=_converted_width(widener, "f2i", term.width))
        return low_bits(_call(widener, whole), term.width)
    x, mode = widener.share(x), widener.share(ROUNDING_MODE if rounding.is_hardware_mode(widener, mode) else mode)
    truncated = widener.share(apply("f2i", x, _TOWARD_ZERO, width=term.width))
    exact = widener.covering.mode
    rest = widener.share(apply("fsub", x, apply("i2f", truncated, exact, width=x.width), exact))
    half = number(floats.from_rational(Fraction(1, 2), x.width), x.width)
    # Floats that are not negative are in the order of their bits.
    size, is_negative = build("and", rest, mask(x.width - 1)), build("lt", rest, 0)
    odd = build("zx", low_bits(truncated, 1), width=x.width)
    is_nearer = build("conjoin", build("eq", mode, floats.NEAREST), build("gtu", build("add", size, odd), half))
    away = build("select", is_negative, number(floats.DOWN, 2), number(floats.UP, 2))
    is_directed = build("conjoin", build("eq", mode, away), build("ne", size, 0))
    step = widener.share(truth(build("disjoin", is_nearer, is_directed), term.width))
    return build("add", truncated, build("select", is_negative, build("neg", step), step))


def _converted_width(widener: Widener, op: Op, width: int) -> int:
    if width > CONVERTED_WIDTHS[-1]:
        raise widener.fault(op, f"%{op} is not supported for integers of over {CONVERTED_WIDTHS[-1]} bits")
    return next(each for each in CONVERTED_WIDTHS if each >= width)


def _call(widener: Widener, term: Term) -> Term:
    """A routine that the description names comes before the usual one."""
    wanted = term.op, term.width, [each.width for each in term.args]
    for routine in (*widener.backend.conventions.library, *usual_routines(widener.width)):
        operation = operation_of(routine)
        found = operation.op, operation.width, [each.width for each in operation.args]
        if found == wanted and (term.op != "f2i" or operation.args[1] is _TOWARD_ZERO):
            break
    else:
        raise widener.fault(term.op, f"{widener.backend.name} has neither an instruction nor a routine for %{term.op}")
    operator = OPERATORS[term.op]
    arguments = [
        each
        for letter, arg in zip(operator.operands, term.args)
        if letter != "2"
        for each in widener.argument(arg, "float" if letter.isupper() else "signed")
    ]
    return widener.call(routine.symbol, arguments, routine.meaning.width, operator.result.isupper())
