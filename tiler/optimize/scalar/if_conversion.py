"""If-conversion to `select`.

Requires numbered values, and keeps them. A branch becomes straight code if its arms only give cheap values to
the same variables, and perhaps the same place in memory, and the machine's tile for `select` is short.
"""

from tiler.analysis.costs import operator_cost, tile_cost
from tiler.analysis.hammocks import hammock_at
from tiler.analysis.side_effects import may_trap
from tiler.analysis.ssa import Definitions, is_atom, statements
from tiler.optimize.scalar.gvn import gvn
from tiler.optimize.scalar.simplify_cfg import remove_unreachable
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import INTEGER, Term, assign, number, subterms
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_DEAREST = 3
"""The most that the straight code may cost beyond its comparison. A branch costs less, but may be mispredicted."""
_LONGEST_ARM = 8


def if_convert(procedure: Procedure, backend: Backend) -> None:
    converter, predecessors = _Converter(Definitions(procedure), backend), procedure.predecessors()
    changed = False
    for block in procedure.blocks.values():
        hammock = hammock_at(block, procedure, predecessors)
        if isinstance(block.exit, Branch) and hammock and len(hammock.arms) == 2:
            code = converter.straight(block.exit.condition, [procedure.blocks[arm] for arm in hammock.arms])
            if code is not None:
                block.body += code
                block.exit, changed = Goto(hammock.join), True
    if changed:
        remove_unreachable(procedure)
        gvn(procedure, backend)


class _Converter:
    def __init__(self, definitions: Definitions, backend: Backend) -> None:
        self._definitions, self._backend = definitions, backend

    def straight(self, condition: Term, arms: list[Block]) -> list[Term] | None:
        if_true, if_false = map(self._effects, arms)
        if if_true is None or if_false is None or if_true.keys() != if_false.keys():
            return None
        values = (*if_true.values(), *if_false.values())
        work = {part for value in values for part in subterms(value) if not is_atom(part)}
        cost = sum(operator_cost(each, self._backend) for each in work if each.op != "lobits")
        tile = self._backend.tiles.get(f"select.{condition.op}")
        code = []
        for location, value in if_true.items():
            if value is not if_false[location]:
                chosen, other = (self._word(location, each[location]) for each in (if_true, if_false))
                if not (tile and tile.is_straight and chosen and other):
                    return None
                # All the selections share one comparison.
                cost += tile.cost - 1
                value = apply("lobits", self._selection(condition, chosen, other), width=location.width)
            code.append(assign(location, simplify(value)))
        return code if cost <= _DEAREST else None

    def _effects(self, arm: Block) -> dict[Term, Term] | None:
        """What an arm gives to carriers and to memory, in terms of what it finds, if all may be computed early."""
        if len(arm.body) > _LONGEST_ARM:
            return None
        local: dict[Term, Term] = {}
        effects: dict[Term, Term] = {}
        for location, value in statements(arm):
            used = usage(value)
            if used.loads or used.units_read or may_trap(value) or location.op == "register":
                return None
            value = simplify(renamed(value, local))
            if location.op == "memory":
                if any(each.op == "memory" for each in effects):
                    return None
                effects[simplify(renamed(location, local))] = value
            elif location in self._definitions.carried:
                effects[location] = value
            elif location.bank == INTEGER:
                local[location] = value
            else:
                return None
        return effects

    def _word(self, location: Term, value: Term) -> Term | None:
        """An integer word whose low bits are the value."""
        word = self._backend.storage.word
        if value.op == "number" and value.width < word:
            value = number(value.value, word)
        elif value.op == "lobits" and value.width < word:
            value = value.args[0]
        is_float = any(each.op == "temp" and each.bank != INTEGER for each in (location, value))
        return None if is_float or value.width != word else value

    def _selection(self, condition: Term, chosen: Term, other: Term) -> Term:
        one, zero = number(1, chosen.width), number(0, chosen.width)
        if {chosen, other} == {one, zero}:
            truth = condition if chosen is one else negate(condition)
            if tile_cost(f"bit.{truth.op}", self._backend) <= tile_cost(f"select.{truth.op}", self._backend) + 1:
                return apply("zx", apply("bit", truth), width=chosen.width)
        # A machine overwrites the last operand in place, so that should be the variable's old value.
        if self._age(chosen) > self._age(other):
            return apply("select", negate(condition), other, chosen)
        return apply("select", condition, chosen, other)

    def _age(self, value: Term) -> int:
        return (value.op == "temp") + (self._definitions.value.get(value) in self._definitions.carried)
