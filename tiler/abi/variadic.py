"""Variadic definitions: saving the registers that may hold arguments, and the `va_list` that leads to them."""

from collections.abc import Iterator

from tiler.abi.passing import Mover, passed, plus
from tiler.abi.placement import Passed, Place, place, round_up, variable_part
from tiler.rtl.building import build
from tiler.rtl.exits import C
from tiler.rtl.graph import Procedure, Slot
from tiler.rtl.terms import Term, assign, frame, memory, number, slot_address
from tiler.support.diagnostics import InputError, error
from tiler.target.backend import Backend
from tiler.target.conventions import units


class VariadicArguments:
    """Without fields, a list is one pointer, and the registers are saved just below the stack arguments."""

    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend, self.word = procedure, backend, backend.storage.word
        self.calling = calling = backend.conventions.calling[C]
        self.fields = calling.list_fields or (("stack", self.word),)
        fixed = passed(procedure.entry.parameters)
        self.all, self.rest = (
            variable_part(each, calling.arguments, self.word, calling.argument_alignment) for each in ([], fixed)
        )
        self.stack = plus(frame(self.word), backend.conventions.linkage_area + self.rest.stack_offset)
        self.area = self.stack

    def save_registers(self, mover: Mover, live: int) -> list[Term]:
        """Code for the entry, where the fixed arguments' registers are `live`."""
        integers, floats = self.rest.integers, self.rest.floats
        live |= units(*integers, *floats)
        if not self.calling.list_fields:
            if floats or (integers and self.rest.stack_offset):
                raise self._needs_fields()
            code, self.stack = mover.extend_arguments(integers, self.stack, live)
            return code
        self.area = slot_address(self.procedure.new_slot(*self.area_slot), self.word)
        return [step for home, register in self.homes() for step in mover.copy(home, register, live)]

    @property
    def area_slot(self) -> Slot:
        size = len(self.all.integers) * self.word // 8 + len(self.all.floats) * self.calling.list_float_size
        return Slot(size, self.backend.conventions.stack_alignment)

    def homes(self) -> list[tuple[Term, Term]]:
        """Each place in `area`, with the register that is saved there."""
        places, saved = self._places(), (*self.rest.integers, *self.rest.floats)
        return [(memory(plus(self.area, places[each]), each.width), each) for each in saved]

    def start(self, address: Term) -> Iterator[Term]:
        values, size = {"stack": self.stack, "registers": self.area}, self.word // 8
        start = 0
        for bank, every, rest, step in (
            ("integer", self.all.integers, self.rest.integers, size),
            ("float", self.all.floats, self.rest.floats, self.calling.list_float_size),
        ):
            used, end = len(every) - len(rest), start + len(every) * step
            values[f"{bank} end"] = plus(self.area, end)
            counts = {"count": used, "offset": start + used * step, "offset from end": -len(rest) * step}
            values |= {f"{bank} {name}": number(count, self.word) for name, count in counts.items()}
            start = end
        for name, field in self._fields_at(address):
            yield assign(field, build("lobits", values[name], width=field.width))

    def copy(self, target: Term, source: Term) -> Iterator[Term]:
        for (_, to), (_, original) in zip(self._fields_at(target), self._fields_at(source)):
            yield assign(to, original)

    def advance(self, address: Term, width: int, found: Term) -> Iterator[Term]:
        """Step a list past an argument, and leave that argument's address in `found`."""
        if self.calling.list_fields:
            raise error(self.procedure.position, f"`va_arg` is not supported on {self.backend.name}; clang expands it")
        size, pointer = round_up(width, self.word) // 8, memory(address, self.word)
        alignment = min(size & -size, self.calling.argument_alignment)
        if size > self.word // 8 and not self._lies_in_line(size, alignment):
            raise self._needs_fields()
        is_padded = alignment > self.word // 8
        yield assign(found, build("and", plus(pointer, alignment - 1), -alignment) if is_padded else pointer)
        yield assign(pointer, plus(found, size))

    def _lies_in_line(self, size: int, alignment: int) -> bool:
        """Whether a value of several words, after any number of single ones, is where a pointer would look."""
        step, registers, calling = self.word // 8, self.all.integers, self.calling

        def position(each: Place) -> int:
            """From the first stack argument, below which the registers are saved."""
            return step * (registers.index(each.registers[0]) - len(registers)) if each.registers else each.offset

        for before in range(len(registers) - len(self.rest.integers), len(registers)):
            values = [Passed(self.word)] * before + [Passed(8 * size), Passed(self.word)]
            *_, value, following = place(values, calling.arguments, self.word, calling.argument_alignment, 0).places
            wanted = round_up(step * (before - len(registers)), alignment)
            if value.by_reference or (position(value), position(following)) != (wanted, wanted + size):
                return False
        return True

    def _places(self) -> dict[Term, int]:
        integers, size = self.all.integers, self.word // 8
        places = {each: index * size for index, each in enumerate(integers)}
        first, step = len(integers) * size, self.calling.list_float_size
        return places | {each: first + index * step for index, each in enumerate(self.all.floats)}

    def _fields_at(self, address: Term) -> Iterator[tuple[str, Term]]:
        offset = 0
        for name, width in self.fields:
            offset = round_up(offset, width // 8)
            yield name, memory(plus(address, offset), width)
            offset += width // 8

    def _needs_fields(self) -> InputError:
        message = (
            f"a pointer cannot reach the variadic arguments of {self.backend.name}, so it needs a `va_list` setting"
        )
        return error(self.procedure.position, message)
