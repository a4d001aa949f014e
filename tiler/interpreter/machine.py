"""Running a program after conventions are applied, when values travel in registers and on the stack.

Until its frame is laid out a procedure has no prologue or epilogue, so the interpreter does their work.
"""

from collections.abc import Sequence

from tiler.abi.placement import Passed, Place, place, round_up
from tiler.interpreter.closures import Environment
from tiler.interpreter.execution import Execution
from tiler.interpreter.host import Halt, Host, Result
from tiler.interpreter.image import Code, Image, Leave, Node
from tiler.interpreter.state import Fault
from tiler.rtl.exits import C, Transfer, Unreachable
from tiler.rtl.graph import Block
from tiler.rtl.terms import FLOAT, INTEGER, Term, mask, next_address, pc
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.stages import ADDRESS

_END = "the end of the program"
_CALLER_FRAME = 1024
"""Room above `main` for what its caller would have there."""


class MachineExecution(Execution):
    def __init__(self, image: Image, host: Host, backend: Backend) -> None:
        super().__init__(image, host, backend.storage.word)
        self.conventions, self.calling = backend.conventions, backend.conventions.calling[C]
        self.registers, self.memory = image.registers, image.memory
        self.big_endian = backend.storage.big_endian
        self.stack, self.link = self.conventions.stack_pointer, self.conventions.return_address
        self.pushed = 0 if self.link else self.word // 8
        self._owed: dict[Term, int] = {}
        """What `main` must leave in the preserved registers."""

    def start(self, main: Node, arguments: list[int]) -> Node:
        self.registers.write(self.stack, self.image.stack_top - _CALLER_FRAME)
        for bits, where in zip(arguments, self._places([Passed(self.word)] * len(arguments))):
            if where.registers:
                self.registers.write(where.registers[0], bits)
            else:
                self.memory.store(self._stack_argument(where, 0), self.word // 8, bits)
        self._owed = {each: self.registers.read(each) for each in (*self.calling.preserved, self.stack)}
        end = self.image.address_of(_END) - self.conventions.return_offset
        if self.link:
            self.registers.write(self.link, end)
        else:
            self.memory.store(self._move_stack(-self.pushed), self.pushed, end)
        return self._arrive(main, 0)

    def transfer(self, node: Node) -> Leave:
        transfer, code = node.block.exit, node.code
        assert isinstance(transfer, Transfer)
        step, counter, following = self.transfer_step(node, transfer.rtl), pc(self.word), next_address(self.word)
        site = self._return_site(code, transfer) if transfer.call else 0
        has_epilogue = code.procedure.frame.is_laid_out or transfer.leaves_at is None

        def leave(environment: Environment) -> Node:
            if not has_epilogue:
                self._epilogue(transfer)
            environment[following] = site
            step(environment)
            place = self.image.place_at(environment[counter])
            if isinstance(place, Node) and self.activations and place.block.label in place.code.procedure.continuations:
                return self._land(transfer)
            return self._arrive(place, transfer.units_written)

        return leave

    def _return_site(self, code: Code, call: Transfer) -> int:
        assert call.call
        if call.call.returns_to:
            return self.image.new_code_address(code.nodes[call.targets[0]])
        return self.image.new_code_address(Node(code, Block("a call that never returns", [], Unreachable())))

    def _arrive(self, place: Node | str, changeable: int) -> Node:
        while isinstance(place, str):
            place = self._call_host(place, changeable)
        procedure = place.code.procedure
        if procedure.frame.is_laid_out:
            return place
        if place.block is procedure.entry:
            self._prologue(place.code)
        else:
            self._resume()
        return place

    def _prologue(self, code: Code) -> None:
        layout = code.procedure.frame
        size = round_up(code.depth + max(layout.outgoing, 1), self.conventions.stack_alignment)
        activation = self.push(code, self.registers.read(self.stack) + self.pushed, size)
        kept = layout.preserved | (units(self.link) if self.link else 0)
        activation.saved = {each: self.registers.cells[each] for each in self.registers.within(kept)}
        self._resume()

    def _epilogue(self, transfer: Transfer) -> None:
        assert transfer.leaves_at is not None
        activation = self.activations.pop()
        self.registers.cells.update(activation.saved)
        self.registers.write(self.stack, activation.frame + transfer.leaves_at)

    def _resume(self) -> None:
        self.environment = self.activations[-1].locals
        self.registers.write(self.stack, self.activations[-1].stack)

    def _land(self, cut: Transfer) -> Node:
        integers = self.conventions.allocatable[INTEGER]
        carrier = next(each for each in integers if units(each) == cut.units_read)
        landing = self.cut_back(self.registers.read(carrier))
        self._resume()
        return landing

    def _call_host(self, name: str, changeable: int) -> Node | str:
        """Returns where the routine returns to."""
        if name == _END:
            raise self._end()
        if (self.registers.read(self.stack) + self.pushed) % self.conventions.stack_alignment:
            raise Fault(f"the stack is not aligned at a call of {name}")
        results = self.host.call(name, self._fetch)
        if self.link:
            address = self.registers.read(self.link)
        else:
            address = self.memory.load(self._move_stack(self.pushed) - self.pushed, self.pushed)
        self.registers.scramble(changeable & ~units(*self.calling.preserved))
        self._deliver(results)
        return self.image.place_at(address + self.conventions.return_offset)

    def _end(self) -> Exception:
        for register, bits in self._owed.items():
            if self.registers.read(register) != bits:
                return Fault(f"main has not preserved {register}")
        return Halt(self.registers.read(self._result_places([Passed(self.word)])[0].registers[0]))

    def _fetch(self, types: Sequence[Passed], fixed: int | None) -> list[int]:
        values = []
        for each, where in zip(types, self._places(types, fixed)):
            parts = [(self.registers.read(register), register.width) for register in where.registers]
            if size := where.stack_size:
                parts.append((self.memory.load(self._stack_argument(where, self.pushed), size), 8 * size))
            bits = 0
            for part, width in parts if self.big_endian else parts[::-1]:
                bits = bits << width | part
            values.append(bits & mask(each.width))
        return values

    def _deliver(self, results: list[Result]) -> None:
        """The host does not tell addresses from integers, so it gives a word as both."""
        types = [each.type for each in results]
        for guise in [types, [Passed(self.word, ADDRESS)]] if types == [Passed(self.word)] else [types]:
            for (bits, _), where in zip(results, self._result_places(guise)):
                for registers in where.copies:
                    self._write(registers, bits)
                if size := where.stack_size:
                    in_registers = sum(each.width for each in where.registers)
                    stored = bits if self.big_endian else bits >> in_registers
                    self.memory.store(self._stack_argument(where, 0), size, stored & mask(8 * size))
                self._write(where.registers, bits >> 8 * size if self.big_endian else bits)

    def _write(self, registers: Sequence[Term], bits: int) -> None:
        for register in registers[::-1] if self.big_endian else registers:
            self.registers.write(register, bits & mask(register.width))
            bits >>= register.width

    def _places(self, types: Sequence[Passed], fixed: int | None = None) -> tuple[Place, ...]:
        is_soft = (each.kind == FLOAT and each.width not in self.conventions.float_widths for each in types)
        types = [each._replace(kind=INTEGER) if soft else each for each, soft in zip(types, is_soft)]
        return place(types, self.calling.arguments, self.word, self.calling.argument_alignment, fixed).places

    def _result_places(self, types: Sequence[Passed]) -> tuple[Place, ...]:
        return place(types, self.calling.results, self.word, self.calling.argument_alignment).places

    def _stack_argument(self, where: Place, pushed: int) -> int:
        return self.registers.read(self.stack) + pushed + self.conventions.linkage_area + where.offset

    def _move_stack(self, distance: int) -> int:
        self.registers.write(self.stack, self.registers.read(self.stack) + distance)
        return self.registers.read(self.stack)
