"""Post-allocation cleanup: copy elimination and dead code that show only once registers are known.

Requires allocated code, and keeps the machine invariant. Removes moves of values that are already in
place, and what is then dead, and takes a cheaper instruction wherever what it clobbers is dead.
"""

from tiler.allocate.redundancy import remove_redundant_moves
from tiler.analysis.liveness import always_live, live_units, units_after_each
from tiler.rtl.graph import Procedure
from tiler.rtl.usage import usage
from tiler.target.backend import Backend


def post_regalloc(procedure: Procedure, backend: Backend) -> None:
    remove_redundant_moves(procedure, backend)
    units_out, always = live_units(procedure, backend), always_live(backend)
    for label, block in procedure.blocks.items():
        body = []
        for rtl, live in zip(block.body, units_after_each(block, units_out[label], always)):
            used = usage(rtl)
            if used.stores or used.jumps or used.units_written & live:
                match = backend.recognizer.select(rtl, live)
                body.append(match.rtl if match else rtl)
        block.body = body
