"""The intrinsics on integers. Each takes operands that may be used many times."""

from collections.abc import Callable
from functools import partial

from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.integers import ONE, holds, limit, resize, select
from tiler.llvm.types import Refusal
from tiler.rtl.building import build, low_bits, sign_mask
from tiler.rtl.terms import Op, Term, mask


def _leading_zeros(emitter: Emitter, x: Term, is_nonzero: Term) -> Term:
    if is_nonzero is ONE and x.width.bit_count() == 1 and "clz" not in emitter.backend.tiles:
        return build("xor", build("msb", x), x.width - 1)
    return build("clz", x)


def _swap_bytes(emitter: Emitter, x: Term) -> Term:
    if x.width % 8:
        raise Refusal(f"{x.width} bits are not a whole number of bytes")
    return build("bswap", x)


def _reverse_bits(emitter: Emitter, x: Term) -> Term:
    width = x.width + -x.width % 8
    whole = emitter.saved(build("bswap", resize(x, width)))
    for distance, byte in ((4, 0x0F), (2, 0x33), (1, 0x55)):
        low = mask(width) // 0xFF * byte
        up, down = build("shl", build("and", whole, low), distance), build("and", build("shrl", whole, distance), low)
        whole = emitter.saved(build("or", up, down))
    return low_bits(build("shrl", whole, width - x.width), x.width)


def _funnel_shift(op: Op, emitter: Emitter, high: Term, low: Term, count: Term) -> Term:
    if high is low and high.width.bit_count() == 1:
        return build("rotl" if op == "fshl" else "rotr", high, build("and", count, high.width - 1))
    return build(op, high, low, count)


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
    "ctlz": ("n1", _leading_zeros),
    "cttz": ("n1", lambda emitter, x, is_nonzero: build("lsb" if is_nonzero is ONE else "ctz", x)),
    "bswap": ("n", _swap_bytes),
    "bitreverse": ("n", _reverse_bits),
    "fshl": ("nnn", partial(_funnel_shift, "fshl")),
    "fshr": ("nnn", partial(_funnel_shift, "fshr")),
    "abs": ("n1", _absolute),
    "smin": ("nn", partial(_extremum, "lt")),
    "smax": ("nn", partial(_extremum, "gt")),
    "umin": ("nn", partial(_extremum, "ltu")),
    "umax": ("nn", partial(_extremum, "gtu")),
    **{f"{sign}{op}.sat": ("nn", partial(_saturating, sign + op)) for sign in "su" for op in ("add", "sub", "shl")},
}
"""Those that give an integer like their first operand. In a signature, `n` is that type and `1` is i1."""
