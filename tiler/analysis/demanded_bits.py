"""Demanded bits, coarsely: the registers whose upper halves may yet be read. Requires allocated code."""

from functools import cache, reduce
from operator import or_

from tiler.analysis.dataflow import solve_backward
from tiler.analysis.liveness import exit_usage
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.simplify.bits import CARRY_UPWARD
from tiler.rtl.terms import Term, effect_parts
from tiler.rtl.usage import usage


def live_upper_halves(procedure: Procedure, always: int, word: int) -> dict[str, list[int]]:
    """By label, the units that are demanded in full after each RTL of the body."""
    arriving = dict.fromkeys(procedure.blocks, 0)
    after: dict[str, list[int]] = {}

    def visit(block: Block) -> bool:
        leaving = exit_usage(block.exit)
        live = reduce(or_, map(arriving.__getitem__, block.exit.successors()), 0) & ~leaving.units_written | always
        live |= _read_whole(block.exit.condition, False, word) if isinstance(block.exit, Branch) else leaving.units_read
        found = []
        for rtl in reversed(block.body):
            found.append(live)
            read = always
            for location, value, guard in map(effect_parts, rtl.args):
                is_low = location.op == "register" and location.width == word and not location.register.units & live
                read |= _read_whole(value, is_low, word)
                for each in (guard, *location.args):
                    read |= _read_whole(each, False, word)
            live = live & ~usage(rtl).units_written | read
        after[block.label] = found[::-1]
        before, arriving[block.label] = arriving[block.label], live
        return live != before

    solve_backward(procedure, visit)
    return after


@cache
def _read_whole(term: Term, is_low: bool, word: int) -> int:
    """The units that a term needs in full, if `is_low` says that only its own lower half is wanted."""
    op, args = term.op, term.args
    if op == "register":
        return 0 if is_low and term.width == word else term.register.units
    if op == "lobits":
        lows = [term.width <= word // 2]
    elif op in CARRY_UPWARD:
        lows = [is_low or (op == "and" and args[1].op == "number" and not args[1].value >> word // 2)] * len(args)
    else:
        lows = [is_low and (op == "select" if index else op == "shl") for index in range(len(args))]
    return reduce(or_, (_read_whole(arg, low, word) for arg, low in zip(args, lows)), 0)
