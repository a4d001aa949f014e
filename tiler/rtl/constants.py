"""Link-time constants."""

from tiler.rtl.terms import Term, signed


def split_offset(term: Term) -> tuple[Term, int]:
    """A term in normal form, as the rest and the number that is added last."""
    if term.op == "add" and term.args[1].op == "number":
        return term.args[0], signed(term.args[1].value, term.width)
    return term, 0


def split_address(term: Term) -> tuple[Term, int] | None:
    """The symbol and offset of a constant in normal form, if it is one that a linker can supply."""
    parts = split_offset(term)
    return parts if parts[0].op == "symbol" else None
