"""Entering a procedure, and the exits that the world sees: calls, returns, jumps, cuts and builtins.

At such an exit the two sides must hand over the same values and the same memory. Whatever comes back is then a set of
new variables that they share.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rtlgen.validate.deciding.prover import Context, Prover
from rtlgen.validate.failures import NotModelledError, UnprovedError
from rtlgen.validate.simulation.contracts import Contract, Drafter
from rtlgen.validate.simulation.signatures import OnStack, Packer, Part, Signature, Spot
from rtlgen.validate.symbolic.algebra import extract, insert, plus
from rtlgen.validate.symbolic.formulas import MEMORY, Formula, fresh, unset
from rtlgen.validate.symbolic.machine import EPOCH, NEXT, PC, PUBLIC, Machine, State, part_of
from rtlgen.validate.symbolic.memory import locate, split
from rtlgen.validate.symbolic.regions import Side, Stop
from tiler.abi.passing import continuation_register
from tiler.rtl.exits import Builtin, ComputedGoto, Exit, Invocation, Passing, TailCall, Transfer, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.target.backend import Backend
from tiler.target.conventions import units


class Resumption(NamedTuple):
    labels: tuple[str, str]
    states: tuple[State, State]


class Transfers:
    """`contract` is that of the old side, if it has one. `self.contract` becomes that of the new side."""

    def __init__(
        self, old: Side, new: Side, backend: Backend, prover: Prover, contract: Contract | None, is_placed: bool
    ) -> None:
        self._old, self._new, self._backend, self._prover = old, new, backend, prover
        self._machines, self._addresses = (old.machine, new.machine), new.machine.addresses
        self._conventions, self._word, self._packer = backend.conventions, backend.storage.word, Packer(backend)
        self._pushed = 0 if self._conventions.return_address else self._word // 8
        self._stack = self._conventions.register_stack
        self._given, self._is_placed = contract, is_placed
        self.contract = replace(contract, exits={}) if contract else None
        self._drafter: Drafter | None = None
        self._owed: dict[Term, Formula] = {}
        self._return_address, self._stack_depth = (
            fresh(self._word),
            fresh(self._stack.pointer.width if self._stack else 1),
        )

    # What the two sides share.

    def _shared(self, machine: Machine) -> list[Formula]:
        variables = self._addresses.variables.values()
        found = [machine.fetch(locate(each, 8 * each.value.size, machine.direction)) for each in variables]
        return [machine.state[PUBLIC], *found, *(machine.read(each.register) for each in self._conventions.roundings)]

    def _renew(self) -> None:
        memory, epoch = fresh(MEMORY), fresh(self._word)
        variables = {each: fresh(8 * each.value.size) for each in self._addresses.variables.values()}
        controls = {each.register: fresh(each.register.width) for each in self._conventions.roundings}
        for machine in self._machines:
            machine.state.update({PUBLIC: memory, EPOCH: epoch})
            for base, value in variables.items():
                machine.put(locate(base, value.width, machine.direction), value)
            for register, value in controls.items():
                machine.write(register, value)

    def _same(self, context: Context, olds: Sequence[Formula], news: Sequence[Formula], what: str) -> None:
        self._addresses.publish((*olds, *news))
        if len(olds) != len(news) or not all(self._prover.refines(context, *each) for each in zip(olds, news)):
            raise UnprovedError(f"{what} may differ")

    def _get(self, machine: Machine, spot: Spot, base: Formula) -> Formula:
        if isinstance(spot, OnStack):
            return machine.fetch(machine.place(plus(base, spot.offset), spot.width))
        return machine.read(spot)

    def _set(self, machine: Machine, spot: Spot, base: Formula, value: Formula) -> None:
        if isinstance(spot, OnStack):
            machine.put(machine.place(plus(base, spot.offset), spot.width), value)
        else:
            machine.write(spot, value)

    def _receive(self, machine: Machine, values: Sequence[Value], packed: Sequence[Formula]) -> None:
        for location, value in self._packer.unpacked(values, packed):
            machine.write(location, value)

    def _arbitrary(self, shapes: Sequence[Value]) -> list[Formula]:
        return [fresh(sum(term.width for term in each.terms())) for each in shapes]

    def _take(self, parts: Sequence[Part], packed: Sequence[Formula], base: Formula) -> None:
        for part in parts:
            value = part.of(packed)
            if (width := packed[part.which].width) < part.width:
                value = insert(fresh(part.width), 0, extract(value, 0, width))
            self._set(self._new.machine, part.spot, base, value)

    # Entering.

    def enter(self) -> Resumption:
        old, new = self._old.graph.procedure, self._new.graph.procedure
        if (old.convention, old.is_variadic) != (new.convention, new.is_variadic):
            raise UnprovedError("the procedure's convention has changed")
        if not self._is_placed and not new.continuations.items() <= old.continuations.items():
            raise UnprovedError("a continuation has changed")
        for side in (self._old, self._new):
            live = side.graph.live_temps[side.graph.procedure.entry.label]
            side.machine.state = {each: unset(each.width) for each in sorted(live, key=lambda each: each.index)}
            side.machine.state.update({each: unset(each.width) for each in side.machine.registers.every_piece})
            if (base := side.graph.procedure.base) and not (self._is_placed and (self._given or side is self._new)):
                side.machine.write(base, side.machine.base)
            self._set_stack(side.machine, plus(self._addresses.frame, -self._pushed), 0)
        self._renew()
        if self._given:
            self._share(self._given.formals)
        elif self._is_placed:
            self._enter_by_convention(old)
        else:
            self._bind(old.entry.parameters, new.entry.parameters)
        if self.contract:
            self._owe(self.contract)
        return self._resumption(old.entry.label, new.entry.label)

    def _enter_by_convention(self, procedure: Procedure) -> None:
        drafter = self._drafter = Drafter(procedure, self._backend)
        self.contract, packed = drafter.contract, self._arbitrary(self._packer.shapes(procedure.entry.parameters))
        self._receive(self._old.machine, procedure.entry.parameters, packed)
        self._take(drafter.formals, packed, self._addresses.frame)
        self._share(drafter.unnamed)

    def _share(self, formals: Sequence[Spot]) -> None:
        for spot in formals:
            value = fresh(spot.width)
            for machine in self._machines:
                self._set(machine, spot, self._addresses.frame, value)

    def _owe(self, contract: Contract) -> None:
        every = (each for calling in self._conventions.calling.values() for each in calling.preserved)
        kept = (each for each in every if units(each) & contract.preserved)
        self._owed = {each: fresh(each.width) for each in kept if each is not self._conventions.stack_pointer}
        link = self._conventions.return_address or OnStack(-self._pushed, self._word)
        for machine in self._machines:
            self._set(machine, link, self._addresses.frame, self._return_address)
            for register, value in self._owed.items() if machine.is_laid_out else ():
                machine.write(register, value)

    def _set_stack(self, machine: Machine, pointer: Formula, floats: int) -> None:
        machine.write(self._conventions.stack_pointer, pointer if machine.is_laid_out else self._addresses.stack)
        if self._stack:
            machine.write(self._stack.pointer, plus(self._stack_depth, -floats))

    def _bind(self, old: Sequence[Value], new: Sequence[Value]) -> None:
        if (shapes := self._packer.shapes(old)) != self._packer.shapes(new):
            raise UnprovedError("the parameters of a block have changed")
        packed = self._arbitrary(shapes)
        for machine, values in zip(self._machines, (old, new)):
            self._receive(machine, values, packed)

    def _resumption(self, old: str, new: str) -> Resumption:
        if old not in self._old.graph.blocks or new not in self._new.graph.blocks:
            raise UnprovedError(f"control goes to {new}, which is no block")
        return Resumption((old, new), (self._old.machine.state, self._new.machine.state))

    def _restore(self, states: Sequence[State]) -> None:
        for machine, state in zip(self._machines, states):
            machine.state = {
                key: value for key, value in state.items() if type(key) is not int and key not in (PC, NEXT)
            }

    # Leaving.

    def meet(self, context: Context, old: Stop, new: Stop) -> list[Resumption]:
        ours, theirs = self._old.graph.blocks[old.label].exit, self._new.graph.blocks[new.label].exit
        self._restore((old.state, new.state))
        signature = self._given.exits.get(old.label) if self._given else None
        if not signature and _is_local(ours) and _is_local(theirs):
            targets = [each.state.get(0) or each.state[PC] for each in (old, new)]
            self._same(context, targets[:1], targets[1:], "the target of a computed goto")
            if not set(ours.successors()) <= set(theirs.successors()):
                raise UnprovedError("a computed goto has lost a target")
            return [self._resumption(each, each) for each in dict.fromkeys(ours.successors())]
        self._same(context, self._shared(self._old.machine), self._shared(self._new.machine), "memory")
        if isinstance(ours, Passing) and isinstance(theirs, Passing) and not self._is_placed:
            return list(self._before_lowering(context, old, ours, new, theirs))
        if isinstance(ours, Passing) and isinstance(theirs, Transfer):
            return list(self._at_lowering(context, old, ours, new, theirs))
        if signature and isinstance(ours, Transfer) and isinstance(theirs, Transfer):
            return list(self._after_lowering(context, signature, old, ours, new, theirs))
        raise UnprovedError("the two sides leave in different ways")

    def _operands(self, stop: Stop, leaving: Passing) -> tuple[list[Formula], list[Formula]]:
        """The callee, if there is one, and the arguments as they travel."""
        operands = (stop.state[index] for index in range(len(leaving.operands())))
        callee = [next(operands)] if isinstance(leaving, Invocation) else []
        return callee, self._packer.packed(leaving.arguments, operands)

    def _outline(self, leaving: Passing) -> list[object]:
        found = [getattr(leaving, each, None) for each in _FACETS] + [len(getattr(leaving, "also_returns_to", ()))]
        return [type(leaving), self._packer.shapes(leaving.arguments), self._packer.fixed(leaving), *found]

    def _before_lowering(
        self, context: Context, old: Stop, ours: Passing, new: Stop, theirs: Passing
    ) -> Iterator[Resumption]:
        if self._outline(ours) != self._outline(theirs) or len(ours.successors()) != len(theirs.successors()):
            raise UnprovedError("the two sides leave in different ways")
        (callee, olds), (other, news) = self._operands(old, ours), self._operands(new, theirs)
        self._same(context, callee, other, _HANDED[0])
        for width, *pair in zip(self._packer.significant(ours.arguments), olds, news):
            first, second = ([part_of(each, 0, width or each.width)] for each in pair)
            self._same(context, first, second, _HANDED[1])
        for labels in dict.fromkeys(zip(ours.successors(), theirs.successors())):
            self._restore((old.state, new.state))
            self._renew()
            self._bind(self._old.graph.blocks[labels[0]].parameters, self._new.graph.blocks[labels[1]].parameters)
            yield self._resumption(*labels)

    def _at_lowering(
        self, context: Context, old: Stop, ours: Passing, new: Stop, theirs: Transfer
    ) -> Iterator[Resumption]:
        if isinstance(ours, TailCall) and theirs.call:
            raise NotModelledError("a jump that becomes a call and a return")
        callee, packed = self._operands(old, ours)
        assert self._drafter
        signature, expected, ways = self._drafter.terms(ours, packed)
        self._depart(context, signature, new, theirs, callee, expected)
        for label, which, parts in ways:
            self._restore((old.state, new.state))
            base, parameters = (
                self._come_back(self._new.machine, signature, parts),
                self._old.graph.blocks[label].parameters,
            )
            self._renew()
            results = self._arbitrary(self._packer.shapes(parameters))
            self._receive(self._old.machine, parameters, results)
            self._take(parts, [*which, *results], base)
            yield self._resumption(label, _return_label(theirs))
        yield from self._landings(signature, old, new, self._machines[1:])

    def _after_lowering(
        self, context: Context, signature: Signature, old: Stop, ours: Transfer, new: Stop, theirs: Transfer
    ) -> Iterator[Resumption]:
        machine = self._old.machine
        arguments = [self._get(machine, each, self._base(machine, signature)) for each in signature.arguments]
        self._depart(context, signature, new, theirs, [old.state[PC]] * (signature.kind in _GOING), arguments)
        if ours.call and ours.call.returns_to:
            results = [fresh(each.width) for each in signature.results]
            for machine in self._machines:
                base = self._come_back(machine, signature, signature.results)
                for spot, value in zip(signature.results, results):
                    self._set(machine, spot, base, value)
            self._renew()
            yield self._resumption(_return_label(ours), _return_label(theirs))
        yield from self._landings(signature, old, new, self._machines)

    def _base(self, machine: Machine, signature: Signature) -> Formula:
        return plus(machine.stack_top(), self._pushed) if signature.kind == "call" else self._addresses.frame

    def _floats(self, spots: Sequence[Spot | Part]) -> int:
        """How many are on the register stack."""
        tops = self._stack.tops if self._stack else ()
        return sum((each.spot if isinstance(each, Part) else each) in tops for each in spots)

    def _depart(
        self,
        context: Context,
        signature: Signature,
        stop: Stop,
        leaving: Transfer,
        target: list[Formula],
        arguments: list[Formula],
    ) -> None:
        """Check the new side's instruction, which has been executed."""
        assert self.contract
        machine, kind, frame = self._new.machine, signature.kind, self._addresses.frame
        builtin = leaving.call if isinstance(leaving.call, Builtin) else None
        if (
            self.contract.exits.setdefault(stop.label, signature) != signature
            or (builtin and builtin.operation) not in _BARRIERS.get(kind, (None,))
            or (builtin and signature.variable not in (None, builtin.callee))
        ):
            raise UnprovedError("the two sides leave in different ways")
        base, link = self._base(machine, signature), self._conventions.return_address
        self._same(context, arguments, [self._get(machine, each, base) for each in signature.arguments], _HANDED[1])
        if builtin:
            return
        self._same(context, target, [stop.state[PC]] * len(target), _HANDED[0])
        if self._stack:
            depth = plus(self._stack_depth, -self._floats(signature.arguments))
            self._same(context, [depth], [machine.read(self._stack.pointer)], "the depth of the register stack")
        if kind == "call":
            found = self._get(machine, link or OnStack(-self._pushed, self._word), base)
            self._same(context, [stop.state[NEXT]], [found], "the return address")
        if not machine.is_laid_out or kind == "cut":
            return
        if kind == "call":
            offset = split(base)[1]
            if offset % self._conventions.stack_alignment:
                raise UnprovedError("the stack is not aligned at a call")
            if self._addresses.lowest_exposed < offset + signature.room:
                raise UnprovedError("a callee may overwrite the frame")
            return
        top = signature.popped - self._pushed * (kind == "jump")
        self._same(context, [plus(frame, top)], [machine.stack_top()], "the stack pointer")
        self._same(context, list(self._owed.values()), list(map(machine.read, self._owed)), "a preserved register")
        found = stop.state[PC] if kind == "return" else self._get(machine, link or OnStack(top, self._word), frame)
        self._same(context, [self._return_address], [found], "the return address")

    def _come_back(self, machine: Machine, signature: Signature, results: Sequence[Spot | Part]) -> Formula:
        """Undo what a callee may, and give the stack pointer as it was before the call."""
        base = self._base(machine, signature)
        if signature.kind == "call":
            machine.clobber(signature.preserved)
            machine.drop_stack(plus(base, signature.room))
            self._set_stack(machine, plus(base, signature.popped), self._floats(results))
        return base

    def _landings(self, signature: Signature, old: Stop, new: Stop, placed: Sequence[Machine]) -> Iterator[Resumption]:
        for label, slot in signature.landings:
            self._restore((old.state, new.state))
            for machine in placed:
                machine.drop_stack(
                    plus(self._base(machine, signature), signature.room)
                    if signature.kind == "call"
                    else machine.stack_top()
                )
                machine.clobber(0)
                self._set_stack(machine, fresh(self._word), 0)
                machine.write(continuation_register(self._backend), self._addresses.slots[slot])
            self._renew()
            yield self._resumption(label, label)


_FACETS = (
    "convention", "index", "alternates", "operation", "width", "tiles", "aborts", "cuts_to", "unwinds_to",
    "returns_twice", "may_be_tail",
)  # fmt: skip
"""The fields of exits that no pass before call lowering may change."""
_HANDED = ("the target of a call or jump", "an argument or result")
_BARRIERS = {
    "barrier": ("barrier", "load", "store", "va_start", "va_copy"),
    "fence": ("fence",),
    "volatile": ("load", "store"),
    "thread_local": ("thread_local",),
}
_GOING = ("call", "jump", "cut")


def _is_local(leaving: Exit) -> bool:
    if isinstance(leaving, Transfer):
        return leaving.call is None and leaving.leaves_at is None and bool(leaving.targets)
    return isinstance(leaving, ComputedGoto)


def _return_label(call: Transfer) -> str:
    """Emission goes by this, and not by the first target."""
    return (call.call and call.call.returns_to) or ""
