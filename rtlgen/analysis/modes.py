"""Which alternatives of a mode stay factored, and which must be written into the instruction.

An alternative can stay behind its mode's name only if it means the same in every context. One with side
effects, one that is assigned to, and one that the normal form would merge with its surroundings cannot.
"""

from collections.abc import Iterator
from dataclasses import replace

from rtlgen.analysis.normal_form import normal_form
from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.operators import apply
from tiler.rtl.terms import TRUE, Term, make, parallel, substitute, subterms
from tiler.target.operands import Field, ModeOperand, Template


class Factoring:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._alternatives: dict[str, tuple[Constructor, ...]] = {}
        self.modes: dict[str, tuple[Constructor, ...]] = {}
        """The sets of alternatives that stayed factored, by the names that mode operands now use."""

    def factor(self, user: Constructor, settled: frozenset[Term] = frozenset()) -> Iterator[Constructor]:
        """Constructors that together mean what `user` does, and whose modes can all stay factored."""
        modes = (each for each in user.operands if isinstance(each, ModeOperand) and each.term not in settled)
        operand = next(modes, None)
        if operand is None:
            yield user
            return
        alternatives = self._alternatives_of(operand.mode)
        staying = [index for index, each in enumerate(alternatives) if self._can_stay(user, operand.term, each)]
        if staying:
            name = operand.mode if len(staying) == len(alternatives) else f"{operand.mode}{staying}"
            self.modes[name] = self._alternatives[name] = tuple(alternatives[index] for index in staying)
            operands = tuple(replace(operand, mode=name) if each is operand else each for each in user.operands)
            yield from self.factor(replace(user, operands=operands), settled | {operand.term})
        for index, alternative in enumerate(alternatives):
            if index not in staying:
                yield from self.factor(inline(user, operand, alternative), settled)

    def _alternatives_of(self, mode: str) -> tuple[Constructor, ...]:
        if mode not in self._alternatives:
            self._alternatives[mode] = tuple(each for one in self._machine.modes[mode] for each in self.factor(one))
        return self._alternatives[mode]

    def _can_stay(self, user: Constructor, mode: Term, alternative: Constructor) -> bool:
        assert alternative.value
        meaning = user.value or parallel(user.effects)
        parents = [part for part in subterms(meaning) if mode in part.args]
        if alternative.effects or any(part.op == "set" and part.args[0] is mode for part in parents):
            return False
        if any(mode in subterms(each) for each in user.effects) and user.value:
            return False
        if parents and all(part.op == "memory" for part in parents):
            return True
        word = self._machine.storage.word
        value = normal_form(substitute(alternative.value, _renaming(mode, alternative)), word)
        if value.is_constant or not (parents or meaning is mode):
            return False
        merged = normal_form(substitute(meaning, {mode: value}), word)
        return merged is substitute(normal_form(meaning, word), {mode: value})


def _renaming(mode: Term, alternative: Constructor) -> dict[Term, Term]:
    """Names for an alternative's operands that no operand of its user has."""
    terms = [each.term for each in alternative.operands]
    return {term: make(term.op, term.width, (), f"{mode.name}.{term.name}") for term in terms}


def inline(user: Constructor, operand: ModeOperand, alternative: Constructor) -> Constructor:
    assert alternative.value
    renaming = _renaming(operand.term, alternative)
    chosen = {operand.term: substitute(alternative.value, renaming)}
    text: Template = tuple(
        part if isinstance(part, str) else Field(substitute(part.term, renaming), part.style)
        for part in alternative.template
    )
    template: list[str | Field] = []
    for part in user.template:
        template.extend(text if isinstance(part, Field) and part.term is operand.term else [part])
    constraint = substitute(alternative.constraint, renaming)
    return replace(
        user,
        operands=(
            *(each for each in user.operands if each is not operand),
            *(replace(each, term=renaming[each.term]) for each in alternative.operands),
        ),
        template=tuple(template),
        effects=(
            *(substitute(each, chosen) for each in user.effects),
            *(substitute(each, renaming) for each in alternative.effects),
        ),
        value=user.value and substitute(user.value, chosen),
        constraint=constraint if user.constraint is TRUE else apply("conjoin", user.constraint, constraint),
        distinct=(*user.distinct, *((renaming[a], renaming[b]) for a, b in alternative.distinct)),
        cost=user.cost + alternative.cost,
    )
