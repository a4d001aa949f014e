"""Interpreting a program, from `main` to its end."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import BinaryIO

from tiler.interpreter.closures import Meaning
from tiler.interpreter.execution import Execution
from tiler.interpreter.host import Halt, Host
from tiler.interpreter.image import Code, Image, Node
from tiler.interpreter.machine import MachineExecution
from tiler.interpreter.passing import PassingExecution
from tiler.interpreter.state import Fault
from tiler.rtl import floats
from tiler.rtl.exits import Branch, Goto, Passing, Transfer
from tiler.rtl.graph import NOP
from tiler.rtl.terms import Term, goto, symbol
from tiler.rtl.unit import Unit
from tiler.target.backend import Backend
from tiler.target.storage import Storage

UNLIMITED = 1 << 62


@dataclass(frozen=True)
class Outcome:
    output: bytes
    """Empty if it went to a stream."""
    status: int | None
    """None if the program was stopped by a fault."""
    fault: str | None
    executed: dict[Term, int]
    """How often each RTL ran, with the jumps and branches that the order of the blocks calls for."""

    @property
    def instructions(self) -> int:
        return sum(self.executed.values())

    def cost(self, backend: Backend) -> int:
        """The sum of the described costs. The program must be tiled. Host routines are free, and a nop costs 1."""
        matches = ((backend.recognizer.select(rtl), count) for rtl, count in self.executed.items())
        return self.executed.get(NOP, 0) + sum(match.cost * count for match, count in matches if match)


def interpret(
    units: Sequence[Unit],
    machine: Backend | Storage,
    arguments: Sequence[bytes] = (b"program",),
    stdin: bytes | BinaryIO = b"",
    stdout: BinaryIO | None = None,
    fuel: int = UNLIMITED,
    strict: bool = False,
    meaning: Meaning | None = None,
) -> Outcome:
    """Run units that have all been through the same passes. Lowered units need only a Storage, with no spaces.

    An unset temporary or an operator outside its domain yields garbage, since passes may compute a value that
    they then discard. If `strict`, either is a fault. Running more than `fuel` RTLs always is.
    """
    storage, backend = (machine, None) if isinstance(machine, Storage) else (machine.storage, machine)
    try:
        image = Image(units, storage, strict, meaning)
    except Fault as fault:
        return Outcome(b"", None, str(fault), {})
    conventions, kept = backend.conventions if backend else None, io.BytesIO()
    host = Host(
        image, storage.word, conventions, io.BytesIO(stdin) if isinstance(stdin, bytes) else stdin, stdout or kept
    )
    for rounding in backend.conventions.roundings if backend else ():
        image.registers.write(rounding.register, rounding.codes[floats.NEAREST] << rounding.lowest_bit)
    execution: Execution = PassingExecution(image, host, storage.word)
    if backend and _conventions_applied(units):
        execution = MachineExecution(image, host, backend)
    try:
        main = image.place_at(image.address_of("main"))
        if not isinstance(main, Node):
            raise Fault("no unit exports main")
        vector = _argument_vector(image, arguments, storage.word // 8)
        execution.run(execution.start(main, [len(arguments), vector]), fuel)
    except Halt as halt:
        return Outcome(kept.getvalue(), halt.status, None, _executed(image, storage.word))
    except Fault as fault:
        return Outcome(kept.getvalue(), None, str(fault), _executed(image, storage.word))
    finally:
        image.memory.release()


def _conventions_applied(units: Sequence[Unit]) -> bool:
    exits = (block.exit for unit in units for procedure in unit.procedures for block in procedure.blocks.values())
    return not any(isinstance(each, Passing) for each in exits)


def _argument_vector(image: Image, arguments: Sequence[bytes], size: int) -> int:
    vector = image.allocate(size * (len(arguments) + 1))
    for index, argument in enumerate(arguments):
        address = image.allocate(len(argument) + 1)
        image.memory.write(address, argument)
        image.memory.store(vector + size * index, size, address)
    return vector


def _executed(image: Image, word: int) -> dict[Term, int]:
    totals: dict[Term, int] = {}
    for code in image.codes:
        for rtl, count in _counts(code, word):
            if count:
                totals[rtl] = totals.get(rtl, 0) + count
    return totals


def _counts(code: Code, word: int) -> Iterator[tuple[Term, int]]:
    for node, following in zip_longest(code.nodes.values(), list(code.nodes)[1:]):
        if not node.runs:
            continue
        yield from ((rtl, node.runs) for rtl in (*node.block.body, *node.block.delayed))
        match node.block.exit:
            case Goto(target) if target != following:
                yield goto(symbol(target, word)), node.runs
            case Branch(condition, if_true, if_false):
                yield goto(symbol(if_true, word), condition), node.runs
                yield goto(symbol(if_false, word)), node.declined * (if_false != following)
            case Transfer(rtl, targets, call=call):
                yield rtl, node.runs * bool(rtl.args)
                if call and call.returns_to and targets[0] != following:
                    yield goto(symbol(targets[0], word)), node.runs
