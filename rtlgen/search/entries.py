"""What the search knows: RTLs, each with a sequence of instructions that implements it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

from rtlgen.analysis.instruction_set import InstructionSet
from tiler.rtl.terms import FLOAT, Term, effect_parts, leaves, parallel, parameter, substitute, temp
from tiler.rtl.usage import usage
from tiler.target.tiles import Label, LibraryCall, Step

_FIRST_FRESH = 1000
_fresh_numbers = count(_FIRST_FRESH)


@dataclass(frozen=True, eq=False)
class Entry:
    """`steps` implement `rtl`, and change nothing else that a program could observe.

    The first effect is the point of the entry. Any others are its companions, such as the write to the link
    register in a call. The temporaries and fixed registers that `rtl` reads are its inputs. An entry with
    parameters applies to just those constants for which the recognizer accepts its steps.
    """

    rtl: Term
    steps: tuple[Step, ...]
    cost: int
    slots: tuple[tuple[Term, int], ...] = ()
    literals: tuple[tuple[Term, Term], ...] = ()
    laws: tuple[str, ...] = ()

    @cached_property
    def destination(self) -> Term:
        return effect_parts(self.rtl.args[0])[0]

    @cached_property
    def value(self) -> Term:
        return effect_parts(self.rtl.args[0])[1]

    @cached_property
    def companions(self) -> frozenset[Term]:
        return frozenset(self.rtl.args[1:])

    @cached_property
    def private_names(self) -> list[Term]:
        """The temporaries and labels that only the steps mention."""
        public = leaves(self.rtl, "temp")
        labels = [step.term for step in self.steps if isinstance(step, Label)]
        temps = leaves(parallel(term for step in self.steps for term in step_terms(step)), "temp")
        return [each for each in temps if each not in public] + labels

    def renamed(self, renaming: Mapping[Term, Term]) -> "Entry":
        return replace(
            self,
            rtl=substitute(self.rtl, renaming),
            steps=tuple(rename_step(step, renaming) for step in self.steps),
            slots=tuple((renaming.get(address, address), size) for address, size in self.slots),
            literals=tuple((renaming.get(holder, holder), bits) for holder, bits in self.literals),
        )

    def with_private_names_from(self, first: int) -> "Entry":
        return self.renamed({each: numbered(each, index) for index, each in enumerate(self.private_names, first)})

    def canonical(self) -> "Entry":
        """The same entry with its names numbered in order, so that equal RTLs are the same term."""
        renaming = canonical_names(self.rtl)
        first = len(renaming) + 1
        renaming |= {each: numbered(each, index) for index, each in enumerate(self.private_names, first)}
        return self.renamed(renaming)


def canonical_names(rtl: Term) -> dict[Term, Term]:
    names = {each: numbered(each, index) for index, each in enumerate(usage(rtl).temps_read, 1)}
    return names | {each: numbered(each, 0) for each in usage(rtl).temps_written}


def canonical(rtl: Term) -> Term:
    return substitute(rtl, canonical_names(rtl))


def numbered(name: Term, index: int) -> Term:
    """A temporary or label like `name`, with this number."""
    return temp(index, name.width, name.bank) if name.op == "temp" else parameter(f"label{index}", name.width)


def fresh(name: Term) -> Term:
    return numbered(name, next(_fresh_numbers))


def place_of(location: Term) -> Term:
    """Where a value may be kept: a fixed register, or a bank, for which its temporary 0 stands."""
    return numbered(location, 0) if location.op == "temp" else location


def step_terms(step: Step) -> Iterable[Term]:
    if isinstance(step, LibraryCall):
        return (step.result, *step.arguments)
    return () if isinstance(step, Label) else (step,)


def rename_step(step: Step, renaming: Mapping[Term, Term]) -> Step:
    if isinstance(step, Label):
        return Label(substitute(step.term, renaming))
    if isinstance(step, LibraryCall):
        result, meaning, *arguments = (substitute(t, renaming) for t in (step.result, step.meaning, *step.arguments))
        return LibraryCall(step.symbol, result, tuple(arguments), meaning)
    return substitute(step, renaming)


def fresh_holder(width: int, is_float: bool, machine: InstructionSet) -> Term | None:
    """A new temporary for a value, if the machine has a bank for it."""
    if is_float:
        return fresh(temp(0, width, FLOAT)) if width in machine.conventions.float_widths else None
    return fresh(temp(0, width)) if width == machine.storage.word else None
