"""The low word of a two-word sum, difference or product, as a by-product of the tile for its high word.

Some step of that tile can usually deliver the low word too, which saves computing it again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from tiler.rtl.graph import Block
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Op, Term, assign, effect, parallel, substitute, subterms, temp
from tiler.rtl.usage import usage
from tiler.select.tiling.covering import Cover
from tiler.select.tiling.cursor import Cursor
from tiler.select.tiling.instantiation import Plan, plan_of
from tiler.target.recognizer import Recognizer, is_clobber
from tiler.target.tiles import Tile

LOW_OPERATORS: dict[str, Op] = {"addc": "add", "subb": "sub", "mulh": "mul", "mulhu": "mul"}


class LowWords:
    """Remembers the latest low words, until their block ends or their operands change."""

    def __init__(self, cursor: Cursor, recognizer: Recognizer) -> None:
        self.upcoming: Sequence[Term] = ()
        """The code that is about to be tiled. Only a low word that it mentions is worth a register."""
        self._cursor, self._recognizer = cursor, recognizer
        self._block: Block | None = None
        self._known: dict[Term, Term] = {}

    def find(self, term: Term) -> Term:
        """The temporary that holds the term's value, or else the term."""
        return self._known.get(term, term) if self._block is self._cursor.block else term

    def forget_readers_of(self, location: Term) -> None:
        if any(location in usage(value).temps_read for value in self._known):
            self._known = {}

    def extend(self, plan: Plan, cover: Cover, bindings: dict[Term, Term]) -> Plan | None:
        """A plan that also sets the low word, which is added to the bindings."""
        value = simplify(apply(LOW_OPERATORS[cover.tile], *cover.operands[-2:]))
        if not value.args or usage(value).loads or usage(value).units_read:
            return None
        if not any(value in subterms(simplify(each)) for each in self.upcoming):
            return None
        # The search numbers no temporary below zero.
        hole = temp(-1, value.width)
        extended = _extended(plan.tile, hole, self._recognizer)
        if extended:
            bindings[hole] = self._cursor.procedure.new_temp(value.width)
            self._block, self._known = self._cursor.block, {value: bindings[hole]}
        return extended


@cache
def _extended(tile: Tile, hole: Term, recognizer: Recognizer) -> Plan | None:
    plan = plan_of(tile)
    value = apply(LOW_OPERATORS[tile.name], *plan.operands[-2:])
    specification = parallel((*tile.specification.args, effect(hole, value)))
    copies: dict[Term, Term] = {}
    for index, step in enumerate(tile.steps):
        if not isinstance(step, Term) or usage(step).jumps:
            break
        live = plan.steps[index][1]
        low = substitute(value, copies)
        if holder := next((each for each in plan.private if effect(each, low) in step.args), None):
            renamed = (substitute(each, {holder: hole}) if isinstance(each, Term) else each for each in tile.steps)
            return plan_of(replace(tile, specification=specification, steps=tuple(renamed)))
        for steps in _variants(step, hole, low, live):
            if all(recognizer.select(each, live) for each in steps):
                spliced = (*tile.steps[:index], *steps, *tile.steps[index + 1 :])
                return plan_of(replace(tile, specification=specification, steps=spliced))
        # The result may share a temporary with an operand.
        if plan.result in usage(step).temps_written:
            break
        copies = {
            source: copy for source, copy in copies.items() if not usage(copy).units_read & usage(step).units_written
        }
        location, source = step.args[0].args
        if location.op == "register" and source in plan.operands:
            copies[source] = location
    return None


def _variants(step: Term, hole: Term, value: Term, live: int) -> Iterator[tuple[Term, ...]]:
    """Ways in which a step might set `hole`: besides what it does, or through a clobber."""
    yield (parallel((*step.args, effect(hole, value))),)
    for clobber in filter(is_clobber, step.args):
        register = clobber.args[0]
        if register.width == hole.width and not register.register.units & live:
            yield substitute(step, {clobber: effect(register, value)}), assign(hole, register)
