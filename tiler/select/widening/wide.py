"""Values of two words, or of a larger power of two: each operator in terms of the operands' halves."""

from tiler.rtl.building import build, is_zero, low_bits, sign_mask, truth
from tiler.rtl.operators import UNSIGNED, apply
from tiler.rtl.terms import Op, Term, number, undefined
from tiler.select.widening import narrow
from tiler.select.widening.widener import Widener

Pair = tuple[Term, Term]
"""The low half, then the high one."""

_QUOTIENTS: dict[Op, Op] = {"rem": "quot", "modu": "divu"}
_STRICT: dict[Op, Op] = {"le": "lt", "ge": "gt", "leu": "ltu", "geu": "gtu"}


def halves(widener: Widener, term: Term) -> Pair:
    op, args, half = term.op, term.args, term.width // 2
    if widener.is_float(term):
        return halves(widener, widener.bits_of(term))
    match op:
        case "number":
            return number(term.value, half), number(term.value >> half, half)
        case "undefined":
            return undefined(half), undefined(half)
        case "temp":
            return halves(widener, widener.home(term))
        case "concat" if args[0].width == half:
            return args[1], args[0]
        case "sx" | "zx":
            return _extension(widener, term)
        case "lobits":
            return halves(widener, narrow.low_part(widener, args[0], term.width))
        case "and" | "or" | "xor" | "com":
            lows, highs = zip(*(halves(widener, arg) for arg in args))
            return build(op, *lows), build(op, *highs)
        case "neg":
            return _sum(widener, "sub", number(0, term.width), args[0])
        case "add" | "sub":
            return _sum(widener, op, *args)
        case "mul":
            return _product(widener, *args)
        case "shl" | "shrl" | "shra":
            return _shift(widener, op, *args)
        case "popcnt":
            low, high = halves(widener, args[0])
            return build("add", build(op, low), build(op, high)), number(0, half)
        case "select" if not widener.needs_branches(term):
            condition = build("ne", widener.share(truth(args[0], widener.width)), 0)
            lows, highs = zip(halves(widener, args[1]), halves(widener, args[2]))
            return build(op, condition, *lows), build(op, condition, *highs)
        case "quot" | "rem" | "divu" | "modu":
            return halves(widener, _division(widener, term))
    return halves(widener, widener.reduce(term))


def _extension(widener: Widener, term: Term) -> Pair:
    half = term.width // 2
    whole = narrow.extend(widener, term.args[0], narrow.OPERAND_FILLS[term.op])
    if whole.width == term.width:
        return halves(widener, whole)
    low = build(term.op, whole, width=half)
    if term.op == "zx":
        return low, number(0, half)
    low = widener.share(low)
    return low, sign_mask(low)


def with_carry(op: Op, x_high: Term, y_high: Term, x_low: Term, y_low: Term) -> Term:
    """The high half of a sum (addc) or difference (subb), in the form of its tile."""
    if op == "addc":
        return apply(op, x_high, y_high, apply("carry", x_low, y_low, number(0, 1)))
    return apply(op, x_high, y_high, apply("bit", apply("ltu", x_low, y_low)))


def _sum(widener: Widener, op: Op, x: Term, y: Term) -> Pair:
    (x_low, x_high), (y_low, y_high) = halves(widener, x), halves(widener, y)
    if is_zero(y_low) or (op == "add" and is_zero(x_low)):
        return build(op, x_low, y_low), build(op, x_high, y_high)
    x_low, y_low = widener.share(x_low), widener.share(y_low)
    return build(op, x_low, y_low), with_carry("addc" if op == "add" else "subb", x_high, y_high, x_low, y_low)


def _signed_half(term: Term) -> Term | None:
    """The low half, if the high one is plainly its sign."""
    half = term.width // 2
    if term.op == "sx" and term.args[0].width <= half:
        return build("sx", term.args[0], width=half)
    if term.op == "number" and build("sx", low_bits(term, half), width=term.width) is term:
        return low_bits(term, half)
    return None


def _product(widener: Widener, x: Term, y: Term) -> Pair:
    if (x_low := _signed_half(x)) and (y_low := _signed_half(y)):
        x_low, y_low = widener.share(x_low), widener.share(y_low)
        return build("mul", x_low, y_low), build("mulh", x_low, y_low)
    (x_low, x_high), (y_low, y_high) = halves(widener, x), halves(widener, y)
    x_low, y_low = widener.share(x_low), widener.share(y_low)
    cross = build("add", build("mul", x_low, y_high), build("mul", x_high, y_low))
    return build("mul", x_low, y_low), build("add", cross, build("mulhu", x_low, y_low))


