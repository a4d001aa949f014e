"""Proving that decoding undoes encoding: all legal operands have a disjunct whose fields give them back.

The proof is factored as the description is. An instruction is proved for any value of an attribute, and an alternative
for any instruction.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import product

from rtlgen.encoding.functions import Values, folded, holds, sliced, unknowns
from rtlgen.encoding.layouts import Variant, membership
from rtlgen.encoding.patterns import Context, Disjunct, fault, numbers, renamed
from rtlgen.proof.cache import ProofCache, recall_or_decide
from rtlgen.proof.expressions import Translator, Unknowns
from rtlgen.proof.formulas import all_of, implies
from tiler.rtl.operators import apply
from tiler.rtl.terms import FALSE, TRUE, Op, Term, next_address, number, pc, signed, substitute
from tiler.target.operands import ConstantOperand, RegisterOperand

_MOST_ENUMERATED = 1024
_FARTHEST = 1 << 30
"""How far away a label with no stated reach is taken to be."""


def joined_by(op: Op, conditions: Iterable[Term]) -> Term:
    return reduce(lambda first, second: apply(op, first, second), conditions, TRUE if op == "conjoin" else FALSE)


@cache
def counterexample(premise: Term, goal: Term, proofs: ProofCache | None) -> Values | bool:
    """Values of the leaves that make the premise true and the goal false, or else whether there are surely none."""
    names = Unknowns()
    translator = Translator(names, names.input, lambda address, width, reached: names.fresh(width))
    assumed, wanted = (all_of(*translator.meaning(each)) for each in (premise, goal))
    proved, _, refutation = recall_or_decide(implies(assumed, wanted), proofs)
    return proved if refutation is None else {leaf: refutation.get(e.name, 0) for leaf, e in names.inputs.items()}


class RoundTripProver:
    def __init__(self, word: int, alignment: int, proofs: ProofCache | None) -> None:
        self._word, self._alignment, self._proofs = word, alignment, proofs
        self._seen: set[object] = set()

    def prove(self, variant: Variant, sizes: tuple[int, int], admitted: tuple[int, ...] | None = None) -> None:
        """Raises InputError. `sizes` are the least and the most that the whole instruction has.

        A mode's user may admit only some of its conjunctions, and then those must be enough.
        """
        has_label = any(isinstance(each, ConstantOperand) and each.is_label for each in variant.operands.values())
        if (key := (variant, has_label and sizes, admitted)) in self._seen:
            return
        self._seen.add(key)
        choices: dict[tuple[int, ...], list[Disjunct]] = {}
        for index, conjunction in enumerate(variant.conjunctions):
            if admitted is None or index in admitted:
                choices.setdefault(conjunction.choices, []).append(conjunction.disjuncts[-1])
        inner = [tuple(sorted({row[place] for row in choices})) for place in range(len(variant.modes))]
        if len(choices) < max(math.prod(map(len, inner)), 1) and all(each.pattern for each in variant.constructors):
            raise fault(variant.constructor, "never holds" + ", for some alternative of its modes" * bool(inner))
        for mode, used in zip(variant.modes.values(), inner) if choices else ():
            self.prove(mode, sizes, used)
        for disjuncts in map(tuple, choices.values()):
            if (disjuncts, key[1]) not in self._seen:
                self._seen.add((disjuncts, key[1]))
                self._cover(disjuncts, sizes)

    def _cover(self, disjuncts: Sequence[Disjunct], sizes: tuple[int, int]) -> None:
        context = disjuncts[0].context
        guards = [list(self._guards(each)) for each in disjuncts]
        common = [each for each in guards[0] if all(each in others for others in guards)]
        rest = [[each for each in own if each not in common] for own in guards]
        if all(rest):
            common.append(joined_by("disjoin", (joined_by("conjoin", own) for own in rest)))
        for goal in common:
            for size in dict.fromkeys(sizes) if next_address(self._word) in unknowns(goal) else (0,):
                after = apply("add", pc(self._word), number(size, self._word))
                self._require(substitute(goal, {next_address(self._word): after}), context)

    def _guards(self, disjunct: Disjunct) -> Iterator[Term]:
        """Where a label is held as an address, only the linker knows whether it fits."""
        distances = {each.distance: apply("sub", label, each.base) for label, each in disjunct.origins.items()}
        labels = {t for t, each in disjunct.context.operands.items() if type(each) is ConstantOperand and each.is_label}
        return (substitute(each, distances) for each in disjunct.guards if unknowns(each).isdisjoint(labels))

    def _require(self, goal: Term, context: Context) -> None:
        names = {each.term: renamed(each.term, context.prefix) for each in context.constructor.operands}
        premises = [substitute(apply("ne", *pair), names) for pair in context.constructor.distinct]
        premises.append(folded(substitute(context.constructor.constraint, names)))
        premises = [each for each in premises if not unknowns(each).isdisjoint(unknowns(goal))]
        free = sorted(unknowns(joined_by("conjoin", (goal, *premises))), key=str)
        operands = [context.operands.get(each) for each in free]
        if (key := (goal, *premises, *operands)) in self._seen:
            return
        domains = [
            numbers(operand) if isinstance(operand, RegisterOperand) else range(1 << min(term.width, 32))
            for term, operand in zip(free, operands)
        ]
        for operand in operands:
            if isinstance(operand, RegisterOperand):
                premises.append(membership(operand))
            elif isinstance(operand, ConstantOperand) and operand.is_label:
                premises += self._reach(operand)
        premise = joined_by("conjoin", premises)
        outcome: Values | bool
        if math.prod(map(len, domains)) <= _MOST_ENUMERATED and pc(self._word) not in free:
            rows = (dict(zip(free, row)) for row in product(*domains))
            outcome = next((row for row in rows if not holds(goal, row) and holds(premise, row)), True)
        else:
            outcome = counterexample(premise, goal, self._proofs)
        if outcome is False:
            raise fault(context.constructor, "is too hard to prove; write it with slices of its operands")
        if outcome is not True:
            raise fault(context.constructor, f"has no room for {self._story(outcome, unknowns(goal), context)}")
        self._seen.add(key)

    def _reach(self, label: ConstantOperand) -> Iterator[Term]:
        word = self._word
        distance = apply("sub", label.term, pc(word))
        if (reach := label.reach or _FARTHEST) <= 1 << word - 1:
            yield from (apply("le", distance, number(reach - 1, word)), apply("gt", distance, number(-reach, word)))
        if low := (self._alignment & -self._alignment).bit_length() - 1:
            yield from (apply("eq", sliced(each, 0, low), number(0, low)) for each in (label.term, pc(word)))

    def _story(self, values: Values, wanted: frozenset[Term], context: Context) -> str:
        parts = []
        for term in sorted(wanted & values.keys() - {pc(self._word)}, key=str):
            operand, value, name = context.operands.get(term), values[term], term.name.removeprefix(context.prefix)
            if isinstance(operand, RegisterOperand):
                parts.append(f"`{name}` = {next(each for each in operand.registers if each.register.cell == value)}")
            elif isinstance(operand, ConstantOperand) and operand.is_label:
                distance = signed((value - values.get(pc(self._word), 0)) % (1 << term.width), term.width)
                advice = f" (`code_alignment` is {self._alignment})" * (abs(distance) <= 16)
                parts.append(f"`{name}` at a distance of {distance}{advice}")
            else:
                is_signed = operand.signed if isinstance(operand, ConstantOperand) else context.attributes.get(term)
                parts.append(f"`{name}` = {signed(value, term.width) if is_signed else value}")
        return " with ".join(parts) or "its operands"
