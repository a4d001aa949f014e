"""Establishment: finding entries of the pool that together put a given value in a given place.

A goal is covered by an entry whose inputs are themselves established, and a value is brought from where
it can be computed to where it is wanted along the data-movement graph.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.description.machine import GraphLaw
from rtlgen.search.constants import Relocator
from rtlgen.search.entries import Entry, fresh, place_of, rename_step
from rtlgen.search.matching import match_goal
from rtlgen.search.pool import Pool, key_of
from rtlgen.search.sequencing import LITERAL_COST, finish
from tiler.rtl.matching import Bindings
from tiler.rtl.operators import apply
from tiler.rtl.simplify import negate
from tiler.rtl.terms import (
    BOOL,
    FLOAT,
    INTEGER,
    Term,
    assign,
    effect_parts,
    leaves,
    parallel,
    substitute,
    temp,
    with_args,
)
from tiler.rtl.usage import usage
from tiler.target.tiles import Label, Step


@dataclass(frozen=True)
class Plan:
    """An entry, with its constants filled in, and a plan or a ready location for each of its inputs."""

    entry: Entry
    inputs: "tuple[tuple[Term, Plan | Term], ...]"
    cost: int


def _cost(plan: Plan | Term) -> int:
    return plan.cost if isinstance(plan, Plan) else 0


class Planner:
    """Plans against one state of the pool."""

    def __init__(self, pool: Pool, machine: InstructionSet, graphs: Sequence[GraphLaw], relocator: Relocator) -> None:
        self._pool, self._machine, self._graphs, self._relocator = pool, machine, graphs, relocator
        self._direct: dict[Term, Plan | None] = {}
        self._filled: dict[tuple[Entry, tuple[Term, ...]], Entry | None] = {}

    def implement(self, statements: Sequence[Term | Label], draft: Entry) -> Entry | None:
        """Establish each statement in turn. `draft` says what they then implement, and by which law."""
        code = _Code(draft)
        for statement in statements:
            if isinstance(statement, Label):
                code.steps.append(statement)
            elif plan := self.plan(statement):
                code.steps += code.emit(plan, effect_parts(statement.args[0])[0])
            else:
                return None
        return finish(code.entry(), self._machine.recognizer)

    def plan(self, goal: Term) -> Plan | None:
        location, value, _ = effect_parts(goal.args[0])
        if location.op in ("memory", "pc") or len(goal.args) > 1:
            return self._plan_directly(goal)
        plan = self.value(place_of(location), value)
        if not isinstance(plan, Term):
            return plan
        move = self._pool.move_within(place_of(location), plan) if location.op == "temp" else None
        return Plan(move, ((move.value, plan),), move.cost) if move else None

    def value(self, place: Term, value: Term) -> Plan | Term | None:
        """The cheapest way to have `value` in `place`: a plan, or the location that holds it already."""
        best: Plan | Term | None = None
        for source, route in self._pool.routes_to(place).items():
            plan: Plan | Term | None = None
            if value.op == "number" and self._banks(source, place) == (FLOAT, INTEGER):
                continue  # It would come from a literal, which later passes can neither share nor fold.
            if self._holds(source, value):
                plan = value
            elif source.op == "temp" or self._pool.can_compute_in(source, source is place):
                plan = self._plan_directly(assign(source, value))
            if plan is not None:
                for move in route:
                    plan = Plan(move, ((move.value, plan),), _cost(plan) + move.cost)
                if best is None or _cost(plan) < _cost(best):
                    best = plan
        return best

    def _banks(self, *places: Term) -> tuple[str | None, ...]:
        return tuple(map(self._machine.conventions.bank_of, places))

    def _holds(self, place: Term, value: Term) -> bool:
        if place.op == "register":
            return value is place
        return value.width == place.width and self._machine.conventions.bank_of(value) == place.bank

    def _plan_directly(self, goal: Term) -> Plan | None:
        if goal not in self._direct:
            self._direct[goal] = None  # A law must not be used to establish its own result.
            plans = list(self._covers(goal)) or self._graph_plans(goal)
            self._direct[goal] = min(plans, key=_cost, default=None)
        return self._direct[goal]

    def _covers(self, goal: Term) -> Iterator[Plan]:
        location, value, _ = effect_parts(goal.args[0])
        if location.op == "temp" and location.bank == FLOAT and value.op == "number":
            holder = fresh(location)
            yield Plan(Entry(goal, (assign(location, holder),), 0, literals=((holder, value),)), (), LITERAL_COST)
        key = key_of(goal)
        keys = dict.fromkeys([key, (key[0], "constant"), (key[0], "sx")] if value.is_constant else [key])
        for entry in (each for key in keys for each in self._pool.matching(key)):
            if entry.companions == frozenset(goal.args[1:]):
                for bindings in match_goal(entry.rtl.args[0], goal.args[0]):
                    if plan := self._apply(entry, bindings):
                        yield plan

    def _graph_plans(self, goal: Term) -> Iterator[Plan]:
        location = effect_parts(goal.args[0])[0]
        for law in self._graphs if len(goal.args) == 1 and location.op in ("temp", "pc") else ():
            for bindings in match_goal(law.result.args[0], goal.args[0]):
                if entry := self._apply_graph(law, bindings, goal):
                    yield Plan(entry, (), entry.cost)

    def _apply(self, entry: Entry, bindings: Bindings) -> Plan | None:
        constants = {name: term for name, term in bindings.items() if name.op == "parameter" and name is not term}
        key = (entry, tuple(constants.values()))
        if key not in self._filled:
            self._filled[key] = self._fill_constants(entry, constants) if constants else entry
        filled = self._filled[key]
        if filled is None:
            return None
        is_jump = entry.destination.op == "pc" and not entry.companions
        if is_jump and entry.value.op == "temp" and bindings[entry.value].op == "parameter":
            return None  # A jump to a label is one instruction, since no register is kept free for it.
        inputs = []
        for name, term in bindings.items():
            if name.op != "parameter":
                may_set = name is term or self._pool.is_disposable(name)
                plan = self.value(place_of(name), term) if may_set else None
                if plan is None:
                    return None
                inputs.append((name, plan))
        return Plan(filled, tuple(inputs), filled.cost + sum(_cost(plan) for _, plan in inputs))

    def _fill_constants(self, entry: Entry, constants: Bindings) -> Entry | None:
        def encode(term: Term) -> Term:
            if term.is_constant:
                return self._relocator.encodable(substitute(term, constants))
            return with_args(term, tuple(map(encode, term.args)))

        steps = tuple(encode(step) if isinstance(step, Term) else step for step in entry.steps)
        draft = Entry(encode(entry.rtl), steps, 0, entry.slots, entry.literals, entry.laws)
        return finish(draft, self._machine.recognizer)

    def _apply_graph(self, law: GraphLaw, bindings: Bindings, goal: Term) -> Entry | None:
        """A graph law's variables may stand for conditions, which no place holds, so it is applied on demand."""
        destination = effect_parts(goal.args[0])[0]
        for name in leaves(parallel(law.steps), "variable", "parameter"):
            if name not in bindings:
                is_like_result = destination.op == "temp" and destination.width == name.width
                like = destination if is_like_result else temp(0, name.width, INTEGER)
                bindings[name] = fresh(name if name.op == "parameter" else like)
        # The opposite of a comparison is often another comparison.
        opposites = {apply("not", name): negate(term) for name, term in bindings.items() if name.width == BOOL}
        steps = [substitute(step, bindings | opposites) for step in law.steps]
        statements = [Label(step) if step.op == "parameter" else step for step in steps]
        return self.implement(statements, Entry(goal, (), 0, laws=(law.name,)))


