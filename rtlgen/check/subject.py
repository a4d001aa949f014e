"""The machine under test, with the facts about its registers that every run asks for."""

from rtlgen.description.machine import Machine
from tiler.support.diagnostics import error


class Subject:
    def __init__(self, machine: Machine) -> None:
        if machine.emulator is None or machine.conventions is None or not machine.conventions.toolchain.link:
            raise error(None, f"checking {machine.name} needs its `conventions`, `toolchain` and `emulator` blocks")
        self.machine = machine
        self.storage = machine.storage
        self.emulator = machine.emulator
        self.conventions = machine.conventions
        registers = [each for space in self.storage.spaces.values() for each in space.registers]
        self.homes = {each: self.storage.home(each) for each in registers}
        self.ignored = {each.register: each.ignored for each in self.emulator.registers}
        """For each register that the emulator shows, the bits that are not modelled."""
        self.hidden = [each for each in registers if self.homes[each].parent not in self.ignored]
        """The registers that only instructions can set and read."""
        self.special = [each for each in self.ignored if self.conventions.bank_of(each) is None]
