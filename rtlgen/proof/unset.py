"""Finding a read of something that a tile has not set.

Such a read may leave the result right, as in `t - t`, but it would keep the location live all the way back to
the procedure's entry.
"""

from typing import NamedTuple

from tiler.rtl.terms import TRUE, Term, effect_parts, leaves, parallel
from tiler.rtl.usage import usage
from tiler.target.tiles import Label, LibraryCall, Tile


class _Set(NamedTuple):
    """What has been set on every path to a step."""

    temps: frozenset[Term]
    units: int

    def meet(self, other: "_Set | None") -> "_Set":
        return self if other is None else _Set(self.temps & other.temps, self.units & other.units)


def first_unset_read(tile: Tile, volatile: int) -> Term | None:
    """Registers outside the `volatile` units, such as the stack pointer, always hold something. A call ruins those."""
    inputs = usage(tile.specification)
    provided = [each for each, _ in (*tile.slots, *tile.literals)]
    state: _Set | None = _Set(frozenset([*inputs.temps_read, *provided]), inputs.units_read | ~volatile)
    arriving: dict[Term, _Set] = {}
    for step in tile.steps:
        if isinstance(step, Label):
            state = arriving[step.term].meet(state) if step.term in arriving else state
        elif state is None:
            continue
        elif isinstance(step, LibraryCall):
            if unset := _unset(parallel([*step.arguments, step.meaning]), state):
                return unset
            state = _Set(state.temps | {step.result}, ~volatile)
        else:
            if unset := _unset(step, state):
                return unset
            state = _after(step, state, arriving)
    return None


def _unset(term: Term, state: _Set) -> Term | None:
    read = usage(term)
    unset = [each for each in read.temps_read if each not in state.temps]
    unset += [each for each in leaves(term, "register") if each.register.units & read.units_read & ~state.units]
    return unset[0] if unset else None


def _after(rtl: Term, state: _Set, arriving: dict[Term, _Set]) -> _Set | None:
    """The state if control falls through. Jumps take theirs to `arriving`."""
    changed = usage(parallel(each for each in rtl.args if each.op == "set"))
    state = _Set(state.temps.union(changed.temps_written), state.units | changed.units_written)
    for location, target, guard in map(effect_parts, rtl.args):
        if location.op == "pc":
            arriving[target] = state.meet(arriving.get(target))
            if guard is TRUE:
                return None
    return state
