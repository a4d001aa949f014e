"""What a caller and a callee agree on, beyond where values go.

Stack arguments lie above the linkage area at the stack pointer. A C callee leaves them there. A native
callee pops them, so it can hand a larger or smaller set to the target of a tail call. Either way the stack
pointer after the return is the same however many tail calls came between, and results that have no
register lie above the linkage area there, in space that the caller set aside.
"""

from collections.abc import Sequence
from typing import NamedTuple

from tiler.abi.passing import passed
from tiler.abi.placement import Placement, place, round_up
from tiler.rtl.exits import NATIVE, PARANOID_C, C, Value
from tiler.target.backend import Backend
from tiler.target.conventions import CallingConvention, units
from tiler.target.stages import registers_in


class Protocol(NamedTuple):
    backend: Backend
    name: str

    @classmethod
    def to_enter(cls, backend: Backend, name: str, callee: object) -> "Protocol":
        """The protocol of a callee's arguments. C starts the program, so `main` takes them as C passes them."""
        return cls(backend, C if name == NATIVE and callee == "main" else name)

    @property
    def calling(self) -> CallingConvention:
        return self.backend.conventions.calling[NATIVE if self.name == NATIVE else C]

    @property
    def preserved(self) -> int:
        return 0 if self.name == PARANOID_C else units(*self.calling.preserved)

    def arguments(self, values: Sequence[Value], fixed: int | None = None) -> Placement:
        calling, fixed = self.calling, fixed and len(passed(values[:fixed]))
        return place(passed(values), calling.arguments, self.backend.storage.word, calling.argument_alignment, fixed)

    def results(self, values: Sequence[Value], variadic: bool = False) -> Placement:
        calling, fixed = self.calling, len(values) if variadic else None
        return place(passed(values), calling.results, self.backend.storage.word, calling.argument_alignment, fixed)

    def popped(self, arguments: Placement) -> int:
        """How many bytes the callee takes off the stack."""
        conventions = self.backend.conventions
        if self.name != NATIVE or not arguments.stack_size:
            return arguments.popped
        return round_up(conventions.linkage_area + arguments.stack_size, conventions.stack_alignment)


def argument_units(backend: Backend) -> int:
    """Every register that may carry an argument."""
    callings = backend.conventions.calling.values()
    return units(*(register for calling in callings for register in registers_in(calling.arguments)))


def result_units(backend: Backend) -> int:
    """Every register that may carry a result."""
    callings = backend.conventions.calling.values()
    return units(*(register for calling in callings for register in registers_in(calling.results)))


def changeable_units(backend: Backend) -> int:
    """Every register that a callee could change, if it preserved none."""
    conventions = backend.conventions
    allocatable = (register for bank in conventions.allocatable.values() for register in bank)
    return units(*allocatable, *conventions.scratch) | link_units(backend) | result_units(backend)


def link_units(backend: Backend) -> int:
    link = backend.conventions.return_address
    return units(link) if link else 0
