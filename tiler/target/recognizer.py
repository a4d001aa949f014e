"""The recognizer: is this RTL one instruction, at what cost, and with what text?

An RTL should be in the normal form of `simplify`. A temporary matches any register operand of its bank,
the frame pointer matches as the stack pointer does, and a late constant is assumed to fit, but only in
an instruction that frame layout could finish if it did not. An effect that sets a register to
`undefined` is a clobber: the instruction may have it or not.

The automaton names the few forms that might match, and the binder checks them. RTLs that differ only in
the names of their temporaries, symbols and like registers have one shape, and that work is done once a shape.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import combinations
from typing import Any

from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, effect, frame, leaves, make, parallel, temp, undefined
from tiler.rtl.usage import usage
from tiler.target.binding import Binder, cost
from tiler.target.conventions import Conventions, units
from tiler.target.frame_operands import splits, trial_layouts, unknowns
from tiler.target.match import Encoding, Writer
from tiler.target.operands import ConstantOperand, RegisterOperand, Template
from tiler.target.storage import Storage
from tiler.target.tables import NO_MATCH, Form, Tables, leaf_key, operator_key

_NAMED = frozenset({"temp", "symbol", "late"})
_MOST_OPERANDS = 4


class Choice:
    """An instruction for one shape of RTL, in terms of the first RTL seen with that shape."""

    def __init__(self, encoding: Encoding, names: tuple[Term, ...], writer: Writer) -> None:
        self.encoding, self.names, self.writer = encoding, names, writer
        self.cost = cost(encoding)
        self.clobbers = units(*encoding.form.clobbers)
        self.ties = tuple(
            (written, encoding.read[operand])
            for operand, written in encoding.written.items()
            if encoding.read.get(operand, written) is not written
        )

    @cached_property
    def clobber_effects(self) -> tuple[Term, ...]:
        return tuple(effect(each, undefined(each.width)) for each in self.encoding.form.clobbers)

    @cached_property
    def classes(self) -> tuple[tuple[Term, tuple[Term, ...]], ...]:
        return tuple(
            (location, operand.registers)
            for part in self.encoding.with_modes()
            for operand in part.form.operands
            if isinstance(operand, RegisterOperand)
            for location in dict.fromkeys((part.written.get(operand.term), part.read.get(operand.term)))
            if location and location.op == "temp"
        )

    @cached_property
    def distinct(self) -> tuple[tuple[Term, Term], ...]:
        parts = self.encoding.with_modes()
        return tuple((part.location(a), part.location(b)) for part in parts for a, b in part.form.distinct)

    @cached_property
    def reach(self) -> int | None:
        reaches = (each.reach for each in self.encoding.form.operands if isinstance(each, ConstantOperand))
        return next(filter(None, reaches), None)

    @cached_property
    def template(self) -> Template:
        return self.encoding.template()


class Match:
    """One instruction that does what an RTL asks."""

    __slots__ = ("_choice", "_effects", "_names", "clobbers", "cost")

    def __init__(self, choice: Choice, effects: tuple[Term, ...], names: tuple[Term, ...]) -> None:
        self._choice, self._effects, self._names = choice, effects, names
        self.cost = choice.cost
        self.clobbers = choice.clobbers
        """The units of the registers that the instruction changes unasked."""

    @property
    def rtl(self) -> Term:
        """The effects asked for, then a clobber for each other register that the instruction changes."""
        return make("rtl", 0, self._effects + self._choice.clobber_effects)

    @property
    def clobber_effects(self) -> tuple[Term, ...]:
        return self._choice.clobber_effects

    @property
    def name(self) -> str:
        """The instruction's name in the description."""
        return self._choice.encoding.form.name

    @property
    def classes(self) -> tuple[tuple[Term, tuple[Term, ...]], ...]:
        """Each temporary, once for each operand that it fills, with the registers that the operand may name."""
        renaming = self._renaming()
        return tuple([(renaming[each], registers) for each, registers in self._choice.classes])

    @property
    def ties(self) -> tuple[tuple[Term, Term], ...]:
        """A temporary written and another location read that fill one operand. Allocation joins or copies them."""
        return self._renamed(self._choice.ties)

    @property
    def distinct(self) -> tuple[tuple[Term, Term], ...]:
        """Locations that must not share a register."""
        return self._renamed(self._choice.distinct)

    @property
    def reach(self) -> int | None:
        """How far away its label may be, in bytes, if there is a limit."""
        return self._choice.reach

    @property
    def has_label(self) -> bool:
        operands = (operand for part in self._choice.encoding.with_modes() for operand in part.form.operands)
        return any(isinstance(each, ConstantOperand) and each.is_label for each in operands)

    @property
    def delay(self) -> int:
        return self._choice.encoding.form.delay

    @property
    def meaning(self) -> Term:
        """The instruction's RTL as it was described, with its operands filled in."""
        return self._choice.encoding.renamed(self._renaming()).meaning()

    def text(self, spell_symbol: Callable[[str], str] = str) -> str:
        """The assembly. Temporaries and late constants appear as they do in dumps."""
        return self._choice.writer.text(self._choice.template, self._renaming(), spell_symbol)

    def _renaming(self) -> dict[Term, Term]:
        return dict(zip(self._choice.names, self._names))

    def _renamed(self, pairs: tuple[tuple[Term, Term], ...]) -> tuple[tuple[Term, Term], ...]:
        if not pairs:
            return pairs
        renaming = self._renaming()
        return tuple([(renaming.get(a, a), renaming.get(b, b)) for a, b in pairs])


