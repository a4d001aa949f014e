"""Operands that are settled before the search, which has no use for a choice there.

The compiler uses one of a file of condition registers, as it would use flags, and links every call in the return
address. A branch that takes its condition as a number becomes one instruction for each condition.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FALSE, Term, effect_parts, leaves, number, parallel, substitute
from tiler.target.conventions import Conventions
from tiler.target.match import Writer
from tiler.target.operands import ConstantOperand, Field, RegisterOperand
from tiler.target.storage import Storage

_WIDEST_MASK = 6


def with_fixed_operands(machine: Machine, conventions: Conventions) -> Machine:
    def fixed(constructors: Iterable[Constructor]) -> tuple[Constructor, ...]:
        named = (
            _naming(each, _registers(each, machine.storage.word, conventions) | masks, machine.storage)
            for each in constructors
            for masks in _condition_masks(each, conventions)
        )
        return tuple(filter(None, named))

    modes = {name: fixed(each) for name, each in machine.modes.items()}
    return replace(machine, instructions=fixed(machine.instructions), modes=modes)


def _condition_masks(constructor: Constructor, conventions: Conventions) -> list[dict[Term, Term]]:
    """Each value of the small constants that say how the flags are tested."""
    masks = [
        each.term
        for each in constructor.operands
        if isinstance(each, ConstantOperand) and not each.signed and each.term.width <= _WIDEST_MASK
        if any(_tests_flags(effect_parts(one)[2], each.term, conventions) for one in constructor.effects)
    ]
    if sum(each.width for each in masks) > _WIDEST_MASK:
        return [{}]
    values = ([number(value, each.width) for value in range(1 << each.width)] for each in masks)
    return [dict(zip(masks, chosen)) for chosen in product(*values)]


def _tests_flags(guard: Term, mask: Term, conventions: Conventions) -> bool:
    return mask in leaves(guard, "parameter") and any(each in conventions.scratch for each in leaves(guard, "register"))


def _registers(constructor: Constructor, word: int, conventions: Conventions) -> dict[Term, Term]:
    jumps = leaves(parallel(constructor.effects), "pc")
    links = [place for place, value, _ in map(effect_parts, constructor.effects) if jumps and leaves(value, "next")]
    chosen = {}
    for operand in constructor.operands:
        if isinstance(operand, RegisterOperand):
            scratch = conventions.scratch if operand.term.width < word else ()
            wanted = (conventions.return_address,) if operand.term in links else scratch
            if register := next((each for each in operand.registers if each in wanted), None):
                chosen[operand.term] = register
    return chosen


def _naming(original: Constructor, chosen: dict[Term, Term], storage: Storage) -> Constructor | None:
    """None if the instruction does not allow these operands."""
    if not chosen:
        return original
    effects = tuple(substitute(each, chosen) for each in original.effects)
    written = [place for place, _, _ in map(effect_parts, effects) if place in chosen.values()]
    pairs = [(chosen.get(first, first), chosen.get(second, second)) for first, second in original.distinct]
    constraint = simplify(substitute(original.constraint, chosen))
    if constraint is FALSE or len(set(written)) < len(written) or any(first is second for first, second in pairs):
        return None
    barred = {*pairs, *(pair[::-1] for pair in pairs)}
    return replace(
        original,
        operands=tuple(
            replace(each, registers=tuple(one for one in each.registers if (each.term, one) not in barred))
            if isinstance(each, RegisterOperand)
            else each
            for each in original.operands
            if each.term not in chosen
        ),
        template=tuple(_filled(each, chosen, storage) for each in original.template),
        constraint=constraint,
        effects=effects,
        value=original.value and substitute(original.value, chosen),
        distinct=tuple(pair for pair in original.distinct if pair in pairs),
    )


def _filled(part: str | Field, chosen: dict[Term, Term], storage: Storage) -> str | Field:
    if isinstance(part, str) or not any(each in chosen for each in leaves(part.term, "variable", "parameter")):
        return part
    field = replace(part, term=simplify(substitute(part.term, chosen)))
    return field if field.term.args else Writer(storage, {}).text((field,), {}, str)
