"""Known bits: those of a term that are surely zero."""

from collections.abc import Callable

from tiler.rtl.terms import Term, mask


def possible_ones(term: Term, of_operand: Callable[[Term], int] | None = None) -> int:
    """A mask outside which the term's bits are zero. A caller that can see into temporaries gives `of_operand`."""
    op, args, ones = term.op, term.args, of_operand or possible_ones
    if op == "number":
        return term.value
    if op == "zx":
        return ones(args[0])
    if op == "and":
        return ones(args[0]) & ones(args[1])
    if op in ("or", "xor", "select"):
        return ones(args[-2]) | ones(args[-1])
    if op in ("shl", "shrl") and (count := shift_count(term)) is not None:
        return ones(args[0]) << count & mask(term.width) if op == "shl" else ones(args[0]) >> count
    return mask(term.width)


def shift_count(shift: Term) -> int | None:
    count = shift.args[1]
    return count.value if count.op == "number" and count.value < shift.width else None
