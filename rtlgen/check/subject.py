"""The machine under test, with the facts about its registers that every run asks for."""

from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.terms import Term, formal, leaves, parallel, substitute
from tiler.support.diagnostics import error
from tiler.target.storage import Home


def link_command(machine: Machine) -> list[str]:
    """What assembles and links cases, before its `-o` and inputs. It is empty if the description names nothing."""
    if machine.emulator is None or machine.conventions is None:
        return []
    link = machine.emulator.link or machine.conventions.toolchain.link
    return [*link, *machine.emulator.link_options] if link else []


class Subject:
    def __init__(self, machine: Machine) -> None:
        if machine.emulator is None or machine.conventions is None or not link_command(machine):
            raise error(None, f"checking {machine.name} needs its `conventions`, `toolchain` and `emulator` blocks")
        self.machine = machine
        self.storage = machine.storage
        self.emulator = machine.emulator
        self.conventions = machine.conventions
        registers = [each for space in self.storage.spaces.values() for each in space.registers]
        self.homes = {each: self._outermost(each) for each in registers}
        self.ignored = self.emulator.ignored
        shown = [each.register for each in self.emulator.registers]
        self.hidden = [each for each in registers if self.homes[each].parent not in shown]
        """The registers that only instructions can set and read."""
        self.special = [each for each in shown if self.conventions.bank_of(each) is None]

    def _outermost(self, register: Term) -> Home:
        """Its place in a register that overlays no other."""
        home = self.storage.home(register)
        outer = self.storage.home(home.parent)
        if home.encoding is None or outer.encoding is None:
            return home
        parent, _, encoding = self._outermost(home.parent)
        return Home(parent, 0, encoding and substitute(encoding, {formal(0, home.parent.width): home.encoding}))

    def is_checkable(self, instruction: Constructor) -> bool:
        """No program can set the thread pointer, so an instruction that reads it needs the emulator to."""
        threads = self.conventions.thread_storage
        out_of_reach = {*leaves(threads.pointer, "register")}.intersection(self.hidden) if threads else set()
        return out_of_reach.isdisjoint(leaves(parallel(instruction.effects), "register"))
