"""Which tile covers the top of a term, and what is left for its operands."""

from typing import NamedTuple

from tiler.rtl import floats
from tiler.rtl.constants import split_address
from tiler.rtl.operators import MIRRORED, OPERATORS, apply
from tiler.rtl.terms import FLOAT, INTEGER, Op, Term, frame, mask, number, parameter, signed
from tiler.target.backend import Backend
from tiler.target.shapes import ADDRESS, LARGEST_ADDEND, NUMBER, SHIFTS, has_definition

ARITHMETIC = frozenset(name for name, each in OPERATORS.items() if each.result == "n" and set(each.operands) == {"n"})
"""The operators that have a tile from words to a word."""

TESTS = frozenset(name for name, each in OPERATORS.items() if each.operands == "nn" and each.result == "b")
FLOAT_TESTS = frozenset(name for name, each in OPERATORS.items() if each.operands == "NN" and each.result == "b")
FLOAT_RESULTS = frozenset(name for name, each in OPERATORS.items() if each.result.isupper())


class Cover(NamedTuple):
    tile: str
    operands: tuple[Term, ...]
    """The values of the tile's temporaries 1, 2 and so on."""


def _unsigned_order(condition: Term) -> tuple[Term, ...]:
    """The x and y for which the condition is the normal form of `ltu(x, y)`, if there are such."""
    if condition.op == "gtu" or (condition.op == "ne" and condition.args[1] is number(0, condition.args[1].width)):
        return condition.args[::-1]
    return condition.args if condition.op == "ltu" else ()


def _beside_frame(term: Term) -> Term | None:
    """What a sum adds to the frame pointer, if that is one of its summands."""
    if term.op != "add":
        return None
    for part, other in (term.args, term.args[::-1]):
        if part.op == "frame":
            return other
        if rest := _beside_frame(part):
            return apply("add", rest, other)
    return None


