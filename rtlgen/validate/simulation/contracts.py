"""What the conventions ask of one procedure, at its entry and at each of its exits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtlgen.validate.failures import NotModelledError
from rtlgen.validate.simulation.signatures import Packer, Part, Signature, Spot
from rtlgen.validate.symbolic.formulas import Formula, number
from tiler.abi.passing import continuation_register
from tiler.abi.protocol import Protocol
from tiler.abi.variadic import VariadicArguments
from tiler.rtl.exits import Builtin, C, Call, CutTo, Passing, Return, TailCall, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import FLOAT, Term, mask, temp
from tiler.target.backend import Backend


@dataclass
class Contract:
    """It is known from call lowering on."""

    formals: tuple[Spot, ...]
    popped: int
    preserved: int
    ceiling: int
    """How many bytes above `frame` are the procedure's to change."""
    exits: dict[str, Signature] = field(default_factory=dict)
    """By the label of the block."""


class WayBack(NamedTuple):
    label: str
    which: list[Formula]
    """Its number, if there is more than one way."""
    results: list[Part]


class Terms(NamedTuple):
    """Of one exit."""

    signature: Signature
    arguments: list[Formula]
    ways: Sequence[WayBack] = ()


class Drafter:
    """Works out the contract from a procedure whose calls are not yet lowered."""

    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self._procedure, self._backend, self._packer = procedure, backend, Packer(backend)
        self._word, self._linkage = backend.storage.word, backend.conventions.linkage_area
        self._index = [Value(temp(0, self._word))]
        own = Protocol.to_enter(backend, procedure.convention, procedure.name)
        shapes = self._packer.shapes(procedure.entry.parameters)
        placement = own.arguments(shapes, len(shapes) if procedure.is_variadic else None)
        self.formals = self._packer.spots(shapes, placement, self._linkage, False)
        rest = VariadicArguments(procedure, backend).rest if procedure.is_variadic else None
        self.unnamed = (*rest.integers, *rest.floats) if rest else ()
        """The registers that may hold variadic arguments."""
        preserved, popped = own.preserved | Protocol(backend, C).preserved, own.popped(placement)
        spots = (*(each.spot for each in self.formals), *self.unnamed)
        self.contract = Contract(spots, popped, preserved, self._linkage + max(placement.stack_size, popped))

    def terms(self, leaving: Passing, packed: list[Formula]) -> Terms:
        cuts = (*getattr(leaving, "unwinds_to", ()), *getattr(leaving, "cuts_to", ()))
        landings = tuple((each, self._procedure.continuations[each]) for each in dict.fromkeys(cuts))
        if isinstance(leaving, CutTo):
            return Terms(Signature("cut", (continuation_register(self._backend),), landings=landings), packed)
        if isinstance(leaving, Builtin):
            return self._of_builtin(leaving, packed)
        if isinstance(leaving, Return):
            return self._of_return(leaving, packed)
        assert isinstance(leaving, Call | TailCall)
        return self._of_call(leaving, packed, landings)

    def _of_builtin(self, builtin: Builtin, packed: list[Formula]) -> Terms:
        assert builtin.returns_to
        storage = self._backend.conventions.thread_storage
        if builtin.operation == "thread_local" and storage and (register := storage.register):
            signature = Signature(builtin.operation, (register,) * len(packed), (register,), variable=builtin.callee)
            return Terms(signature, packed, [WayBack(builtin.returns_to, [], [Part(0, 0, self._word, register)])])
        kind = "volatile" if builtin.width else builtin.operation
        return Terms(Signature(kind), [], [WayBack(builtin.returns_to, [], [])])

    def _of_return(self, leaving: Return, packed: list[Formula]) -> Terms:
        shapes, contract = self._packer.shapes(leaving.arguments), self.contract
        if leaving.alternates:
            shapes, packed = self._index + shapes, [number(leaving.index, self._word), *packed]
        placement = Protocol(self._backend, leaving.convention).results(shapes, self._procedure.is_variadic)
        parts = self._packer.spots(shapes, placement, contract.popped + self._linkage, True)
        contract.ceiling = max(contract.ceiling, contract.popped + self._linkage + placement.stack_size)
        signature = Signature("return", tuple(each.spot for each in parts), popped=contract.popped)
        return Terms(signature, [each.of(packed) for each in parts])

    def _of_call(self, call: Call | TailCall, packed: list[Formula], landings: tuple[tuple[str, str], ...]) -> Terms:
        packer, linkage, own = self._packer, self._linkage, self.contract.popped
        protocol = Protocol.to_enter(self._backend, call.convention, call.callee.name)
        shapes, fixed = packer.shapes(call.arguments), packer.fixed(call)
        placement = protocol.arguments(shapes, fixed)
        popped = protocol.popped(placement)
        parts = packer.spots(shapes, placement, linkage + (own - popped) * isinstance(call, TailCall), True)
        spots, expected = [each.spot for each in parts], [each.of(packed) for each in parts]
        if fixed is not None and (count := protocol.calling.float_count):
            floats = sum(isinstance(each, Term) and self._backend.conventions.bank_of(each) == FLOAT for each in spots)
            spots.append(count)
            expected.append(number(min(floats, mask(count.width)), count.width))
        if isinstance(call, TailCall):
            if self.contract.preserved & ~protocol.preserved:
                raise NotModelledError("a jump to a procedure that preserves fewer registers")
            return Terms(Signature("jump", tuple(spots), popped=own - popped), expected)

        ways, room = list[WayBack](), max(placement.stack_size, popped)
        for way, label in enumerate((*call.also_returns_to, call.returns_to)):
            if label is not None:
                which = [number(way, self._word)] if call.also_returns_to else []
                shapes = self._index * len(which) + packer.shapes(self._procedure.blocks[label].parameters)
                results = Protocol(self._backend, call.convention).results(shapes, fixed is not None)
                ways.append(WayBack(label, which, packer.spots(shapes, results, popped + linkage, False)))
                room = max(room, popped + results.stack_size)
        returned = tuple(dict.fromkeys(part.spot for each in ways for part in each.results))
        signature = Signature("call", tuple(spots), returned, protocol.preserved, popped, linkage + room, landings)
        return Terms(signature, expected, ways)
