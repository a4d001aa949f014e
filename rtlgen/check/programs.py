"""Programs: a case by itself, or between helpers that reach a register that the emulator hides.

The helpers are the machine's own instructions: the first that sets the register, and the first that reads it.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

from rtlgen.check.cases import Case, CaseMaker, alternatives_of
from rtlgen.check.subject import Subject
from rtlgen.description.machine import Constructor
from tiler.rtl.terms import Term, effect_parts, leaves, parallel
from tiler.target.operands import RegisterOperand

_FLAG_TESTS = 3

Helpers = list[list[Case]]
"""Instructions to run in turn, with some cases of each."""


class Program(NamedTuple):
    case: Case
    """The one under test."""
    steps: list[Case]


class ProgramMaker:
    def __init__(self, subject: Subject, seed: int) -> None:
        self._subject, self._hidden = subject, subject.hidden
        self._ignored = subject.ignored
        self._maker = CaseMaker(subject.machine, seed)
        self._setters, self._readers = cache(self._find_setters), cache(self._find_readers)
        self._nameable = [(each, self._find_nameable(each)) for each in subject.machine.instructions if self._hidden]

    def programs(self, instruction: Constructor) -> list[Program]:
        """None for a case that uses a hidden register which lacks a helper."""
        programs = []
        for index, case in enumerate(self._maker.cases(instruction)):
            reads, writes = self._hidden_uses(case)
            if not all(map(self._setters, reads)) or not all(map(self._readers, writes)):
                continue
            # The description may have left out a use, so every third case watches a register regardless.
            watchable = self._watchable(case) if index % 3 == 2 else []
            watched = [watchable[index % len(watchable)]] if watchable else []
            before, after = (
                [_helper(cases, index + at, case) for at, cases in enumerate(chain(*map(helpers, used)))]
                for helpers, used in ((self._setters, reads or watched), (self._readers, writes or watched))
            )
            programs.append(Program(case, [*before, case, *after]))
        return programs

    def _find_setters(self, register: Term, directly: bool = False) -> Helpers:
        """Failing a direct one, by way of another hidden register, as the top of a stack leads to its second cell."""
        for needed in range(1 if directly else 2):
            for cases, location, sources in self._flows_of(register):
                if location is register and len(sources) == needed:
                    earlier = self._setters(sources[0], True) if sources else []
                    if earlier or not sources:
                        return [*earlier, cases]
        return []

    def _find_readers(self, register: Term, directly: bool = False) -> Helpers:
        for is_hidden in (False,) if directly else (False, True):
            for cases, location, sources in self._flows_of(register):
                if sources == [register] and location.op != "pc" and (location in self._hidden) == is_hidden:
                    later = self._readers(location, True) if is_hidden else []
                    if later or not is_hidden:
                        return [cases, *later]
        return []

    def _flows_of(self, register: Term) -> Iterator[tuple[list[Case], Term, list[Term]]]:
        """For each instruction that can name the register, its cases with the same flows as the first."""
        for instruction, nameable in self._nameable:
            if register in nameable:
                cases = _plainest(self._maker.cases(instruction, register))
                for location, sources in self._flows(cases[0]) if cases else ():
                    uses = self._hidden_uses(cases[0])
                    yield [each for each in cases if self._hidden_uses(each) == uses], location, sources

    def _find_nameable(self, instruction: Constructor) -> set[Term]:
        values = (each.value for each in alternatives_of(instruction, self._subject.machine) if each.value)
        named = (each.registers for each in instruction.operands if isinstance(each, RegisterOperand))
        return set(chain(leaves(parallel([*instruction.effects, *values]), "register"), *named))

    def flag_tests(self) -> list[Program]:
        """A few branches that read a special register and do nothing else."""
        branches = (each for each in self._subject.machine.instructions if len(each.effects) == 1)
        found = []
        for instruction in (each for each in branches if each.effects[0].op == "when"):
            if effect_parts(instruction.effects[0])[0].op == "pc":
                found += [Program(each, [each]) for each in self._maker.cases(instruction) if self._tests_flags(each)][
                    :1
                ]
        return found[:_FLAG_TESTS]

    def _tests_flags(self, case: Case) -> bool:
        read = leaves(parallel(case.effects), "register", "memory")
        return bool(read) and all(each in self._subject.special for each in read)

    def _watchable(self, case: Case) -> list[Term]:
        """No helper can follow a jump, nor a write to control bits that the description does not model."""
        locations = [effect_parts(each)[0] for each in case.effects]
        if any(each.op == "pc" or self._ignored.get(each) for each in locations):
            return []
        special = (each for each in self._hidden if not self._subject.conventions.bank_of(each))
        return [each for each in special if not self._ignored.get(each) and self._setters(each) and self._readers(each)]

    def _hidden_uses(self, case: Case) -> tuple[list[Term], list[Term]]:
        """The hidden registers that it reads, and those that it gives a defined value."""
        flows = self._flows(case)
        read, written = {each for _, sources in flows for each in sources}, {location for location, _ in flows}
        return [each for each in self._hidden if each in read], [each for each in self._hidden if each in written]

    def _flows(self, case: Case) -> list[tuple[Term, list[Term]]]:
        """Each location that it gives a defined value, and the hidden registers which that depends on."""
        return [
            (location, [each for each in leaves(parallel([value, guard]), "register") if each in self._hidden])
            for location, value, guard in map(effect_parts, case.effects)
            if self._hidden and value.op != "undefined"
        ]


def _plainest(cases: list[Case]) -> list[Case]:
    """Those with the fewest constants, since one may put every state out of the instruction's domain."""
    counts = [len(leaves(parallel(each.effects), "number")) for each in cases]
    return [case for case, count in zip(cases, counts) if count == min(counts)]


def _helper(cases: list[Case], turn: int, tested: Case) -> Case:
    """If possible one on other registers, which neither hides the result nor computes with its undefined bits."""
    start = turn % len(cases)
    in_turn = cases[start:] + cases[:start]
    return next((each for each in in_turn if set(each.registers).isdisjoint(tested.registers)), in_turn[0])
