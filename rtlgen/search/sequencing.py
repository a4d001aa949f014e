"""Turning a list of steps into an entry: no value computed twice, and no live register clobbered."""

from collections import Counter
from dataclasses import replace

from rtlgen.search.entries import Entry, rename_step
from tiler.rtl.terms import INTEGER, TRUE, Term, effect_parts, leaves, substitute, variable
from tiler.rtl.usage import usage
from tiler.target.conventions import Conventions, units
from tiler.target.recognizer import Recognizer
from tiler.target.register_classes import THROUGH_MEMORY, RegisterClasses, is_move, register_classes
from tiler.target.tiles import Label, LibraryCall, Step

LIBRARY_COST = 40
LITERAL_COST = 2

# A label ends a block, which hampers every later pass.
_LABEL_COST = 2

_ENOUGH_REGISTERS = 8
"""No sequence needs more at once."""

Contents = dict[Term, Term]


def finish(draft: Entry, recognizer: Recognizer) -> Entry | None:
    """The draft, tidied and with its true cost, or None if some step is not an instruction where it stands."""
    steps = _reuse_values(draft, recognizer)
    completed = complete(draft.rtl, steps, recognizer)
    if completed is None:
        return None
    kept = [step for step, result in zip(steps, completed) if result]
    if is_move(draft.rtl) and any(_is_tied(step, recognizer) for step in kept):
        return None  # A two-address instruction needs a move first, so it cannot be one.
    if _needs_too_many_registers(kept, {address for address, _ in draft.slots}, recognizer.conventions):
        return None
    entry = replace(draft, steps=tuple(kept), cost=sum(result[1] for result in completed if result))
    if _reads_unset(entry):
        return None  # `x & 0` is zero whatever `x` holds, but the allocator needs every temporary set.
    literals = tuple(each for each in draft.literals if each[0] in entry.private_names)
    slots = tuple(each for each in draft.slots if each[0] in entry.private_names)
    return replace(entry, cost=entry.cost + LITERAL_COST * len(literals), literals=literals, slots=slots)


def _reads_unset(entry: Entry) -> bool:
    given = dict([*entry.slots, *entry.literals, *(each for step in entry.steps for each in _assignments(step))])
    return any(each.op == "temp" and each not in given for each in entry.private_names)


def _is_tied(step: Step, recognizer: Recognizer) -> bool:
    return isinstance(step, Term) and all(each.ties for each in recognizer.matches(step))


def _needs_too_many_registers(steps: list[Step], slots: set[Term], conventions: Conventions) -> bool:
    """Spill code may destroy the flags, so whatever is read while they are live must be loaded before they are set.

    Elsewhere the address of a slot needs no register of its own, since frame layout can borrow one.
    """
    registers = conventions.allocatable[INTEGER]
    if len(registers) >= _ENOUGH_REGISTERS:
        return False
    live, held = 0, set[Term]()
    for used in (usage(step) for step in reversed(steps) if isinstance(step, Term)):
        read = {each for each in used.temps_read if each.bank == INTEGER}
        held = held.difference(used.temps_written) | read if live & units(*conventions.scratch) else read - slots
        live = live & ~used.units_written | used.units_read
        if len(held) > sum(not units(each) & live for each in registers):
            return True
    return False


def complete(rtl: Term, steps: list[Step], recognizer: Recognizer) -> list[tuple[Step, int] | None] | None:
    """Each step with its clobbers and its cost; None in place of a step whose results are all dead."""
    wanted = usage(rtl)
    live_temps, live_units = set(wanted.temps_written), wanted.units_written
    live_at: dict[Term, int] = {}
    moves = _Moves(register_classes(recognizer))
    completed: list[tuple[Step, int] | None] = []
    for step in reversed(steps):
        if isinstance(step, Label):
            live_at[step.term] = live_units
            completed.append((step, _LABEL_COST))
        elif isinstance(step, LibraryCall):
            if live_units:
                return None
            completed.append((step, LIBRARY_COST) if step.result in live_temps else None)
            live_temps.update(step.arguments)
        else:
            used = usage(step)
            if used.jumps:
                live_units |= live_at.get(effect_parts(step.args[0])[1], 0)
            elif not (used.stores or used.units_written & live_units or live_temps.intersection(used.temps_written)):
                completed.append(None)
                continue
            match = recognizer.select(step, live_units)
            if match is None or (moving := moves.cost_after(step, live_units)) is None:
                return None
            completed.append((match.rtl, match.cost + moving))
            live_temps.update(used.temps_read)
            live_units = live_units & ~used.units_written | used.units_read
    conventions = recognizer.conventions
    volatile = units(*conventions.scratch) | register_classes(recognizer).file.units
    # `r := r & 0` clears a register, but would keep its old value live.
    return None if live_units & volatile & ~wanted.units_read else completed[::-1]


