"""Faults that show in a description's text alone. They are warnings."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.terms import Term, make, substitute, subterms
from tiler.support.diagnostics import Diagnostic


def lint(machine: Machine, instructions: Sequence[Constructor]) -> list[Diagnostic]:
    """A family gets each warning once."""
    warnings: list[Diagnostic] = []
    for constructors in (*machine.modes.values(), instructions):
        warnings += [*_unused_operands(constructors), *_twins(constructors)]
    return list(dict.fromkeys(warnings))


def _meaning(constructor: Constructor) -> list[Term]:
    return [*constructor.effects, *([constructor.value] if constructor.value else [])]


def _parts(constructor: Constructor) -> list[Term]:
    return [part for term in _meaning(constructor) for part in subterms(term)]


def _unused_operands(constructors: Sequence[Constructor]) -> Iterator[Diagnostic]:
    for constructor in constructors:
        used = set(_parts(constructor))
        for operand in constructor.operands:
            if operand.term not in used:
                message = f"the operand {operand.term.name} is in the template but not in the meaning"
                yield Diagnostic(constructor.position, message, "warning")


def _twins(constructors: Sequence[Constructor]) -> Iterator[Diagnostic]:
    seen: dict[Hashable, Constructor] = {}
    # A fence and a no-op differ in ways that an RTL does not say.
    for constructor in filter(_meaning, constructors):
        earlier = seen.setdefault(_up_to_names(constructor), constructor)
        if earlier is not constructor:
            message = (
                f"{constructor.name} cannot be told apart from {earlier.name} at {earlier.position}: "
                "they mean the same for the same operands"
            )
            yield Diagnostic(constructor.position, message, "warning")


def _up_to_names(constructor: Constructor) -> Hashable:
    """All that the recognizer sees of it, with the operands numbered in order of use."""
    operands = {each.term: each for each in constructor.operands}
    in_order = dict.fromkeys([*(part for part in _parts(constructor) if part in operands), *operands])
    numbered = {term: make(term.op, term.width, (), index) for index, term in enumerate(in_order)}
    return (
        frozenset(substitute(term, numbered) for term in (*_meaning(constructor), constructor.constraint)),
        tuple(replace(operands[term], term=new) for term, new in numbered.items()),
        frozenset(frozenset(substitute(term, numbered) for term in pair) for pair in constructor.distinct),
    )
