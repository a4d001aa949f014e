"""Base-address sharing, on machines whose addresses cannot hold a symbol or an index with an offset.

Requires SSA form with trees grown, and must be the last to simplify. The normal form puts all that is constant
in an address together, so `a[i]` and `a[i + 1]` would each load a constant, and an array in the frame would
add the frame pointer at every access. Here such accesses get one base, which later passes share and hoist.
"""

from collections import defaultdict
from typing import NamedTuple

from tiler.analysis.addressing import Addressing
from tiler.analysis.side_effects import references
from tiler.analysis.ssa import Definitions
from tiler.rtl.constants import split_offset
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, frame, number, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_DEEPEST_SUM = 3


class _Parts(NamedTuple):
    base: Term
    rest: Term
    """Zero if there is none."""
    offset: int


def share_base_addresses(procedure: Procedure, backend: Backend) -> None:
    word, addressing = backend.storage.word, Addressing(backend)
    if addressing.takes_symbols():
        return
    definitions = Definitions(procedure).value
    parts: dict[Term, _Parts] = {}
    offsets: dict[tuple[Term, Term], dict[int, None]] = defaultdict(dict)
    for term in procedure.terms():
        for reference in references(term):
            if found := _take_apart(reference.args[0], definitions):
                parts[reference] = found
                offsets[found.base, found.rest][found.offset] = None

    def based(term: Term) -> Term:
        if not (usage(term).loads or usage(term).stores):
            return term
        if term not in parts:
            return with_args(term, tuple(map(based, term.args)))
        base, index, offset = parts[term]
        first, *others = offsets[base, index]
        if base.op == "symbol" and not others:
            return with_args(term, (based(term.args[0]),))
        if others and addressing.reaches(term.width, offset):
            first = 0
        elif not addressing.reaches(term.width, offset - first):
            first = offset
        register = procedure.new_temp(word)
        body.append(assign(register, simplify(apply("add", base, number(first, word)))))
        address = apply("add", apply("add", register, based(index)), number(offset - first, word))
        return with_args(term, (simplify(address),))

    for block in procedure.blocks.values() if parts else ():
        body: list[Term] = []
        for rtl in block.body:
            body.append(based(rtl))
        block.body, block.exit = body, block.exit.rewritten(based)


def _take_apart(address: Term, definitions: dict[Term, Term]) -> _Parts | None:
    word = address.width
    index, constant = (number(0, word), address) if address.is_constant or address.op != "add" else address.args
    constant, offset = split_offset(constant)
    if constant.op == "symbol":
        return _Parts(constant, index, offset)
    if constant.op == "late" and index.op != "frame" and (rest := _without_frame(index, definitions, _DEEPEST_SUM)):
        return _Parts(apply("add", frame(word), constant), rest, offset)
    return None


def _without_frame(term: Term, definitions: dict[Term, Term], depth: int) -> Term | None:
    """The other terms of a sum that includes the frame pointer."""
    if term.op == "frame":
        return number(0, term.width)
    if term in definitions and not usage(definitions[term]).loads:
        term = definitions[term]
    if depth and term.op == "add":
        for one, other in (term.args, term.args[::-1]):
            if rest := _without_frame(one, definitions, depth - 1):
                return simplify(apply("add", rest, other))
    return None
