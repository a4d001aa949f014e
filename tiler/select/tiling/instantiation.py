"""Turning a tile's steps into instructions, for given operands."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from tiler.rtl.exits import Branch, Goto, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, TRUE, Term, effect_parts, leaves, substitute, subterms, symbol, with_args
from tiler.rtl.usage import usage
from tiler.select.tiling.cursor import Cursor
from tiler.support.diagnostics import InputError, error
from tiler.target.backend import Backend
from tiler.target.recognizer import without_clobbers
from tiler.target.tiles import Label, LibraryCall, Step, Tile


class Plan(NamedTuple):
    """What every use of a tile needs to know about it."""

    tile: Tile
    result: Term | None
    operands: tuple[Term, ...]
    """The temporaries that the specification reads, by number."""
    steps: tuple[tuple[Step, int], ...]
    """Each step without its clobbers, and the units that are live after it."""
    private: tuple[Term, ...]
    """The temporaries that each use makes afresh."""
    labels: tuple[Term, ...]
    scratch: int
    """The units that the steps set and the specification does not."""
    reads: Counter[Term]
    """How often the steps read each temporary."""


class Unrecognized(NamedTuple):
    """A step that its constants turned into something other than an instruction."""

    rtl: Term
    live: int


def missing_tile(name: str, procedure: Procedure, backend: Backend) -> InputError:
    uses = [procedure.first_uses[part] for part in name.split(".") if part in procedure.first_uses]
    message = f"{procedure.source_name or procedure.name} needs the tile {name}, which the back end for {backend.name}"
    message += f" lacks; `rtlgen explain {shlex.quote(backend.origin or backend.name)} {name}` says why"
    return error(uses[0] if uses else procedure.position, message)


def lacking(rtl: Term, live: int, procedure: Procedure, backend: Backend, circumstance: str = "") -> InputError:
    """For an RTL that ought to take an instruction or a few, but that none can do with these units live."""
    kept = [str(each) for each in backend.conventions.scratch if each.register.units & live]
    message = f"{procedure.source_name or procedure.name} needs `{without_clobbers(rtl)}`, and {backend.name} has no "
    message += f"instructions that do it{circumstance}" + f" and spare {', '.join(kept)}" * bool(kept)
    return error(procedure.position, message)


@cache
def plan_of(tile: Tile) -> Plan:
    wanted = usage(without_clobbers(tile.specification))
    steps: list[tuple[Step, int]] = []
    terms: list[Term] = []
    live, written = wanted.units_written, 0
    live_at: dict[Term, int] = {}
    for step in reversed(tile.steps):
        if isinstance(step, Term):
            step = without_clobbers(step)
            terms.append(step)
            live |= live_at.get(effect_parts(step.args[0])[1], 0)
        elif isinstance(step, LibraryCall):
            terms += [step.result, *step.arguments]
        else:
            live_at[step.term] = live
        steps.append((step, live))
        if isinstance(step, Term):
            written |= usage(step).units_written
            live = live & ~usage(step).units_written | usage(step).units_read
    reads = Counter(part for term in terms for part in subterms(term) if part.op == "temp")
    given = {*leaves(tile.specification, "temp"), *(each for each, _ in (*tile.slots, *tile.literals))}
    return Plan(
        tile,
        next(iter(wanted.temps_written), None),
        tuple(sorted(wanted.temps_read, key=lambda each: each.index)),
        tuple(reversed(steps)),
        tuple(each for each in reads if each not in given),
        tuple(step.term for step in tile.steps if isinstance(step, Label)),
        written & ~wanted.units_written,
        reads,
    )


def instantiate_steps(
    plan: Plan, bindings: Mapping[Term, Term], live: int, procedure: Procedure, backend: Backend, insist: bool = False
) -> list[Step | Unrecognized] | None:
    """The steps as instructions that spare the `live` units. None if some step is not one, unless we insist."""
    if plan.private or plan.labels:
        bindings = {
            **bindings,
            **{each: procedure.new_temp(each.width, each.bank) for each in plan.private},
            **{each: symbol(procedure.new_name(), each.width) for each in plan.labels},
        }
    select = backend.recognizer.select
    done: list[Step | Unrecognized] = []
    for step, needed in plan.steps:
        if isinstance(step, Label):
            done.append(Label(bindings[step.term]))
        elif isinstance(step, LibraryCall):
            arguments = tuple(substitute(each, bindings) for each in step.arguments)
            done.append(LibraryCall(step.symbol, bindings[step.result], arguments, step.meaning))
        elif (rtl := simplify(literal := substitute(step, bindings))).args:
            # A step may spell an operator the long way because the machine lacks the short one.
            match = select(rtl, live | needed) or select(fold_constants(literal), live | needed)
            if match is None and not insist:
                return None
            done.append(match.rtl if match else Unrecognized(rtl, live | needed))
    return done


def fold_constants(term: Term) -> Term:
    return simplify(term) if term.is_constant else with_args(term, tuple(map(fold_constants, term.args)))


def write_step(step: Step, cursor: Cursor, labels: Sequence[Term], word: int) -> None:
    """Add a step at the cursor. A jump to one of the `labels` becomes an edge of the flow graph."""
    if isinstance(step, Label):
        cursor.fall_into(step.term.name)
    elif isinstance(step, LibraryCall):
        cursor.call(symbol(step.symbol, word), tuple(map(_passed, step.arguments)), (_passed(step.result),))
    elif labels and (parts := effect_parts(step.args[0]))[0].op == "pc" and parts[1] in labels:
        assert len(step.args) == 1, f"a branch has other effects: {step}"
        _, target, guard = parts
        following = cursor.procedure.new_name()
        cursor.finish(Goto(target.name) if guard is TRUE else Branch(guard, target.name, following))
        cursor.start(following)
    else:
        cursor.emit(step)


def _passed(term: Term) -> Value:
    return Value(term, "float" if term.op == "temp" and term.bank == FLOAT else "")
