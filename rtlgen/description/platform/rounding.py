"""Finds `rounding_mode` in the machine, once the conventions, which come last, have said where it is."""

from dataclasses import replace

from rtlgen.description.machine import Constructor, GraphLaw, Law, Machine
from tiler.rtl import floats
from tiler.rtl.terms import ROUNDING_MODE, Term, number, substitute
from tiler.rtl.usage import usage
from tiler.target.conventions import Conventions


def rounding_mode(conventions: Conventions | None) -> Term:
    return conventions.rounding.mode if conventions and conventions.rounding else number(floats.NEAREST, 2)


def with_rounding_mode(machine: Machine) -> Machine:
    conventions = machine.conventions
    found = {ROUNDING_MODE: rounding_mode(conventions)}

    def resolve(term: Term) -> Term:
        return substitute(term, found) if usage(term).units_read & ROUNDING_MODE.register.units else term

    def in_constructor(each: Constructor) -> Constructor:
        effects, value = tuple(map(resolve, each.effects)), each.value and resolve(each.value)
        return each if (effects, value) == (each.effects, each.value) else replace(each, effects=effects, value=value)

    def in_law(law: Law | GraphLaw) -> Law | GraphLaw:
        if isinstance(law, Law):
            return replace(law, implementation=resolve(law.implementation), result=resolve(law.result))
        return replace(law, steps=tuple(map(resolve, law.steps)), result=resolve(law.result))

    if conventions:
        library = tuple(replace(each, meaning=resolve(each.meaning)) for each in conventions.library)
        conventions = replace(conventions, library=library)
    return replace(
        machine,
        modes={name: tuple(map(in_constructor, alternatives)) for name, alternatives in machine.modes.items()},
        instructions=tuple(map(in_constructor, machine.instructions)),
        conventions=conventions,
        laws=tuple(map(in_law, machine.laws)),
    )
