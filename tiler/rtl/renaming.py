"""Replacing temporaries throughout a block."""

from collections.abc import Mapping

from tiler.rtl.graph import Block
from tiler.rtl.terms import Term, effect, make, parallel
from tiler.rtl.usage import usage


def renamed(term: Term, names: Mapping[Term, Term]) -> Term:
    """`substitute`, for temporaries only, and quicker."""
    if not term.args:
        return names.get(term, term)
    if term.is_constant:
        return term
    args = tuple([renamed(arg, names) if arg.args else names.get(arg, arg) for arg in term.args])
    return term if args == term.args else make(term.op, term.width, args, term.payload)


def mentioned(rtl: Term) -> tuple[Term, ...]:
    """The temporaries read, then those written."""
    used = usage(rtl)
    return used.temps_read + used.temps_written


def rename_block(block: Block, names: Mapping[Term, Term]) -> None:
    keys = names.keys()
    block.body = [rtl if keys.isdisjoint(mentioned(rtl)) else renamed(rtl, names) for rtl in block.body]
    block.exit = block.exit.rewritten(lambda read: renamed(read, names))
    block.parameters = tuple(each.rewritten(lambda term: renamed(term, names)) for each in block.parameters)


def in_order(temp: Term) -> int:
    """A sort key that makes a set of temporaries deterministic."""
    return temp.index


def with_results_renamed(rtl: Term, names: Mapping[Term, Term]) -> Term:
    return parallel([effect(names[each.args[0]], each.args[1]) if each.args[0] in names else each for each in rtl.args])
