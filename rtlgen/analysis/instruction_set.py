"""A machine's chosen instructions, analysed: forms, location sets and recognizer tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from rtlgen.analysis.automaton import build_automaton
from rtlgen.analysis.fixed_operands import with_fixed_operands
from rtlgen.analysis.flags import with_flag_operators
from rtlgen.analysis.forms import alternative_forms, instruction_forms, is_special_case
from rtlgen.analysis.modes import Factoring
from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, Term, effect, effect_parts, leaves, mask, parallel, substitute
from tiler.support.diagnostics import Diagnostic, error
from tiler.target.conventions import Conventions
from tiler.target.operands import RegisterOperand
from tiler.target.recognizer import Recognizer
from tiler.target.stages import registers_in
from tiler.target.storage import Storage
from tiler.target.tables import Form, Tables


@dataclass(frozen=True)
class InstructionSet:
    storage: Storage
    conventions: Conventions
    forms: list[Form]
    modes: dict[str, list[Form]]
    tables: Tables
    recognizer: Recognizer
    origins: list[tuple[Form, Constructor]]
    """Each form of the tables, with the instruction or alternative that it was made from."""

    def location_sets(self) -> tuple[tuple[Term, ...], ...]:
        """The distinct sets of registers that an operand may name: the machine's register classes."""
        operands = (operand for form in self.tables.forms for operand in form.operands)
        return tuple(dict.fromkeys(each.registers for each in operands if isinstance(each, RegisterOperand)))


def choose_instructions(machine: Machine, groups: Sequence[str] = (), without: Sequence[str] = ()) -> list[Constructor]:
    """Those of the default groups and of `groups`, less those whose name or group matches a glob."""
    for group in groups:
        if group not in machine.groups:
            known = ", ".join(machine.groups) or "none"
            raise error(None, f"{machine.name} has no feature group '{group}'; its groups are: {known}")
    return [
        instruction
        for instruction in machine.instructions
        if instruction.group is None or machine.groups[instruction.group] or instruction.group in groups
        if not any(_matches(instruction, glob) for glob in without)
    ]


def conventions_for(instructions: Sequence[Constructor], conventions: Conventions) -> Conventions:
    """Without the float bank and its rounding mode, if neither these instructions nor any call uses the bank."""
    stages = (stage for each in conventions.calling.values() for stage in (*each.arguments, *each.results))
    operands = (operand for each in instructions for operand in each.operands if isinstance(operand, RegisterOperand))
    used = [
        *registers_in(list(stages)),
        *(register for each in conventions.calling.values() for register in each.preserved),
        *(each.registers[0] for each in operands),
        *(register for each in instructions for register in leaves(parallel(each.effects), "register")),
    ]
    if not conventions.float_widths or FLOAT in map(conventions.bank_of, used):
        return conventions
    return replace(conventions, allocatable=conventions.allocatable | {FLOAT: ()}, rounding=None, other_roundings=())


def idle_globs(machine: Machine, without: Sequence[str]) -> Iterator[Diagnostic]:
    """A warning for each that leaves nothing out, since it is probably misspelt."""
    for glob in without:
        if not any(_matches(instruction, glob) for instruction in machine.instructions):
            yield Diagnostic(None, f"--without '{glob}' matches no instruction or group of {machine.name}", "warning")


def _matches(instruction: Constructor, glob: str) -> bool:
    return any(name and fnmatchcase(name, glob) for name in (instruction.name, instruction.group))


def _without_target_mask(instruction: Constructor, conventions: Conventions) -> Constructor:
    """A jump may clear low bits of its target. That changes nothing if no instruction's address has them."""
    plain = {}
    for place, target, _ in map(effect_parts, instruction.effects):
        is_masked = place.op == "pc" and target.op == "and" and (kept := simplify(target.args[1])).op == "number"
        if is_masked and kept.value ^ mask(kept.width) < conventions.code_alignment:
            plain[effect(place, target)] = effect(place, target.args[0])
    return replace(instruction, effects=tuple(substitute(each, plain) for each in instruction.effects))


def analyse(machine: Machine, instructions: Sequence[Constructor], conventions: Conventions) -> InstructionSet:
    machine = replace(machine, instructions=tuple(_without_target_mask(each, conventions) for each in instructions))
    machine, conventions = with_flag_operators(with_fixed_operands(machine, conventions), conventions)
    storage = machine.storage
    factoring = Factoring(machine)
    origins = [
        (form, factored)
        for instruction in machine.instructions
        for factored in factoring.factor(instruction)
        for form in instruction_forms(factored, storage.word, conventions.always_live)
    ]
    forms, modes = [form for form, _ in origins], {}
    for name, alternatives in factoring.modes.items():
        made = [(form, each) for each in alternatives for form in alternative_forms(each, storage.word)]
        modes[name] = [form for form, _ in made]
        origins += made
    # Among forms of equal cost the first wins, and a move should read as a move, not as adding zero.
    for group in (forms, *modes.values()):
        group.sort(key=is_special_case)
    relocations = {op: relocation.template for op, relocation in machine.relocations.items()}
    tables = build_automaton(forms, modes, storage, conventions, relocations)
    return InstructionSet(storage, conventions, forms, modes, tables, Recognizer(tables, storage, conventions), origins)
