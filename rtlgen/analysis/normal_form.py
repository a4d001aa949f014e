"""The normal form of an instruction's meaning: the form in which a widened program would say it."""

from functools import cache

from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Op, Term, with_args

# How each operand is extended when a narrow operation is done on words. Where either would do, this is
# the choice that `simplify` makes for the constants of a program.
_EXTENSIONS: dict[Op, tuple[Op, ...]] = {
    **dict.fromkeys(("add", "sub", "mul", "quot", "rem"), ("sx", "sx")),
    **dict.fromkeys(("and", "or", "xor", "shl", "shrl", "divu", "modu"), ("zx", "zx")),
    "shra": ("sx", "zx"),
    "neg": ("zx",),
    "com": ("zx",),
}


def normal_form(term: Term, word: int) -> Term:
    return simplify(_widen(term, word))


@cache
def _widen(term: Term, word: int) -> Term:
    if term.is_constant:
        return term
    args = tuple(_widen(arg, word) for arg in term.args)
    is_narrow = term.op in _EXTENSIONS and term.width < word and term.width % 8 == 0
    if is_narrow and all(arg.is_constant or arg.op in ("memory", "lobits") for arg in args):
        extended = (apply(extend, arg, width=word) for extend, arg in zip(_EXTENSIONS[term.op], args))
        return apply("lobits", apply(term.op, *extended), width=term.width)
    return with_args(term, args)
