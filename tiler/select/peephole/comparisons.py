"""Choosing comparisons again, now that their operands are known.

An instruction that only sets the flags is read back, with the tests that follow it, as comparisons. It
goes if the flags already tell, or if the arithmetic before it can set them too. Otherwise it may give way
to one that absorbs the definitions of operands, or to a branch that compares by itself.
"""

from collections.abc import Iterator
from itertools import islice

from tiler.analysis.costs import placeholder
from tiler.analysis.effects import sole_assignment
from tiler.rtl.building import build
from tiler.rtl.exits import Branch
from tiler.rtl.renaming import mentioned
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    BOOL,
    Term,
    assign,
    effect_parts,
    goto,
    is_described,
    leaves,
    substitute,
    substitute_reads,
    subterms,
)
from tiler.rtl.usage import usage
from tiler.select.peephole.code import Code, Node
from tiler.select.peephole.condition_laws import Readings, as_extension, readings_of, variants
from tiler.select.peephole.fusion import WINDOW, fuse
from tiler.select.peephole.motion import holds_until
from tiler.target.recognizer import without_clobbers

Rewrites = list[tuple[Node, Term]]


def choose_comparisons(code: Code) -> None:
    readings = readings_of(code.backend)
    for node in code.nodes:
        parts = sole_assignment(node.rtl) if node.used.units_written and node.next else None
        if parts and parts[0].op == "register" and is_described(parts[1]):
            comparison = _Comparison(code, readings, node, *parts)
            if comparison.read_back():
                comparison.improve()


