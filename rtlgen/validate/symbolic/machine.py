"""Symbolic states, and what one RTL does to them."""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from rtlgen.proof.registers import RegisterFile
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.symbolic.addresses import Addresses
from rtlgen.validate.symbolic.algebra import concat, conjoin, extract, insert, invert, select, subtract
from rtlgen.validate.symbolic.conditions import conjuncts, equal, implies
from rtlgen.validate.symbolic.formulas import FALSE, PARTIAL, TRUE, Formula, fresh, number, unset
from rtlgen.validate.symbolic.memory import Place, load, locate, split, store
from rtlgen.validate.symbolic.operators import DIVISIONS, application, defined, division_domain, remainder_bound
from tiler.rtl import floats
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import ROUNDING_MODE, SymbolKind, Term, effect_parts, leaves
from tiler.target.backend import Backend

State = dict[Hashable, Formula]
"""By temporary, piece of a register, `Cell`, or one of the keys below. An absent cell is unset. Any other absent
location may hold anything."""

PUBLIC, EPOCH, PC, NEXT = "memory", "epoch", "pc", "next"
"""The epoch changes at each call, which may give memory back to the system."""


class Cell(NamedTuple):
    """At most a word of private memory."""

    base: Formula
    start: int


class Access(NamedTuple):
    """Of public memory."""

    condition: Formula
    place: Place
    is_store: bool
    epoch: Formula


class Registers(RegisterFile):
    def __init__(self, backend: Backend) -> None:
        super().__init__(backend.storage)
        every = sorted((each for space in backend.storage.spaces.values() for each in space.registers), key=_width)
        self.units: dict[Hashable, int] = {
            piece: each.register.units for each in reversed(every) for piece in self.pieces(each)
        }
        self.every_piece = [piece for each in every for piece in self.pieces(each)]
        self.spoiled = {each: self.spoiled_by(each) for each in every}


def _width(term: Term) -> int:
    return term.width


