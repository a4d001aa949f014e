"""An RTL that a user typed, in the notation of dumps: the description language, with temporaries and symbols."""

import re
from collections.abc import Iterator
from functools import partial

from rtlgen.description.blocks import Reader
from rtlgen.description.effects import check_readable, effect_terms, together
from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import Fault, Report, suggestion
from rtlgen.description.machine import Machine
from rtlgen.description.parsing.lexer import PROGRAM_TOKEN, scan
from rtlgen.description.parsing.parser import parse_meaning
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.platform.rounding import rounding_mode
from rtlgen.description.registers import Registers
from rtlgen.description.values import Effects, Function, Open, Scope, Value
from rtlgen.description.widths import fit
from tiler.rtl import floats, terms
from tiler.rtl.terms import Term
from tiler.support.diagnostics import Position
from tiler.target.backend import Backend

_TEMPORARY = re.compile(r"([tf])([0-9]{1,9})")


def parse_typed(text: str, machine: Machine | Backend) -> Term:
    report, evaluator = Report(), _ProgramEvaluator(machine)
    start = Position("<rtl>", 1, 1, " ".join(text.splitlines()))
    with Reader(evaluator, report).recovering(start):
        tokens = scan(start, pattern=PROGRAM_TOKEN)
        if not tokens:
            raise Fault("expected an RTL, such as `t0 := t1 + 8`")
        return evaluator.expect(parse_meaning(tokens), evaluator.predeclared, evaluator.finished)
    raise report.as_error()


class _ProgramEvaluator(Evaluator):
    def __init__(self, machine: Machine | Backend) -> None:
        super().__init__(Registers(machine.storage.spaces))
        self.set_word(machine.storage.word)
        self._float_width = max(machine.conventions.float_widths if machine.conventions else (), default=64)
        self._rounding = rounding_mode(machine.conventions)
        self.predeclared.names |= {"frame": terms.frame(self.word), "rounding_mode": self._rounding}
        self._operators = {
            each.op[1:]: Function(each.op[1:], len(each.args), partial(_apply_like, each))
            for term in (self._rounding, *_meanings(machine))
            for each in terms.subterms(term)
            if terms.is_described(each)
        }

    def finished(self, value: Value) -> Term:
        if isinstance(value, Effects | tuple):
            return terms.parallel(effect_terms(together(value), {}))
        term = self.settle(value)
        check_readable(term)
        return term

    def undeclared(self, name: str, scope: Scope) -> Value:
        if name[0] == "<":
            return terms.late(name[1:-1], self.word)
        found = _TEMPORARY.fullmatch(name)
        if found is None:
            return terms.symbol(name, self.word)
        if found[1] == "t":
            return terms.temp(int(found[2]), self.word)
        return Open(partial(_float_temporary, int(found[2])), self._float_width)

    def _register_name(self, scope: Scope, name: str) -> Value:
        return terms.ROUNDING_MODE if name == "rounding_mode" else super()._register_name(scope, name)

    def _call(self, scope: Scope, callee: Node, *arguments: Node) -> Value:
        if callee.kind == "name" and callee.text in self._operators:
            scope = Scope(scope, {callee.text: self._operators[callee.text]})
        elif callee.kind == "name" and isinstance(self.evaluate(callee, scope), Term):
            hint = suggestion(callee.text, [*self._operators, *scope.visible()])
            raise Fault(f"there is no operator `{callee.text}`{hint}")
        return super()._call(scope, callee, *arguments)


def _float_temporary(index: int, width: int) -> Term:
    if width not in floats.FRACTION_BITS:
        raise Fault(f"a float temporary has 32 or 64 bits, not {width}")
    return terms.temp(index, width, terms.FLOAT)


def _apply_like(pattern: Term, *operands: Value) -> Term:
    return terms.with_args(pattern, tuple(fit(each, arg.width) for each, arg in zip(operands, pattern.args)))


def _meanings(machine: Machine | Backend) -> Iterator[Term]:
    if isinstance(machine, Backend):
        yield from (term for form in machine.tables.forms for term in form.meaning)
        yield from (step for tile in machine.tiles.values() for step in tile.steps if isinstance(step, Term))
        return
    constructors = [*machine.instructions, *(each for mode in machine.modes.values() for each in mode)]
    yield from dict.fromkeys(term for each in constructors for term in (*each.effects, each.value) if term)
    yield from (each.application for each in machine.relocations.values())
