"""Keeps temporaries safe from the code that runs between the two returns of a call such as `setjmp`.

Requires conventions applied. The flow graph has no edge for the second return, so a register or spill slot may
have been given to another value by then. Each temporary that is live across such a call is therefore stored before
it, in a slot that serves nothing else, and loaded after it. This comes last before allocation, so that it also
covers the temporaries that the optimizer made.
"""

from tiler.abi.passing import Mover
from tiler.analysis.liveness import exit_usage, liveness, units_before
from tiler.rtl.exits import Transfer
from tiler.rtl.graph import Procedure
from tiler.target.backend import Backend


def save_for_second_returns(procedure: Procedure, backend: Backend) -> None:
    if not procedure.has_second_returns:
        return
    mover, live, word = Mover(procedure, backend), liveness(procedure, backend), backend.storage.word
    for block in procedure.blocks.values():
        call = block.exit.call if isinstance(block.exit, Transfer) else None
        if call and call.returns_twice and call.returns_to:
            results = live.units_out[block.label]
            arguments = units_before(exit_usage(block.exit), results, live.always)
            for temp in sorted(live.temps_in[call.returns_to], key=lambda temp: temp.index):
                home = procedure.new_home(temp.width, word)
                block.body += mover.copy(home, temp, arguments)
                procedure.blocks[call.returns_to].body[:0] = mover.copy(temp, home, results)
