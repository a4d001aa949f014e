"""The loop that runs blocks, and the exits that mean the same at every stage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NoReturn

from tiler.interpreter.closures import Environment, Step
from tiler.interpreter.host import Host
from tiler.interpreter.image import Code, Image, Leave, Node
from tiler.interpreter.state import Fault, Locals
from tiler.rtl.exits import Branch, Builtin, Call, ComputedGoto, Goto, Transfer, Unreachable
from tiler.rtl.terms import Term, frame, goto, pc, symbol
from tiler.rtl.usage import usage

_NOWHERE = -1


@dataclass(slots=True)
class Activation:
    code: Code
    locals: Locals
    frame: int
    stack: int
    """The lowest address that it uses."""
    call: Call | None = None
    """The call in progress."""
    saved: dict[Term, int] = field(default_factory=dict)
    """The registers that the prologue, which does not exist yet, would have saved."""


class Execution(ABC):
    def __init__(self, image: Image, host: Host, word: int) -> None:
        self.image, self.host, self.word = image, host, word
        self.activations: list[Activation] = []
        self.environment: Environment = {}

    @abstractmethod
    def start(self, main: Node, arguments: list[int]) -> Node:
        """Call `main` as C does. When it returns, Halt is raised."""

    @abstractmethod
    def transfer(self, node: Node) -> Leave:
        """Compile an exit that may leave the procedure."""

    def run(self, node: Node, fuel: int) -> NoReturn:
        """Ends with Halt or Fault. Each RTL and each exit uses one unit of fuel."""
        try:
            while fuel > 0:
                if node.leave is None:
                    node.leave = self._compile(node)
                node.runs += 1
                fuel -= len(node.steps) + 1
                environment = self.environment
                for step in node.steps:
                    step(environment)
                node = node.leave(environment)
            raise Fault("the program has used up its fuel")
        except Fault as fault:
            raise Fault(f"{fault} (at {node.block.label} in {node.code.procedure.name})") from None

    def push(self, code: Code, top: int, size: int) -> Activation:
        if top - size < self.image.memory.start:
            raise Fault("the stack has overflowed")
        activation = Activation(code, Locals(self.image.garbage, self.image.strict), top, top - size)
        activation.locals[frame(self.word)] = top
        self.activations.append(activation)
        self.environment = activation.locals
        return activation

    def cut_back(self, continuation: int) -> Node:
        """Discard the activations that are younger than a continuation, and give its block."""
        while self.activations:
            activation = self.activations[-1]
            label = activation.code.continuations.get(continuation - activation.frame)
            if label:
                self.environment = activation.locals
                return activation.code.nodes[label]
            self.activations.pop()
        raise Fault(f"a cut to {continuation:#x}, which is not a live continuation")

    def _compile(self, node: Node) -> Leave:
        """Give a node its steps. Returns its exit."""
        block, step = node.block, node.code.closures.step
        node.steps, leave = list(map(step, block.body)), self._exit(node)
        if not block.delayed or (isinstance(block.exit, Transfer) and not block.exit.is_barrier):
            return leave
        slots = list(map(step, block.delayed))
        if isinstance(block.exit, Goto) and block.exit.target == dict(pairwise(node.code.nodes)).get(block.label):
            node.steps[-1] = self._arriving_late(block.body[-1], node.steps[-1], slots)
            return leave

        def jump_late(environment: Environment) -> Node:
            target = leave(environment)
            for each in slots:
                each(environment)
            return target

        return jump_late

    def _arriving_late(self, rtl: Term, instruction: Step, slots: list[Step]) -> Step:
        """The slots see the old values of the registers that the instruction writes."""
        registers = self.image.registers
        written = [each for each in registers.cells if each.register.units & usage(rtl).units_written]

        def run(environment: Environment) -> None:
            old = {each: registers.cells[each] for each in written}
            instruction(environment)
            new = {each: registers.cells[each] for each in written}
            registers.cells.update(old)
            for each in slots:
                each(environment)
            registers.cells.update(new)

        return run

    def transfer_step(self, node: Node, rtl: Term) -> Step:
        """Runs a transfer's instruction, and then its delay slots."""
        steps = list(map(node.code.closures.step, (rtl, *node.block.delayed)))

        def in_turn(environment: Environment) -> None:
            for each in steps:
                each(environment)

        return in_turn if node.block.delayed else steps[0]

    def _exit(self, node: Node) -> Leave:
        nodes, closures = node.code.nodes, node.code.closures
        match node.block.exit:
            case Goto(label) if self.image.meaning:
                return self._jump(node, goto(symbol(label, self.word)), None)
            case Branch(condition, if_true, if_false) if self.image.meaning:
                return self._jump(node, goto(symbol(if_true, self.word), condition), nodes[if_false])
            case Goto(label) | Transfer(call=Builtin(returns_to=str(label))):
                target = nodes[label]
                return lambda environment: target
            case Branch(condition, if_true, if_false):
                holds, taken, other = closures.expression(condition), nodes[if_true], nodes[if_false]

                def branch(environment: Environment) -> Node:
                    if holds(environment):
                        return taken
                    node.declined += 1
                    return other

                return branch
            case ComputedGoto(address, labels):
                compute, allowed = closures.expression(address), {nodes[label] for label in labels}
                return lambda environment: _among(self.image.place_at(compute(environment)), allowed)
            case Transfer(rtl, labels, units_read=0, call=None, leaves_at=None) if labels:
                step, counter = self.transfer_step(node, rtl), pc(self.word)
                allowed = {nodes[label] for label in labels}

                def jump(environment: Environment) -> Node:
                    step(environment)
                    return _among(self.image.place_at(environment[counter]), allowed)

                return jump
            case Unreachable():
                return _unreachable
        return self.transfer(node)

    def _jump(self, node: Node, rtl: Term, otherwise: Node | None) -> Leave:
        """An exit that is run as an instruction, and goes wherever that sets the program counter."""
        step, counter, places = node.code.closures.step(rtl), pc(self.word), self.image.places

        def jump(environment: Environment) -> Node:
            environment[counter] = _NOWHERE
            step(environment)
            if otherwise and environment[counter] == _NOWHERE:
                node.declined += 1
                return otherwise
            place = places.get(environment[counter])
            if not isinstance(place, Node):
                raise Fault(f"the instruction for {rtl} goes to no block")
            return place

        return jump


def _among(place: Node | str, allowed: set[Node]) -> Node:
    if isinstance(place, str) or place not in allowed:
        raise Fault("a goto to a label that is not among its targets")
    return place


def _unreachable(environment: Environment) -> Node:
    raise Fault("control has reached a place that it never should")