def _shift(widener: Widener, op: Op, x: Term, count: Term) -> Pair:
    """Bits move from the `source` half toward the `target` half."""
    half = x.width // 2
    logical: Op
    opposite: Op
    logical, opposite = ("shl", "shrl") if op == "shl" else ("shrl", "shl")
    low, high = halves(widener, x)
    source, target = (low, high) if op == "shl" else (high, low)
    count = widener.share(halves(widener, count)[0])
    is_far = build("ne", build("and", count, half), 0)
    count = widener.share(build("and", count, half - 1))
    is_known = count.op == "number"
    if not (is_known and is_far.value and op != "shra"):
        source = widener.share(source)
    moved = build(op, source, count)
    vacated = sign_mask(source) if op == "shra" else number(0, half)
    if is_known and is_far.value:
        shifted = vacated, moved
    elif is_known:
        crossing = build(opposite, source, half - count.value) if count.value else number(0, half)
        shifted = moved, build("or", build(logical, target, count), crossing)
    else:
        # Two steps, since a count of zero would otherwise ask for a shift by a whole half.
        crossing = build(opposite, build(opposite, source, 1), build("xor", count, half - 1))
        near = widener.share(build("or", build(logical, target, count), crossing))
        moved = widener.share(moved)
        shifted = build("select", is_far, vacated, moved), build("select", is_far, moved, near)
    return shifted if op == "shl" else (shifted[1], shifted[0])


def _division(widener: Widener, term: Term) -> Term:
    op, width = term.op, term.width
    routines = {each.meaning.op: each for each in widener.backend.conventions.library if each.meaning.width == width}
    if op in routines:
        arguments = [each for arg in term.args for each in widener.passed(widener.words(arg), "")]
        return widener.call(routines[op].symbol, arguments, width)
    if _QUOTIENTS.get(op) in routines:
        x, y = map(widener.share, term.args)
        return build("sub", x, build("mul", build(_QUOTIENTS[op], x, y), y))
    if op in ("divu", "modu"):
        return _divide_by_loop(widener, *term.args)[op == "modu"]
    x, y = map(widener.share, term.args)
    x_sign, y_sign = widener.share(sign_mask(x)), widener.share(sign_mask(y))
    magnitudes = _negated_if(x_sign, x), _negated_if(y_sign, y)
    if op == "rem":
        return _negated_if(x_sign, build("modu", *magnitudes))
    return _negated_if(build("xor", x_sign, y_sign), build("divu", *magnitudes))


def _negated_if(sign: Term, x: Term) -> Term:
    return build("sub", build("xor", x, sign), sign)


def _divide_by_loop(widener: Widener, x: Term, y: Term) -> tuple[Term, Term]:
    """Restoring division, a bit at a time. The quotient's bits enter where the dividend's have left."""
    procedure, cursor, width = widener.procedure, widener.cursor, x.width
    quotient, remainder, left = procedure.new_temp(width), procedure.new_temp(width), procedure.new_temp(widener.width)
    loop, fits, step, done = (procedure.new_name() for _ in range(4))
    y = widener.share(y)
    widener.assign(quotient, x)
    widener.assign(remainder, number(0, width))
    widener.assign(left, number(width, left.width))
    cursor.fall_into(loop)
    widener.assign(remainder, build("or", build("shl", remainder, 1), build("shrl", quotient, width - 1)))
    widener.assign(quotient, build("shl", quotient, 1))
    widener.branch(build("geu", remainder, y), fits, step)
    cursor.start(fits)
    widener.assign(remainder, build("sub", remainder, y))
    widener.assign(quotient, build("or", quotient, 1))
    cursor.fall_into(step)
    widener.assign(left, build("sub", left, 1))
    widener.branch(build("ne", left, 0), loop, done)
    cursor.start(done)
    return quotient, remainder


def compare(widener: Widener, comparison: Term) -> Term:
    op, (x, y) = comparison.op, comparison.args
    (x_low, x_high), (y_low, y_high) = halves(widener, x), halves(widener, y)
    if op in ("eq", "ne"):
        return build(op, build("or", build("xor", x_low, y_low), build("xor", x_high, y_high)), 0)
    if is_zero(y_low) and op in ("lt", "ge", "ltu", "geu"):
        return build(op, x_high, y_high)
    x_low, y_low, x_high, y_high = map(widener.share, (x_low, y_low, x_high, y_high))
    low_decides = build(UNSIGNED.get(op, op), x_low, y_low)
    tie = build("conjoin", build("eq", x_high, y_high), low_decides)
    return build("disjoin", build(_STRICT.get(op, op), x_high, y_high), tie)
