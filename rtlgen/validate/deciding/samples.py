"""Values of formulas on a few samples. They suggest what may be equal and spare the solver, but prove nothing."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from operator import and_, xor
from random import Random

from rtlgen.proof.sampling import draw_bits
from rtlgen.validate.symbolic.formulas import MEMORY, Formula, memoized
from rtlgen.validate.symbolic.operators import DOMAIN, computed
from tiler.rtl.terms import mask

Samples = tuple[int | None, ...]
"""None where the formula is undefined."""

COUNT = 8
_SMALL = (4, 32, 32)
"""The first samples keep variables below these bounds, so that shifts are defined and comparisons go both ways."""
_random = Random(0)


@memoized
def samples(x: Formula) -> Samples:
    if x.op == "number":
        return (x.value,) * COUNT
    if x.width == MEMORY:
        return (0,) * COUNT
    if x.op == "undefined":
        return (None,) * COUNT
    if not x.args:
        _random.seed(x.serial)
        small = [_random.randrange(bound) & mask(x.width) for bound in _SMALL]
        return *small, *(draw_bits(_random, x.width) for _ in range(2)), *map(_random.getrandbits, [x.width] * 3)
    rows = zip(*map(samples, x.args))
    if x.op == "select":
        return tuple([None if row[0] is None else row[2 - row[0]] for row in rows])
    if x.op == DOMAIN:
        return tuple([int(row[0] is not None) for row in rows])
    return tuple([None if None in row else _value(x, row) for row in rows])


def _value(x: Formula, row: Sequence[int]) -> int | None:
    value: int
    match x.op:
        case "sum":
            value = x.value[0] + sum(map(int.__mul__, row, x.value[1]))
        case "slice":
            value = row[0] >> x.value
        case "concat":
            value = 0
            for each, bits in zip(reversed(x.args), reversed(row)):
                value = value << each.width | bits
        case "load":
            # Stores are ignored, so loads from one address look alike.
            bit, direction = x.value
            indexes = range(bit // 8, (bit + x.width + 7) // 8)
            addresses = ((row[1] * direction + index) & mask(x.args[1].width) for index in indexes)
            value = int.from_bytes(bytes(hash((each, 1)) >> 8 & 255 for each in addresses), "little") >> bit % 8
        case "product":
            value = prod(row)
        case "and" | "xor":
            value = reduce(and_ if x.op == "and" else xor, row)
        case "not":
            value = ~row[0]
        case "fill":
            value = -row[0]
        case "zero":
            value = int(not row[0])
        case _:
            return computed(x.op, x.width, [each.width for each in x.args], list(row))
    return value & mask(x.width)


def look_alike(old: Formula, new: Formula) -> bool:
    """Whether they agree on each sample where the old one is defined."""
    ours, theirs = samples(old), samples(new)
    return old.width == new.width and (ours == theirs or all(a is None or a == b for a, b in zip(ours, theirs)))
