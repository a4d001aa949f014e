"""Lowering one function: its blocks, its phi functions and the names of its values.

A value that has one use, nearby, is put in that use, so that expressions reach the tiler whole. Comparisons and
small displacements are repeated at every use, where a branch or an address can absorb them. Both are safe because a
temporary is assigned in one place: each phi function has a carrier, as in `analysis/ssa.py`.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from tiler.llvm import syntax
from tiler.llvm.lowering import memory
from tiler.llvm.lowering.constants import Constants
from tiler.llvm.lowering.emitter import Emitter, height
from tiler.llvm.lowering.instructions import lower_instruction, returns_twice
from tiler.llvm.lowering.intrinsics import writes_no_code
from tiler.llvm.lowering.lifetimes import slot_sharers
from tiler.llvm.syntax import BlockAddress, Function, Instruction, Labelled, Module, Operand
from tiler.llvm.types import POINTER, Refusal, Type, Unsupported
from tiler.rtl.building import is_zero
from tiler.rtl.exits import C, ComputedGoto, Line, Return, Unreachable, Value
from tiler.rtl.graph import Block, reverse_postorder
from tiler.rtl.switch_lowering import Run, dispatch
from tiler.rtl.terms import Term, leaves, mask, substitute, with_args
from tiler.rtl.unit import Datum

_TALLEST_MOVED = 6
_ELSEWHERE = -1
_USUALLY = 5 / 3


class FunctionLowering:
    def __init__(
        self,
        function: Function,
        module: Module,
        emitter: Emitter,
        constants: Constants,
        tables: list[Datum],
        line_of: Callable[[str], Line | None],
    ) -> None:
        self.line_of = line_of
        self.function, self.module, self.emitter, self.constants = function, module, emitter, constants
        self.procedure, self.builder, self.tables = emitter.procedure, emitter.builder, tables
        self.at = function.at
        """The instruction in hand, for errors."""
        self._values: dict[str, tuple[Type, Sequence[Term]]] = {}
        self._carriers: dict[str, list[Term]] = {}
        self._phi_inputs: dict[tuple[str, str], list[tuple[Instruction, Operand]]] = {}
        """By edge."""
        self._result_address: list[Value] = []
        """Some conventions return it, and it does no harm in the others."""
        self._stretch_of: dict[str, int] = {}
        self._used_in: dict[str, int] = {}
        """For a value with one use, the stretch of code between calls and labels that has it."""

    def lower(self) -> None:
        function, procedure = self.function, self.procedure
        if self.module.has_attribute(function.attributes, "naked"):
            raise Unsupported("the attribute `naked`")
        order = reverse_postorder(next(iter(self.function.blocks)), self._successors)
        self._survey(order)
        if not any(returns_twice(self.module, each) for label in order for each in function.blocks[label]):
            self.emitter.sharers = slot_sharers(function, order)
        self._entrances = Counter(each for label in order for each in self._successors(label))
        pieces = {}
        for label in order:
            self.emitter.is_in_entry = label is order[0]
            if self.emitter.is_in_entry:
                self._receive_parameters()
            else:
                self.builder.line = None
                self.builder.start(self._label(label))
            for instruction in function.blocks[label]:
                self.at = instruction.at
                if procedure.first_line and instruction.location:
                    self.builder.line = self.line_of(instruction.location) or self.builder.line
                self._lower(label, instruction)
            pieces[label], procedure.blocks = procedure.blocks, {}
        for label in function.blocks:
            procedure.blocks |= pieces.get(label, {})
            if BlockAddress(function.name, label) in self.module.addressed:
                procedure.addressed.add(name := self._label(label))
                procedure.blocks.setdefault(name, Block(name, [], Unreachable()))

    def _label(self, label: str) -> str:
        return self.emitter.linkage.label(BlockAddress(self.function.name, label))

    def _successors(self, label: str) -> list[str]:
        terminator = self.function.blocks[label][-1]
        assert isinstance(terminator, Labelled)
        self.at = terminator.at
        for each in terminator.labels:
            self._label(each)
        return terminator.labels

    def _survey(self, order: list[str]) -> None:
        stretch, used_in = 0, self._used_in
        for label in order:
            stretch += 1
            for instruction in self.function.blocks[label]:
                is_phi = instruction.opcode == "phi"
                for _, value in instruction.operands:
                    if isinstance(value, str):
                        used_in[value] = _ELSEWHERE if is_phi or value in used_in else stretch
                if is_phi and isinstance(instruction, Labelled):
                    self.at = instruction.at
                    self._carriers[instruction.result] = self.emitter.temps(instruction.type)
                    for source, operand in dict(zip(instruction.labels, instruction.operands)).items():
                        self._phi_inputs.setdefault((source, label), []).append((instruction, operand))
                elif instruction.opcode == "call" and not _intrinsic(instruction):
                    stretch += 1
                self._stretch_of[instruction.result] = stretch

    def _receive_parameters(self) -> None:
        function = self.function
        self.at, types = function.at, function.type.elements[1:]
        received = list(map(self.emitter.received, types, function.passing))
        self.builder.start(self.procedure.new_name(), tuple(value for values, _ in received for value in values))
        for name, of, passing, (_, scalars) in zip(function.parameters, types, function.passing, received):
            if passing.by_value and of is POINTER:
                scalars = [memory.own_copy(self.emitter, passing.by_value, scalars[0], passing.alignment)]
            if passing.is_result_address and of is POINTER:
                self._result_address = [Value(scalars[0], "address")]
            self._define(name, of, scalars)

    # Values.

    def _operand(self, operand: Operand) -> Sequence[Term]:
        of, value = operand
        if not isinstance(value, str) or value[0] == "@":
            scalars = self.constants.scalars(operand)
            return list(map(self._in_this_thread, scalars)) if self.emitter.linkage.thread_local else scalars
        if value not in self._values:
            raise Refusal(f"{value} is not defined before this use")
        found, terms = self._values[value]
        if found is not of:
            raise Refusal(f"{value} has the type {found}, not {of}")
        return terms

    def _in_this_thread(self, constant: Term) -> Term:
        variables = [each for each in leaves(constant, "symbol") if each in self.emitter.linkage.thread_local]
        addresses = {each: self.emitter.builtin("thread_local", POINTER, subject=each) for each in variables}
        return substitute(constant, addresses)

    def _define(self, name: str, of: Type, scalars: Sequence[Term]) -> None:
        if name in self._values:
            raise Refusal(f"{name} is defined twice")
        saved = self.emitter.saved
        if not of.is_scalar:
            scalars = [saved(each, scalar) for each, (scalar, _) in zip(scalars, self.emitter.layout.scalars(of))]
        elif (term := scalars[0]).args and name in self._used_in:
            if term.op == "bit" and self._is_shared(name):
                scalars = [with_args(term, (with_args(term.args[0], tuple(map(saved, term.args[0].args))),))]
            elif of is POINTER and term.op == "add" and term.args[1].op == "number" and self._is_shared(name):
                scalars = [with_args(term, (saved(term.args[0]), term.args[1]))]
            elif self._is_shared(name) or height(term) > _TALLEST_MOVED:
                scalars = [saved(term, of)]
        self._values[name] = of, scalars

    def _is_shared(self, name: str) -> bool:
        return self._used_in[name] != self._stretch_of.get(name)

    # Instructions.

    def _lower(self, label: str, instruction: Instruction) -> None:
        if isinstance(instruction, Labelled):
            if instruction.opcode != "phi":
                self._leave(label, instruction)
                return
            scalars: Sequence[Term] = self.emitter.temps(instruction.type)
            for temp, carrier in zip(scalars, self._carriers[instruction.result]):
                self.builder.emit(temp, carrier)
        elif (intrinsic := _intrinsic(instruction)) and writes_no_code(intrinsic):
            scalars = self.constants.scalars((instruction.type, None))
        else:
            given = instruction.operands[:-1] if intrinsic else instruction.operands
            operands = [self._operand(each) if each[0].kind != "other" else () for each in given]
            scalars = lower_instruction(self.emitter, self.module, instruction, operands)
        if instruction.result:
            self._define(instruction.result, instruction.type, scalars)

    def _leave(self, label: str, terminator: Labelled) -> None:
        emitter, builder = self.emitter, self.builder
        for target in dict.fromkeys(terminator.labels):
            for phi, operand in self._phi_inputs.get((label, target), ()):
                self.at = phi.at
                for carrier, value in zip(self._carriers[phi.result], self._operand(operand)):
                    emitter.set(carrier, value)
        self.at = terminator.at
        targets, operands = list(map(self._label, terminator.labels)), list(map(self._operand, terminator.operands))
        match terminator.opcode:
            case "br" if operands:
                emitter.branch(operands[0][0], *targets)
                self._guess(terminator, operands[0][0], targets)
            case "br":
                builder.go_to(targets[0])
            case "switch":
                self._switch(terminator, targets, [each[0] for each in operands])
            case "indirectbr" if targets:
                self.procedure.addressed.update(targets)
                builder.leave(ComputedGoto(builder.value(operands[0][0]), tuple(dict.fromkeys(targets))))
            case "ret":
                self._return(terminator, operands)
            case _:
                builder.leave(Unreachable())

    def _guess(self, branch: Labelled, bit: Term, targets: list[str]) -> None:
        """Note the odds at a successor that no other edge shares."""
        odds = _odds(bit)
        if len(branch.weights) == 2:
            odds = (branch.weights[0] + 1) / (branch.weights[1] + 1)
        for label, target, chance in zip(branch.labels, targets, (odds, 1 / odds)):
            if odds != 1 and self._entrances[label] == 1:
                self.procedure.odds[target] = chance
                return

    def _switch(self, switch: Labelled, targets: list[str], operands: list[Term]) -> None:
        subject, *values = operands
        cases = [Run(value.value, value.value, target) for value, target in zip(values, targets[1:])]
        if self.function.blocks[switch.labels[0]][0].opcode != "unreachable":
            cases.append(Run(0, mask(subject.width), targets[0]))
        dispatch(self.builder, self.emitter.saved(subject), cases, (0, mask(subject.width)), self.tables)

    def _return(self, leaving: Labelled, operands: list[Sequence[Term]]) -> None:
        result = self.function.type.elements[0]
        if [of for of, _ in leaving.operands] != [result] * (result.kind != "void"):
            raise Refusal(f"this function returns {result}")
        values = (
            self.emitter.passed(result, operands[0], self.function.result_passing) if operands else self._result_address
        )
        self.builder.leave(Return(tuple(values), C))


def _odds(bit: Term) -> float:
    """That an i1 is set, after Ball and Larus's "Branch Prediction for Free": values are seldom equal or negative."""
    if bit.op != "bit" or not bit.args[0].args:
        return 1
    op, (*_, bound) = bit.args[0].op, bit.args[0].args
    if op == "eq" or (op == "lt" and is_zero(bound)):
        return 1 / _USUALLY
    return (
        _USUALLY if op == "ne" or (op == "gt" and bound.op == "number" and bound.value in (0, mask(bound.width))) else 1
    )


def _intrinsic(instruction: Instruction) -> str:
    """The name of the one that an instruction calls, if it does."""
    callee = instruction.operands[-1][1] if isinstance(instruction, syntax.Call) and instruction.operands else None
    return callee if isinstance(callee, str) and callee.startswith("@llvm.") else ""
