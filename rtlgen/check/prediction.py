"""What a description says that a program does: its effects, evaluated just as they are written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from rtlgen.check.programs import Program
from rtlgen.check.state import Start
from rtlgen.check.subject import Subject
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError, apply
from tiler.rtl.terms import FLOAT, Term, described, effect_parts, formal, is_described, make, mask, undefined

_FILLERS = (0, -1, 0x6A09E667F3BCC909)
"""What `undefined` reads as in turn. A bit of the result that changes with it is not compared."""


@dataclass
class Prediction:
    """Each register and each byte of memory that is written has a value, and a mask of its defined bits."""

    pc: int
    registers: dict[Term, tuple[int, int]]
    memory: dict[int, tuple[int, int]]
    start: dict[Term, int]
    """The registers that were drawn, with overlays put into their parents."""


def predict(subject: Subject, program: Program, places: Sequence[int], start: Start) -> Prediction:
    """Raises UndefinedError if the description promises nothing from this state."""
    first = _Run(subject, start, _FILLERS[0])
    first.execute(program, places)
    others = [_Run(subject, start, filler) for filler in _FILLERS[1:]] if first.met_undefined else []
    for run in others:
        run.execute(program, places)
        if (run.pc, run.registers.keys(), run.memory.keys()) != (first.pc, first.registers.keys(), first.memory.keys()):
            raise UndefinedError("an address or a guard that is undefined")

    def defined(value: int, width: int, variants: list[int]) -> tuple[int, int]:
        known = mask(width)
        for variant in variants:
            known &= ~(value ^ variant)
        return value, known

    return Prediction(
        first.pc,
        {at: defined(value, at.width, [run.registers[at] for run in others]) for at, value in first.registers.items()},
        {at: defined(value, 8, [run.memory[at] for run in others]) for at, value in first.memory.items()},
        first.initial,
    )


@cache
def _with_any_nan(term: Term) -> Term:
    """The term, with the sign and payload of each NaN that it computes made undefined."""
    args = tuple(map(_with_any_nan, term.args))
    term = make(term.op, term.width, args, _with_any_nan(term.body) if is_described(term) else term.payload)
    operator = OPERATORS.get(term.op)
    if operator is None or not operator.result.isupper() or not operator.operands.endswith("2"):
        return term
    result = formal(0, term.width)
    any_nan = apply("or", result, undefined(term.width))
    return described("any_nan", apply("select", apply("funordered", result, result), any_nan, result), [term])


class _Run:
    def __init__(self, subject: Subject, start: Start, filler: int) -> None:
        self._subject = subject
        self._start = start
        self._filler = filler
        self._addresses: dict[str, int] = {}
        self._overlays: dict[Term, int] = {}
        self.met_undefined = False
        self.pc = 0
        self.initial: dict[Term, int] = {}
        self.registers: dict[Term, int] = {}
        self.memory: dict[int, int] = {}

    def execute(self, program: Program, places: Sequence[int]) -> None:
        for case, address, following in zip(program.steps, places, places[1:]):
            self._addresses = {"here": address, "next": following}
            self.pc = following
            for each in (case, *case.slots):
                self._perform(each.effects)

    def _perform(self, effects: Sequence[Term]) -> None:
        writes = []
        for each in effects:
            location, value, guard = effect_parts(_with_any_nan(each))
            if evaluate(guard, self._read):
                writes.append((self._writer(location), evaluate(value, self._read)))
        for write, bits in writes:
            write(bits)

    def _read(self, leaf: Term) -> int:
        if leaf.op == "register":
            ignored = self._subject.ignored.get(leaf, 0)
            return self._read_register(leaf) & ~ignored | (
                ignored & self._read(undefined(leaf.width)) if ignored else 0
            )
        if leaf.op == "memory":
            address = self._address(leaf)
            self._start.draw_memory(address, leaf.width)
            offsets = self._start.offsets(address, leaf.width)
            bits = int.from_bytes([self.memory.get(each, self._start.memory[each]) for each in offsets], "little")
            if self._start.floating:
                self._require_finite(bits, leaf.width)
            return bits
        if leaf.op == "undefined":
            self.met_undefined = True
            return self._filler & mask(leaf.width or 1)
        return self._addresses[leaf.op]

    def _read_register(self, register: Term) -> int:
        parent, lowest, encoding = self._subject.homes[register]
        if encoding is None and parent in self.registers:
            return self.registers[parent] >> lowest & mask(register.width)
        if register in self._overlays:
            return self._overlays[register]
        if parent in self.registers or register in self._subject.hidden:
            return self._read(undefined(register.width))
        if encoding is not None:
            value = self._overlays[register] = self._start.register(register)
            held = evaluate(encoding, lambda leaf: value if leaf.op == "variable" else _FILLERS[2] & mask(leaf.width))
            if self.initial.setdefault(parent, held) != held:
                raise UndefinedError("a register that is read at two widths")
            return value
        if parent not in self.initial:
            self.initial[parent] = self._draw_parent(parent, register)
        return self.initial[parent] >> lowest & mask(register.width)

    def _require_finite(self, bits: int, width: int) -> None:
        is_avoided = self._subject.emulator.finite_floats and self._filler == _FILLERS[0]
        if is_avoided and width in floats.FRACTION_BITS and not ~bits & floats.infinity(width):
            raise UndefinedError("an infinity or a NaN")

    def _draw_parent(self, parent: Term, part: Term) -> int:
        """Piece by piece, so that each piece gets the boundary values of its own width."""
        value = 0
        for each in self._subject.storage.spaces[part.register.space].registers if parent is not part else (part,):
            holder, lowest, _ = self._subject.homes[each]
            if holder is parent:
                value |= self._start.register(each) << lowest
        return value

    def _address(self, location: Term) -> int:
        address = evaluate(location.args[0], self._read)
        size = location.width // 8
        if address % (location.alignment or (size if size.bit_count() == 1 else 1)):
            raise UndefinedError("a misaligned access")
        if address + size > 1 << self._subject.storage.word:
            raise UndefinedError("an access that wraps round")
        return address

    def _writer(self, location: Term) -> Callable[[int], None]:
        """Finds the location now, because all of an instruction's reads come before its writes."""
        if location.op == "memory":
            offsets = self._start.offsets(self._address(location), location.width)
            return lambda bits: self.memory.update(zip(offsets, bits.to_bytes(len(offsets), "little")))
        if location.op == "pc":
            return self._jump
        return lambda bits: self._write_register(location, bits)

    def _jump(self, target: int) -> None:
        if target % self._subject.conventions.code_alignment:
            raise UndefinedError("a misaligned jump")
        self.pc = target

    def _write_register(self, register: Term, bits: int) -> None:
        parent, lowest, encoding = self._subject.homes[register]
        homes = self._subject.homes
        if self._subject.conventions.bank_of(register) == FLOAT:
            self._require_finite(bits, register.width)
        self._overlays = {each: held for each, held in self._overlays.items() if homes[each].parent is not parent}
        if encoding is not None:
            self._overlays[register] = bits
            self.registers[parent] = evaluate(
                _with_any_nan(encoding), lambda leaf: bits if leaf.op == "variable" else self._read(leaf)
            )
        elif parent is register:
            self.registers[register] = bits
        else:
            self.registers[parent] = self._read_register(parent) & ~(mask(register.width) << lowest) | bits << lowest
