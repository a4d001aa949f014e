"""The one table of operators: each one's type, meaning and domain.

A signature has a letter for each operand and, after the arrow, for the result: `n` and `m` are any
widths, `d` is twice `n`, `s` is `n + m`, `b` is a bool, and a digit is that many bits. A capital
letter marks a value that is read as a float. Operators with no operands (`%true`, `%pinf32`, ...)
are numbers, so they are not here.
"""

from collections.abc import Callable, Container, Sequence
from fractions import Fraction
from typing import NamedTuple

from tiler.rtl import floats
from tiler.rtl.terms import BOOL, Op, Term, make, mask, signed


class UndefinedError(Exception):
    """An operator was applied outside its domain."""


class Operator(NamedTuple):
    name: Op
    operands: str
    result: str
    meaning: Callable[..., int]
    """Takes the widths `n` and `m`, then the operands' bits. The caller cuts the result to its width."""
    partial: bool
    """Whether `meaning` raises UndefinedError for some operands."""

    @property
    def names_width(self) -> bool:
        """Whether the operands leave the result's width open, as in `sx32`."""
        return self.result in "mM" and "m" not in self.operands.lower()


OPERATORS: dict[Op, Operator] = {}

OPTIONAL = frozenset({"clz", "ctz", "msb", "lsb", "bswap", "fshl", "fshr", "fma", "fmin", "fmax"})
"""Operators that a machine need have no tile for. Their names are not reserved, and C-- does not have them."""

COMMUTATIVE = frozenset({
    "add", "mul", "and", "or", "xor", "eq", "ne", "mulh", "mulhu", "mulx", "mulux", "fadd", "fmul", "addc", "carry",
})  # fmt: skip
"""Operators whose first two operands may change places."""

NEGATED: dict[Op, Op] = {
    "eq": "ne",
    "lt": "ge",
    "le": "gt",
    "ltu": "geu",
    "leu": "gtu",
    "feq": "fne",
    "fordered": "funordered",
}
NEGATED |= {second: first for first, second in NEGATED.items()}
"""The comparison that holds exactly when this one does not. NaN leaves `flt` and its like without one."""

MIRRORED: dict[Op, Op] = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "ltu": "gtu", "leu": "geu"}
MIRRORED |= {second: first for first, second in MIRRORED.items()}
"""Each integer comparison, and the one that says the same of swapped operands."""

UNSIGNED: dict[Op, Op] = {"lt": "ltu", "le": "leu", "gt": "gtu", "ge": "geu"}
SIGNED = {second: first for first, second in UNSIGNED.items()}
"""Each ordering of integers, and the same with the other signedness."""


def _define(name: Op, signature: str, meaning: Callable[..., int], partial: bool = False) -> None:
    operands, result = signature.split("->")
    OPERATORS[name] = Operator(name, operands, result, meaning, partial)


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise UndefinedError(what)


def _fits(value: int, width: int) -> bool:
    return -(1 << (width - 1)) <= value < 1 << (width - 1)


def _count(count: int, width: int) -> int:
    _require(count < width, "a shift by the width or more")
    return count


def _divide(x: int, y: int, width: int, *, truncate: bool) -> tuple[int, int]:
    """The quotient and remainder of two signed values."""
    _require(y != 0, "division by zero")
    quotient = x // y + (truncate and x % y != 0 and (x < 0) != (y < 0))
    _require(_fits(quotient, width), "an overflowing division")
    return quotient, x - quotient * y


