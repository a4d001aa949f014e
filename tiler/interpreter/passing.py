"""Running a program before conventions are applied, when exits hand values straight to blocks' parameters."""

from collections.abc import Callable, Sequence
from functools import partial

from tiler.abi.placement import Passed, round_up
from tiler.interpreter.closures import Closures, Environment
from tiler.interpreter.execution import Execution
from tiler.interpreter.host import Halt
from tiler.interpreter.image import ALIGNMENT, Leave, Node
from tiler.interpreter.state import Fault
from tiler.rtl.exits import Builtin, Call, CutTo, Invocation, Return, Value
from tiler.rtl.terms import mask


class PassingExecution(Execution):
    def start(self, main: Node, arguments: list[int]) -> Node:
        return self._enter(main, arguments)

    def transfer(self, node: Node) -> Leave:
        leaving, closures = node.block.exit, node.code.closures
        assert isinstance(leaving, Return | Invocation)
        arguments = [_joined(closures, each) for each in leaving.arguments]
        if isinstance(leaving, Return):
            return lambda environment: self._return([each(environment) for each in arguments], leaving)
        if isinstance(leaving, Builtin):
            return lambda environment: self._builtin(node, leaving, [each(environment) for each in arguments])
        callee = closures.expression(leaving.callee)
        return lambda environment: self._invoke(leaving, callee(environment), [each(environment) for each in arguments])

    def _builtin(self, node: Node, builtin: Builtin, values: list[int]) -> Node:
        assert builtin.returns_to
        results, size = [], builtin.width // 8
        if builtin.operation == "load":
            results.append(self.image.memory.load(values[0], size))
        elif builtin.operation == "store":
            self.image.memory.store(values[0], size, values[1] & mask(builtin.width))
        elif builtin.operation not in ("barrier", "fence"):
            raise Fault(f"`{builtin.operation}` has a meaning only once conventions are applied")
        return self._receive(node.code.nodes[builtin.returns_to], results)

    def _invoke(self, invocation: Invocation, address: int, values: list[int]) -> Node:
        if isinstance(invocation, CutTo):
            return self._receive(self.cut_back(address), values)
        if isinstance(invocation, Call):
            self.activations[-1].call = invocation
        else:
            self.activations.pop()
        callee = self.image.place_at(address)
        if isinstance(callee, Node):
            return self._enter(callee, values)
        return self._resume([each.bits for each in self.host.call(callee, partial(_fetch, values))], 0, 0)

    def _enter(self, entry: Node, values: list[int]) -> Node:
        procedure = entry.code.procedure
        if entry.block is not procedure.entry:
            raise Fault(f"a call of a label in {procedure.name}")
        alignment = max([ALIGNMENT, *(slot.alignment for slot in procedure.slots.values())])
        top = self.activations[-1].stack if self.activations else self.image.stack_top
        self.push(entry.code, top & -alignment, round_up(entry.code.depth + 1, ALIGNMENT))
        return self._receive(entry, values)

    def _return(self, values: list[int], leaving: Return) -> Node:
        self.activations.pop()
        return self._resume(values, leaving.index, leaving.alternates)

    def _resume(self, values: list[int], index: int, alternates: int) -> Node:
        if not self.activations:
            raise Halt(values[0] if values else 0)
        caller = self.activations[-1]
        assert caller.call
        ways = (*caller.call.also_returns_to, caller.call.returns_to)
        if alternates != len(ways) - 1:
            raise Fault(f"`return <{index}/{alternates}>` to a call that has {len(ways) - 1} alternate returns")
        label = ways[index]
        if label is None:
            raise Fault("a return to a call that never returns")
        self.environment = caller.locals
        return self._receive(caller.code.nodes[label], values)

    def _receive(self, node: Node, values: list[int]) -> Node:
        """Calls are not checked against their callees, so there may be too few values or too many."""
        for index, (low, _, high, _) in enumerate(node.block.parameters):
            bits = values[index] if index < len(values) else self.image.garbage(2 * low.width)
            self.environment[low] = bits & mask(low.width)
            if high:
                self.environment[high] = bits >> low.width & mask(high.width)
        return node


def _joined(closures: Closures, value: Value) -> Callable[[Environment], int]:
    low = closures.expression(value.term)
    if value.high is None:
        return low
    high, shift = closures.expression(value.high), value.term.width
    return lambda environment: high(environment) << shift | low(environment)


def _fetch(values: list[int], types: Sequence[Passed], fixed: int | None) -> list[int]:
    if len(values) < len(types):
        raise Fault(f"a C routine needs {len(types)} arguments and has {len(values)}")
    return [value & mask(each.width) for value, each in zip(values, types)]
