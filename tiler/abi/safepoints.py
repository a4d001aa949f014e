"""Safepoint insertion: puts an activation where the run-time interface can see it.

Requires a procedure straight from lowering. Leaves every variable that is live across a safepoint
stored before it and loaded after it, so that a collector may change the variable and later passes need
not know. Leaves no slot more aligned than the stack.
"""

from collections import defaultdict
from dataclasses import replace

from tiler.analysis.liveness import live_temps, parameter_temps
from tiler.rtl.exits import Call
from tiler.rtl.graph import Block, Procedure, Slot
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, frame, late, leaves, memory, number, signed, slot_address, substitute
from tiler.rtl.usage import usage
from tiler.target.backend import Backend


def expose_activations(procedure: Procedure, backend: Backend) -> None:
    procedure.frame.variable_count = len(procedure.variables)
    procedure.frame.stack_labels = [_stack_label(procedure, address) for address in procedure.stack_labels]
    _realign_slots(procedure, backend)
    safepoints = {
        block: call
        for block in procedure.blocks.values()
        if isinstance(call := block.exit, Call) and procedure.is_safepoint(call)
    }
    if safepoints:
        _VariableSaver(procedure, backend, safepoints).run()
    if procedure.all_safepoints and procedure.continuations and len(safepoints) > 1:
        _number_calls(procedure, list(safepoints), backend.storage.word)


def _number_calls(procedure: Procedure, blocks: list[Block], word: int) -> None:
    """A continuation does not tell at which call its activation is suspended, so keep that in the frame."""
    procedure.frame.current_call = slot = procedure.new_slot(word // 8, word // 8)
    for index, block in enumerate(blocks, 1):
        assert isinstance(block.exit, Call)
        block.body.append(assign(memory(slot_address(slot, word), word), number(index, word)))
        block.exit = replace(block.exit, number=index)


def _stack_label(procedure: Procedure, address: Term) -> tuple[str, int, int]:
    (slot,) = leaves(address, "late")
    zero = number(0, address.width)
    offset = simplify(substitute(address, {slot: zero, frame(address.width): zero}))
    return slot.name, procedure.slots[slot.name].alignment, signed(offset.value, offset.width)


def _realign_slots(procedure: Procedure, backend: Backend) -> None:
    """Give each slot that the stack cannot align some slack, and round its address up on entry."""
    word, natural = backend.storage.word, backend.conventions.stack_alignment
    replacements: dict[Term, Term] = {}
    rounding = []
    for name, (size, alignment) in procedure.slots.items():
        if alignment > natural:
            procedure.slots[name] = Slot(size + alignment - natural, natural)
            aligned = procedure.new_temp(word)
            end = apply("add", slot_address(name, word), number(alignment - 1, word))
            rounding.append(assign(aligned, apply("and", end, number(-alignment, word))))
            replacements[slot_address(name, word)] = aligned
            replacements[late(name, word)] = apply("sub", aligned, frame(word))
    if rounding:
        for block in procedure.blocks.values():
            block.body = [substitute(rtl, replacements) for rtl in block.body]
            block.exit = block.exit.rewritten(lambda term: substitute(term, replacements))
        procedure.entry.body[:0] = rounding


class _VariableSaver:
    def __init__(self, procedure: Procedure, backend: Backend, safepoints: dict[Block, Call]) -> None:
        self.procedure, self.backend, self.safepoints = procedure, backend, safepoints
        self.numbers = {variable: index for index, variable in enumerate(procedure.variables)}
        self.slots: dict[Term, str] = {}

    def run(self) -> None:
        live_in, _ = live_temps(self.procedure)
        reloaded: dict[str, set[Term]] = defaultdict(set)
        for call in self.safepoints.values():
            reloaded.update((label, self.numbers.keys() & live_in[label]) for label in call.successors())
        awaited = self._awaited(reloaded)
        for block in self.procedure.blocks.values():
            successors = block.exit.successors()
            # A continuation may also be reached by edges that are no safepoints, and they must save for it too.
            saved = {variable for label in successors for variable in reloaded[label]}
            self._save(block, reloaded[block.label], saved)
            exposed = saved | awaited[block.label]
            # On a way in that passes no call that returns twice, a collector must not find an old pointer.
            stale = {variable for label in successors for variable in awaited[label]} - exposed
            block.body += (assign(home, number(0, home.width)) for home in map(self._home, self._in_order(stale)))
            if exposed and isinstance(block.exit, Call):
                slots: list[str | None] = [None] * len(self.numbers)
                for variable in self._in_order(exposed):
                    slots[self.numbers[variable]] = self._slot(variable)
                block.exit = replace(block.exit, saved_variables=tuple(slots))

    def _awaited(self, reloaded: dict[str, set[Term]]) -> dict[str, set[Term]]:
        """By block, the variables that the second return of an earlier call would load. They count as live."""
        awaited: dict[str, set[Term]] = defaultdict(set)
        for call in self.safepoints.values():
            if call.returns_twice and call.returns_to:
                variables, waiting = reloaded[call.returns_to], [call.returns_to]
                while waiting:
                    if not variables <= awaited[label := waiting.pop()]:
                        awaited[label] |= variables
                        waiting += self.procedure.blocks[label].exit.successors()
        return awaited

    def _save(self, block: Block, loaded: set[Term], saved: set[Term]) -> None:
        written = {temp for rtl in block.body for temp in usage(rtl).temps_written}
        unchanged = loaded - written - set(parameter_temps(block))
        block.body[:0] = map(self._load, self._in_order(loaded))
        block.body += map(self._store, self._in_order(saved - unchanged))

    def _in_order(self, variables: set[Term]) -> list[Term]:
        return sorted(variables, key=self.numbers.__getitem__)

    def _load(self, variable: Term) -> Term:
        home = self._home(variable)
        return assign(variable, home if home.width == variable.width else apply("lobits", home, width=variable.width))

    def _store(self, variable: Term) -> Term:
        home = self._home(variable)
        return assign(home, variable if home.width == variable.width else apply("zx", variable, width=home.width))

    def _home(self, variable: Term) -> Term:
        name = self._slot(variable)
        return memory(slot_address(name, self.backend.storage.word), 8 * self.procedure.slots[name].size)

    def _slot(self, variable: Term) -> str:
        if variable not in self.slots:
            size = max(1, (1 << (variable.width - 1).bit_length()) // 8)
            self.slots[variable] = self.procedure.new_slot(size, min(size, self.backend.conventions.stack_alignment))
        return self.slots[variable]
