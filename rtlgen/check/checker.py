"""Checking instructions: make cases, assemble them in one batch, and try each on the processor."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from random import Random

from rtlgen.check.assembler import Assembler
from rtlgen.check.cases import alternatives_of
from rtlgen.check.processor import Processor
from rtlgen.check.programs import Program, ProgramMaker
from rtlgen.check.subject import Subject
from rtlgen.check.trial import Difference, run_trials
from rtlgen.description.machine import Constructor, Machine
from tiler.support.diagnostics import Diagnostic

_STATES_PER_INSTRUCTION = 100
_LEAST_STATES_PER_CASE = 3


@dataclass(frozen=True)
class Mismatch:
    program: Program
    cause: Difference | str
    """A string is the toolchain's complaint."""

    @property
    def instruction(self) -> Constructor:
        return self.program.case.constructors[0]

    @property
    def assembly(self) -> list[str]:
        lines = []
        for step in self.program.steps:
            lines += [f"{name} = {value:#x}" for name, value in step.symbols.items()]
            lines += [f"{name} = . + {distance}" for name, distance in step.labels.items()]
            lines.append(step.text)
        return lines

    def diagnostic(self) -> Diagnostic:
        instruction, *alternatives = self.program.case.constructors
        program = "`" + "`, `".join(self.assembly) + "`"
        if isinstance(self.cause, str):
            lines = [f"the toolchain rejects {program}: {self.cause}"]
        else:
            lines = [
                f"{program} does not do what is described",
                "from " + ", ".join(f"{place} = {value}" for place, value in self.cause.state.items()),
                *(f"{place}: described as {said}, but is {seen}" for place, said, seen in self.cause.results),
            ]
        lines += [f"using the alternative at {each.position}" for each in alternatives]
        return Diagnostic(instruction.position, "\n    ".join(lines))


@dataclass
class Report:
    instructions: int
    alternatives: int
    cases: int = 0
    states: int = 0
    mismatches: list[Mismatch] = field(default_factory=list)
    """The first of each instruction."""
    unexercised: list[Constructor] = field(default_factory=list)

    def diagnostics(self) -> list[Diagnostic]:
        reason = "could not be exercised: no legal operands, or no state in its domain, turned up"
        return [
            *(each.diagnostic() for each in self.mismatches),
            *(Diagnostic(each.position, f"{each.name} {reason}") for each in self.unexercised),
        ]


def check_instructions(machine: Machine, instructions: Sequence[Constructor], seed: int = 0) -> Report:
    """An instruction meets the same operands and states whichever others are checked with it."""
    subject = Subject(machine)
    instructions = list(filter(subject.is_checkable, instructions))
    plans = list(map(ProgramMaker(subject, seed).programs, instructions))
    image = Assembler(subject).assemble([program for plan in plans for program in plan])
    processor = Processor(subject.emulator, image, seed)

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
                reached.update(map(id, program.case.constructors))
    report.mismatches = _without_echoes(report.mismatches)
    report.unexercised = [each for each in (*instructions, *alternatives.values()) if id(each) not in reached]
    return report


def _without_echoes(mismatches: list[Mismatch]) -> list[Mismatch]:
    """A wrong helper spoils the programs of other instructions. Leave those out, unless they are helpers too."""

    def helpers(mismatch: Mismatch) -> set[int]:
        return {id(step.constructors[0]) for step in mismatch.program.steps} - {id(mismatch.instruction)}

    suspects = {id(each.instruction) for each in mismatches} & set().union(*map(helpers, mismatches))
    return [each for each in mismatches if id(each.instruction) in suspects or not helpers(each) & suspects]
