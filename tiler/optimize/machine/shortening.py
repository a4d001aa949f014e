"""Choosing the shortest encodings.

Requires a laid-out frame, and keeps the machine invariant. Of the instructions that do what one does, and destroy
nothing that is live, takes whichever assembles to the fewest bytes. It may clear an upper half that nothing reads.
"""

from collections.abc import Iterator

from tiler.analysis.costs import instruction_size
from tiler.analysis.demanded_bits import live_upper_halves
from tiler.analysis.effects import sole_assignment
from tiler.analysis.liveness import always_live, live_units, units_after_each
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign
from tiler.target.backend import Backend
from tiler.target.conventions import units


def shorten_instructions(procedure: Procedure, backend: Backend) -> None:
    if backend.size_of is None:
        return
    # Liveness does not see the registers that a caller expects back.
    units_out, kept = live_units(procedure, backend), always_live(backend) | ~units(*backend.conventions.scratch)
    upper_halves = live_upper_halves(procedure, always_live(backend), backend.storage.word)
    for label, block in procedure.blocks.items():
        for index, live in enumerate(units_after_each(block, units_out[label], 0)):
            forms = _equivalents(block.body[index], upper_halves[label][index], backend.storage.word)
            choices = [
                each for rtl in forms for each in backend.recognizer.matches(rtl) if not each.clobbers & (live | kept)
            ]
            if len(choices) > 1:
                block.body[index] = min(choices, key=lambda each: instruction_size(each, backend)).rtl


def _equivalents(rtl: Term, demanded: int, word: int) -> Iterator[Term]:
    yield rtl
    location, value = sole_assignment(rtl) or (rtl, rtl)
    if location.op == "register" and location.width == word and not location.register.units & demanded:
        yield simplify(assign(location, apply("zx", apply("lobits", value, width=word // 2), width=word)))
