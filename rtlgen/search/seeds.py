"""The initial pool: what single instructions and library routines implement.

An instruction's other effects are compensated for. One on a register operand goes to a fresh temporary,
and one on a fixed register is a clobber. With any other, the instruction serves only a tile that asks for
that very effect.
"""

from collections.abc import Iterable, Iterator
from itertools import product

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.search.entries import Entry, fresh, fresh_holder
from rtlgen.search.sequencing import LIBRARY_COST
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import (
    BOOL,
    TRUE,
    Term,
    assign,
    effect,
    effect_parts,
    leaves,
    parallel,
    parameter,
    substitute,
    temp,
)
from tiler.target.conventions import Routine
from tiler.target.libgcc import operation_of
from tiler.target.operands import ModeOperand, RegisterOperand
from tiler.target.shapes import TARGET
from tiler.target.tables import Form
from tiler.target.tiles import LibraryCall

Expansion = tuple[tuple[Term, ...], int]


def instruction_entries(machine: InstructionSet, companions: set[frozenset[Term]]) -> Iterator[Entry]:
    # Among entries of equal cost the first wins, and that should be the one with the fewest effects.
    for form in sorted(machine.forms, key=lambda each: len(each.pattern)):
        first = form.pattern[0]
        only_moves = any(isinstance(each, ModeOperand) and each.term is first.args[1] for each in form.operands)
        for effects, cost in _expansions(form, machine, only_moves):
            hidden = [each for each in effects if effect_parts(each)[0].op == "temp"]
            if hidden and len(effects) > 1 and leaves(parallel(effects), "memory"):
                continue  # A load or store that also updates a register is the combiner's business.
            for primary in effects:
                others = [each for each in effects if each is not primary and each not in hidden]
                rtl, step = parallel([primary, *others]), parallel(effects)
                if frozenset(others) in companions and _inputs(step) <= _inputs(rtl):
                    location, value, guard = effect_parts(primary)
                    if location.op == "pc" and value.op == "parameter":
                        yield Entry(rtl, (step,), cost).renamed({value: parameter(TARGET, value.width)}).canonical()
                    elif guard is TRUE:
                        yield Entry(rtl, (step,), cost).canonical()


def library_entries(machine: InstructionSet, routines: Iterable[Routine]) -> Iterator[Entry]:
    for routine in (each for each in routines if each.meaning is operation_of(each)):
        operator, operands = OPERATORS[routine.meaning.op], routine.meaning.args
        holders = {
            arg: fresh_holder(arg.width, kind.isupper(), machine)
            for kind, arg in zip(operator.operands, operands)
            if arg.op == "variable"
        }
        arguments = {arg: held for arg, held in holders.items() if held}
        result = fresh_holder(routine.meaning.width, operator.result.isupper(), machine)
        if result and len(arguments) == len(holders):
            meaning = substitute(routine.meaning, arguments)
            call = LibraryCall(routine.symbol, result, tuple(arguments.values()), meaning)
            yield Entry(assign(result, meaning), (call,), LIBRARY_COST).canonical()


def _inputs(rtl: Term) -> set[Term]:
    written = [effect_parts(each)[0] for each in rtl.args]
    return {each for each in leaves(rtl, "temp", "parameter") if each not in written}


def _expansions(form: Form, machine: InstructionSet, only_moves: bool) -> Iterator[Expansion]:
    """The form's pattern over temporaries, once for each choice of alternatives worth making.

    A mode that can be a bare register adds nothing by being more, unless the instruction only moves it.
    """
    choices: dict[Term, list[Expansion]] = {}
    written: dict[Term, Term] = {}
    for operand in form.operands:
        if isinstance(operand, RegisterOperand):
            choices[operand.term] = [((each,), 0) for each in _locations(operand, machine)]
            for (location,), _ in choices[operand.term]:
                written[operand.term] = fresh(location) if location.op == "temp" else location
        elif isinstance(operand, ModeOperand):
            alternatives = machine.modes[operand.mode]
            if not only_moves and operand.term.width != BOOL:
                alternatives = [each for each in alternatives if each.pattern[0].op == "variable"] or alternatives
            choices[operand.term] = [each for one in alternatives for each in _expansions(one, machine, only_moves)]
    for hole, _ in form.constants.expressions:
        # An alternative's placeholders must not be taken for its user's.
        own = hole if form.pattern[0].op in ("set", "when") else parameter(f"{hole.name}#", hole.width)
        choices[hole] = [((own,), 0)]
    for chosen in product(*choices.values()):
        read = {operand: value for operand, ((value,), _) in zip(choices, chosen)}
        yield tuple(_fill(each, read, written) for each in form.pattern), form.cost + sum(cost for _, cost in chosen)


def _fill(pattern: Term, read: dict[Term, Term], written: dict[Term, Term]) -> Term:
    if pattern.op == "set" and pattern.args[0] in written:
        return effect(written[pattern.args[0]], substitute(pattern.args[1], read))
    return substitute(pattern, read)


def _locations(operand: RegisterOperand, machine: InstructionSet) -> Iterable[Term]:
    """A temporary for an operand in a bank, or else the first scratch register that it may name."""
    conventions, example = machine.conventions, operand.registers[0]
    bank = conventions.bank_of(example)
    if bank is None:
        return [each for each in operand.registers if each in conventions.scratch][:1]
    is_allocatable = any(each in conventions.allocatable[bank] for each in operand.registers)
    return [fresh(temp(0, example.width, bank))] if is_allocatable else []
