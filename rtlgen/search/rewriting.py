"""The ways to get a new entry from the pool: by a law, or by way of memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.description.machine import Law
from rtlgen.search.constants import fold_numbers
from rtlgen.search.entries import Entry, canonical_names, fresh, fresh_holder, numbered
from rtlgen.search.matching import match_goal, unify
from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    BOOL,
    FLOAT,
    INTEGER,
    Term,
    assign,
    effect,
    effect_parts,
    goto,
    leaves,
    map_reads,
    memory,
    number,
    parallel,
    parameter,
    substitute,
    substitute_reads,
    subterms,
    temp,
)
from tiler.target.conventions import units
from tiler.target.shapes import ADDRESS, NUMBER, TARGET

_THROUGH_MEMORY = "through memory"


@dataclass(frozen=True)
class Rewrite:
    """If the pool can establish `statements`, it has an implementation of `result`."""

    law: str
    statements: tuple[Term, ...]
    result: Term
    slots: tuple[tuple[Term, int], ...] = ()

    def canonical(self) -> "Rewrite":
        """The same with its temporaries numbered in order, so that equal goals are planned once."""
        names = canonical_names(self.result)
        others = [each for each in leaves(parallel(self.statements), "temp") if each not in names]
        names |= {each: numbered(each, index) for index, each in enumerate(others, len(names) + 1)}
        statements = tuple(substitute(each, names) for each in self.statements)
        slots = tuple((names[address], size) for address, size in self.slots)
        return Rewrite(self.law, statements, substitute(self.result, names), slots)

    @cached_property
    def operators(self) -> frozenset[str]:
        return frozenset(part.op for statement in self.statements for part in subterms(statement))


class Rewriter:
    def __init__(self, laws: Iterable[Law], machine: InstructionSet) -> None:
        self._word, self._big_endian = machine.storage.word, machine.storage.big_endian
        self._conventions = machine.conventions
        self._holder = partial(fresh_holder, machine=machine)
        self._laws: dict[str, list[Law]] = defaultdict(list)
        self._inverses: list[Law] = []
        for law in laws:
            folded = Law(law.name, law.position, fold_numbers(law.implementation), fold_numbers(law.result))
            self._laws[folded.implementation.op].append(folded)
            if law.result.op == "variable" and [bool(arg.args) for arg in folded.implementation.args] == [True]:
                self._inverses.append(folded)

    def of_whole_laws(self) -> Iterator[Rewrite]:
        """Each law, with its whole left side to be established."""
        for law in (each for laws in self._laws.values() for each in laws):
            names = leaves(parallel([law.implementation, law.result]), "variable", "parameter")
            for chosen in product(*(self._instances(name, law) for name in names)):
                left, right = (substitute(side, dict(zip(names, chosen))) for side in (law.implementation, law.result))
                if right.width == BOOL:
                    target = parameter(TARGET, self._word)
                    yield Rewrite(law.name, (goto(target, left),), simplify(goto(target, right)))
                elif result := self._holder(right.width, _is_float(law.result, law)):
                    yield Rewrite(law.name, (assign(result, left),), assign(result, simplify(right)))

    def of_entry(self, entry: Entry) -> Iterator[Rewrite]:
        """Each law whose left side some part of the entry could become, with the right things in its inputs."""
        for part in dict.fromkeys(subterms(entry.rtl.args[0])):
            for law in self._laws.get(part.op, ()):
                for bindings in unify(part, law.implementation):
                    left = map_reads(entry.rtl, lambda read: substitute(read, bindings))  # noqa: B023
                    right = substitute(left, {substitute(part, bindings): substitute(law.result, bindings)})
                    names = leaves(parallel([left, right]), "variable")
                    for chosen in product(*(self._instances(name, law) for name in names)):
                        inputs = dict(zip(names, chosen))
                        yield Rewrite(law.name, (substitute(left, inputs),), simplify(substitute(right, inputs)))
        yield from self._undoing(entry)
        yield from self._through_register(entry)
        yield from self._through_memory(entry)
        yield from self._operand_through_memory(entry)

    def of_halves(self) -> Iterator[Rewrite]:
        """A float of two words, taken apart and put together in memory."""
        width, slot = 2 * self._word, fresh(temp(0, self._word))
        if width in self._conventions.float_widths:
            whole, high, low = fresh(temp(0, width, FLOAT)), fresh(slot), fresh(slot)
            first, second = (
                memory(each, self._word) for each in (slot, apply("add", slot, number(width // 16, self._word)))
            )
            high_half, low_half = (first, second) if self._big_endian else (second, first)
            slots = ((slot, width // 8),)
            joining = (assign(high_half, high), assign(low_half, low), assign(whole, memory(slot, width)))
            yield Rewrite(_THROUGH_MEMORY, joining, assign(whole, apply("concat", high, low)), slots)
            for half, bits in ((low_half, whole), (high_half, apply("shrl", whole, number(self._word, width)))):
                splitting = (assign(memory(slot, width), whole), assign(low, half))
                yield Rewrite(_THROUGH_MEMORY, splitting, assign(low, apply("lobits", bits, width=self._word)), slots)

    def _undoing(self, entry: Entry) -> Iterator[Rewrite]:
        """Each inverse law that would recover, from what the entry computes, the value inside."""
        for law in self._inverses if entry.destination.op == "temp" and not entry.companions else ():
            for bindings in match_goal(law.implementation.args[0], entry.value):
                if (inside := bindings.get(law.result)) and (result := self._holder(inside.width, False)):
                    statement = assign(result, substitute(law.implementation, bindings))
                    yield Rewrite(law.name, (statement,), assign(result, inside))

    def _through_register(self, entry: Entry) -> Iterator[Rewrite]:
        """Where every move is to or from an accumulator, a copy takes two."""
        if entry.destination.op == "temp" and entry.value in self._conventions.allocatable[INTEGER]:
            source = fresh(entry.destination)
            statements = (assign(entry.value, source), entry.rtl)
            yield Rewrite(f"through {entry.value}", statements, assign(entry.destination, source))

    def _through_memory(self, entry: Entry) -> Iterator[Rewrite]:
        """What an entry stores can be loaded into a bank, and what it loads can come from one."""
        stores = entry.destination.op == "memory"
        cell = entry.destination if stores else entry.value
        if cell.op != "memory" or cell.args[0].op != "temp" or entry.destination.op == "pc":
            return
        if entry.destination.op == "register" and self._conventions.bank_of(entry.destination):
            return  # A move from its own bank serves better.
        slots = ((cell.args[0], cell.width // 8),)
        holders = [each for each in (self._holder(cell.width, False), self._holder(cell.width, True)) if each]
        if cell.width < self._word and (entry.value if stores else entry.destination).op in ("register", "temp"):
            holders.append(fresh(temp(0, self._word)))  # A narrow register travels in the low bits of a word.
        for holder in holders:
            if stores:
                fetched, value = (simplify(apply("zx", each, width=holder.width)) for each in (cell, entry.value))
                statements, result = (entry.rtl, assign(holder, fetched)), effect(holder, value)
            else:
                value = simplify(apply("lobits", holder, width=cell.width))
                statements, result = (assign(cell, value), entry.rtl), effect(entry.destination, value)
            if cell.args[0] not in leaves(result, "temp"):
                yield Rewrite(_THROUGH_MEMORY, statements, parallel([result, *entry.rtl.args[1:]]), slots)

    def _operand_through_memory(self, entry: Entry) -> Iterator[Rewrite]:
        """An operand that must be in memory, as on an accumulator machine, can be put in a slot first."""
        location, value, guard = effect_parts(entry.rtl.args[0])
        cells = leaves(parallel([value, guard]), "memory")
        if len(cells) != 1 or location.op == "memory" or entry.companions or cells[0].args[0].op != "temp":
            return
        cell, address = cells[0], cells[0].args[0]
        parents = [each for each in subterms(entry.rtl) if cell in each.args]
        if any(each.op in ("set", "sx", "zx") for each in parents):
            return  # A load is no operation.
        # The store may itself need the accumulator, so that is loaded afterwards like any other input.
        registers = [each for each in leaves(parallel([value, guard]), "register") if each.width == self._word]
        inputs = {each: fresh(address) for each in registers if not units(each) & self._conventions.always_live}
        for holder in filter(None, (self._holder(cell.width, is_float) for is_float in (False, True))):
            statement = substitute_reads(entry.rtl, inputs)
            result = simplify(substitute_reads(statement, {cell: holder}))
            if address not in leaves(result, "temp"):
                yield Rewrite(_THROUGH_MEMORY, (assign(cell, holder), statement), result, ((address, cell.width // 8),))

    def _instances(self, name: Term, law: Law) -> list[Term]:
        """What one of a law's unknowns may be in an entry."""
        if name.op == "parameter":
            return [
                parameter(each, name.width) for each in (NUMBER, ADDRESS) if each == NUMBER or name.width == self._word
            ]
        if name.width == 2:
            rounding = self._conventions.rounding
            return [rounding.mode if rounding else number(floats.NEAREST, 2), number(floats.ZERO, 2)]
        if name.width == floats.EXTENDED and (stack := self._conventions.register_stack):
            return list(stack.cells)
        holder = self._holder(name.width, name.width != self._word or _is_float(name, law))
        return [holder] if holder else []


def _is_float(term: Term, law: Law) -> bool:
    """Whether the law's result makes or uses this term as a float."""
    if term.op in OPERATORS and OPERATORS[term.op].result.isupper():
        return True
    applications = (part for part in subterms(law.result) if part.op in OPERATORS)
    return any(
        arg is term and letter.isupper()
        for part in applications
        for letter, arg in zip(OPERATORS[part.op].operands, part.args)
    )