class _Code:
    """The steps of plans, with fresh names, and all that their entries bring along."""

    def __init__(self, draft: Entry) -> None:
        self._draft = draft
        self.steps: list[Step] = []
        self._used: list[Entry] = []

    def emit(self, plan: Plan, destination: Term) -> list[Step]:
        entry = plan.entry
        renaming = {each: fresh(each) for each in entry.private_names}
        if entry.destination.op == "temp":
            renaming[entry.destination] = destination
        early: list[Step] = []
        late: list[list[Step]] = []
        for name, source in plan.inputs:
            if isinstance(source, Term):
                renaming[name] = source
            elif name.op == "temp":
                renaming[name] = fresh(name)
                early += self.emit(source, renaming[name])
            else:
                # Fixed registers are set last, when nothing is left to compute that might disturb them.
                steps = self.emit(source, name)
                first = next(i for i, step in enumerate(steps) if isinstance(step, Term) and usage(step).units_written)
                early += steps[:first]
                late.append(steps[first:])
        self._used.append(entry.renamed(renaming))
        setting = [step for steps in sorted(late, key=len, reverse=True) for step in steps]
        return early + setting + [rename_step(step, renaming) for step in entry.steps]

    def entry(self) -> Entry:
        parts = [*self._used, self._draft]
        return Entry(
            self._draft.rtl,
            tuple(self.steps),
            0,
            tuple(slot for part in parts for slot in part.slots),
            tuple(literal for part in parts for literal in part.literals),
            tuple(dict.fromkeys(law for part in parts for law in part.laws)),
        )
