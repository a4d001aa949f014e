"""Finding laws that no search could ever apply."""

from rtlgen.description.machine import GraphLaw, Law, Machine
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, is_described, parallel, subterms


def unreachable_laws(machine: Machine, shared: list[Law | GraphLaw]) -> list[Law | GraphLaw]:
    """The machine's own laws whose left side needs an operator that no instruction and no other law provides."""
    constructors = [*machine.instructions, *(each for mode in machine.modes.values() for each in mode)]
    meanings = [each.value or parallel(each.effects) for each in constructors]
    meanings += [routine.meaning for routine in (machine.conventions.library if machine.conventions else ())]
    available = {op for meaning in meanings for op in _operators(meaning) | _operators(simplify(meaning))}
    # The generator derives comparisons from tests of flags, and standard operators from described ones.
    available |= {part.op for meaning in meanings for part in _definitions(meaning)}
    waiting = [*shared, *machine.laws]
    while ready := [law for law in waiting if _needs(law) <= available]:
        available.update(*(_operators(law.result) for law in ready))
        waiting = [law for law in waiting if law not in ready]
    return [law for law in waiting if law in machine.laws]


def _needs(law: Law | GraphLaw) -> set[str]:
    return _operators(law.implementation if isinstance(law, Law) else parallel(law.steps))


def _operators(term: Term) -> set[str]:
    return {part.op for part in subterms(term) if part.args and not part.is_constant}


def _definitions(term: Term) -> list[Term]:
    return [inner for part in subterms(term) if is_described(part) for inner in subterms(part.body)]