class Recognizer:
    def __init__(self, tables: Tables, storage: Storage, conventions: Conventions, is_exhaustive: bool = False) -> None:
        self.tables, self.conventions, self._stack_pointer = tables, conventions, conventions.stack_pointer
        self._binder = Binder(conventions, self._alternatives, is_exhaustive)
        self._writer = Writer(storage, tables.relocations)
        self._scratch = temp(-1, self._stack_pointer.width)
        """Stands for the register that frame layout scavenges."""
        self._cells = cache(self._find_cells)
        self._states: dict[Term, int] = {}
        self._choices: dict[tuple[Any, ...], tuple[Choice, ...]] = {}
        self._matches: dict[Term, tuple[Match, ...]] = {}

    @cached_property
    def exhaustive(self) -> "Recognizer":
        """One that gives a match for every alternative of a mode that fits, and not just for the cheapest."""
        return Recognizer(self.tables, self._writer.storage, self.conventions, True)

    def matches(self, rtl: Term) -> tuple[Match, ...]:
        """Every instruction that has the RTL's effects, whatever it clobbers, cheapest first."""
        found = self._matches.get(rtl)
        if found is None:
            effects = rtl.args
            if len(effects) > 1:
                effects = tuple([each for each in effects if not is_clobber(each)])
            if len(effects) < len(rtl.args):
                found = self.matches(parallel(effects))
            else:
                shape, names = _shape(effects, self._cells(len(effects)))
                choices = self._choices.get(shape)
                if choices is None:
                    choices = self._choices[shape] = self._choose(effects, names)
                found = tuple([Match(choice, effects, names) for choice in choices])
            self._matches[rtl] = found
        return found

    def select(self, rtl: Term, live: int = 0) -> Match | None:
        """The cheapest match that clobbers none of the `live` units."""
        for match in self.matches(rtl):
            if not match.clobbers & live:
                return match
        return None

    def match(self, rtl: Term) -> Match | None:
        """The cheapest match that clobbers only what the RTL says: the test of the machine invariant."""
        if len(rtl.args) == 1:
            return self.select(rtl, -1)
        declared = units(*(each.args[0] for each in rtl.args if is_clobber(each)))
        best = self.select(rtl, ~declared)
        if best and best.clobbers != declared:  # A pass may have chosen another, which is shorter.
            return next(
                (each for each in self.matches(rtl) if (each.cost, each.clobbers) == (best.cost, declared)), best
            )
        return best

    def state(self, term: Term) -> int:
        """The automaton's state: NO_MATCH if the term can be no part of any instruction."""
        state = self._states.get(term)
        if state is None:
            state = NO_MATCH
            if term.is_constant or not term.args:
                state = self.tables.leaves.get(leaf_key(term), NO_MATCH)
            elif (index := self.tables.operators.get(operator_key(term))) is not None:
                transition = self.tables.transitions[index]
                views = [view.get(self.state(arg), -1) for view, arg in zip(transition.views, term.args)]
                state = transition.states.get(tuple(views), NO_MATCH)
            self._states[term] = state
        return state

    def candidates(self, effects: tuple[Term, ...]) -> Iterator[Form]:
        """The forms that fit the effects if constraints on operands are left aside."""
        states = [self.state(each) for each in effects]
        if NO_MATCH not in states:
            for index in sorted({index for state in states for index in self.tables.states[state].instructions}):
                if len((form := self.tables.forms[index]).pattern) == len(effects):
                    yield form

    def _choose(self, effects: tuple[Term, ...], names: tuple[Term, ...]) -> tuple[Choice, ...]:
        choices = [
            Choice(encoding, names, self._writer)
            for form in self.candidates(effects)
            for encoding in self._binder.encodings(form, effects)
        ]
        if choices and self._has_few_registers and self._scratch not in names:
            choices = [each for each in choices if self._has_registers_enough(parallel(effects), each)]
        if choices and unknowns(rtl := parallel(effects)):
            # There is no other way to the frame than to read its address, even if the offset must then set the flags.
            last_resort = choices if [each.args[1].op for each in effects] == ["frame"] else []
            choices = [each for each in choices if self._can_be_laid_out(rtl, each)] or last_resort
        # The sort is stable, so among equals the description's order decides.
        return tuple(sorted(choices, key=lambda choice: (choice.cost, len(choice.ties), choice.clobbers != 0)))

    @cached_property
    def _allocatable(self) -> frozenset[Term]:
        return frozenset(each for bank in self.conventions.allocatable.values() for each in bank)

    @cached_property
    def location_sets(self) -> list[frozenset[Term]]:
        """The registers that each register operand may name."""
        operands = (operand for form in self.tables.forms for operand in form.operands)
        return list(map(frozenset, {each.registers: 0 for each in operands if isinstance(each, RegisterOperand)}))

    @cached_property
    def _has_few_registers(self) -> bool:
        return any(0 < len(self._allocatable & each) < _MOST_OPERANDS for each in self.location_sets)

    def _find_cells(self, effects: int) -> dict[Term, int]:
        """The same number for registers that no form with so many effects can tell apart."""
        if self._has_few_registers:
            return {}
        forms = [each for each in self.tables.forms if len(each.pattern) in (1, effects)]
        named = set(leaves(parallel({part for each in forms for part in (*each.pattern, *each.clobbers)}), "register"))
        return {
            register: sum(1 << index for index, each in enumerate(self.location_sets) if register in each)
            for register in self._allocatable - named
        }

    def _has_registers_enough(self, rtl: Term, choice: Choice) -> bool:
        """Whether each temporary that the instruction reads could have a register to itself."""
        used = usage(rtl)
        free = {each for each in self._allocatable if not units(each) & used.units_read}
        wants = {(each, frozenset(free.intersection(registers))) for each, registers in choice.classes}
        classes = [registers for each, registers in wants if each in used.temps_read]
        groups = (group for size in range(len(classes)) for group in combinations(classes, size + 1))
        # Hall's condition. A temporary that fills two operands may be counted twice, which only forgoes a match.
        return all(len(frozenset().union(*group)) >= len(group) for group in groups)

    def _can_be_laid_out(self, rtl: Term, choice: Choice) -> bool:
        """Whether a scratch register can take the place of all that the RTL says of the frame, or none is needed."""
        word = self._stack_pointer.width
        scratch = self._scratch
        # A result that is tied to the frame pointer gets a copy of it first.
        ties = {(result, scratch if operand is frame(word) else operand) for result, operand in choice.ties}

        def will_do(finished: Term) -> bool:
            matches = () if unknowns(finished) else self.matches(finished)
            return any(not each.clobbers & ~choice.clobbers and ties.issuperset(each.ties) for each in matches)

        # A register that is borrowed for a jump could not be given back, and to give one back may change the flags.
        can_borrow = not usage(rtl).jumps and not usage(rtl).units_written & units(*self.conventions.scratch)
        if can_borrow and any(will_do(simplify(each.rest)) for each in splits(rtl, scratch)):
            return True
        return all(map(will_do, trial_layouts(rtl, self._stack_pointer)))

    def _alternatives(self, mode: str, term: Term) -> list[Form]:
        indices = self.tables.states[self.state(term)].alternatives.get(mode, ())
        return [self.tables.forms[index] for index in indices]


def is_clobber(each: Term) -> bool:
    return each.op == "set" and each.args[1].op == "undefined" and each.args[0].op == "register"


def without_clobbers(rtl: Term) -> Term:
    if len(rtl.args) == 1 and not is_clobber(rtl.args[0]):
        return rtl
    return parallel([each for each in rtl.args if not is_clobber(each)])


def _shape(effects: tuple[Term, ...], cells: dict[Term, int]) -> tuple[tuple[Any, ...], tuple[Term, ...]]:
    """A key that forgets the names of temporaries, symbols, late constants and most registers, and those in order."""
    key: list[Any] = []
    names: dict[Term, int] = {}
    stack = list(effects)
    while stack:
        term = stack.pop()
        op = term.op
        if term.args:
            key += (op, term.width)
            stack += term.args
        elif op in _NAMED:
            key += (term.bank if op == "temp" else op, term.width, names.setdefault(term, len(names)))
        elif term in cells:
            key += (op, cells[term], names.setdefault(term, len(names)))
        else:
            key.append(term)
    return tuple(key), tuple(names)
