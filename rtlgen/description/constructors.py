"""Elaborates one instruction, or one alternative of a mode."""

from collections.abc import Iterator
from dataclasses import replace

from rtlgen.description.effects import check_readable, conjoin, effect_terms, together
from rtlgen.description.encodings import Tokens
from rtlgen.description.faults import Fault
from rtlgen.description.machine import Constructor
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.strings import spelling
from rtlgen.description.templates import as_template, fields, mnemonic
from rtlgen.description.values import Scope, Value, as_integer
from rtlgen.description.widths import survey
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import UndefinedError
from tiler.rtl.terms import BOOL, TRUE, Term, effect_parts
from tiler.target.operands import ConstantOperand, Field, Operand, RegisterOperand, Template

_UNKNOWNS = ("variable", "parameter")
_MOST_SLOTS = 8


class ConstructorBuilder:
    def __init__(self, tokens: Tokens, node: Node, scope: Scope) -> None:
        self._tokens, self._node, self._scope = tokens, node, scope
        self._evaluator, self._declared = tokens.evaluator, tokens.operands
        self._name, self._text, self._meaning, *clauses = node.parts
        self._clauses: tuple[Node, ...] = (
            clauses[0].parts if clauses else (Node("encoded", node.position, node.parts[2:]),)
        )
        self._operands: dict[Term, Operand] = {}
        self._constraint = TRUE
        self._distinct: list[tuple[Term, Term]] = []
        self._template = self._evaluator.expect(self._text, scope, self._read_template)

    def instruction(self, group: str | None) -> Constructor:
        name = self._name.text if self._name else mnemonic(self._template)
        if not name:
            raise Fault("this template does not start with a mnemonic; put a name before it", self._text.position)
        if clauses := self._of_kind("with"):
            raise Fault("`with` is for modes; join an instruction's effects with `;`", clauses[0].position)
        effects = () if self._node.kind == "meaningless" else self._effects(self._meaning)
        return replace(self._finish(name, effects, None, 1, group), delay=self._delay(effects))

    def _delay(self, effects: tuple[Term, ...]) -> int:
        clauses = self._of_kind("delay")
        if len(clauses) > 1:
            raise Fault("the delay is given twice", clauses[1].position)
        if not clauses:
            return 0
        delay = self._evaluator.expect(
            clauses[0].parts[0], self._scope, lambda value: as_integer(value, 0, _MOST_SLOTS)
        )
        places = {effect_parts(each)[0].op for each in effects}
        if delay and "pc" not in places and places - {"memory"} == set():
            raise Fault(
                "a delay holds back a jump or a register's new value, and this has neither", clauses[0].position
            )
        return delay

    def alternative(self, mode: str, width: int | None) -> Constructor:
        if clauses := self._of_kind("delay"):
            raise Fault("`delay` is for instructions, not for the alternatives of a mode", clauses[0].position)
        value = self._evaluator.term(self._meaning, self._scope, width)
        check_readable(value)
        self._check_mentioned(value, self._meaning)
        clauses = self._of_kind("with")
        if len(clauses) > 1:
            raise Fault("an alternative has one `with`; join its effects with `;`", clauses[1].position)
        effects = self._effects(clauses[0].parts[0]) if clauses else ()
        return self._finish(self._name.text if self._name else mode, effects, value, 0, None)

    def _of_kind(self, kind: str) -> list[Node]:
        return [each for each in self._clauses if each.kind == kind]

    def _finish(
        self, name: str, effects: tuple[Term, ...], value: Term | None, cost: int, group: str | None
    ) -> Constructor:
        for clause in self._of_kind("when"):
            self._restrict(clause.parts[0])
        for field in fields(self._template):
            self._check_style(field)
        costs: dict[str, int] = {}
        for clause in self._of_kind("cost"):
            key, amount = clause.parts
            if (key.text if key else "") in costs:
                raise Fault("this cost is given twice", clause.position)
            costs[key.text if key else ""] = self._evaluator.expect(
                amount, self._scope, lambda value: as_integer(value, 0, 10**6)
            )
        return Constructor(
            name,
            self._node.position,
            tuple(self._operands.values()),
            self._template,
            effects,
            value,
            self._constraint,
            tuple(self._distinct),
            costs.pop("", cost),
            costs,
            group,
            self._pattern(),
        )

    def _pattern(self) -> Term | None:
        clauses = self._of_kind("encoded")
        if len(clauses) > 1:
            raise Fault("there is one `encoded`; join several encodings with `||`", clauses[1].position)
        return self._tokens.pattern(clauses[0].parts[0], self._scope, set(self._operands)) if clauses else None

    def _read_template(self, value: Value) -> Template:
        """Collects the operands, and gives each field the form that the model wants."""
        template = as_template(value)
        for field in fields(template):
            for term in survey(field.term).reads:
                operand = self._declared.by_term.get(term)
                if operand is None or (term is not field.term and not isinstance(operand, ConstantOperand)):
                    raise Fault(f"a field is one operand or an expression over constant operands; `{term}` is neither")
                if term not in self._operands:
                    self._operands[term] = operand
                    self._constraint = conjoin(self._constraint, self._declared.predicates.get(term, TRUE))
            if field.term not in self._operands and (field.term.width == BOOL or not field.term.is_constant):
                raise Fault(f"`{field.term}` is not a number, so it cannot be written in a template")
        return tuple(self._folded(part) if isinstance(part, Field) else part for part in template)

    def _folded(self, field: Field) -> Field | str:
        if survey(field.term).reads or field.style:
            return field
        return str(_value(field.term, {}))

    def _check_style(self, field: Field) -> None:
        operand = self._operands.get(field.term)
        if isinstance(operand, RegisterOperand):
            try:
                for each in operand.registers if field.style else ():
                    spelling(each, field.style, self._evaluator.registers.spaces)
            except Fault as fault:
                raise Fault(fault.message, self._text.position) from None
        elif field.style and not (field.style == "signed" and field.term.is_constant):
            raise Fault(f"the style `{field.style}` does not apply to `{field.term}`", self._text.position)

    def _effects(self, node: Node) -> tuple[Term, ...]:
        places = self._evaluator.places
        effects = self._evaluator.expect(node, self._scope, lambda value: effect_terms(together(value), places))
        for each in effects:
            self._check_mentioned(each, node)
        return effects

    def _check_mentioned(self, term: Term, node: Node) -> None:
        for each in survey(term).reads:
            if each.op in _UNKNOWNS and each not in self._operands:
                known = each in self._declared.by_term
                cause = f"the template does not mention it; add `{{{each}}}`" if known else "it is not an operand"
                raise Fault(f"this uses `{each}`, but {cause}", node.position)

    def _restrict(self, node: Node) -> None:
        condition = self._evaluator.term(node, self._scope, BOOL)
        self._check_mentioned(condition, node)
        for conjunct in _conjuncts(condition):
            reads = [each for each in survey(conjunct).reads if each.op != "register"]
            operands = [self._operands.get(each) for each in reads]
            if conjunct.is_constant:
                self._constraint = conjoin(self._constraint, conjunct)
                if not reads and not _value(conjunct, {}):
                    raise Fault("this never holds; to leave out members of a family, use `for … if`", node.position)
            elif len(operands) == 1 and isinstance(operands[0], RegisterOperand):
                self._narrow(operands[0], conjunct, node)
            elif conjunct.op == "ne" and all(
                isinstance(self._operands.get(each), RegisterOperand) for each in conjunct.args
            ):
                self._distinct.append((conjunct.args[0], conjunct.args[1]))
            else:
                raise Fault(
                    "each part of a `when` tests constant operands, tests one register operand's number, "
                    f"or says that two differ; `{conjunct}` does none of these",
                    node.position,
                )

    def _narrow(self, operand: RegisterOperand, test: Term, node: Node) -> None:
        self._evaluator.spend(len(operand.registers) * survey(test).size // 4)
        kept = tuple(each for each in operand.registers if _value(test, {operand.term: each}))
        if not kept:
            raise Fault(f"no register that `{operand.term}` may name passes this test", node.position)
        self._operands[operand.term] = replace(operand, registers=kept)


def _conjuncts(condition: Term) -> Iterator[Term]:
    if condition.op == "conjoin":
        for each in condition.args:
            yield from _conjuncts(each)
    else:
        yield condition


def _value(term: Term, chosen: dict[Term, Term]) -> int:
    """With each register standing for its number."""

    def read(leaf: Term) -> int:
        leaf = chosen.get(leaf, leaf)
        if leaf.op != "register":
            raise UndefinedError("`undefined`")
        return int(leaf.register.cell)

    try:
        return evaluate(term, read)
    except UndefinedError as failure:
        raise Fault(f"`{term}` has no value, because of {failure}") from None
