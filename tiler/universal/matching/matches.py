"""A match: instructions that cover some operations, and all that the model needs to know about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tiler.analysis.effects import is_marker, sole_assignment
from tiler.rtl.terms import Term, parallel
from tiler.rtl.usage import usage
from tiler.target.conventions import units
from tiler.universal.graph.function_graph import FunctionGraph, Operation


@dataclass(frozen=True, eq=False)
class Match:
    covers: tuple[Operation, ...]
    steps: tuple[Term, ...] = ()
    """Over values, each with its clobbers. A null match has none."""
    cost: int = 0
    uses: tuple[Term, ...] = ()
    defines: tuple[Term, ...] = ()
    clobbers: int = 0
    """The units of every register that it changes."""
    ties: tuple[tuple[Term, ...], ...] = ()
    """For each operand that it overwrites, the values that may fill it. If all are needed later, one is copied."""
    reads: tuple[Term, ...] = ()
    """The values inside it that have a state edge."""
    warrants: tuple[Operation, ...] = ()
    """It may fault, so it can only go where these operations would have run."""

    @property
    def overwritten(self) -> Term | None:
        """The operand whose register its one result must take."""
        is_simple = len(self.steps) == len(self.defines) == len(self.ties) == 1 and len(self.ties[0]) == 1
        return self.ties[0][0] if is_simple else None


def instructions(graph: FunctionGraph, rtl: Term) -> Iterator[Term]:
    """The RTL with its clobbers, once for each set of them that some instruction for it has."""
    flags = [each for each in usage(rtl).temps_read if each in graph.registers]
    if len({graph.registers[each] for each in flags}) == len(flags):
        seen = []
        for found in graph.backend.recognizer.matches(graph.concrete(rtl)):
            if found.clobbers not in seen:
                seen.append(found.clobbers)
                yield parallel(rtl.args + found.rtl.args[len(rtl.args) :])


def make_match(
    graph: FunctionGraph,
    covers: Sequence[Operation],
    steps: Sequence[Term],
    reads: Sequence[Term] = (),
    warrants: Sequence[Operation] = (),
) -> Match | None:
    """None unless each step is an instruction that the allocator can deal with."""
    cost, clobbers, ties = 0, 0, list[tuple[Term, ...]]()
    uses, written = dict[Term, None](), list[Term]()
    for step in steps:
        used = usage(step)
        uses.update({each: None for each in used.temps_read if each not in written})
        written += used.temps_written
        clobbers |= used.units_written | units(*(graph.registers[each] for each in written if each in graph.registers))
        if source := _copied(graph, step):
            ties.append((source,))
        elif not is_marker(step):
            priced = _price(graph, graph.concrete(step))
            if priced is None:
                return None
            cost += priced[0]
            ties += priced[1]
    wanted = [each.value for each in covers]
    return Match(
        tuple(covers),
        tuple(steps),
        cost,
        tuple(uses),
        tuple(dict.fromkeys(each for each in written if each in wanted or not all(wanted))),
        clobbers & ~graph.always,
        tuple(tie for tie in dict.fromkeys(ties) if all(each in uses for each in tie)),
        tuple(dict.fromkeys(reads)),
        tuple(warrants),
    )


def _copied(graph: FunctionGraph, step: Term) -> Term | None:
    """The source of a move to or from a particular register. It is free unless the source is needed later."""
    parts = sole_assignment(graph.concrete(step))
    if parts is None or not any(a.op == "temp" and _is_allocatable(graph, b) for a, b in (parts, parts[::-1])):
        return None
    bank_of = graph.backend.conventions.bank_of
    return parts[1] if bank_of(parts[0]) == bank_of(parts[1]) and graph.backend.recognizer.match(step) else None


def _is_allocatable(graph: FunctionGraph, term: Term) -> bool:
    return term.op == "register" and bool(term.register.units & graph.allocatable)


def _price(graph: FunctionGraph, rtl: Term) -> tuple[int, list[tuple[Term, ...]]] | None:
    recognizer = graph.backend.recognizer
    found = recognizer.match(rtl)
    if found is None:
        return None
    tied = [operand for _, operand in found.ties]
    if len(tied) != 1:
        return (found.cost, [(each,) for each in tied]) if len(set(tied)) == len(tied) else None
    commuted = (other for other in recognizer.matches(rtl) if (other.name, other.cost) == (found.name, found.cost))
    return found.cost, [tuple(dict.fromkeys(operand for other in commuted for _, operand in other.ties))]
