"""Programs: a case by itself, or between helpers that reach a register that the emulator hides.

The helpers are the machine's own instructions: the first that sets the register, and the first that reads it.
"""

from itertools import chain
from typing import NamedTuple

from rtlgen.check.cases import Case, CaseMaker
from rtlgen.check.subject import Subject
from rtlgen.description.machine import Constructor
from tiler.rtl.terms import Term, effect_parts, leaves, parallel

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
        self._setters: dict[Term, Helpers] = {}
        self._readers: dict[Term, Helpers] = {}
        flows = [(each, *flow) for each in subject.machine.instructions for flow in self._flows(each)]
        for instruction, location, sources in flows:
            if location in self._hidden and not sources and location not in self._setters:
                self._setters[location] = [self._maker.cases(instruction)]
            if location not in self._hidden and len(sources) == 1 and sources[0] not in self._readers:
                self._readers[sources[0]] = [self._maker.cases(instruction)]
        # The second cell of a stack is reached through its top.
        for instruction, location, sources in flows:
            if location in self._hidden and len(sources) == 1:
                if location not in self._setters and sources[0] in self._setters:
                    self._setters[location] = [*self._setters[sources[0]], self._maker.cases(instruction)]
                if sources[0] not in self._readers and location in self._readers:
                    self._readers[sources[0]] = [self._maker.cases(instruction), *self._readers[location]]

    def programs(self, instruction: Constructor) -> list[Program]:
        """None, if it uses a hidden register that lacks a helper."""
        reads, writes = self._hidden_uses(instruction)
        if not all(map(self._setters.get, reads)) or not all(map(self._readers.get, writes)):
            return []
        watchable = self._watchable(instruction)
        programs = []
        for index, case in enumerate(self._maker.cases(instruction)):
            # The description may have left out a use, so every third case watches a register regardless.
            watched = [watchable[index % len(watchable)]] if watchable and index % 3 == 2 else []
            before, after = (
                [_helper(cases, index + at, case) for at, cases in enumerate(chain(*map(helpers.__getitem__, used)))]
                for helpers, used in ((self._setters, reads or watched), (self._readers, writes or watched))
            )
            programs.append(Program(case, [*before, case, *after]))
        return programs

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

    def _watchable(self, instruction: Constructor) -> list[Term]:
        """No helper can follow a jump, nor a write to control bits that the description does not model."""
        locations = [effect_parts(each)[0] for each in instruction.effects]
        if any(each.op == "pc" or self._ignored.get(each) for each in locations):
            return []
        return [each for each in self._hidden if self._setters.get(each) and self._readers.get(each)]

    def _hidden_uses(self, instruction: Constructor) -> tuple[list[Term], list[Term]]:
        """The hidden registers that it reads, and those that it gives a defined value."""
        flows = self._flows(instruction)
        read, written = {each for _, sources in flows for each in sources}, {location for location, _ in flows}
        return [each for each in self._hidden if each in read], [each for each in self._hidden if each in written]

    def _flows(self, instruction: Constructor) -> list[tuple[Term, list[Term]]]:
        """Each location that it gives a defined value, and the hidden registers which that depends on."""
        return [
            (location, [each for each in leaves(parallel([value, guard]), "register") if each in self._hidden])
            for location, value, guard in map(effect_parts, instruction.effects)
            if self._hidden and value.op != "undefined"
        ]


def _helper(cases: list[Case], turn: int, tested: Case) -> Case:
    """If possible one on other registers, which neither hides the result nor computes with its undefined bits."""
    start = turn % len(cases)
    in_turn = cases[start:] + cases[:start]
    return next((each for each in in_turn if set(each.registers).isdisjoint(tested.registers)), in_turn[0])