class _Comparison:
    def __init__(self, code: Code, readings: Readings, node: Node, flags: Term, setter: Term) -> None:
        self._code, self._readings, self._node, self._flags, self._setter = code, readings, node, flags, setter
        self._units: int = flags.register.units
        self._readers: list[Node] = []
        self._questions: dict[Term, Term] = {}
        """Each test of the flags, and the comparison that it makes."""

    def read_back(self) -> bool:
        """Whether every use of these flags is in the block, and is understood."""
        for node in islice(self._node.following(), WINDOW):
            if node.used.units_read & self._units:
                tests = [part for part in subterms(node.rtl) if part.width == BOOL and part.args == (self._flags,)]
                tests = [test for test in tests if is_described(test)]
                meanings = {test: self._readings.meaning(test, self._setter) for test in tests}
                self._questions |= {test: meaning for test, meaning in meanings.items() if meaning}
                blanked = substitute_reads(node.rtl, self._questions)
                if not tests or usage(blanked).units_read & self._units:
                    return False
                self._readers.append(node)
            if node.used.units_written & self._units or not node.live & self._units:
                return bool(self._readers)
        return False

    def improve(self) -> bool:
        if self._reuse_flags() or self._branch_directly():
            return True
        return self._absorb_operands() or self._join_arithmetic()

    def _ways(self, known: dict[Term, Term]) -> Iterator[tuple[Term, Rewrites]]:
        """Each setter that answers all the questions, once some temporaries are replaced, and the readers then."""
        code = self._code
        answers = {
            test: self._readings.ways(substitute(comparison, known), self._flags)
            for test, comparison in self._questions.items()
        }
        for setter in next(iter(answers.values())):
            if all(setter in ways for ways in answers.values()):
                tests = {test: ways[setter] for test, ways in answers.items()}
                rewrites = []
                for reader in self._readers:
                    match = code.select(simplify(substitute_reads(without_clobbers(reader.rtl), tests)), reader)
                    if match and match.cost <= code.cost(reader):
                        rewrites.append((reader, match.rtl))
                if len(rewrites) == len(self._readers):
                    yield setter, rewrites

    def _reuse_flags(self) -> bool:
        """An earlier comparison of the same values may have left the answer."""
        if self._node.used.loads:
            return False
        passed = []
        for node in islice(self._earlier(), WINDOW):
            passed.append(node)
            if any(temp in self._node.used.temps_read for temp in node.used.temps_written):
                return False
            if node.used.units_written & (self._units | self._node.used.units_read):
                break
            if mentioned(node.rtl) and self._units & self._code.backend.spill_clobbers:
                return False
        else:
            return False
        if node.used.temps_written and self._units & self._code.backend.spill_clobbers:
            return False
        values = [each.args[1] for each in node.rtl.args if each.args[0] is self._flags]
        if not values or not is_described(values[0]):
            return False
        for setter, rewrites in self._ways({}):
            if setter is values[0] and not node.used.units_written & self._node.used.units_read:
                for each in passed:
                    each.live |= self._units
                self._code.delete(self._node)
                return self._finish(rewrites)
        return False

    def _earlier(self) -> Iterator[Node]:
        """The nodes that must just have run, latest first."""
        node = self._node
        while True:
            yield from node.preceding()
            sources = self._code.dominators.predecessors[node.block.label]
            if len(sources) != 1:
                return
            node = self._code.exits[sources[0]]
            yield node

    def _absorptions(self) -> Iterator[tuple[dict[Term, Term], int]]:
        """Values that operands may be replaced by, first all at once and then singly, and what that would save."""
        code, node = self._code, self._node
        values, savings = {}, {}
        for temp in node.used.temps_read:
            definition = code.sole_definition(temp)
            if definition and (value := self._constant(temp) or self._movable_value(definition, temp)):
                values[temp], savings[temp] = value, code.cost(definition) * (definition.weight >= node.weight)
        if len(values) > 1:
            yield values, sum(savings.values())
        yield from (({temp: value}, savings[temp]) for temp, value in values.items())

    def _absorb_operands(self) -> bool:
        code, node = self._code, self._node
        for known, saving in self._absorptions():
            for setter, rewrites in self._ways(known):
                match = code.select(assign(self._flags, setter), node)
                if match and match.cost <= code.cost(node) + saving:
                    before = node.used.temps_read
                    code.replace(node, match.rtl)
                    code.delete_unused(before)
                    return self._finish(rewrites)
        return False

    def _branch_directly(self) -> bool:
        code, node, branch = self._code, self._node, self._readers[0]
        if branch.next or not isinstance(branch.block.exit, Branch) or branch.live & self._units:
            return False
        target = effect_parts(branch.rtl.args[0])[1]
        if not code.recognizer.matches(goto(target, build("eq", placeholder(0, code.backend), 0))):
            return False
        comparison = substitute(branch.block.exit.condition, self._questions)
        for known, saving in (*self._absorptions(), ({}, 0)):
            budget = code.cost(node) + code.cost(branch) + saving
            for condition in variants(simplify(substitute(comparison, known))):
                match = code.select(goto(target, condition), branch)
                if match and match.cost < budget and holds_until(code, condition, node, branch):
                    before = node.used.temps_read
                    code.replace(branch, match.rtl)
                    code.delete(node)
                    code.delete_unused(before)
                    return True
        return False

    def _constant(self, temp: Term, steps: int = 2) -> Term | None:
        """The number that a temporary is built up to."""
        definition = self._code.sole_definition(temp)
        parts = definition and sole_assignment(definition.rtl)
        if not parts or not steps:
            return None
        known = {each: self._constant(each, steps - 1) or each for each in leaves(parts[1], "temp")}
        value = simplify(substitute(parts[1], known))
        return value if value.op == "number" else None

    def _movable_value(self, definition: Node, temp: Term) -> Term | None:
        parts, used = sole_assignment(definition.rtl), definition.used
        if not parts or used.units_read or temp in used.temps_read:
            return None
        uses = self._code.uses[temp]
        if len(uses) > 1 or definition.block is not self._node.block:
            # An extension that only comparisons read goes when the last has absorbed it.
            is_compared = len(uses) <= WINDOW and not any(each.used.temps_written or each.used.stores for each in uses)
            if used.loads or not is_compared or as_extension(parts[1]).op not in ("sx", "zx"):
                return None
        return parts[1] if holds_until(self._code, parts[1], definition, self._node) else None

    def _join_arithmetic(self) -> bool:
        code, operands = self._code, self._node.used.temps_read
        for other in islice(self._node.preceding(), WINDOW):
            parts = sole_assignment(other.rtl)
            if not parts or parts[0].op != "temp" or not parts[1].args or parts[1].op == "memory":
                continue
            if parts[0] in operands or (parts[1].op in ("add", "sub") and other.used.temps_read == operands):
                budget = code.cost(other) + code.cost(self._node) - 1
                for setter, rewrites in self._ways({parts[0]: parts[1]}):
                    if fuse(code, other, self._node, assign(self._flags, setter), budget):
                        return self._finish(rewrites)
        return False

    def _finish(self, rewrites: Rewrites) -> bool:
        for reader, rtl in rewrites:
            self._code.replace(reader, rtl)
        return True
