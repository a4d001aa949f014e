"""Matches a pattern against the operations that compute a value, when it is too deep for the usual matcher.

Tests of flags are read as the comparisons that they stand for, and the phi function at the end of a hammock as a
`select`. So a pattern matches whether the program branches or not.
"""

from tiler.rtl.known_bits import possible_ones
from tiler.rtl.operators import MIRRORED, apply
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import Op, Term, is_described, mask, number, with_args
from tiler.select.peephole.condition_laws import readings_of
from tiler.universal.graph.function_graph import FunctionGraph

_DEEPEST = 8
"""How far down to look for bits that are surely zero."""


class Meanings:
    def __init__(self, graph: FunctionGraph) -> None:
        self._graph = graph
        self._selections = {
            each.phi: each.variants[0].args[0].args[1] for each in graph.operations if each.phi and each.variants
        }
        self._known_ones: dict[tuple[Term, int], int] = {}

    def opened(self, term: Term) -> Term:
        """What a value is, looking through copies; the value itself if it depends on a state or on the way taken."""
        graph = self._graph
        while term.op == "temp" and term not in graph.readings:
            if term in self._selections:
                return self._selections[term]
            if term not in graph.computations:
                break
            definitions = graph.definitions[term]
            term = next((each for each in definitions if each.op == "number"), definitions[0])
        return term

    def constant(self, term: Term) -> Term:
        """The number that a term is, or else the term."""
        return found if (found := self.opened(term)).op == "number" else term

    def comparison(self, test: Term) -> Term | None:
        """What a test of flags asks."""
        if not (is_described(test) and test.args[0] in self._graph.registers):
            return None
        return next(readings_of(self._graph.backend).comparisons(test, self.opened(test.args[0]), self.view), None)

    def oriented(self, selection: Term) -> Term:
        """A `select` in the one form that its condition has as `x > y`, `x == y` or no negation."""
        condition, chosen, other = selection.args
        while condition.op == "not" or self.comparison(condition):
            if condition.op == "not":
                chosen, other = other, chosen
            condition = self.comparison(condition) or condition.args[0]
        if condition.op not in MIRRORED:
            return apply("select", condition, chosen, other)
        condition = simplify(with_args(condition, tuple(map(self.constant, condition.args))))
        if condition.op.rstrip("u") in ("ne", "le", "lt"):
            condition, chosen, other = negate(condition), other, chosen
        if condition.op in ("ge", "geu"):
            x, y = condition.args
            greater: Op
            greater, least = ("gt", 1 << (y.width - 1)) if condition.op == "ge" else ("gtu", 0)
            if y.op == "number" and y.value != least:
                condition = apply(greater, x, number(y.value - 1, y.width))
            else:
                condition, chosen, other = apply(greater, y, x), other, chosen
        return apply("select", condition, chosen, other)

    def view(self, pattern: Term, term: Term) -> tuple[Term, Term]:
        """For `match`, so that it looks through copies and hammocks."""
        term = self.opened(term)
        return (self.oriented(pattern), self.oriented(term)) if pattern.op == term.op == "select" else (pattern, term)

    def ones(self, term: Term, depth: int = _DEEPEST) -> int:
        """A mask outside which the term's bits are surely zero."""
        if (term, depth) not in self._known_ones:
            self._known_ones[term, depth] = self._ones(term, depth)
        return self._known_ones[term, depth]

    def _ones(self, term: Term, depth: int) -> int:
        term = self.opened(term)
        if term in self._graph.readings:
            return possible_ones(self._graph.definitions[term][0])
        if not depth or not term.args:
            return possible_ones(term)
        if term.op == "select":
            condition, chosen, other = self.oriented(term).args
            rest = self.ones(other, depth - 1)
            is_bounded = condition.op in ("gt", "gtu") and self.opened(condition.args[0]) is self.opened(other)
            if is_bounded and not rest >> (term.width - 1):
                rest &= mask(self.ones(condition.args[1], depth - 1).bit_length())
            return self.ones(chosen, depth - 1) | rest
        if term.op == "add":
            x, y = (self.ones(arg, depth - 1) for arg in term.args)
            return mask(min((x + y).bit_length(), term.width)) if x & y else x | y
        return possible_ones(term, lambda operand: self.ones(operand, depth - 1))
