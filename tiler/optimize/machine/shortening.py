"""Choosing the shortest encodings.

Requires a laid-out frame, and keeps the machine invariant. Of the instructions that do what one does, and destroy
nothing that is live, takes whichever assembles to the fewest bytes.
"""

from math import inf

from tiler.analysis.liveness import always_live, live_units, units_after_each
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import leaves
from tiler.target.backend import Backend
from tiler.target.conventions import units


def shorten_instructions(procedure: Procedure, backend: Backend) -> None:
    if (size_of := backend.size_of) is None:
        return
    # Liveness does not see the registers that a caller expects back.
    units_out, kept = live_units(procedure, backend), always_live(backend) | ~units(*backend.conventions.scratch)
    for label, block in procedure.blocks.items():
        for index, live in enumerate(units_after_each(block, units_out[label], 0)):
            rtl = block.body[index]
            choices = [each for each in backend.recognizer.matches(rtl) if not each.clobbers & (live | kept)]
            if len({each.clobbers for each in choices}) > 1 and not leaves(rtl, "symbol"):
                block.body[index] = min(choices, key=lambda each: size_of(each.text()) or inf).rtl