class Machine:
    """Runs the RTLs of one side. `folded` finds the address that a sum of relocations stands for."""

    def __init__(
        self,
        procedure: Procedure,
        backend: Backend,
        registers: Registers,
        addresses: Addresses,
        folded: Callable[[Formula], Formula],
    ) -> None:
        self.registers, self.addresses, self._folded = registers, addresses, folded
        self.conventions, self.word = backend.conventions, backend.storage.word
        self.direction = -1 if backend.storage.big_endian else 1
        self.is_laid_out = procedure.frame.is_laid_out
        self.base = addresses.symbol(procedure.base_label)
        """What position-independent code measures distances from."""
        self.state: State = {}
        self.accesses: list[Access] = []
        self.requirements: list[tuple[Formula, Formula]] = []
        """Under each condition, what must hold if the program is to be defined."""
        self.lemmas: list[Formula] = []
        """Truths that the normal form hides."""
        self.on_assignment: Callable[[Term, Formula, Formula], Formula] | None = None
        """Takes a temporary, its new value and the condition of the block, and may give an equal value to use."""
        self.highest = 0
        """The end of the highest store above `frame`, in bytes."""
        storage = backend.conventions.thread_storage
        self._thread = leaves(storage.pointer, "register") if storage else []
        self._constants: dict[Term, Formula] = {}
        self._literals = {addresses.symbol(name): each for name, each in procedure.literals.items()}

    # Expressions.

    def value(self, term: Term, reach: Formula = TRUE, formals: tuple[Formula, ...] = ()) -> Formula:
        op = term.op
        if op == "temp":
            return _given(reach, self.state.get(term) or fresh(term.width))
        if op == "register":
            return _given(reach, self.read(term))
        if term.is_constant and not formals:
            found, required = self._constants.get(term), len(self.requirements)
            if found is None:
                found = self._computed(term, reach, formals)
                if len(self.requirements) == required and reach is not FALSE and not found.newest:
                    self._constants[term] = found
            return found
        return self._computed(term, reach, formals)

    def _computed(self, term: Term, reach: Formula, formals: tuple[Formula, ...]) -> Formula:
        op, args, width = term.op, term.args, term.width or 1
        if not args and op[0] != "@":
            return formals[int(term.name)] if op == "variable" else self._leaf(term)
        if op == "memory":
            return self.fetch(self.place(self.value(args[0], reach, formals), width, reach), reach)
        if op in ("select", "conjoin", "disjoin"):
            first = settled(self.value(args[0], reach, formals))
            ways = (invert(first),) if op == "disjoin" else (first, invert(first))
            rest = [self.value(each, conjoin(reach, way), formals) for each, way in zip(args[1:], ways)]
            return application(op, width, self.word, first, *rest)
        operands = [self.value(each, reach, formals) for each in args]
        if any(each.op == "undefined" for each in operands):
            if op in ("add", "sub"):
                return unset(width)
            operands = list(map(settled, operands))
        if op[0] == "@":
            return self.value(term.body, reach, tuple(operands))
        if op in DIVISIONS:
            self.require(reach, conjoin(*map(defined, operands), division_domain(op, *operands)))
        found = application(op, width, self.word, *operands)
        if op in ("modu", "rem") and operands[1].op != "number":
            self.lemmas.append(implies(division_domain(op, *operands), remainder_bound(op, found, operands[1])))
        return self._folded(found) if op == "add" else found

    def _leaf(self, term: Term) -> Formula:
        match term.op:
            case "number":
                return number(term.value, term.width or 1)
            case "symbol" if term.kind is SymbolKind.DISTANCE:
                return subtract(self.addresses.symbol(term.name), self.base)
            case "symbol" if term.kind is SymbolKind.THREAD_LITERAL:
                return self.addresses.symbol(f"the offset of {term.name}")
            case "symbol":
                return self.addresses.symbol(term.name)
            case "frame" if not self.is_laid_out:
                return self.addresses.frame
            case "late" if not self.is_laid_out:
                return subtract(self.addresses.slots[term.name], self.addresses.frame)
            case "next":
                return self.state.get(NEXT) or fresh(term.width)
            case "undefined":
                return fresh(term.width or 1)
        raise UnprovedError(f"{term} has no meaning here")

    def require(self, reach: Formula, needed: Formula) -> None:
        if needed is not TRUE and reach is not FALSE:
            self.requirements.append((reach, needed))

    # Registers.

    def read(self, register: Term) -> Formula:
        if register is ROUNDING_MODE:
            rounding = self.conventions.rounding
            return self.value(rounding.mode) if rounding else number(floats.NEAREST, 2)
        if register in self._thread:
            return self.addresses.symbol("this thread")
        parts = [self.state.get(each) or fresh(each.width) for each in self.registers.pieces(register)]
        if len(parts) == 1:
            return parts[0]
        if all(each.op == "undefined" for each in parts):
            return unset(register.width)
        return concat(*map(settled, parts))

    def write(self, location: Term, value: Formula) -> None:
        if location.op == "temp":
            self.state[location] = value
        elif location is ROUNDING_MODE:
            self._write_mode(value)
        elif any(each.register.units & location.register.units for each in self._thread):
            raise UnprovedError("the thread pointer is changed")
        else:
            for index, piece in enumerate(self.registers.pieces(location)):
                self.state[piece] = part_of(value, index * piece.width, piece.width)
            for piece in self.registers.spoiled[location]:
                self.state.pop(piece, None)

    def clobber(self, preserved: int) -> None:
        """Forget the registers outside these units."""
        units = self.registers.units
        self.state = {key: value for key, value in self.state.items() if not units.get(key, 0) & ~preserved}

    def _write_mode(self, mode: Formula) -> None:
        for field in self.conventions.roundings:
            size = max(field.codes).bit_length()
            code = number(field.codes[0], size)
            for index, each in list(enumerate(field.codes))[1:]:
                code = select(equal(mode, number(index, 2)), number(each, size), code)
            self.write(field.register, insert(self.read(field.register), field.lowest_bit, code))

    # Memory.

    def place(self, address: Formula, width: int, reach: Formula = TRUE) -> Place:
        if address.marks & PARTIAL:
            self.require(reach, defined(address))
        return locate(address, width, self.direction)

    def fetch(self, place: Place, reach: Formula = TRUE) -> Formula:
        if place.base.op == "undefined":
            return unset(place.width)
        if literal := self._literals.get(place.base):
            whole = locate(place.base, literal.width, self.direction)
            if whole.covers(place):
                return extract(self.value(literal), place.start - whole.start, place.width)
        if self.addresses.is_private(place):
            return self.held(self.state, Cell(place.base, place.start), place.width)
        self.accesses.append(Access(reach, place, False, self.state[EPOCH]))
        return load(_given(reach, self.state[PUBLIC]), place)

    def held(self, state: State, key: Hashable, width: int) -> Formula:
        """What a location holds in any state."""
        found = state.get(key)
        if found is not None and found.width == width:
            return found
        if not isinstance(key, Cell):
            return fresh(width)
        overlaps = list(self._overlapping(state, key.base, key.start, key.start + width))
        found = fresh(width) if overlaps else unset(width)
        for cell, value in overlaps:
            start, end = max(cell.start, key.start), min(cell.start + value.width, key.start + width)
            if value.op != "undefined":
                found = insert(found, start - key.start, extract(value, start - cell.start, end - start))
        return found

    def _overlapping(self, state: State, base: Formula, start: int, end: int) -> Iterator[tuple[Cell, Formula]]:
        for at in range(start - self.word + 8, end, 8):
            value = state.get((base, at))
            if value is not None and at + value.width > start:
                yield Cell(base, at), value

    def put(self, place: Place, value: Formula, guard: Formula = TRUE, reach: Formula = TRUE) -> None:
        state = self.state
        if not self.addresses.is_private(place):
            self.addresses.publish((value,))
            self.accesses.append(Access(conjoin(reach, guard), place, True, state[EPOCH]))
            state[PUBLIC] = select(guard, store(_given(guard, state[PUBLIC]), place, value), state[PUBLIC])
            return
        if guard is not TRUE:
            value = select(guard, value, self.fetch(place))
        if place.base is self.addresses.frame:
            self.highest = max(self.highest, place.offset + place.width // 8)
        for cell, old in list(self._overlapping(state, place.base, place.start, place.end)):
            del state[cell]
            if cell.start < place.start:
                state[cell] = part_of(old, 0, place.start - cell.start)
            if (above := cell.start + old.width - place.end) > 0:
                state[Cell(place.base, place.end)] = part_of(old, old.width - above, above)
        for lowest in range(0, place.width, self.word):
            state[Cell(place.base, place.start + lowest)] = part_of(value, lowest, min(self.word, place.width - lowest))

    def drop_stack(self, end: Formula) -> None:
        """Forget the bytes of the stack below an address."""
        base, offset = split(end)
        for key, value in list(self.state.items()):
            if isinstance(key, Cell) and key.base is base:
                first = key.start if self.direction > 0 else -key.start - value.width
                if first < 8 * offset:
                    del self.state[key]

    # Effects.

    def execute(self, rtl: Term, reach: Formula) -> None:
        writes: list[tuple[Term, Place | None, Formula, Formula]] = []
        for each in rtl.args:
            location, source, condition = effect_parts(each)
            guard, happens, place = TRUE, reach, None
            if each.op == "when":
                guard = self.condition(condition, reach)
                happens = conjoin(reach, guard)
            if location.op == "memory":
                place = self.place(self.value(location.args[0], happens), location.width, happens)
            value = unset(source.width) if source.op == "undefined" else self.value(source, happens)
            writes.append((location, place, value, guard))
        for location, place, value, guard in writes:
            if location.op == "pc":
                self.state[PC] = select(guard, value, self.state.get(NEXT) or fresh(value.width))
            elif not place:
                if self.on_assignment and location.op == "temp" and guard is TRUE:
                    value = self.on_assignment(location, value, reach)
                self.write(location, value if guard is TRUE else select(guard, value, self.value(location)))
        # A signal's handler may overwrite whatever lies below the stack pointer, so nothing is kept there.
        for location, place, value, guard in writes:
            is_framed = place and self.is_laid_out and place.base is self.addresses.frame
            if place and not (is_framed and place.offset < split(self.stack_top())[1]):
                self.put(place, value, guard, reach)
            elif place and place.offset + place.width // 8 > split(self.stack_top())[1]:
                raise UnprovedError("a store straddles the stack pointer")
            elif location is self.conventions.stack_pointer and self.is_laid_out:
                self.drop_stack(self.stack_top())

    def condition(self, term: Term, reach: Formula) -> Formula:
        found = settled(self.value(term, reach))
        self.require(reach, defined(found))
        return found

    def stack_top(self) -> Formula:
        found = self.read(self.conventions.stack_pointer)
        if split(found)[0] is not (self.addresses.frame if self.is_laid_out else self.addresses.stack):
            raise UnprovedError("the stack pointer is not at a known distance from the frame")
        return found


def _given(condition: Formula, value: Formula) -> Formula:
    """An equal value wherever the condition holds."""
    while value.op == "select" and condition is not TRUE:
        known, test = set(conjuncts(condition)), value.args[0]
        if known.issuperset(conjuncts(test)):
            value = value.args[1]
        elif invert(test) in known:
            value = value.args[2]
        else:
            break
    return value


def settled(value: Formula) -> Formula:
    """Most operators make only some bits from an unset value, so it must count as some value in particular."""
    return fresh(value.width) if value.op == "undefined" else value


def part_of(value: Formula, lowest: int, width: int) -> Formula:
    return unset(width) if value.op == "undefined" else extract(value, lowest, width)
