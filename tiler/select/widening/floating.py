"""Floats: transfers between the banks, rounding other than the hardware's, and two-word conversions.

A transfer is an RTL of its own, in the form of the tile that does it, so no expression mixes the banks
except through a conversion or a comparison.
"""

from fractions import Fraction

from tiler.rtl import floats
from tiler.rtl.building import build, low_bits
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import Op, Term, assign, mask, number, with_args
from tiler.select.tiling.covering import FLOAT_RESULTS
from tiler.select.widening import access, narrow, rounding, soft_floats, wide
from tiler.select.widening.widener import Fill, Widener
from tiler.target.shapes import has_definition

_TOWARD_ZERO = number(floats.ZERO, 2)
_DOUBLE = 64


def require_floats(widener: Widener, op: str, width: int) -> None:
    if width not in widener.backend.conventions.float_widths:
        raise widener.fault(op, f"{widener.backend.name} has no registers for floats of {width} bits")


def _is_at_hand(widener: Widener, term: Term) -> bool:
    """Whether the value can reach the float bank without passing through the other."""
    return widener.is_float(term) or term.op == "number" or (term.op == "memory" and widener.is_aligned(term))


def widen(widener: Widener, term: Term) -> Term:
    require_floats(widener, term.op, term.width)
    if term.op in FLOAT_RESULTS:
        return _operation(widener, term)
    if not _is_at_hand(widener, term):
        return widener.in_float_temporary(term)
    return access.located(widener, term) if term.op == "memory" else widener.float_homes.get(term, term)


def assign_float(widener: Widener, location: Term, value: Term) -> None:
    if _is_at_hand(widener, value):
        widener.emit(assign(location, widen(widener, value)))
        return
    words = widener.words(narrow.extend(widener, value, Fill.GARBAGE))
    bits = apply("concat", words[1], words[0]) if len(words) > 1 else low_bits(words[0], value.width)
    widener.emit(assign(location, bits))


def _rounds(term: Term) -> bool:
    return term.op in OPERATORS and OPERATORS[term.op].operands.endswith("2")


def _operation(widener: Widener, term: Term) -> Term:
    op, operand, hardware = term.op, term.args[0], widener.covering.mode
    if soft_floats.is_soft(widener, term):
        return widen(widener, soft_floats.reduce(widener, term))
    if not _rounds(term):
        return with_args(term, tuple(widen(widener, arg) for arg in term.args))
    if not (rounding.is_exact(term) or rounding.is_hardware_mode(widener, term.args[-1])):
        return _in_other_mode(widener, term)
    if op == "f2f" and operand.width == term.width:
        return widen(widener, operand)
    if op != "i2f":
        return with_args(term, (*(widen(widener, arg) for arg in term.args[:-1]), hardware))
    whole = narrow.extend(widener, operand, Fill.SIGN)
    if whole.width == widener.width:
        return with_args(term, (widener.word(whole), hardware))
    return widen(widener, _from_two_words(widener, whole, term.width))


def _in_other_mode(widener: Widener, term: Term) -> Term:
    """Compute in a temporary with the hardware's mode changed meanwhile, once for a whole tree of one mode."""
    mode = term.args[-1]

    def prepared(part: Term) -> Term:
        if part is not term and not (part.op in FLOAT_RESULTS and part.args[-1] is mode):
            return part if part.op == "number" else widener.in_float_temporary(part)
        operands = map(widener.share if part.op == "i2f" else prepared, part.args[:-1])
        return with_args(part, (*operands, widener.covering.mode))

    tree = prepared(term)
    with rounding.temporary_mode(widener, mode):
        return widener.share(tree) if term.op == "f2i" else widener.in_float_temporary(tree)


def to_word(widener: Widener, term: Term) -> Term:
    operand, mode = term.args
    require_floats(widener, term.op, operand.width)
    name, tiles = f"f2i.{operand.width}.{term.width}", widener.backend.tiles
    if mode is not _TOWARD_ZERO and name not in tiles and has_definition(name, tiles):
        return widener.word(soft_floats.to_integer(widener, term))
    if rounding.is_hardware_mode(widener, mode):
        mode = widener.covering.mode
    elif not (mode is _TOWARD_ZERO and f"{name}.zero" in tiles):
        if widener.backend.conventions.rounding:
            return _in_other_mode(widener, term)
        if mode is not _TOWARD_ZERO:
            return widener.word(soft_floats.to_integer(widener, term))
    return with_args(term, (widen(widener, operand), mode))


def _double(value: int | Fraction) -> Term:
    return number(floats.from_rational(Fraction(value), _DOUBLE), _DOUBLE)


def _require_two_words(widener: Widener, op: Op, width: int) -> None:
    if width != 2 * widener.width or width > _DOUBLE:
        raise widener.fault(op, f"%{op} is not supported for integers of over {min(2 * widener.width, _DOUBLE)} bits")
    require_floats(widener, op, _DOUBLE)


def _from_two_words(widener: Widener, integer: Term, width: int) -> Term:
    """Each word converts to a double exactly, so only their sum is rounded.

    A C library's routine would not do: it need not heed the mode that the float bank obeys.
    """
    _require_two_words(widener, "i2f", integer.width)
    word, mode = widener.width, widener.covering.mode
    excess = integer.width - floats.FRACTION_BITS[_DOUBLE] - 1
    if width < _DOUBLE and excess > 0:
        integer = _round_to_odd(widener, integer, excess)
    low, high = wide.halves(widener, integer)
    bias = 1 << (word - 1)
    biased = build("i2f", build("xor", low, bias), mode, width=_DOUBLE)
    # Rounding downward would make -0 of a low word that is zero.
    unsigned = build("fabs", build("fadd", biased, _double(bias), mode))
    scaled = build("fmul", build("i2f", high, mode, width=_DOUBLE), _double(1 << word), mode)
    return build("f2f", build("fadd", scaled, unsigned, mode), mode, width=width)


def _round_to_odd(widener: Widener, integer: Term, excess: int) -> Term:
    """Fold the bits that a double would lose into the next one, so that rounding twice does no harm."""
    low, high = wide.halves(widener, widener.share(integer))
    lost = mask(excess)
    sticky = build("and", build("or", low, build("add", build("and", low, lost), lost)), ~lost)
    limit = 1 << (high.width - excess)
    fits = build("ltu", build("add", high, limit), 2 * limit)
    return build("concat", high, build("select", fits, low, sticky))


def to_integer(widener: Widener, term: Term) -> Term:
    """Convert to two words, by taking off digits that fit a word. Only the last is rounded."""
    operand, mode = term.args
    _require_two_words(widener, "f2i", term.width)
    word, hardware = widener.width, widener.covering.mode
    rest = widener.in_float_temporary(apply("f2f", operand, hardware, width=_DOUBLE))
    total = number(0, term.width)
    for place in (word, word // 2):
        scaled = build("fmul", rest, _double(Fraction(1, 1 << place)), hardware)
        digit = widener.share(build("f2i", scaled, _TOWARD_ZERO, width=word))
        taken = build("fmul", build("i2f", digit, hardware, width=_DOUBLE), _double(1 << place), hardware)
        rest = widener.in_float_temporary(build("fsub", rest, taken, hardware))
        total = build("add", total, build("shl", build("sx", digit, width=term.width), place))
    return build("add", total, build("sx", build("f2i", rest, mode, width=word), width=term.width))
