"""Liveness of temporaries and of register units, at any stage of the pipeline.

Units are bit sets. Temporaries are sets, which blocks share where they can, so that the cost follows
what is live and not how many temporaries there are. Never let their order reach the output.
"""

from dataclasses import dataclass
from functools import reduce

from tiler.analysis.dataflow import solve_backward
from tiler.rtl.exits import Branch, Exit, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import ROUNDING_MODE, Term, Usage, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

Temps = frozenset[Term]
NO_TEMPS: Temps = frozenset()
_NO_USAGE = Usage()


@dataclass(frozen=True)
class Liveness:
    """By label. A block's parameters are not live into it, and what its exit reads need not be live out."""

    temps_in: dict[str, Temps]
    temps_out: dict[str, Temps]
    units_out: dict[str, int]
    always: int


def liveness(procedure: Procedure, backend: Backend) -> Liveness:
    temps_in, temps_out = live_temps(procedure)
    return Liveness(temps_in, temps_out, live_units(procedure, backend), always_live(backend))


def always_live(backend: Backend) -> int:
    units: int = ROUNDING_MODE.register.units
    return units | backend.conventions.always_live


def exit_usage(leaving: Exit) -> Usage:
    """What an exit reads and writes. The memory that a callee touches is not included."""
    if isinstance(leaving, Branch):
        return usage(leaving.condition)
    if isinstance(leaving, Transfer):
        own = usage(leaving.rtl)
        # The return address is not live in the body: the epilogue restores it.
        read = leaving.units_read | (own.units_read if leaving.leaves_at is None else 0)
        written = own.units_written | leaving.units_written
        return Usage(own.temps_read, read, own.loads, own.temps_written, written, own.stores, True)
    operands = leaving.operands()
    return usage(parallel(operands)) if operands else _NO_USAGE


def parameter_temps(block: Block) -> list[Term]:
    return [term for each in block.parameters for term in each.terms() if term.op == "temp"]


def written_temps(block: Block) -> list[Term]:
    """Each as often as the block defines it."""
    return parameter_temps(block) + [temp for rtl in block.body for temp in usage(rtl).temps_written]


def units_before(used: Usage, live_after: int, always: int) -> int:
    return live_after & ~used.units_written | used.units_read | always


def exposed_units(code: list[Term]) -> int:
    """Those that the code reads before it writes them."""
    return reduce(lambda live, rtl: units_before(usage(rtl), live, 0), reversed(code), 0)


def units_into(block: Block, live_out: int, always: int = 0) -> int:
    """The units live at the start of a block."""
    live = units_before(exit_usage(block.exit), live_out, always)
    for rtl in reversed(block.body):
        live = units_before(usage(rtl), live, always)
    return live


def units_after_each(block: Block, live_out: int, always: int) -> list[int]:
    """The units live after each RTL of a block's body."""
    units = units_before(exit_usage(block.exit), live_out, always)
    found = []
    for rtl in reversed(block.body):
        found.append(units)
        used = usage(rtl)
        units = units & ~used.units_written | used.units_read | always
    return found[::-1]


def live_out_of(block: Block, temps_in: dict[str, Temps]) -> Temps:
    successors = block.exit.successors()
    if len(successors) == 1:
        return temps_in[successors[0]]
    union = NO_TEMPS
    for label in successors:
        live = temps_in[label]
        union = union if live <= union else live if union <= live else union | live
    return union


def live_temps(procedure: Procedure) -> tuple[dict[str, Temps], dict[str, Temps]]:
    """The temporaries live into each block, and out of it."""
    summaries = {label: _summarize(block) for label, block in procedure.blocks.items()}
    temps_in = dict.fromkeys(procedure.blocks, NO_TEMPS)
    temps_out = dict(temps_in)

    def visit(block: Block) -> bool:
        exposed, written = summaries[block.label]
        live = temps_out[block.label] = live_out_of(block, temps_in)
        if killed := written & live:
            live -= killed
        if not exposed <= live:
            live |= exposed
        grew = len(live) > len(temps_in[block.label])
        temps_in[block.label] = live
        return grew

    solve_backward(procedure, visit)
    return temps_in, temps_out


def _summarize(block: Block) -> tuple[set[Term], set[Term]]:
    """The temporaries that a block reads before writing them, and the others that it writes."""
    exposed = set(exit_usage(block.exit).temps_read)
    written = set()
    for rtl in reversed(block.body):
        used = usage(rtl)
        for temp in used.temps_written:
            exposed.discard(temp)
            written.add(temp)
        exposed.update(used.temps_read)
    for temp in parameter_temps(block):
        exposed.discard(temp)
        written.add(temp)
    return exposed, written - exposed


def live_units(procedure: Procedure, backend: Backend) -> dict[str, int]:
    """The units live out of each block."""
    always = always_live(backend)
    summaries = {}
    for label, block in procedure.blocks.items():
        leaving = exit_usage(block.exit)
        exposed, written = leaving.units_read, leaving.units_written
        for rtl in reversed(block.body):
            used = usage(rtl)
            exposed = exposed & ~used.units_written | used.units_read
            written |= used.units_written
        summaries[label] = exposed, written
    units_in = dict.fromkeys(procedure.blocks, 0)
    units_out = {}

    def visit(block: Block) -> bool:
        live = always
        for successor in block.exit.successors():
            live |= units_in[successor]
        units_out[block.label] = live
        exposed, written = summaries[block.label]
        before, units_in[block.label] = units_in[block.label], live & ~written & ~always | exposed & ~always
        return before != units_in[block.label]

    solve_backward(procedure, visit)
    return units_out
