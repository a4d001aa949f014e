"""Elaborates the operators that a description defines: `rtlop` and `relocation`."""

from collections.abc import Sequence

from rtlgen.description.expressions import Evaluator, parameter_types
from rtlgen.description.faults import Fault
from rtlgen.description.machine import Relocation
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.templates import as_template, fields
from rtlgen.description.values import Function, Scope, Value
from rtlgen.description.widths import agree, fit, survey
from tiler.rtl.terms import BOOL, Term, described, formal
from tiler.support.diagnostics import Position


def check_reads(term: Term, allowed: Sequence[Term], rule: str, position: Position) -> None:
    for each in survey(term).reads:
        if each not in allowed:
            raise Fault(f"{rule}, but this reads {'memory' if each.op == 'memory' else f'`{each}`'}", position)


class DescribedOperator:
    """Has one body for each choice of its generic widths."""

    def __init__(self, evaluator: Evaluator, scope: Scope, parts: Sequence[Node], result: Node | None) -> None:
        self._evaluator, self._scope, self._result = evaluator, scope, result
        name, parameters, self._body = parts
        self.name = name.text
        self._types: dict[str, Node] = parameter_types(parameters)
        if not self._types or None in self._types.values():
            raise Fault("an operator needs operands with types, as in `(a, b : 32 bits)`", parameters.position)
        self._generics: dict[str, list[int]] = {}
        """The places of the operands that each generic width belongs to."""
        for place, kind in enumerate(self._types.values()):
            if kind.kind == "bits" and kind.parts[0].kind == "name" and scope.find(kind.parts[0].text) is None:
                self._generics.setdefault(kind.parts[0].text, []).append(place)
        self._instances: dict[tuple[int, ...], Term] = {}
        if not self._generics:
            self.instance(())

    def function(self) -> Function:
        return Function(self.name, len(self._types), self._apply)

    def instance(self, widths: tuple[int, ...]) -> Term:
        """An application to the formals."""
        if widths not in self._instances:
            scope = Scope(self._scope, dict(zip(self._generics, widths)))
            formals = [formal(at, self._evaluator.width(kind, scope)) for at, kind in enumerate(self._types.values())]
            width = self._evaluator.width(self._result, scope) if self._result else None
            body = self._evaluator.term(self._body, Scope(scope, dict(zip(self._types, formals))), width)
            check_reads(body, formals, "an operator may read only its operands", self._body.position)
            self._instances[widths] = described("_".join((self.name, *map(str, widths))), body, formals)
        return self._instances[widths]

    def _apply(self, *operands: Value) -> Term:
        word = self._evaluator.word
        widths = tuple(agree([operands[at] for at in places], word)[0].width for places in self._generics.values())
        if BOOL in widths:
            raise Fault(f"`{self.name}` works on bits, not on truth values; convert with `bit`")
        pattern = self.instance(widths)
        args = []
        for name, operand, wanted in zip(self._types, operands, pattern.args):
            try:
                args.append(fit(operand, wanted.width))
            except Fault as fault:
                raise Fault(f"operand `{name}` of `{self.name}`: {fault.message}", fault.position) from None
        return described(pattern.op[1:], pattern.body, args)


def relocation(evaluator: Evaluator, node: Node, scope: Scope) -> tuple[Function, Relocation]:
    name, parameters, text, body = node.parts
    types = parameter_types(parameters)
    if [kind and evaluator.width(kind, scope) for kind in types.values()] != [evaluator.word]:
        raise Fault(f"a relocation takes one operand, of {evaluator.word} bits", parameters.position)
    operator = DescribedOperator(evaluator, scope, (name, parameters, body), None)
    application = operator.instance(())
    template = evaluator.expect(text, Scope(scope, dict(zip(types, application.args))), as_template)
    if {field.term for field in fields(template)} != {*application.args}:
        raise Fault(
            f"a relocation's template mentions its operand, as `{{{next(iter(types))}}}`, and no other", text.position
        )
    return operator.function(), Relocation(application, template)
