"""How many registers of each bank a loop needs.

What only passes through a loop is not counted, since the allocator can keep that in the frame meanwhile.
This counts the code as it stands; `universal/model/pressure.py` constrains code that is yet to be chosen.
"""

from collections import Counter

from tiler.analysis.liveness import Liveness, exit_usage
from tiler.analysis.loops import Loop, Loops
from tiler.rtl.exits import call_of
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage


class Pressure:
    def __init__(self, procedure: Procedure, loops: Loops, live: Liveness) -> None:
        self.mentioned: dict[Loop, set[Term]] = {}
        """The temporaries that a loop mentions: in its own blocks, or anywhere if they are live into it."""
        self.peak: dict[Loop, Counter[str]] = {}
        self.across_calls: dict[Loop, Counter[str]] = {}
        for loop in reversed(loops.all):
            blocks = [procedure.blocks[label] for label in loop.own_blocks]
            temps = {temp for block in blocks for rtl in block.body for temp in mentioned(rtl)}
            temps.update(temp for block in blocks for temp in exit_usage(block.exit).temps_read)
            peak, across = Counter[str](), Counter[str]()
            for child in loop.children:
                temps |= self.mentioned[child] & live.temps_in[child.header]
                across |= self.across_calls[child]
            for block in blocks:
                leaving = temps & live.temps_out[block.label]
                if call_of(block.exit):
                    across |= Counter(temp.bank for temp in leaving)
                peak |= _peak(block, leaving)
            for child in loop.children:
                peak |= self.peak[child]
            self.mentioned[loop], self.peak[loop], self.across_calls[loop] = temps, peak, across

    def add(self, loop: Loop, bank: str) -> None:
        """Note one more value that is live throughout a loop."""
        self.peak[loop][bank] += 1
        self.across_calls[loop][bank] += 1
        if loop.parent:
            self.peak[loop.parent] |= self.peak[loop]


def _peak(block: Block, leaving: set[Term]) -> Counter[str]:
    live = leaving.union(exit_usage(block.exit).temps_read)
    now = Counter[str](temp.bank for temp in live)
    peak = now.copy()
    for rtl in reversed(block.body):
        used = usage(rtl)
        for temp in used.temps_written:
            if temp in live:
                live.remove(temp)
                now[temp.bank] -= 1
        for temp in used.temps_read:
            if temp not in live:
                live.add(temp)
                bank = temp.bank
                now[bank] += 1
                peak[bank] = max(peak[bank], now[bank])
    return peak
