"""Elaborates laws. Both sides stay as they were written."""

from collections.abc import Iterator, Sequence

from rtlgen.description.blocks import Reader, label
from rtlgen.description.effects import check_readable, effect_terms, together
from rtlgen.description.faults import Consequence, Fault
from rtlgen.description.machine import GraphLaw, Law
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.values import Scope, describe, describe_width
from rtlgen.description.widths import agree, survey
from tiler.rtl.terms import Term, parallel, parameter, variable


class Laws:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._evaluator = reader, reader.evaluator
        self.found: dict[str, Law | GraphLaw] = {}
        self._unknowns: set[Term] = set()

    def declare_unknowns(self, node: Node, scope: Scope) -> None:
        names, kind = node.parts
        width = self._evaluator.width(kind, scope)
        for name in names.parts:
            term = (variable if node.kind == "variable" else parameter)(name.text, width)
            scope.declare(name.text, term, name.position)
            self._unknowns.add(term)

    def equation(self, node: Node, scope: Scope) -> None:
        _, left, right = node.parts
        sides = [self._evaluator.evaluate(each, scope) for each in (left, right)]
        first, second = sides
        if isinstance(first, Term) and isinstance(second, Term) and first.width != second.width:
            raise Fault(
                f"the left side is {describe(first)}, but this is {describe_width(second.width)}", right.position
            )
        implementation, result = agree(sides, self._evaluator.word)
        for side, term in ((left, implementation), (right, result)):
            check_readable(term)
            self._check_unknowns(term, side)
        self._add(Law(self._name(node), node.position, implementation, result))

    def graph(self, declaration: Declaration, scope: Scope) -> None:
        node, failures = declaration.node, self._reader.failures
        lines = list(_statements(declaration.block))
        if not lines:
            raise Fault("a graph law needs at least one statement")
        inner, labels = Scope(scope), []
        for line in lines:
            if line.kind == "label":
                name = line.parts[0]
                if name.kind != "name" or scope.find(name.text) in self._unknowns:
                    raise Fault("a label is a new name, followed by `:`", line.position)
                labels.append(parameter(name.text, self._evaluator.word))
                inner.declare(name.text, labels[-1], name.position)
        steps, places = [], iter(labels)
        for line in lines:
            with self._reader.recovering(line.position):
                steps.append(next(places) if line.kind == "label" else self._statement(line, inner, labels))
        result = self._statement(node.parts[1], scope, ())
        if self._reader.failures == failures:
            self._add(GraphLaw(self._name(node), node.position, tuple(steps), result))

    def _statement(self, node: Node, scope: Scope, labels: Sequence[Term]) -> Term:
        if node.kind == "broken":
            raise Consequence
        rtl = parallel(self._evaluator.expect(node, scope, lambda value: effect_terms(together(value), {})))
        self._check_unknowns(rtl, node, labels)
        return rtl

    def _check_unknowns(self, term: Term, node: Node, labels: Sequence[Term] = ()) -> None:
        for each in survey(term).reads:
            if each.op in ("variable", "parameter") and each not in self._unknowns and each not in labels:
                raise Fault(
                    f"`{each}` is an operand; a law's unknowns are each a `variable` or `constant`", node.position
                )

    def _name(self, node: Node) -> str:
        members = ",".join(label(value) for value in self._reader.family.values() if label(value) != "…")
        return str(node.parts[0].text + (f"[{members}]" if members else ""))

    def _add(self, law: Law | GraphLaw) -> None:
        self._reader.count_member()
        if law.name in self.found:
            raise Fault(f"there is a law called `{law.name}` already, at {self.found[law.name].position}")
        self.found[law.name] = law


def _statements(block: Sequence[Declaration]) -> Iterator[Node]:
    """In order, whether or not those after a label are indented under it."""
    for each in block:
        yield each.node
        yield from _statements(each.block)