class _Moves:
    """The moves between register classes that steps would need. It is shown the steps from the last to the first."""

    def __init__(self, classes: RegisterClasses) -> None:
        self._classes = classes
        self._wanted: dict[Term, list[int]] = {}
        """The class that each later use of a temporary needs."""
        self._trapped: set[Term] = set()
        """The temporaries that no move could have reached since their next use, for what it would clobber."""

    def cost_after(self, step: Term, live: int) -> int | None:
        """None if a move is needed where none can go."""
        if self._classes.are_nested:
            return 0
        used, possible, cost = usage(step), self._classes.possible(step, live), 0
        if not live & self._classes.move_clobbers:
            self._trapped.clear()
        for temp in used.temps_written:
            wanted = self._wanted.pop(temp, [])
            distance = max((self._classes.distance(possible.get(temp, 0), each) for each in wanted), default=0)
            if distance and temp in self._trapped:
                return None
            cost += int(min(distance, THROUGH_MEMORY))
        for temp in used.temps_read:
            self._wanted.setdefault(temp, []).append(possible.get(temp, 0))
            self._trapped.add(temp)
        return cost


def _reuse_values(draft: Entry, recognizer: Recognizer) -> list[Step]:
    """Drop each step whose value is already at hand. Branches only go forward, so one pass is enough."""
    writes = Counter(location for step in draft.steps for location, _ in _assignments(step))
    private = set(draft.private_names)
    contents: Contents = dict(draft.literals)
    at_jumps: dict[Term, list[Contents]] = {}
    renaming: Contents = {}
    steps: list[Step] = []
    for index, step in enumerate(draft.steps):
        step = rename_step(step, renaming)
        values = [(location, substitute(value, contents)) for location, value in _assignments(step)]
        changed = -1
        if isinstance(step, Label):
            for other in at_jumps.pop(step.term, ()):
                for location in {**contents, **other}:
                    if contents.get(location) is not other.get(location):
                        contents[location] = _unknown(location, index)
            changed = 0
        elif len(values) == 1 and not usage(values[0][1]).loads:
            location, value = values[0]
            if location.op == "register" and contents.get(location) is value:
                continue
            holders = [each for each in (value, *contents) if contents.get(each, each) is value and writes[each] <= 1]
            holder = next(
                (each for each in holders if each.op == location.op == "temp" and each.bank == location.bank), None
            )
            if holder and location in private and writes[location] == 1:
                renaming[location] = holder
                continue
        if isinstance(step, Term):
            match = recognizer.select(step)
            changed = usage(step).units_written | (match.clobbers if match else 0)
            if usage(step).jumps:
                at_jumps.setdefault(effect_parts(step.args[0])[1], []).append(dict(contents))
        for location in [each for each in contents if each.op == "register" and each.register.units & changed]:
            contents[location] = _unknown(location, index)
        for location, value in values:
            is_known = not leaves(value, "memory", "undefined")
            contents[location] = value if is_known else _unknown(location, index)
        steps.append(step)
    return steps


def _unknown(location: Term, index: int) -> Term:
    return variable(f"{location}@{index}", location.width)


def _assignments(step: Step) -> list[tuple[Term, Term]]:
    """The step's writes to temporaries and registers."""
    if isinstance(step, LibraryCall):
        return [(step.result, step.meaning)]
    effects = map(effect_parts, () if isinstance(step, Label) else step.args)
    return [(place, value) for place, value, guard in effects if guard is TRUE and place.op in ("temp", "register")]
