"""Operators that have no tile at some width, each defined by more basic ones.

The test suite proves these definitions, on the terms that `reduce` makes.
"""

from tiler.rtl.building import build, is_zero, low_bits, sign_mask, truth
from tiler.rtl.terms import Op, Term, mask, number
from tiler.select.widening.widener import Widener

_EXTENDED: dict[Op, tuple[Op, Op]] = {
    "mulx": ("mul", "sx"), "quotx": ("quot", "sx"), "remx": ("rem", "sx"),
    "mulux": ("mul", "zx"), "divux": ("divu", "zx"), "modux": ("modu", "zx"),
}  # fmt: skip


def reduce(widener: Widener, term: Term) -> Term:
    op, args, width = term.op, term.args, term.width
    if op in _EXTENDED:
        plain, extension = _EXTENDED[op]
        return low_bits(build(plain, *(build(extension, arg, width=2 * args[1].width) for arg in args)), width)
    match op:
        case "sx" | "zx":
            assert args[0].width == width
            return args[0]
        case "bool":
            return build("ne", args[0], 0)
        case "addc" | "subb":
            plain = "add" if op == "addc" else "sub"
            return build(plain, build(plain, args[0], args[1]), build("zx", args[2], width=width))
        case "borrow" if is_zero(args[2]):
            return build("bit", build("ltu", args[0], args[1]))
        case "concat":
            high, low = (build("zx", arg, width=width) for arg in args)
            return build("or", build("shl", high, args[1].width), low)
        case "bitExtract":
            return low_bits(build("shrl", args[1], args[0]), width)
        case "bitInsert":
            lowest = widener.share(args[0])
            kept = build("and", args[1], build("com", build("shl", number(mask(args[2].width), width), lowest)))
            return build("or", kept, build("shl", build("zx", args[2], width=width), lowest))
    return _reduce_with_repetition(widener, op, *map(widener.share, args))


def _reduce_with_repetition(widener: Widener, op: Op, x: Term, y: Term, *carry_in: Term) -> Term:
    """The definitions that use an operand more than once."""
    width = x.width
    match op:
        case "carry" if is_zero(carry_in[0]):
            return build("bit", build("ltu", build("add", x, y), x))
        case "carry":
            dropped = build("and", build("or", x, y), build("com", build("addc", x, y, *carry_in)))
            return _top_bit(build("or", build("and", x, y), dropped))
        case "borrow":
            owed = build("and", build("or", build("com", x), y), build("subb", x, y, *carry_in))
            return _top_bit(build("or", build("and", build("com", x), y), owed))
        case "rotl" | "rotr":
            return _rotation(op, x, y)
        case "mulh" | "mulhu" if width != widener.container(width):
            return low_bits(build("shrl", build("mulx" if op == "mulh" else "mulux", x, y), width), width)
        case "mulh":
            excess = build("add", build("and", sign_mask(x), y), build("and", sign_mask(y), x))
            return build("sub", build("mulhu", x, y), excess)
        case "mulhu":
            return _high_product(widener, x, y)
        case "div" | "mod":
            return _flooring(widener, op, x, y)
        case "add_overflows":
            total = widener.share(build("add", x, y))
            return build("lt", build("and", build("xor", total, x), build("xor", total, y)), 0)
        case "sub_overflows":
            return build("lt", build("and", build("xor", x, y), build("xor", x, build("sub", x, y))), 0)
        case "mul_overflows":
            return build("ne", build("mulh", x, y), sign_mask(build("mul", x, y)))
        case "mulu_overflows":
            return build("ne", build("mulhu", x, y), 0)
        case "div_overflows":
            return build("eq", build("or", build("xor", x, 1 << (width - 1)), build("com", y)), 0)
    raise AssertionError(f"widening has no rule for {op} at {width} bits")


def _top_bit(term: Term) -> Term:
    return build("bit", build("lt", term, 0))


def _rotation(op: Op, x: Term, count: Term) -> Term:
    forward: Op
    back: Op
    forward, back = ("shl", "shrl") if op == "rotl" else ("shrl", "shl")
    if x.width == 1 or is_zero(count):
        return x
    if count.op == "number":
        wrapped = build(back, x, -count.value % x.width)
    else:
        wrapped = build(back, build(back, x, 1), build("sub", number(x.width - 1, x.width), count))
    return build("or", build(forward, x, count), wrapped)


def _high_product(widener: Widener, x: Term, y: Term) -> Term:
    """Long multiplication, with halves for digits."""
    half = x.width // 2

    def low(term: Term) -> Term:
        return build("zx", low_bits(term, half), width=term.width)

    def high(term: Term) -> Term:
        return build("shrl", term, half)

    first = widener.share(build("add", build("mul", high(x), low(y)), high(build("mul", low(x), low(y)))))
    second = build("add", build("mul", low(x), high(y)), low(first))
    return build("add", build("add", build("mul", high(x), high(y)), high(first)), high(second))


def _flooring(widener: Widener, op: Op, x: Term, y: Term) -> Term:
    """Truncation rounded the wrong way if it left a remainder whose sign is not the divisor's."""
    quotient = widener.share(build("quot", x, y))
    remainder = widener.share(build("sub", x, build("mul", quotient, y)))
    inexact = truth(build("ne", remainder, 0), x.width)
    wrong_way = build("and", sign_mask(build("xor", remainder, y)), build("neg", inexact))
    return build("add", quotient, wrong_way) if op == "div" else build("add", remainder, build("and", wrong_way, y))
