"""The values of a term on many inputs at once, and fingerprints of such values.

The common operators are written again here for speed. The others take their meaning from the operator
table an element at a time, as do values wider than 64 bits. A fault here could lose a rule but never admit
a false one, since nothing is believed until it is proved.
"""

from collections.abc import Callable, Mapping
from functools import cache
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtlgen.proof.formulas import nodes
from tiler.rtl.operators import UndefinedError, compute
from tiler.rtl.terms import Op, Term, formal, is_described, mask

Array = NDArray[Any]
Defined = Array | bool
"""Where a value is defined; True is everywhere."""

_LANE = 64
SHIFTS: frozenset[Op] = frozenset({"shl", "shrl", "shra", "rotl", "rotr"})
DIVISIONS = frozenset({"quot", "rem", "div", "mod", "divu", "modu"})


def array(values: Any, width: int) -> Array:
    return np.array(values, dtype=np.uint64 if width <= _LANE else object)


def evaluate(term: Term, given: Mapping[Term, Array], filling: int = 0) -> tuple[Array, Defined]:
    """`given` has the values of the leaves, whose shapes broadcast. Undefined bits are those of `filling`."""
    known: dict[Term, tuple[Array, Defined]] = {leaf: (values, True) for leaf, values in given.items()}

    def visit(part: Term) -> tuple[Array, Defined]:
        if part not in known:
            if part.op in ("number", "undefined"):
                bits = part.value if part.op == "number" else filling & mask(part.width)
                known[part] = array([bits], part.width), True
            else:
                known[part] = _apply(part, [visit(arg) for arg in part.args], filling)
        return known[part]

    return visit(term)


def _apply(term: Term, operands: list[tuple[Array, Defined]], filling: int) -> tuple[Array, Defined]:
    values, domains = [each for each, _ in operands], [each for _, each in operands]
    if term.op == "select":
        domains[1:] = [np.where(values[0], domains[1], domains[2])]
    elif term.op in ("conjoin", "disjoin"):
        domains[1] = (values[0] == (term.op == "disjoin")) | domains[1]
    if is_described(term):
        formals = {formal(index, arg.width): each for index, (arg, each) in enumerate(zip(term.args, values))}
        result, defined = evaluate(term.body, formals, filling)
    else:
        result, defined = _operate(term, values)
    for domain in domains:
        if domain is not True:
            defined = defined & domain
    return result, defined


def is_fast(term: Term) -> bool:
    """Whether no part of it is evaluated an element at a time."""
    parts = (part for part in nodes(term) if part.args)
    return all(is_fast(part.body) if is_described(part) else _has_fast_meaning(part) for part in parts)


def _has_fast_meaning(term: Term) -> bool:
    widest = max(term.width, *(arg.width for arg in term.args))
    return term.op in _FAST and widest <= (_LANE // 2 if term.op in _HALF_LANE else _LANE)


def _operate(term: Term, values: list[Array]) -> tuple[Array, Defined]:
    op, n = term.op, term.args[-1].width
    if not _has_fast_meaning(term):
        return _slowly(term, values)
    defined: Defined = True
    if op in SHIFTS:
        defined = values[1] < n
    elif op in DIVISIONS:
        defined = values[1] != 0
        if not op.endswith("u"):
            defined = defined & ((values[0] != 1 << (n - 1)) | (values[1] != mask(n)))
        values = [values[0], np.where(defined, values[1], 1)]
    result = _FAST[op](n, *values).astype(np.uint64, copy=False)
    return result if op in _NEVER_OVERFLOW else result & mask(term.width or 1), defined


def _slowly(term: Term, values: list[Array]) -> tuple[Array, Defined]:
    def one(*operands: Any) -> tuple[int, bool]:
        try:
            return compute(term, [int(each) for each in operands]), True
        except UndefinedError:
            return 0, False

    result, defined = np.frompyfunc(one, len(values), 2)(*values)
    return array(result, term.width), defined.astype(bool)


def _signed(x: Array, n: int) -> Array:
    return (x << (_LANE - n)).view(np.int64) >> (_LANE - n)


def _truncated(x: Array, y: Array) -> Array:
    quotient: Array = (x - np.fmod(x, y)) // y
    return quotient


# Each takes the width of the last operand, then the operands.
_FAST: dict[str, Callable[..., Any]] = {
    "add": lambda n, x, y: x + y,
    "sub": lambda n, x, y: x - y,
    "mul": lambda n, x, y: x * y,
    "neg": lambda n, x: -x,
    "mulh": lambda n, x, y: _signed(x, n) * _signed(y, n) >> n,
    "mulhu": lambda n, x, y: x * y >> n,
    "quot": lambda n, x, y: _truncated(_signed(x, n), _signed(y, n)),
    "rem": lambda n, x, y: np.fmod(_signed(x, n), _signed(y, n)),
    "div": lambda n, x, y: _signed(x, n) // _signed(y, n),
    "mod": lambda n, x, y: _signed(x, n) % _signed(y, n),
    "divu": lambda n, x, y: x // y,
    "modu": lambda n, x, y: x % y,
    "and": lambda n, x, y: x & y,
    "or": lambda n, x, y: x | y,
    "xor": lambda n, x, y: x ^ y,
    "com": lambda n, x: ~x,
    "popcnt": lambda n, x: np.bitwise_count(x),
    "shl": lambda n, x, y: x << y,
    "shrl": lambda n, x, y: x >> y,
    "shra": lambda n, x, y: _signed(x, n) >> y.view(np.int64),
    "rotl": lambda n, x, y: x << y | x >> (n - y),
    "rotr": lambda n, x, y: x >> y | x << (n - y),
    "sx": lambda n, x: _signed(x, n),
    "concat": lambda n, high, low: high << n | low,
    "eq": lambda n, x, y: x == y,
    "ne": lambda n, x, y: x != y,
    "lt": lambda n, x, y: _signed(x, n) < _signed(y, n),
    "le": lambda n, x, y: _signed(x, n) <= _signed(y, n),
    "gt": lambda n, x, y: _signed(x, n) > _signed(y, n),
    "ge": lambda n, x, y: _signed(x, n) >= _signed(y, n),
    "ltu": lambda n, x, y: x < y,
    "leu": lambda n, x, y: x <= y,
    "gtu": lambda n, x, y: x > y,
    "geu": lambda n, x, y: x >= y,
    "add_overflows": lambda n, x, y: ((x + y ^ x) & (x + y ^ y)) >> (n - 1),
    "sub_overflows": lambda n, x, y: ((x ^ y) & (x - y ^ x)) >> (n - 1),
    "not": lambda n, p: ~p,
    "conjoin": lambda n, p, q: p & q,
    "disjoin": lambda n, p, q: p | q,
    "select": lambda n, p, x, y: np.where(p != 0, x, y),
    **dict.fromkeys(("zx", "lobits", "bit", "bool"), lambda n, x: x),
}
_HALF_LANE = frozenset({"mulh", "mulhu"})
_NEVER_OVERFLOW = frozenset({"and", "or", "xor", "shrl", "zx", "bit", "bool", "select"})


def fingerprints(values: Array, width: int) -> Array:
    """A 64-bit hash of each row."""
    if width > _LANE:
        values = array(values % (2**61 - 1), _LANE)
    elif width > _LANE // 2:
        values = values ^ values >> (_LANE // 2)  # A product keeps little of its factors' high bits.
    hashes: Array = values @ _multipliers(values.shape[-1])
    return hashes


@cache
def _multipliers(count: int) -> Array:
    generator = Random(0)
    return array([generator.getrandbits(_LANE) | 1 for _ in range(count)], _LANE)
