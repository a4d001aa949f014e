"""Values that are narrower than their containers.

Each comes with what is known of the container's high bits, so that it is extended only for an operator
that can see them, as in Redwine and Ramsey, "Widening Integer Arithmetic".
"""

from tiler.rtl.building import build, low_bits
from tiler.rtl.terms import ROUNDING_MODE, Term, mask, number, signed, undefined
from tiler.select.widening.widener import Fill, Widener
from tiler.target.backend import Backend
from tiler.target.shapes import SHIFTS

OPERAND_FILLS = {
    **dict.fromkeys(("add", "sub", "mul", "neg", "shl"), Fill.GARBAGE),
    **dict.fromkeys(("zx", "shrl", "divu", "modu", "popcnt", "msb", "lsb"), Fill.ZERO),
    **dict.fromkeys(("sx", "shra", "quot", "rem", "div", "mod"), Fill.SIGN),
}
"""What an operator needs in the high bits of its operands, and then leaves in those of its result."""

SIGNED_COMPARISONS = ("lt", "le", "gt", "ge")
_LONG_NUMBER = 32


def cheaper_fill(backend: Backend, width: int) -> Fill:
    """For a use that either fill would serve."""
    signs, zeros = (backend.tiles.get(f"{op}.{width}") for op in ("sx", "zx"))
    return Fill.SIGN if signs and zeros and signs.cost < zeros.cost else Fill.ZERO


def extend(widener: Widener, term: Term, fill: Fill) -> Term:
    """The term in its container, with this fill."""
    return _refill(widener, *promote(widener, term, fill), term.width, fill)


def _refill(widener: Widener, whole: Term, known: Fill, width: int, fill: Fill) -> Term:
    if fill in known:
        return whole
    if fill is Fill.ZERO:
        return build("and", whole, mask(width))
    if width in widener.covering.narrow_widths:
        return build("sx", low_bits(whole, width), width=whole.width)
    spare = whole.width - width
    return build("shra", build("shl", whole, spare), spare)


def low_part(widener: Widener, term: Term, width: int) -> Term:
    """The low `width` bits of the term's container, where `width` is itself that of a container."""
    whole = extend(widener, term, Fill.GARBAGE)
    while whole.width > width:
        whole = widener.halves(whole)[0]
    return whole


def promote(widener: Widener, term: Term, preferred: Fill) -> tuple[Term, Fill]:
    """The term in its container, and the fill that comes for free: the `preferred` one if there is a choice."""
    op, args, width = term.op, term.args, widener.container(term.width)
    if term.width == width:
        return term, Fill.ZERO | Fill.SIGN
    if widener.is_float(term):
        return widener.bits_of(term), Fill.ZERO
    if op in ("sx", "zx"):
        fill = OPERAND_FILLS[op]
        known = Fill.ZERO | Fill.SIGN if op == "zx" and args[0].width < term.width else fill
        return build(op, extend(widener, args[0], fill), width=width), known
    if op in OPERAND_FILLS:
        fill = OPERAND_FILLS[op]
        if op in SHIFTS:
            return build(op, extend(widener, args[0], fill), _count(widener, args[1])), fill
        return build(op, *(extend(widener, arg, fill) for arg in args)), fill
    match op:
        case "number":
            # A long number is easier to make, and likelier to fit an instruction, if it is small and negative.
            is_long = preferred is Fill.GARBAGE and term.width >= _LONG_NUMBER
            if (preferred is Fill.SIGN or is_long) and term.value >> (term.width - 1):
                return number(signed(term.value, term.width), width), Fill.SIGN
            return number(term.value, width), Fill.ZERO if term.value >> (term.width - 1) else Fill.ZERO | Fill.SIGN
        case "temp":
            return widener.home(term), widener.fills.get(term, Fill.GARBAGE)
        case "undefined":
            return undefined(width), Fill.GARBAGE
        case "memory" if widener.is_direct(term):
            fill = preferred or Fill.ZERO
            return build("sx" if fill is Fill.SIGN else "zx", term, width=width), fill
        case "bit" | "register" if term is not ROUNDING_MODE:
            return build("zx", term, width=width), Fill.ZERO
        case "rotl" | "rotr" if widener.covering.is_cheap_rotation(term):
            return build("zx", term, width=width), Fill.ZERO
        case "lobits":
            return low_part(widener, args[0], width), Fill.GARBAGE
        case "com":
            whole, known = promote(widener, args[0], preferred)
            return build(op, whole), known & Fill.SIGN
        case "and" | "or" | "xor":
            (x, x_fill), (y, y_fill) = (promote(widener, arg, preferred) for arg in args)
            cleared = (x_fill | y_fill) & Fill.ZERO if op == "and" else Fill.GARBAGE
            return build(op, x, y), x_fill & y_fill | cleared
        case "select" if not widener.needs_branches(term):
            (x, x_fill), (y, y_fill) = (promote(widener, arg, preferred) for arg in args[1:])
            return build(op, args[0], x, y), x_fill & y_fill
        case "f2i":
            return build(op, *args, width=width), Fill.SIGN
    return promote(widener, widener.reduce(term), preferred)


def _count(widener: Widener, count: Term) -> Term:
    """Keep only the bits that a valid count can have, since a shift instruction may do that much itself."""
    whole, known = promote(widener, count, Fill.ZERO)
    return whole if Fill.ZERO in known else build("and", whole, mask((count.width - 1).bit_length()))


def compare(widener: Widener, comparison: Term) -> Term:
    """Compare containers. Sign extension keeps the unsigned order too, so it serves every comparison."""
    x, y = comparison.args
    is_signed = comparison.op in SIGNED_COMPARISONS
    fill = Fill.SIGN if is_signed else cheaper_fill(widener.backend, x.width)
    whole, known = promote(widener, x, fill)
    if not is_signed:
        kept = known if known in (Fill.ZERO, Fill.SIGN) else widener.fills.get(y)
        fill = kept if kept in (Fill.ZERO, Fill.SIGN) else fill
    return build(comparison.op, _refill(widener, whole, known, x.width, fill), extend(widener, y, fill))
