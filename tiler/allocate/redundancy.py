"""Removing moves, reloads and spills of values that are already where they are going.

Requires allocated code. A forward analysis finds, for each register, one other thing that it is known
to equal: another register, a constant or a spill slot.
"""

from collections.abc import Collection, Iterator

from tiler.analysis.dataflow import solve
from tiler.analysis.effects import sole_assignment
from tiler.analysis.liveness import exit_usage
from tiler.analysis.ssa import is_atom
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, leaves, substitute_reads
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

Equals = dict[Term, Term]


def remove_redundant_moves(procedure: Procedure, backend: Backend, spill_slots: Collection[str] = ()) -> None:
    """Only whole loads and stores may touch the `spill_slots`."""
    walker = _Walker(backend, spill_slots)
    arriving: dict[str, Equals] = {procedure.entry.label: {}}
    bodies: dict[str, list[Term]] = {}

    def visit(block: Block) -> Iterator[str]:
        bodies[block.label], leaving = walker.walk(block, arriving[block.label])
        for label in block.exit.successors():
            known = arriving.get(label)
            common = leaving if known is None else {k: v for k, v in known.items() if leaving.get(k) is v}
            if known is None or len(common) < len(known):
                arriving[label] = common
                yield label

    solve(procedure.reverse_postorder(), visit)
    for label, body in bodies.items():
        procedure.blocks[label].body = body


class _Walker:
    def __init__(self, backend: Backend, spill_slots: Collection[str]) -> None:
        self._recognizer, self._bank_of = backend.recognizer, backend.conventions.bank_of
        self._spill_slots = spill_slots
        self._moves: dict[Term, tuple[Term, ...] | None] = {}

    def walk(self, block: Block, arriving: Equals) -> tuple[list[Term], Equals]:
        equals, body = dict(arriving), []
        for rtl in block.body:
            used = usage(rtl)
            move = self._moves[rtl] if rtl in self._moves else self._moves.setdefault(rtl, self._as_move(rtl))
            if move:
                destination, source = move
                value = equals.get(source, source)
                if equals.get(destination, destination) is value or equals.get(destination) is source:
                    continue
            body.append(self._from_registers(rtl, equals) if used.loads and self._spill_slots else rtl)
            if used.units_written and equals:
                equals = _surviving(equals, used.units_written)
            if used.stores and self._spill_slots:
                written = [each.args[0] for each in rtl.args]
                equals = {register: other for register, other in equals.items() if other not in written}
            if move and destination.op == "memory":
                if source.op == "register":
                    equals[source] = destination
            elif move and not usage(value).units_read & used.units_written:
                equals[destination] = value
        return body, _surviving(equals, exit_usage(block.exit).units_written)

    def _as_move(self, rtl: Term) -> tuple[Term, ...] | None:
        parts = sole_assignment(rtl)
        if parts is None or parts[1].op == "undefined":
            return None
        destination, source = parts
        if self._is_spill_slot(destination):
            return parts if source.op == "register" else None
        bank = self._bank_of(destination)
        if source.op == "register":
            return parts if bank and bank == self._bank_of(source) else None
        is_fixed = source.is_constant or (source.op == "add" and is_atom(source))
        return parts if bank and (is_fixed or self._is_spill_slot(source)) else None

    def _is_spill_slot(self, term: Term) -> bool:
        address = term.args[0] if term.op == "memory" else term
        return address is not term and address.op == "add" and address.args[1].name in self._spill_slots

    def _from_registers(self, rtl: Term, equals: Equals) -> Term:
        """Read a register in place of a slot whose value it has."""
        loads = leaves(rtl, "memory")
        holders = {other: register for register, other in equals.items() if other in loads}
        if holders and self._recognizer.match(changed := substitute_reads(rtl, holders)):
            return changed
        return rtl


def _surviving(equals: Equals, units: int) -> Equals:
    return {
        register: other
        for register, other in equals.items()
        if not register.register.units & units and not (other.op == "register" and other.register.units & units)
    }