class Covering:
    """Each method gives None for a term that has yet to be widened."""

    def __init__(self, backend: Backend) -> None:
        self.tiles = backend.tiles
        self.conventions = backend.conventions
        self.word = backend.storage.word
        self.narrow_widths = tuple(width for width in (8, 16, 32) if width < self.word)
        self.masks = {number(mask(width), self.word): width for width in self.narrow_widths}
        rounding = self.conventions.rounding
        self.mode = rounding.mode if rounding else number(floats.NEAREST, 2)

    def is_float(self, term: Term) -> bool:
        """Whether the value arises in the float bank. Numbers and fetches suit either bank."""
        if term.op in FLOAT_RESULTS:
            return term.width in self.conventions.float_widths or term.width not in floats.FRACTION_BITS
        return not term.args and self.conventions.bank_of(term) == FLOAT

    def needs_definition(self, term: Term) -> bool:
        """Whether an operator on words has no tile, and widening must define it by others."""
        name = f"branch.{term.op}" if term.op in TESTS else term.op
        if name in self.tiles or (term.op in SHIFTS and term.args[1].op == "number"):
            return False
        return has_definition(name, self.tiles)

    def is_special(self, term: Term) -> bool:
        return term.op == "register" and self.conventions.bank_of(term) is None

    def value(self, term: Term, bank: str) -> Cover | None:
        return self._integer(term) if bank == INTEGER else self._float(term)

    def constant(self, term: Term) -> tuple[str, Term, Term] | None:
        """The tile for a constant word, with its parameter and what that becomes."""
        if parts := split_address(term):
            return (ADDRESS, parameter(ADDRESS, self.word), term) if abs(parts[1]) <= LARGEST_ADDEND else None
        if term.op == "number" and self.word > 32 and -(2**31) <= signed(term.value, self.word) < 2**31:
            return f"{NUMBER}.32", parameter(NUMBER, 32), number(term.value, 32)
        return (NUMBER, parameter(NUMBER, self.word), term) if term.op in ("number", "late") else None

    def is_cheaper_to_fetch(self, name: str) -> bool:
        """Whether fetching a number from read-only data beats this tile for it."""
        tiles = self.tiles
        return {name, ADDRESS, "load"} <= tiles.keys() and tiles[ADDRESS].cost + tiles["load"].cost < tiles[name].cost

    def test(self, condition: Term) -> Cover | None:
        if condition.op in TESTS and condition.args[0].width == self.word and not self.needs_definition(condition):
            return Cover(f"branch.{condition.op}", condition.args)
        if condition.op in FLOAT_TESTS:
            return Cover(f"branch.{condition.op}.{condition.args[0].width}", condition.args)
        return None

    def is_comparison(self, condition: Term) -> bool:
        """Whether tiles can turn the condition into a value without a branch."""
        return condition.op in MIRRORED and condition.args[0].width == self.word

    def is_cheap_rotation(self, narrow: Term) -> bool:
        """Whether the term is a rotation of less than a word, whose tile beats the shifts that it could be made of."""
        tile = self.tiles.get(f"{narrow.op}.{narrow.width}") if narrow.op in ("rotl", "rotr") else None
        parts = (self.tiles.get(name) for name in ("shl", "shrl", "or"))
        return tile is not None and tile.cost < sum(each.cost for each in parts if each)

    def store(self, location: Term, value: Term) -> Cover | None:
        """For memory or a special register."""
        width = location.width
        if location.op == "register":
            if (name := f"set.{location.register.name}.{value.value}") in self.tiles and value.op == "number":
                return Cover(name, ())
            whole = self._whole_word(value)
            return Cover(f"write.{location.register.name}", (whole,)) if whole else None
        if location.alignment is not None:
            return None
        if self.is_float(value):
            return Cover(f"fstore.{width}", (location.args[0], value))
        whole = self._whole_word(value)
        if whole and (width == self.word or width in self.narrow_widths):
            return Cover("store" if width == self.word else f"store.{width}", (location.args[0], whole))
        return None

    def carry_operands(self, term: Term) -> tuple[Term, ...] | None:
        """The operands of the tile for the high word of a sum or difference, if the term has its form."""
        carry = term.args[2]
        if term.op == "addc" and carry.op == "carry" and carry.args[2] is number(0, 1):
            lows = carry.args[:2]
        else:
            lows = _unsigned_order(carry.args[0]) if term.op == "subb" and carry.op == "bit" else ()
        return term.args[:2] + lows if lows and lows[0].width == self.word and term.op in self.tiles else None

    def _whole_word(self, value: Term) -> Term | None:
        """A word whose low bits are the value."""
        if value.op == "number" and value.width < self.word:
            return number(value.value, self.word)
        whole = value.args[0] if value.op == "lobits" and value.width < self.word else value
        return whole if whole.width == self.word else None

    def _integer(self, term: Term) -> Cover | None:
        op, args = term.op, term.args
        if op in ARITHMETIC:
            if self.needs_definition(term):
                return None
            if op in SHIFTS and op not in self.tiles:
                return self._in_steps(term)
            if op == "and" and args[1] in self.masks:
                return Cover(f"zx.{self.masks[args[1]]}", args[:1])
            if op == "add" and args[1].is_constant and (index := _beside_frame(args[0])):
                # The normal form parts a slot's address, which is best computed whole, like a symbol's.
                return Cover(op, (apply(op, frame(self.word), args[1]), index))
            return Cover(op, args)
        if self.is_float(term):
            return Cover(f"from_float.{self.word}", (term,))
        match op:
            case "memory" if term.alignment is None:
                return Cover("load", args)
            case "sx" | "zx":
                return self._extension(op, args[0])
            case "select" if self.is_comparison(args[0]):
                return Cover(f"select.{args[0].op}", args[0].args + args[1:])
            case "addc" | "subb" if operands := self.carry_operands(term):
                return Cover(op, operands)
            case "lobits" if args[0].width == 2 * self.word:
                return self._half_of_float(args[0])
            case "f2i" if args[1] is self.mode or args[1] is number(floats.ZERO, 2):
                return Cover(f"f2i.{args[0].width}.{self.word}{'' if args[1] is self.mode else '.zero'}", args[:1])
            case "register" if self.is_special(term):
                return Cover(f"read.{term.register.name}", ())
            case "temp" | "register" | "frame":
                return Cover("move", (term,))
        return None

    def _in_steps(self, term: Term) -> Cover:
        """A shift by a constant takes the longest step that has a tile, and leaves the rest to its operand."""
        count = term.args[1].value % self.word if term.args[1].op == "number" else -1
        step = next((each for each in range(count, 0, -1) if f"{term.op}.{each}" in self.tiles), None)
        if step is None:
            return Cover(term.op, term.args) if count else Cover("move", term.args[:1])
        rest = apply(term.op, term.args[0], number(count - step, self.word)) if step < count else term.args[0]
        return Cover(f"{term.op}.{step}", (rest,))

    def _extension(self, op: Op, narrow: Term) -> Cover | None:
        if narrow.width in self.narrow_widths:
            if narrow.op == "memory" and narrow.alignment is None:
                return Cover(f"load.{op}.{narrow.width}", narrow.args)
            if narrow.op == "lobits" and narrow.args[0].width == self.word:
                return Cover(f"{op}.{narrow.width}", narrow.args)
        if op == "zx":
            if narrow.op == "bit" and self.is_comparison(narrow.args[0]):
                return Cover(f"bit.{narrow.args[0].op}", narrow.args[0].args)
            if self.is_cheap_rotation(narrow):
                words = (self._whole_word(each) or apply("zx", each, width=self.word) for each in narrow.args)
                return Cover(f"{narrow.op}.{narrow.width}", tuple(words))
            if self.is_float(narrow):
                return Cover(f"from_float.{narrow.width}", (narrow,))
            if self.is_special(narrow):
                return Cover(f"read.{narrow.register.name}", ())
        return None

    def _half_of_float(self, whole: Term) -> Cover | None:
        if self.is_float(whole):
            return Cover(f"from_float.{whole.width}.low", (whole,))
        if whole.op == "shrl" and self.is_float(whole.args[0]) and whole.args[1] is number(self.word, whole.width):
            return Cover(f"from_float.{whole.width}.high", whole.args[:1])
        return None

    def _float(self, term: Term) -> Cover | None:
        op, args, width = term.op, term.args, term.width
        if op in FLOAT_RESULTS:
            if OPERATORS[op].operands.endswith("2"):
                if args[-1] is not self.mode:
                    return None
                args = args[:-1]
            if (op == "i2f" and args[0].width != self.word) or (op == "f2f" and args[0].width == width):
                return None
            return Cover(f"{op}.{args[0].width}.{width}" if OPERATORS[op].names_width else f"{op}.{width}", args)
        if self.is_float(term):
            return Cover(f"fmove.{width}", (term,))
        if op == "memory" and term.alignment is None:
            return Cover(f"fload.{width}", args)
        if op == "concat" and args[0].width == args[1].width == self.word:
            return Cover(f"to_float.{width}", args)
        whole = self._whole_word(term)
        return Cover(f"to_float.{width}", (whole,)) if whole else None
