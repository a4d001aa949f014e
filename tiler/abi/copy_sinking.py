"""Moves a copy between registers past the end of its block, for shrink-wrapping."""

from dataclasses import replace

from tiler.analysis.effects import sole_assignment
from tiler.analysis.liveness import exit_usage
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, goto, substitute, substitute_reads, symbol
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units


def without_copy(block: Block, index: int, live_out: int, kept: int, backend: Backend) -> Block | None:
    """A block that needs no copy at `index`, provided that its successors make it. The `kept` units are not free."""
    copy = sole_assignment(block.body[index])
    if not copy or len(block.body[index].args) > 1 or any(each.op != "register" for each in copy):
        return None
    destination, source = copy
    if units(source) & kept:
        return None
    rest = replace(block, body=block.body[index + 1 :])
    shorter = _reading(rest, destination, source, live_out)
    if shorter is None and (moved := _sparing(rest, source, live_out, kept | _mentioned(block), backend)):
        shorter = _reading(moved, destination, source, live_out)
    if shorter is None or not _is_recognized(shorter, backend):
        return None
    return replace(shorter, body=block.body[:index] + shorter.body)


def _reading(block: Block, old: Term, new: Term, live_out: int) -> Block | None:
    """The block reading `new` for `old`, if nothing changes `new` while `old` is live."""
    body, intact = [], True
    for rtl in block.body:
        if usage(rtl).units_read & units(old):
            rtl = simplify(substitute_reads(rtl, {old: new}))
            if not intact or usage(rtl).units_read & units(old):
                return None
        if rtl.args:
            body.append(rtl)
        intact = intact and not usage(rtl).units_written & units(new)
    leaving = block.exit
    if not intact and (live_out | exit_usage(leaving).units_read) & units(old):
        return None
    if isinstance(leaving, Branch):
        leaving = leaving.rewritten(lambda term: substitute(term, {old: new}))
    return None if exit_usage(leaving).units_read & units(old) else Block(block.label, body, leaving)


def _sparing(block: Block, register: Term, live_out: int, taken: int, backend: Backend) -> Block | None:
    """The block computing in a free register what it computed in `register` for its own use."""
    conventions = backend.conventions
    bank = conventions.allocatable.get(conventions.bank_of(register) or "", ())
    free = next((each for each in bank if each.width == register.width and not units(each) & (taken | live_out)), None)
    first = next((n for n, rtl in enumerate(block.body) if usage(rtl).units_written & units(register)), None)
    if free is None or first is None or units(register) & live_out or not isinstance(block.exit, Branch):
        return None
    renaming = {register: free}
    # The first write may read the old value, so its reads are renamed back.
    definition = substitute_reads(substitute(block.body[first], renaming), {free: register})
    later = [substitute(rtl, renaming) for rtl in block.body[first + 1 :]]
    moved = Block(block.label, later, block.exit.rewritten(lambda term: substitute(term, renaming)))
    if (usage(definition).units_written | _mentioned(moved)) & units(register):
        return None
    return replace(moved, body=[*block.body[:first], definition, *later])


def _mentioned(block: Block) -> int:
    total = 0
    for used in (*map(usage, block.body), exit_usage(block.exit)):
        total |= used.units_read | used.units_written
    return total


def _is_recognized(block: Block, backend: Backend) -> bool:
    code = block.body
    if isinstance(block.exit, Branch):
        code = [*code, goto(symbol(block.label, backend.storage.word), block.exit.condition)]
    return all(map(backend.recognizer.match, code))
