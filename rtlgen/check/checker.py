"""Checking instructions: make cases, assemble them in one batch, and try each on the processor."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from random import Random

from rtlgen.check.assembler import Assembler
from rtlgen.check.cases import alternatives_of
from rtlgen.check.mismatches import Mismatch, by_cause, without_echoes
from rtlgen.check.processor import Processor
from rtlgen.check.programs import ProgramMaker
from rtlgen.check.subject import Subject
from rtlgen.check.trial import Difference, run_trials
from rtlgen.description.machine import Constructor, Machine
from tiler.support.diagnostics import Diagnostic

_STATES_PER_INSTRUCTION = 100
_LEAST_STATES_PER_CASE = 3


@dataclass
class Report:
    instructions: int
    alternatives: int
    cases: int = 0
    states: int = 0
    mismatches: list[Mismatch] = field(default_factory=list)
    """The first of each instruction."""
    unexercised: list[Constructor] = field(default_factory=list)
    passed: Counter[int] = field(default_factory=Counter)
    """How many cases of each constructor agreed, by its `id`."""

    def diagnostics(self) -> list[Diagnostic]:
        reason = "could not be exercised: no legal operands, or no state in its domain, turned up"
        return [
            *by_cause(self.mismatches, self.passed),
            *(Diagnostic(each.position, f"{each.name} {reason}") for each in self.unexercised),
        ]


def check_instructions(machine: Machine, instructions: Sequence[Constructor], seed: int = 0) -> Report:
    """An instruction meets the same operands and states whichever others are checked with it."""
    subject = Subject(machine)
    instructions = list(filter(subject.is_checkable, instructions))
    maker = ProgramMaker(subject, seed)
    plans = list(map(maker.programs, instructions))
    programs = [program for plan in plans for program in plan]
    image = Assembler(subject).assemble([*programs, *maker.flag_tests()])
    processor = Processor(subject.emulator, image, seed)
    processor.choose_flag_test(places for index, places in image.places.items() if index >= len(programs))

    alternatives = {id(each): each for user in instructions for each in alternatives_of(user, machine)}
    report = Report(len(instructions), len(alternatives))
    reached: set[int] = set()
    for plan, first_index in zip(plans, accumulate(map(len, plans), initial=0)):
        for index, program in enumerate(plan, first_index):
            cause: Difference | str | None = image.rejected.get(index)
            ran = 0
            if cause is None:
                wanted = max(_LEAST_STATES_PER_CASE, _STATES_PER_INSTRUCTION // len(plan))
                random = Random(f"{seed} {index - first_index} {program.case.text}")
                ran, cause = run_trials(subject, processor, program, image.places[index], wanted, random)
            report.cases += ran > 0
            report.states += ran
            if cause:
                report.mismatches.append(Mismatch(program, cause))
                # Its remaining cases would say the same, and what they leave out is no second fault.
                reached.update(id(each) for other in plan for each in other.case.constructors)
                break
            if ran:
                report.passed.update(map(id, program.case.constructors))
    reached.update(report.passed)
    report.mismatches = without_echoes(report.mismatches)
    report.unexercised = [each for each in (*instructions, *alternatives.values()) if id(each) not in reached]
    return report
