"""Instructions that disagree with the machine, and how those with one cause are reported together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from textwrap import shorten

from rtlgen.check.programs import Program
from rtlgen.check.trial import Difference
from rtlgen.description.machine import Constructor
from tiler.support.diagnostics import Diagnostic

_MANY = 4
"""Fewer instructions than this may show the same symptom by chance."""
_LONGEST_LIST = 200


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

    def diagnostic(self, *notes: str) -> Diagnostic:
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
        return Diagnostic(instruction.position, "\n    ".join([*lines, *notes]))

    @property
    def symptom(self) -> str:
        """What is wrong, if that can be said without the operands."""
        if isinstance(self.cause, str):
            return "are rejected in the same words: " + self.cause.replace(self.program.case.text, "...")
        operands = {each.register.name for step in self.program.steps for each in step.registers}
        places = [place for place, _, _ in self.cause.results]
        if any(place in operands or re.search(r"bits8\[|memory", place) for place in places):
            return ""
        return f"differ only in {', '.join(places)}, which suggests one mistake that they share"


def without_echoes(mismatches: list[Mismatch]) -> list[Mismatch]:
    """A wrong helper spoils the programs of other instructions. Leave those out, unless they are helpers too."""

    def helpers(mismatch: Mismatch) -> set[int]:
        return {id(step.constructors[0]) for step in mismatch.program.steps} - {id(mismatch.instruction)}

    suspects = {id(each.instruction) for each in mismatches} & set().union(*map(helpers, mismatches))
    return [each for each in mismatches if id(each.instruction) in suspects or not helpers(each) & suspects]


def by_cause(mismatches: Sequence[Mismatch], passed: Counter[int]) -> Iterator[Diagnostic]:
    """The first mismatch of each cause, with the names of the rest. `passed` counts each alternative's sound cases."""
    failed = Counter(id(used) for each in mismatches for used in each.program.case.constructors[1:])
    symptoms = Counter(each.symptom for each in mismatches)

    def cause(mismatch: Mismatch) -> str:
        suspects = [each for each in mismatch.program.case.constructors[1:] if failed[id(each)] > passed[id(each)] + 1]
        if mismatch.symptom and symptoms[mismatch.symptom] >= _MANY:
            return mismatch.symptom
        if suspects:
            return f"fail with the alternative at {max(suspects[::-1], key=lambda each: failed[id(each)]).position}"
        return f"of the family at {mismatch.instruction.position} fail"

    groups = defaultdict(list)
    for each in mismatches:
        groups[cause(each)].append(each)
    for reason, (first, *others) in groups.items():
        names = ", ".join(dict.fromkeys(each.instruction.name for each in others))
        notes = [f"{len(others) + 1} instructions {reason}", f"the others are {shorten(names, _LONGEST_LIST)}"]
        yield first.diagnostic(*notes if others else ())
