"""Substituting a definition into its uses, so that two or three instructions become one.

Webs are split first, so only temporaries that are defined once matter: the definitions of any other
meet at some use, and none of them could be deleted.
"""

from itertools import islice

from tiler.analysis.effects import sole_assignment
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, substitute_reads, with_args
from tiler.rtl.usage import usage
from tiler.select.peephole.code import NOTHING, Code, Node
from tiler.select.peephole.motion import holds_until, postpone_redefinition
from tiler.target.conventions import units
from tiler.target.recognizer import without_clobbers

_MOST_USES = 12
"""Only a copy or a constant is substituted into more uses than this."""
_REGISTER_REACH = 4
"""How far ahead to look for the use of a hardware register that is set to a constant."""


def substitute_definitions(code: Code) -> None:
    _Substitution(code).run()


class _Substitution:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._failed: set[Node] = set()
        self._again: list[Node] = []
        self._allocatable = units(*(each for bank in code.backend.conventions.allocatable.values() for each in bank))
        self._allocatable |= code.backend.spill_clobbers

    def run(self) -> None:
        # Constants go first, or a load could take the one operand that might have been an immediate.
        # Loads go last, when the addresses of the stores that they must pass have been worked out.
        # Otherwise the busiest go first, so that an address absorbs a shift in its loop rather than one before it.
        nodes = sorted(self._code.nodes, key=lambda each: -each.weight)
        for node in sorted(nodes, key=lambda each: 2 if each.used.loads else bool(each.used.temps_read)):
            if node not in self._failed:
                self._again.append(node)
            while self._again:
                definition = self._again.pop()
                if definition.next and definition.rtl is not NOTHING and not self._eliminate(definition):
                    self._failed.add(definition)

    def _eliminate(self, node: Node) -> bool:
        code, parts = self._code, sole_assignment(node.rtl)
        if parts is None:
            return False
        location, value = parts
        if location.op != "temp":
            return location.op == "register" and value.op == "number" and self._into_register_use(node, location, value)
        if not self._is_movable(node, location, value):
            return False
        uses, used = code.uses.get(location, {}), usage(value)
        if not (used.temps_read or used.loads or used.units_read):
            self._spread(node, location, value)
            if not uses:
                return True
        if value.op == "temp" and len(code.definitions.get(value, ())) > 1:
            postpone_redefinition(code, node, value, uses)
        if len(uses) == 1:
            return self._into_sole_use(node, location, value, next(iter(uses)))
        if used.loads or used.units_read & ~code.always or (len(uses) > _MOST_USES and value.op != "temp"):
            return False
        return self._into_all_uses(node, location, value, list(uses))

    def _is_movable(self, node: Node, temp: Term, value: Term) -> bool:
        """An allocatable register must not live longer than it does, or allocation might become impossible."""
        used = node.used
        if value.op == "undefined" or used.units_read & self._allocatable or temp in used.temps_read:
            return False
        # A move between banks is not a copy.
        if value.op == "temp" and value.bank != temp.bank and len(self._code.uses.get(temp, ())) > 1:
            return False
        return len(self._code.definitions[temp]) == 1

    def _spread(self, node: Node, temp: Term, value: Term) -> None:
        """Put a constant into each use that takes it for nothing."""
        code = self._code
        for use in list(code.uses.get(temp, ())):
            if temp in use.used.temps_read:  # An earlier rewrite may have left this use dead.
                self._accept(_combined(use, temp, value), use, code.cost(use) * use.weight)

    def _into_sole_use(self, node: Node, temp: Term, value: Term, use: Node) -> bool:
        code = self._code
        if not self._may_reach(node, value, use):
            return False
        combined = _combined(use, temp, value)
        budget = code.cost(node) * node.weight + code.cost(use) * use.weight
        if self._accept(combined, use, budget, node):
            return True
        return self._as_triple(node, combined, use, budget) or self._around_load(node, temp, value, use, budget)

    def _around_load(self, node: Node, temp: Term, value: Term, use: Node, budget: float) -> bool:
        """Three instructions may make two, if a memory operand of the middle one is loaded by itself."""
        code = self._code
        load = next((arg for arg in value.args if arg.op == "memory" and arg.width == temp.width), None)
        if load is None or not use.used.stores or not (match := code.select(assign(temp, load), node)):
            return False
        combined = _combined(use, temp, with_args(value, tuple(temp if arg is load else arg for arg in value.args)))
        before = node.used.temps_read
        if not self._as_triple(node, combined, use, budget - match.cost * node.weight):
            return False
        if node.rtl is not NOTHING:
            code.replace(node, match.rtl)
            code.delete_unused(before)
        return True

    def _as_triple(self, node: Node, combined: Term, use: Node, budget: float) -> bool:
        """Three instructions may make one where no two do."""
        code = self._code
        for other in usage(combined).temps_read:
            third = code.sole_definition(other)
            if third is None or third is node or not code.uses[other].keys() <= {node, use}:
                continue
            parts = sole_assignment(third.rtl)
            if parts and self._is_movable(third, *parts) and self._may_reach(third, parts[1], use):
                triple = simplify(renamed(combined, {other: parts[1]}))
                if self._accept(triple, use, budget + code.cost(third) * third.weight, node, third):
                    return True
        return False

    def _accept(self, rtl: Term, use: Node, budget: float, *sources: Node) -> bool:
        code = self._code
        if rtl is NOTHING and use.next:
            self._rewrite(use, rtl)
            return True
        match = code.select(rtl, use)
        if match is None or match.cost * use.weight > budget:
            return False
        for source in sources:
            if source.used.units_read & ~code.always:
                code.keep_live(source.used.units_read, source, use)
        self._rewrite(use, match.rtl)
        return True

    def _into_all_uses(self, node: Node, temp: Term, value: Term, uses: list[Node]) -> bool:
        code = self._code
        saving, rewrites = code.cost(node) * node.weight, []
        for use in uses:
            if not self._may_reach(node, value, use):
                return False
            combined = _combined(use, temp, value)
            match = code.select(combined, use)
            if match is None and not (combined is NOTHING and use.next):
                return False
            saving += (code.cost(use) - (match.cost if match else 0)) * use.weight
            rewrites.append((use, match.rtl if match else NOTHING))
        if saving < 0:
            return False
        for use, rtl in rewrites:
            self._rewrite(use, rtl)
        return True

    def _may_reach(self, node: Node, value: Term, use: Node) -> bool:
        used = usage(value)
        if use.block is not node.block:
            if used.units_read & ~self._code.always:
                return False
            if use.weight > node.weight and (used.loads or len(used.temps_read) > 1):
                return False  # It would take more memory traffic, or more registers, in a busier place.
        if use.used.units_written & self._allocatable and use.next and value.args and _is_move(use.rtl):
            return False  # Coalescing does as much, and leaves the register free for longer.
        return holds_until(self._code, value, node, use)

    def _into_register_use(self, node: Node, register: Term, value: Term) -> bool:
        """A constant that an instruction takes in a fixed register may do as an immediate."""
        code, storage = self._code, register.register.units
        for use in islice(node.following(), _REGISTER_REACH):
            if use.next and use.used.units_read & storage and not use.live & storage & ~use.used.units_written:
                combined = simplify(substitute_reads(without_clobbers(use.rtl), {register: value}))
                budget = (code.cost(node) + code.cost(use)) * use.weight
                if usage(combined).units_read & storage or not self._accept(combined, use, budget):
                    return False
                code.delete(node)
                return True
            if (use.used.units_read | use.used.units_written) & storage:
                break
        return False

    def _rewrite(self, use: Node, rtl: Term) -> None:
        code, before = self._code, use.used.temps_read
        if rtl is NOTHING:
            code.delete(use)
        else:
            code.replace(use, rtl)
        code.delete_unused(before)
        for node in (use, *map(code.sole_definition, use.used.temps_read)):
            if node in self._failed and self._has_few_uses(node):
                self._failed.remove(node)
                self._again.append(node)

    def _has_few_uses(self, node: Node) -> bool:
        return all(len(self._code.uses.get(temp, ())) <= _MOST_USES for temp in node.used.temps_written)


def _combined(use: Node, temp: Term, value: Term) -> Term:
    # The use cannot also write the temporary, which has but one definition.
    return simplify(renamed(without_clobbers(use.rtl), {temp: value}))


def _is_move(rtl: Term) -> bool:
    return len(rtl.args) == 1 and rtl.args[0].args[1].op == "temp"