def _divide_unsigned(x: int, y: int, width: int) -> tuple[int, int]:
    _require(y != 0, "division by zero")
    _require(x // y <= mask(width), "an overflowing division")
    return divmod(x, y)


def _define_division(names: tuple[Op, Op], signature: str, both: Callable[..., tuple[int, int]]) -> None:
    _define(names[0], signature, lambda n, m, x, y: both(n, x, y)[0], partial=True)
    _define(names[1], signature, lambda n, m, x, y: both(n, x, y)[1], partial=True)


def _field(lowest: int, size: int, width: int) -> int:
    _require(lowest + size <= width, "a field that lies outside the value")
    return lowest


def _highest_bit(x: int) -> int:
    _require(x != 0, "the place of a set bit in zero")
    return x.bit_length() - 1


def _float_to_integer(n: int, m: int, x: int, mode: int) -> int:
    value = floats.to_integer(x, n, mode)
    if value is None or not _fits(value, m):
        raise UndefinedError("a float that does not fit the integer")
    return value


def _define_float_comparison(name: Op, *outcomes: int) -> None:
    _define(name, "NN->b", lambda n, m, x, y: floats.compare(x, y, n) in outcomes)


_define("add", "nn->n", lambda n, m, x, y: x + y)
_define("sub", "nn->n", lambda n, m, x, y: x - y)
_define("mul", "nn->n", lambda n, m, x, y: x * y)
_define("neg", "n->n", lambda n, m, x: -x)
_define("mulx", "nn->d", lambda n, m, x, y: signed(x, n) * signed(y, n))
_define("mulux", "nn->d", lambda n, m, x, y: x * y)
_define("mulh", "nn->n", lambda n, m, x, y: signed(x, n) * signed(y, n) >> n)
_define("mulhu", "nn->n", lambda n, m, x, y: x * y >> n)
_define_division(("quot", "rem"), "nn->n", lambda n, x, y: _divide(signed(x, n), signed(y, n), n, truncate=True))
_define_division(("div", "mod"), "nn->n", lambda n, x, y: _divide(signed(x, n), signed(y, n), n, truncate=False))
_define_division(("divu", "modu"), "nn->n", lambda n, x, y: _divide_unsigned(x, y, n))
_define_division(("quotx", "remx"), "dn->n", lambda n, x, y: _divide(signed(x, 2 * n), signed(y, n), n, truncate=True))
_define_division(("divux", "modux"), "dn->n", lambda n, x, y: _divide_unsigned(x, y, n))
_define("addc", "nn1->n", lambda n, m, x, y, c: x + y + c)
_define("subb", "nn1->n", lambda n, m, x, y, c: x - y - c)
_define("carry", "nn1->1", lambda n, m, x, y, c: (x + y + c) >> n)
_define("borrow", "nn1->1", lambda n, m, x, y, c: x < y + c)

_define("and", "nn->n", lambda n, m, x, y: x & y)
_define("or", "nn->n", lambda n, m, x, y: x | y)
_define("xor", "nn->n", lambda n, m, x, y: x ^ y)
_define("com", "n->n", lambda n, m, x: ~x)
_define("popcnt", "n->n", lambda n, m, x: x.bit_count())
_define("shl", "nn->n", lambda n, m, x, y: x << _count(y, n), partial=True)
_define("shrl", "nn->n", lambda n, m, x, y: x >> _count(y, n), partial=True)
_define("shra", "nn->n", lambda n, m, x, y: signed(x, n) >> _count(y, n), partial=True)
_define("rotl", "nn->n", lambda n, m, x, y: x << _count(y, n) | x >> (n - y), partial=True)
_define("rotr", "nn->n", lambda n, m, x, y: x >> _count(y, n) | x << (n - y), partial=True)
_define("fshl", "nnn->n", lambda n, m, high, low, count: (high << n | low) << count % n >> n)
_define("fshr", "nnn->n", lambda n, m, high, low, count: (high << n | low) >> count % n)
_define("clz", "n->n", lambda n, m, x: n - x.bit_length())
_define("ctz", "n->n", lambda n, m, x: _highest_bit(x & -x) if x else n)
_define("msb", "n->n", lambda n, m, x: _highest_bit(x), partial=True)
_define("lsb", "n->n", lambda n, m, x: _highest_bit(x & -x), partial=True)
_define("bswap", "n->n", lambda n, m, x: int.from_bytes(x.to_bytes(n // 8, "little"), "big"))

_define("sx", "n->m", lambda n, m, x: signed(x, n))
_define("zx", "n->m", lambda n, m, x: x)
_define("lobits", "n->m", lambda n, m, x: x)
_define("concat", "nm->s", lambda n, m, high, low: high << m | low)
_define("bitExtract", "nn->m", lambda n, m, lowest, x: x >> _field(lowest, m, n), partial=True)
_define(
    "bitInsert",
    "nnm->n",
    lambda n, m, lowest, x, field: x & ~(mask(m) << _field(lowest, m, n)) | field << lowest,
    partial=True,
)

_define("eq", "nn->b", lambda n, m, x, y: x == y)
_define("ne", "nn->b", lambda n, m, x, y: x != y)
_define("lt", "nn->b", lambda n, m, x, y: signed(x, n) < signed(y, n))
_define("le", "nn->b", lambda n, m, x, y: signed(x, n) <= signed(y, n))
_define("gt", "nn->b", lambda n, m, x, y: signed(x, n) > signed(y, n))
_define("ge", "nn->b", lambda n, m, x, y: signed(x, n) >= signed(y, n))
_define("ltu", "nn->b", lambda n, m, x, y: x < y)
_define("leu", "nn->b", lambda n, m, x, y: x <= y)
_define("gtu", "nn->b", lambda n, m, x, y: x > y)
_define("geu", "nn->b", lambda n, m, x, y: x >= y)
_define("add_overflows", "nn->b", lambda n, m, x, y: not _fits(signed(x, n) + signed(y, n), n))
_define("sub_overflows", "nn->b", lambda n, m, x, y: not _fits(signed(x, n) - signed(y, n), n))
_define("mul_overflows", "nn->b", lambda n, m, x, y: not _fits(signed(x, n) * signed(y, n), n))
_define("mulu_overflows", "nn->b", lambda n, m, x, y: x * y > mask(n))
_define("div_overflows", "nn->b", lambda n, m, x, y: x == 1 << (n - 1) and y == mask(n))

# `evaluate` looks at the second operand of conjoin and disjoin, and at an arm of select, only if it counts.
_define("not", "b->b", lambda n, m, p: not p)
_define("conjoin", "bb->b", lambda n, m, p, q: p and q)
_define("disjoin", "bb->b", lambda n, m, p, q: p or q)
_define("select", "bnn->n", lambda n, m, p, x, y: x if p else y)
_define("bit", "b->1", lambda n, m, p: p)
_define("bool", "1->b", lambda n, m, x: x)

_define("fadd", "NN2->N", lambda n, m, x, y, mode: floats.add(x, y, n, mode))
_define("fsub", "NN2->N", lambda n, m, x, y, mode: floats.add(x, y ^ floats.sign_bit(n), n, mode))
_define("fmul", "NN2->N", lambda n, m, x, y, mode: floats.multiply(x, y, n, mode))
_define("fdiv", "NN2->N", lambda n, m, x, y, mode: floats.divide(x, y, n, mode))
_define("fsqrt", "N2->N", lambda n, m, x, mode: floats.square_root(x, n, mode))
_define("fma", "NNN2->N", lambda n, m, x, y, z, mode: floats.multiply_add(x, y, z, n, mode))
_define("fmin", "NN->N", lambda n, m, x, y: floats.extremum(min, x, y, n))
_define("fmax", "NN->N", lambda n, m, x, y: floats.extremum(max, x, y, n))
_define("fneg", "N->N", lambda n, m, x: x ^ floats.sign_bit(n))
_define("fabs", "N->N", lambda n, m, x: x & ~floats.sign_bit(n))
_define("f2f", "N2->M", lambda n, m, x, mode: floats.convert(x, n, m, mode))
_define("i2f", "n2->M", lambda n, m, x, mode: floats.from_rational(Fraction(signed(x, n)), m, mode))
_define("f2i", "N2->m", _float_to_integer, partial=True)
_define_float_comparison("feq", floats.EQUAL)
_define_float_comparison("fne", floats.LESS, floats.GREATER, floats.UNORDERED)
_define_float_comparison("flt", floats.LESS)
_define_float_comparison("fle", floats.LESS, floats.EQUAL)
_define_float_comparison("fgt", floats.GREATER)
_define_float_comparison("fge", floats.GREATER, floats.EQUAL)
_define_float_comparison("fordered", floats.LESS, floats.EQUAL, floats.GREATER)
_define_float_comparison("funordered", floats.UNORDERED)


def operator_named(name: str) -> Op | None:
    """The operator that a user wrote, if there is one."""
    return name if name in OPERATORS else None


def bind_widths(operator: Operator, widths: Sequence[int], result: int = 0) -> tuple[int, int]:
    """The `n` and `m` of an application, from its operands' widths and, if open, the result's."""
    letters = operator.operands.lower()
    n = widths[letters.index("n")] if "n" in letters else 0
    return n, widths[letters.index("m")] if "m" in letters else result


def letter_width(letter: str, n: int, m: int) -> int:
    if letter.isdigit():
        return int(letter)
    return {"n": n, "m": m, "d": 2 * n, "s": n + m, "b": BOOL}[letter.lower()]


def apply(name: Op, *args: Term, width: int = 0) -> Term:
    """An application. Give `width` only where the operands leave the result's width open."""
    operator = OPERATORS[name]
    if operator.result == "b" or operator.result == operator.operands[0]:
        return make(name, BOOL if operator.result == "b" else args[0].width, args)
    n, m = bind_widths(operator, [arg.width for arg in args], width)
    return make(name, letter_width(operator.result, n, m), args)


def type_fault(term: Term, float_widths: Container[int] = floats.PRECISION) -> str | None:
    """Why an application does not fit its operator's signature, if it does not."""
    operator = OPERATORS[term.op]
    if len(term.args) != len(operator.operands):
        return f"{term.op} takes {len(operator.operands)} operands, not {len(term.args)}"
    widths = [arg.width for arg in term.args]
    n, m = bind_widths(operator, widths, term.width)
    for letter, width in zip(operator.operands + operator.result, [*widths, term.width]):
        wanted = letter_width(letter, n, m)
        if width == BOOL and letter != "b":
            return f"{term.op} needs a bit vector where it has a bool"
        if width != wanted:
            return f"{term.op} needs {f'{wanted} bits' if wanted else 'a bool'} where it has {width} bits"
        if letter.isupper() and width not in float_widths:
            return f"{term.op} needs a float of 32 or 64 bits where it has {width} bits"
    if term.op == "bswap" and n % 8:
        return f"bswap needs whole bytes where it has {n} bits"
    if term.op in ("sx", "zx") and m < n:
        return f"{term.op} cannot narrow {n} bits to {m}"
    if term.op in ("lobits", "bitExtract", "bitInsert") and m > n:
        return f"{term.op} cannot find {m} bits in {n}"
    return None


def compute(term: Term, operands: Sequence[int]) -> int:
    """The value of an application, given the values of its operands."""
    meaning, n, m = _MEANINGS[term.op]
    args, width = term.args, term.width
    result = meaning(args[n].width if n >= 0 else 0, args[m].width if m >= 0 else width, *operands)
    return result & (1 << (width or 1)) - 1


_MEANINGS = {
    name: (each.meaning, each.operands.lower().find("n"), each.operands.lower().find("m"))
    for name, each in OPERATORS.items()
}
"""With the operands that have the widths `n` and `m`, as `bind_widths` would find them each time."""
