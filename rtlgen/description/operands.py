"""The operands and modes that a description has declared, by the term that stands for each."""

from dataclasses import replace

from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import Fault
from rtlgen.description.machine import Relocation
from rtlgen.description.operators import check_reads
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.values import Function, Scope, Value, as_integer, as_registers, as_width, mismatch
from tiler.rtl.terms import BOOL, TRUE, Term, parameter, substitute, variable
from tiler.target.operands import ConstantOperand, ModeOperand, Operand, RegisterOperand


class Operands:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.by_term: dict[Term, Operand] = {}
        self.predicates: dict[Term, Term] = {}
        """What must hold of a constant operand."""
        self.relocations: dict[Function, Relocation] = {}
        self._uses: dict[str, int] = {}

    def fresh_name(self, wanted: str) -> str:
        """Blocks may reuse a name, but each declaration needs a term of its own."""
        name = wanted
        while name in self._uses:
            self._uses[wanted] += 1
            name = f"{wanted}_{self._uses[wanted]}"
        self._uses[name] = 1
        return name

    def declare(self, node: Node, scope: Scope) -> None:
        names, kind = node.parts
        pattern, predicate = self._pattern(kind, scope)
        for name in names.parts:
            make = parameter if isinstance(pattern, ConstantOperand) else variable
            term = make(self.fresh_name(name.text), pattern.term.width)
            scope.declare(name.text, term, name.position)
            self.by_term[term] = replace(pattern, term=term)
            self.predicates[term] = substitute(predicate, {pattern.term: term})
            if isinstance(pattern, ModeOperand):
                self._evaluator.places[term] = self._evaluator.places[pattern.term]

    def _pattern(self, kind: Node, scope: Scope) -> tuple[Operand, Term]:
        evaluator = self._evaluator
        match kind.kind, kind.parts:
            case "register_operand", (items,):
                return evaluator.expect(items, scope, _register_operand), TRUE
            case "mode_operand", (mode,):
                return evaluator.expect(mode, scope, self._mode_operand), TRUE
            case "label_operand", (limit, accepted):
                reach = limit and evaluator.expect(limit, scope, lambda value: as_integer(value, 1))
                relocation = self._relocation(accepted, evaluator.word, scope) if accepted else ""
                return ConstantOperand(parameter("", evaluator.word), False, (relocation,), True, reach), TRUE
        sign, width, accepted, condition = kind.parts
        term = parameter("", evaluator.expect(width, scope, as_width))
        relocations = tuple(self._relocation(each, term.width, scope) for each in (accepted.parts if accepted else ()))
        predicate = TRUE
        if condition:
            predicate = evaluator.term(condition, Scope(scope, {"it": term}), BOOL)
            check_reads(predicate, [term], "an operand's condition may read only `it`", condition.position)
        return ConstantOperand(term, bool(sign) and sign.text == "signed", relocations), predicate

    def _mode_operand(self, value: Value) -> Operand:
        operand = self.by_term.get(value) if isinstance(value, Term) else None
        if not isinstance(operand, ModeOperand):
            raise mismatch("`register`, `label`, a width such as `16 bits`, or a mode", value)
        return operand

    def _relocation(self, name: Node, width: int, scope: Scope) -> str:
        if name.text == "symbol":
            return ""
        value = self._evaluator.evaluate(name, scope)
        if not isinstance(value, Function) or value not in self.relocations:
            raise Fault(f"`{name.text}` is neither a relocation nor `symbol`", name.position)
        application = self.relocations[value].application
        if application.width != width:
            raise Fault(f"`{name.text}` gives {application.width} bits, but the operand has {width}", name.position)
        return application.op


def _register_operand(value: Value) -> Operand:
    registers = as_registers(value)
    if len({each.register.space for each in registers}) != 1:
        raise Fault("a register operand needs one or more registers, all of one space")
    return RegisterOperand(variable("", registers[0].width), registers)
