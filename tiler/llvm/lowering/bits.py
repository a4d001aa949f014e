"""The intrinsics on integers. Each takes operands that may be used many times."""

from collections.abc import Callable
from functools import partial

from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.integers import holds, limit, regroup, resize, select
from tiler.llvm.types import Refusal
from tiler.rtl.building import build, low_bits, sign_mask
from tiler.rtl.terms import Op, Term, mask, number


def leading_zeros(emitter: Emitter, x: Term, *_: Term) -> Term:
    for step in range((x.width - 1).bit_length()):
        x = emitter.saved(build("or", x, build("shrl", x, 1 << step)))
    return build("popcnt", build("com", x))


def _trailing_zeros(emitter: Emitter, x: Term, *_: Term) -> Term:
    return build("popcnt", build("and", build("com", x), build("sub", x, 1)))


def _swap_bytes(emitter: Emitter, x: Term) -> Term:
    if x.width % 8:
        raise Refusal(f"{x.width} bits are not a whole number of bytes")
    return regroup(regroup([x], 8, False), x.width, True)[0]


def _reverse_bits(emitter: Emitter, x: Term) -> Term:
    width = x.width + -x.width % 8
    whole = emitter.saved(_swap_bytes(emitter, emitter.saved(resize(x, width))))
    for distance, byte in ((4, 0x0F), (2, 0x33), (1, 0x55)):
        low = mask(width) // 0xFF * byte
        up, down = build("shl", build("and", whole, low), distance), build("and", build("shrl", whole, distance), low)
        whole = emitter.saved(build("or", up, down))
    return low_bits(build("shrl", whole, width - x.width), x.width)


def _funnel_shift(is_left: bool, emitter: Emitter, high: Term, low: Term, count: Term) -> Term:
    width = high.width
    if width == 1:
        return high if is_left else low
    count = emitter.saved(build("and", count, width - 1) if width.bit_count() == 1 else build("modu", count, width))
    if high is low:
        return build("rotl" if is_left else "rotr", high, count)
    if count.op == "number" and count.value:
        up = count.value if is_left else width - count.value
        return build("or", build("shl", high, up), build("shrl", low, width - up))
    # Two steps, since a count of zero would otherwise ask for a shift by the whole width.
    rest = build("sub", number(width - 1, width), count)
    if is_left:
        return build("or", build("shl", high, count), build("shrl", build("shrl", low, 1), rest))
    return build("or", build("shl", build("shl", high, 1), rest), build("shrl", low, count))


def _absolute(emitter: Emitter, x: Term, *_: Term) -> Term:
    sign = emitter.saved(sign_mask(x))
    return build("sub", build("xor", x, sign), sign)


def _extremum(op: Op, emitter: Emitter, x: Term, y: Term) -> Term:
    return select(holds(op, x, y), x, y)


def overflowing(name: str, emitter: Emitter, x: Term, y: Term) -> tuple[Term, Term]:
    """The wrapped result of an operation such as "sadd", and whether it overflowed."""
    result = emitter.saved(build(_WRAPPING[name[1:]], x, y))
    if name in ("uadd", "usub"):
        return result, holds("ltu", result, x) if name == "uadd" else holds("ltu", x, y)
    return result, holds(_OVERFLOW_TESTS[name], x, y)


def _saturating(name: str, emitter: Emitter, x: Term, y: Term) -> Term:
    is_signed = name[0] == "s"
    if name[1:] == "shl":
        result = emitter.saved(build("shl", x, y))
        overflowed = holds("ne", build("shra" if is_signed else "shrl", result, y), x)
    else:
        result, overflowed = overflowing(name, emitter, x, y)
    bound = limit(x.width, is_signed, is_upper=name != "usub")
    return select(overflowed, build("xor", sign_mask(x), bound) if is_signed else bound, result)


def three_way(name: str, x: Term, y: Term, width: int) -> Term:
    less: Op = "lt" if name == "scmp" else "ltu"
    return build("sub", resize(holds(less, y, x), width), resize(holds(less, x, y), width))


_WRAPPING: dict[str, Op] = {"add": "add", "sub": "sub", "mul": "mul"}
_OVERFLOW_TESTS: dict[str, Op] = {
    "sadd": "add_overflows", "ssub": "sub_overflows", "smul": "mul_overflows", "umul": "mulu_overflows",
}  # fmt: skip
OVERFLOWING = ("uadd", "usub", *_OVERFLOW_TESTS)

INTRINSICS: dict[str, tuple[str, Callable[..., Term]]] = {
    "ctpop": ("n", lambda emitter, x: build("popcnt", x)),
    "ctlz": ("n1", leading_zeros),
    "cttz": ("n1", _trailing_zeros),
    "bswap": ("n", _swap_bytes),
    "bitreverse": ("n", _reverse_bits),
    "fshl": ("nnn", partial(_funnel_shift, True)),
    "fshr": ("nnn", partial(_funnel_shift, False)),
    "abs": ("n1", _absolute),
    "smin": ("nn", partial(_extremum, "lt")),
    "smax": ("nn", partial(_extremum, "gt")),
    "umin": ("nn", partial(_extremum, "ltu")),
    "umax": ("nn", partial(_extremum, "gtu")),
    **{f"{sign}{op}.sat": ("nn", partial(_saturating, sign + op)) for sign in "su" for op in ("add", "sub", "shl")},
}
"""Those that give an integer like their first operand. In a signature, `n` is that type and `1` is i1."""
