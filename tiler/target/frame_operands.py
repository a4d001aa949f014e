"""Frame addresses as operands. Their offsets are known only after allocation, and may turn out not to fit.

Frame layout then has one scratch register to work with. The recognizer accepts only what that can finish.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, frame, leaves, number, substitute, substitute_reads, subterms, with_args

_TRIAL_LAYOUTS = ((16, -8), (0x3579BDF1, -0x3579BDF1), (0x3579BDF1, -0x1234567))
"""The size of a frame and the offset of a slot. An instruction that takes all of these is taken to take any."""


class Split(NamedTuple):
    """What remains of an RTL if a scratch register holds `base + offset`."""

    base: Term | None
    offset: Term
    rest: Term


@cache
def unknowns(term: Term) -> tuple[Term, ...]:
    """The frame pointer and late constants that a term mentions."""
    if term.op in ("frame", "late"):
        return (term,)
    return tuple(dict.fromkeys(each for arg in term.args for each in unknowns(arg)))


def splits(rtl: Term, scratch: Term) -> Iterator[Split]:
    pointer = frame(scratch.width)
    parts = [part for part in dict.fromkeys(subterms(rtl)) if part.width == scratch.width and unknowns(part)]
    sums = [part for part in parts if part.op == "add" and part.args[1].is_constant]
    for each in sums:
        if rebased := _rebased(each.args[0], scratch):
            yield Split(pointer, each.args[1], substitute_reads(rtl, {each: rebased}))
    if pointer in parts:
        yield Split(pointer, number(0, scratch.width), substitute_reads(rtl, {pointer: scratch}))
    for each in sums:
        if each.args[0].op in ("register", "temp"):
            yield Split(each.args[0], each.args[1], substitute_reads(rtl, {each: scratch}))
    for each in parts:
        if each.is_constant:
            yield Split(None, each, substitute_reads(rtl, {each: scratch}))


def trial_layouts(rtl: Term, stack_pointer: Term) -> Iterator[Term]:
    """The RTL as it would be in a few frames, small and huge."""
    word = stack_pointer.width
    for size, offset in _TRIAL_LAYOUTS:
        values = {each: number(offset * count, each.width) for count, each in enumerate(leaves(rtl, "late"), 1)}
        yield simplify(substitute(rtl, values | {frame(word): apply("add", stack_pointer, number(size, word))}))


def _rebased(term: Term, scratch: Term) -> Term | None:
    """A sum that includes the frame pointer, with `scratch` in its place."""
    if term.op == "frame":
        return scratch
    for place, summand in enumerate(term.args if term.op == "add" else ()):
        if rebased := _rebased(summand, scratch):
            return with_args(term, (term.args[0], rebased) if place else (rebased, term.args[1]))
    return None
