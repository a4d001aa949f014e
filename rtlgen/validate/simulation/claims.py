"""Invariants at the points where the two sides stand together, and the check that an arrival keeps one.

A claim gives each live location of each side a formula, over older variables and variables of its own. It says that
some values of its own variables make all those formulas true. An arrival must name such values.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from rtlgen.validate.deciding.prover import Context, Prover
from rtlgen.validate.deciding.samples import look_alike
from rtlgen.validate.symbolic.formulas import Formula, fresh
from rtlgen.validate.symbolic.machine import Cell, Machine, State
from rtlgen.validate.symbolic.memory import Substitution, changes

OLD, NEW = 0, 1
Location = tuple[int, Hashable]
"""A side, and a key of its states."""


@dataclass(eq=False)
class Arrival:
    context: Context
    states: tuple[State, State]
    machine: Machine
    birth: int = 0
    """If it has come round a loop, that of the claim from which it set out."""
    _read: dict[tuple[Location, int], Formula] = field(default_factory=dict)

    def held(self, location: Location, width: int) -> Formula:
        """The same each time. What the new side has not set holds some value."""
        side, key = location
        found = self.states[side].get(key)
        if found is not None and found.width == width and found.op != "undefined":
            return found
        if (location, width) not in self._read:
            found = self.machine.held(self.states[side], key, width)
            self._read[location, width] = fresh(width) if side == NEW and found.op == "undefined" else found
        return self._read[location, width]


@dataclass(eq=False)
class Claim:
    states: tuple[State, State]
    basis: Context
    """Its facts are older than the claim, so an arrival has them if its context extends this one."""
    birth: int
    """The claim's own variables are newer than this serial number."""
    witnesses: dict[Formula, Callable[[Arrival], Formula]] = field(default_factory=dict)
    """How to find each of those in an arrival. Blurred memory counts as one."""
    facts: dict[Hashable, Formula] = field(default_factory=dict)
    assumed: list[Formula] = field(default_factory=list)
    """Facts that are true for other reasons, and mention none of its own variables."""

    def breaches(
        self, arrival: Arrival, prover: Prover, is_early: bool = False
    ) -> tuple[list[Location], list[Hashable]]:
        """The locations that do not hold at an arrival which extends the basis, or else the facts that do not."""
        values = {variable: witness(arrival) for variable, witness in self.witnesses.items()}
        arrival.machine.addresses.publish(values.values())
        for variable, value in list(values.items()):
            if variable.op == "blur" and not self._is_blurred(value, variable):
                values[variable] = fresh(variable.width)
        there, context = Substitution(values), arrival.context
        locations: list[Location] = [
            (OLD, key) for key in arrival.states[OLD] if isinstance(key, Cell) and key not in self.states[OLD]
        ]
        doubts: dict[Location, tuple[Formula, Formula]] = {}
        for side, state in enumerate(self.states):
            for key, claimed in state.items():
                if claimed.newest >= self.birth or claimed is not arrival.states[side].get(key):
                    supposed, actual = there(claimed), arrival.held((side, key), claimed.width)
                    if supposed is not actual:
                        doubts[side, key] = (supposed, actual) if side == NEW else (actual, supposed)
        if is_early:
            # An early trip that plainly breaks the claim need not trouble the solver.
            for (side, key), pair in doubts.items():
                claimed = self.states[side][key]
                signs = claimed.newest < self.birth or claimed.op == "blur", not look_alike(*pair)
                locations += [(side, key)] * (all if prover.is_patient else any)(signs)
        locations = locations or [each for each, pair in doubts.items() if not prover.refines(context, *pair)]
        if locations:
            return locations, []
        context = context if arrival.birth else context.given(*self.assumed)
        return locations, [name for name, fact in self.facts.items() if not prover.holds(context, there(fact))]

    def _is_blurred(self, memory: Formula, blurred: Formula) -> bool:
        changed = changes(memory, blurred.args[0])
        return (
            changed is not None and changed <= blurred.value and all(each.base.newest < self.birth for each in changed)
        )
