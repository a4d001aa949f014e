"""Rematerialization: the temporaries that are better computed again than stored.

They hold constants, frame addresses, or loads from memory that the procedure never changes.
"""

from typing import NamedTuple

from tiler.analysis.aliases import is_read_only
from tiler.analysis.effects import sole_assignment
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, assign, leaves
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_LONGEST = 2


class Remat(NamedTuple):
    steps: tuple[Term, ...]
    """Instructions that need no clobber. Each sets one temporary, and the last sets the result."""

    @property
    def result(self) -> Term:
        return self.steps[-1].args[0].args[0]

    @property
    def value(self) -> Term | None:
        """What may stand for the temporary in an operand, if one step computes it."""
        return self.steps[0].args[0].args[1] if len(self.steps) == 1 else None


def find_rematerializable(procedure: Procedure, backend: Backend) -> dict[Term, Remat]:
    definitions: dict[Term, Term | None] = {}
    for block in procedure.blocks.values():
        for rtl in block.body:
            for temp in usage(rtl).temps_written:
                definitions[temp] = None if temp in definitions else rtl
    remats: dict[Term, Remat] = {}
    for temp, definition in definitions.items():
        if definition is None:
            continue
        used = usage(definition)
        if used.units_read or not all(each in remats for each in used.temps_read):
            continue
        parts = sole_assignment(definition)
        if parts is None or parts[1].op == "undefined":
            continue
        if parts[1] in remats and parts[1].bank == temp.bank:  # A move between banks is a step of its own.
            remats[temp] = remats[parts[1]]
            continue
        steps = (*(step for each in used.temps_read for step in remats[each].steps), assign(*parts))
        if len(steps) > _LONGEST or not backend.recognizer.match(steps[-1]):
            continue
        if any(remats[each].result is not each for each in used.temps_read):
            continue
        if not used.loads or all(is_read_only(load, procedure) for load in leaves(definition, "memory")):
            remats[temp] = Remat(steps)
    return remats
