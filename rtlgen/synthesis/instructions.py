"""A machine as synthesis sees it: each instruction, with each choice of modes, as a rule for its own meaning.

An instruction that reads a fixed register is preceded by one that sets it. That is how a shift gets its count,
and how a branch is paired with each comparison. Instructions with two results, or on floats, are left out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, permutations, product

import numpy as np

from rtlgen.analysis.instruction_set import InstructionSet, analyse
from rtlgen.description.machine import Constructor, Machine
from rtlgen.synthesis.enumeration import Component
from rtlgen.synthesis.patterns import inputs, result, tidied
from rtlgen.synthesis.samples import MANY, Input, sampled_columns
from rtlgen.synthesis.vectors import evaluate
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    INTEGER,
    Term,
    assign,
    effect,
    effect_parts,
    formal,
    goto,
    leaves,
    number,
    parallel,
    parameter,
    substitute,
    substitute_reads,
    temp,
)
from tiler.rtl.usage import usage
from tiler.support.diagnostics import error
from tiler.target.conventions import Conventions
from tiler.target.operands import ModeOperand, RegisterOperand
from tiler.target.rules import Rule
from tiler.target.shapes import TARGET
from tiler.target.tables import Form

SIZE = "size"
"""The cost that every machine has: one for each instruction, unless the description says otherwise."""


def instruction_set(machine: Machine, chosen: Sequence[Constructor], metric: str | None = None) -> InstructionSet:
    """The analysis of some instructions, costed by a named metric. The machine needs no conventions."""
    alternatives = [each for mode in machine.modes.values() for each in mode]
    if metric is not None:
        known = sorted({SIZE, *(name for each in (*machine.instructions, *alternatives) for name in each.named_costs)})
        if metric not in known:
            raise error(None, f"{machine.name} has no cost named '{metric}'; it has: {', '.join(known)}")

        def costed(each: Constructor, size: int) -> Constructor:
            return replace(each, cost=each.named_costs.get(metric, size if metric == SIZE else each.cost))

        chosen = [costed(each, 1) for each in chosen]
        modes = {name: tuple(costed(each, 0) for each in mode) for name, mode in machine.modes.items()}
        machine = replace(machine, modes=modes)
    return analyse(machine, chosen, machine.conventions or _stand_in_conventions(machine, alternatives))


def _stand_in_conventions(machine: Machine, alternatives: list[Constructor]) -> Conventions:
    """Any word that an operand can name may hold a temporary."""
    operands = [operand for each in (*machine.instructions, *alternatives) for operand in each.operands]
    named = [register for each in operands if isinstance(each, RegisterOperand) for register in each.registers]
    words = tuple(dict.fromkeys(each for each in named if each.width == machine.storage.word))
    if not words:
        raise error(None, f"no instruction of {machine.name} has a register operand that is one word wide")
    return Conventions(words[-1], 1, None, {INTEGER: words}, (), {})


def own_rules(machine: InstructionSet) -> list[Rule]:
    """Each distinct meaning once, with its cheapest instructions."""
    word, conventions = machine.storage.word, machine.conventions
    expander = _Expander(machine)
    singles = [each for form in machine.forms for each in expander.rules(form)]
    spare = temp(-1, word)
    setters: dict[Term, list[Rule]] = {}
    for rule in singles:
        location, value, _ = effect_parts(rule.pattern.args[0])
        if location.op == "register" and not usage(value).units_read and conventions.bank_of(location) is None:
            setters.setdefault(location, []).append(rule)
    moves = {
        each: [Rule(assign(each, spare), (assign(each, spare),), (move.name,), move.cost)]
        for each in conventions.allocatable[INTEGER]
        if (move := machine.recognizer.select(assign(each, spare)))
    }
    cheapest: dict[Term, Rule] = {}
    for rule in singles:
        location = effect_parts(rule.pattern.args[0])[0]
        if location.op != "register":
            for each in map(tidied, _with_setter(rule, setters if location.op == "pc" else moves)):
                if each.pattern not in cheapest or each.cost < cheapest[each.pattern].cost:
                    cheapest[each.pattern] = each
    return list(cheapest.values())


def _with_setter(rule: Rule, setters: dict[Term, list[Rule]]) -> Iterator[Rule]:
    registers = leaves(rule.pattern, "register")
    if not registers:
        yield rule
    for setter in setters.get(registers[0], ()) if len(registers) == 1 else ():
        pattern = substitute_reads(rule.pattern, {registers[0]: setter.pattern.args[0].args[1]})
        yield Rule(pattern, setter.steps + rule.steps, setter.instructions + rule.instructions, setter.cost + rule.cost)


class _Expander:
    """Writes forms over temporaries and symbolic constants. No two forms share a name for an input."""

    def __init__(self, machine: InstructionSet) -> None:
        self._machine, self._word = machine, machine.storage.word
        self._numbers = count(1)

    def rules(self, form: Form) -> Iterator[Rule]:
        if len(form.pattern) > 1 or leaves(form.pattern[0], "next"):
            return
        location, value, guard = effect_parts(form.pattern[0])
        is_branch = location.op == "pc" and value.op == "parameter" and form.pattern[0].op == "when"
        if not is_branch and (location.op == "pc" or form.pattern[0].op == "when"):
            return
        for filling, cost in self._fillings(form):
            if is_branch:
                rtl = goto(parameter(TARGET, self._word), substitute(guard, filling))
            else:
                place = result(self._word) if location.op == "variable" else substitute(location, filling)
                rtl = parallel([effect(place, substitute(value, filling))])
            if location.width <= self._word or location.op == "register":
                yield Rule(rtl, (rtl,), (form.name,), cost)

    def _fillings(self, form: Form) -> Iterator[tuple[dict[Term, Term], int]]:
        choices: dict[Term, list[tuple[Term, int]]] = {}
        for operand in form.operands:
            if isinstance(operand, RegisterOperand):
                example = operand.registers[0]
                is_word = example.width == self._word and self._machine.conventions.bank_of(example) == INTEGER
                choices[operand.term] = [(temp(next(self._numbers), self._word), 0)] if is_word else []
            elif isinstance(operand, ModeOperand):
                choices[operand.term] = [
                    (substitute(alternative.pattern[0], filling), cost)
                    for alternative in self._machine.modes[operand.mode]
                    for filling, cost in self._fillings(alternative)
                ]
        for hole, _ in form.constants.expressions:
            constant = parameter(f"k{next(self._numbers)}", self._word)
            narrowed = constant if hole.width == self._word else apply("lobits", constant, width=hole.width)
            choices[hole] = [(narrowed, 0)] if 0 < hole.width <= self._word else []
        for chosen in product(*choices.values()):
            yield {name: term for name, (term, _) in zip(choices, chosen)}, form.cost + sum(cost for _, cost in chosen)


def register_components(
    machine: InstructionSet, rules: Sequence[Rule], constants: Sequence[int]
) -> dict[Component, Rule]:
    """The instructions from words to a word, with these constants as immediates: the cheapest for each meaning."""
    word = machine.storage.word
    kept: dict[frozenset[Term], tuple[Component, Rule]] = {}
    for rule in sorted(rules, key=lambda each: len(leaves(each.pattern, "parameter"))):
        used = usage(rule.pattern)
        if used.temps_written and not used.loads and not leaves(rule.pattern, "undefined"):
            for instance in _instances(machine, rule, constants):
                operands = inputs(instance.pattern)
                formals = {each: formal(index, word) for index, each in enumerate(operands)}
                meaning = substitute(instance.pattern.args[0].args[1], formals)
                component = Component(meaning, len(operands), word, instance.cost)
                key = frozenset(simplify(component.applied(each)) for each in permutations(formals.values()))
                if (key not in kept or component.cost < kept[key][0].cost) and _is_total(component):
                    kept[key] = component, instance
    return dict(kept.values())


def _instances(machine: InstructionSet, rule: Rule, constants: Sequence[int]) -> Iterator[Rule]:
    holes = leaves(rule.pattern, "parameter")
    if not holes:
        yield rule
        return
    for values in product(constants, repeat=len(holes)):
        filling = {hole: number(value, hole.width) for hole, value in zip(holes, values)}
        pattern, *steps = (simplify(substitute(each, filling)) for each in (rule.pattern, *rule.steps))
        matches = [match for step in steps if step.args and (match := machine.recognizer.select(step))]
        if len(matches) == len(steps) and set(inputs(parallel(steps))) == set(inputs(pattern)):
            yield Rule(pattern, tuple(steps), tuple(each.name for each in matches), sum(each.cost for each in matches))


def _is_total(component: Component) -> bool:
    """Whether it is defined on every test, and depends on no undefined bit."""
    operands = sampled_columns((Input(component.word),) * component.arity, MANY)
    given = {formal(index, component.word): each for index, each in enumerate(operands)}
    values, defined = evaluate(component.meaning, given)
    return bool(np.all(defined)) and np.array_equal(values, evaluate(component.meaning, given, -1)[0])
