"""Bit counts, byte swaps and shifts where no tile does them: at other widths, or on a machine that lacks one.

The test suite proves these definitions, on the terms that `reduce` makes.
"""

from functools import reduce as fold

from tiler.rtl.building import build, low_bits, truth
from tiler.rtl.terms import Op, Term, mask, number
from tiler.select.widening.widener import Widener


def lacks_tile(widener: Widener, word: Term) -> bool:
    """A funnel shift by a constant is better as two shifts, which the combiner may join again."""
    is_constant_shift = word.op in ("fshl", "fshr") and word.args[2].op == "number"
    return is_constant_shift or widener.covering.needs_definition(word)


def reduce(widener: Widener, term: Term) -> Term:
    op, x, width = term.op, term.args[0], term.width
    if op in ("fshl", "fshr"):
        return _funnel_shift(widener, op, *term.args)
    if op == "msb":
        leading = build("clz", x)
        return build("xor", leading, width - 1) if width.bit_count() == 1 else _from(width - 1, leading)
    if op == "popcnt":
        return _count_ones(widener, x)
    if op == "lsb":
        return build("ctz", x)
    if op == "bswap" and width <= widener.width and op not in widener.backend.tiles:
        return _swap_bytes(widener.share(x))
    if width != widener.container(width):
        return low_bits(_in_container(op, build("zx", x, width=widener.container(width)), width), width)
    x = widener.share(x)
    return _by_halves(op, x) if width > widener.width else _count_zeros(widener, op, x)


def _from(total: int, part: Term) -> Term:
    return build("sub", number(total, part.width), part)


def _in_container(op: Op, whole: Term, width: int) -> Term:
    if op == "ctz":
        return build("lsb", build("or", whole, 1 << width))
    return build("sub" if op == "clz" else "shrl", build(op, whole), whole.width - width)


def _by_halves(op: Op, x: Term) -> Term:
    half = x.width // 2
    low, high = low_bits(x, half), low_bits(build("shrl", x, half), half)
    if op == "bswap":
        return build("concat", build(op, low), build(op, high))
    first, second = (high, low) if op == "clz" else (low, high)
    count = build("select", build("eq", first, 0), build("add", build(op, second), half), build(op, first))
    return build("zx", count, width=x.width)


def _count_zeros(widener: Widener, op: Op, x: Term) -> Term:
    """In a word. With the farthest bit set, the count is right or, if the word is zero, one short."""
    top, tiles, is_zero = x.width - 1, widener.backend.tiles, truth(build("eq", x, 0), x.width)
    if op == "clz" and "msb" in tiles:
        return build("add", _from(top, build("msb", build("or", x, 1))), is_zero)
    if op == "clz":
        for step in range(top.bit_length()):
            x = widener.share(build("or", x, build("shrl", x, 1 << step)))
        return build("popcnt", build("com", x))
    if "lsb" in tiles:
        return build("add", build("lsb", build("or", x, 1 << top)), is_zero)
    below = build("and", build("com", x), build("sub", x, 1))
    return _from(x.width, build("clz", below)) if "clz" in tiles else build("popcnt", below)


def _count_ones(widener: Widener, x: Term) -> Term:
    """In a word: the counts in fields of one bit are added in pairs, until one field is left."""
    for step in range(x.width.bit_length() - 1):
        x, size = widener.share(x), 1 << step
        even = mask(x.width) // ((1 << size) + 1)
        x = build("add", build("and", x, even), build("and", build("shrl", x, size), even))
    return x


def shift_by_loop(widener: Widener, term: Term) -> Term:
    """A word, a bit at a time. The count is cut short, since a shift whose result is not used may have any."""
    cursor, procedure = widener.cursor, widener.procedure
    result, left = procedure.new_temp(term.width), procedure.new_temp(term.width)
    loop, done = procedure.new_name(), procedure.new_name()
    widener.assign(result, term.args[0])
    widener.assign(left, build("and", term.args[1], term.width - 1))
    widener.branch(build("ne", left, 0), loop, done)
    cursor.start(loop)
    widener.assign(result, build(term.op, result, 1))
    widener.assign(left, build("sub", left, 1))
    widener.branch(build("ne", left, 0), loop, done)
    cursor.start(done)
    return result


def _swap_bytes(x: Term) -> Term:
    moved = (
        build("shl", build("and", build("shrl", x, place), 0xFF), x.width - 8 - place) for place in range(0, x.width, 8)
    )
    return fold(lambda total, byte: build("or", total, byte), moved)


def _funnel_shift(widener: Widener, op: Op, high: Term, low: Term, count: Term) -> Term:
    width, is_left = high.width, op == "fshl"
    count = widener.share(build("and", count, width - 1) if width.bit_count() == 1 else build("modu", count, width))
    if width == 1 or count is number(0, width):
        return high if is_left else low
    if count.op == "number":
        up = count.value if is_left else width - count.value
        return build("or", build("shl", high, up), build("shrl", low, width - up))
    # Two steps, since a count of zero would otherwise ask for a shift by the whole width.
    rest = _from(width - 1, count)
    if is_left:
        return build("or", build("shl", high, count), build("shrl", build("shrl", low, 1), rest))
    return build("or", build("shl", build("shl", high, 1), rest), build("shrl", low, count))
