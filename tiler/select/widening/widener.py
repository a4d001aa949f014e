"""What the rules of widening share: where values live, and the calls by which one rule hands work to another.

A value lives in a container: a word, or the least power of two of words that holds it. A rewrite gives
an ordinary well-typed term that is nearer to the tiles, and the widener goes on with that. It may
compute parts into fresh temporaries first, and must do so before it uses a part twice (`share`).
What is already widened comes out as it went in.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Flag
from functools import cached_property

from tiler.rtl import floats
from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import Passing, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import FLOAT, INTEGER, Term, assign, subterms, symbol
from tiler.select.tiling.covering import FLOAT_RESULTS, FLOAT_TESTS, Covering
from tiler.select.tiling.cursor import Cursor, Test, may_fault
from tiler.support.diagnostics import InputError, error
from tiler.target.backend import Backend

_FLOAT_OPERATORS = {*FLOAT_RESULTS, *FLOAT_TESTS, "f2i"}


class Fill(Flag):
    """What the high bits are known to be. They are both when the value's own top bit is zero."""

    GARBAGE = 0
    ZERO = 1
    SIGN = 2


def _uses_floats(procedure: Procedure) -> bool:
    exits = (block.exit for block in procedure.blocks.values())
    passed = [value for each in exits if isinstance(each, Passing) for value in each.arguments]
    passed += (value for block in procedure.blocks.values() for value in block.parameters)
    return any(each.kind == "float" for each in passed) or any(
        part.op in _FLOAT_OPERATORS or (part.op == "temp" and part.bank == FLOAT)
        for term in procedure.terms()
        for part in subterms(term)
    )


class Widener(ABC):
    def __init__(
        self, cursor: Cursor, backend: Backend, emit: Callable[[Term], None], test: Test | None = None
    ) -> None:
        """`emit` and `test` take what is widened. By default a test becomes a Branch as it stands."""
        self.cursor = cursor
        self.procedure = cursor.procedure
        self.backend = backend
        self.emit, self.test = emit, test
        self.width = backend.storage.word
        self.covering = Covering(backend)
        self.fills: dict[Term, Fill] = {}
        """What each narrow temporary keeps in its container's high bits, unless that is garbage."""
        self.float_homes: dict[Term, Term] = {}
        """For each temporary that moves to the float bank, its temporary there."""
        self._homes: dict[Term, Term] = {}

    def container(self, width: int) -> int:
        return self.width << ((width - 1) // self.width).bit_length()

    def home(self, variable: Term) -> Term:
        """Where an integer temporary lives: itself, a temporary as wide as its container, or a pair."""
        if variable.width == self.width:
            return variable
        if variable not in self._homes:
            width, new = self.container(variable.width), self.procedure.new_temp
            is_pair = width == variable.width
            self._homes[variable] = apply("concat", new(width // 2), new(width // 2)) if is_pair else new(width)
        return self._homes[variable]

    def is_float(self, term: Term) -> bool:
        return term in self.float_homes or self.covering.is_float(term)

    def fault(self, op: str, message: str) -> InputError:
        return error(self.procedure.first_uses.get(op, self.procedure.position), message)

    @cached_property
    def _may_misalign(self) -> bool:
        """The combiner could make an integer's load or store that of a float with the same bits."""
        banks = self.backend.conventions.misaligned
        return INTEGER in banks and (FLOAT in banks or not _uses_floats(self.procedure))

    def alignment_of(self, place: Term) -> int:
        """In bytes: the largest power of two that divides both the size and the alignment that the machine sees."""
        stated = place.alignment or 0
        if 0 < stated < self.width // 8 and self._may_misalign:
            stated = self.width // 8
        both = place.width // 8 | stated
        return both & -both

    def is_aligned(self, place: Term) -> bool:
        return self.alignment_of(place) * 8 == place.width

    def is_direct(self, place: Term) -> bool:
        """Whether one access reaches a place in memory."""
        return place.width <= self.width and self.is_aligned(place)

    def needs_branches(self, selection: Term) -> bool:
        return may_fault(selection.args[1]) or may_fault(selection.args[2])

    def in_float_temporary(self, term: Term) -> Term:
        if term.op == "temp" and self.is_float(term):
            return self.float_homes.get(term, term)
        result = self.procedure.new_temp(term.width, FLOAT)
        self.assign(result, term)
        return result

    def bits_of(self, term: Term) -> Term:
        """A float's bits in integer temporaries, zero-extended to their container."""
        value, width = self.in_float_temporary(term), self.width
        if term.width <= width:
            parts = [build("zx", value, width=width)]
        else:
            parts = [low_bits(build("shrl", value, width), width), low_bits(value, width)]
        words = [self.procedure.new_temp(width) for _ in parts]
        for word, part in zip(words, parts):
            self.emit(assign(word, part))
        return apply("concat", *words) if len(words) > 1 else words[0]

    def travels_as_float(self, width: int, kind: str) -> bool:
        """One that has no registers of its own travels as an integer."""
        return kind == "float" and (width in self.backend.conventions.float_widths or width not in floats.FRACTION_BITS)

    def call(self, routine: str, arguments: Sequence[Value], width: int, is_float: bool = False) -> Term:
        """Call a library routine, and give its result."""
        if self.travels_as_float(width, "float" * is_float):
            result = self.procedure.new_temp(width, FLOAT)
            results = [Value(result, "float")]
        else:
            result = self.procedure.new_temp(self.container(width))
            results = self.passed(self.words(result), "")
        self.cursor.call(symbol(routine, self.width), tuple(arguments), tuple(results))
        return low_bits(result, width)

    def passed(self, words: Sequence[Term], kind: str) -> list[Value]:
        """How the words of an integer travel: as one value, or if there are over two, as pairs in memory order."""
        kind = "" if kind == "float" else kind
        if len(words) == 1:
            return [Value(words[0], kind)]
        pairs = [Value(low, kind, high) for low, high in zip(words[::2], words[1::2])]
        return pairs[::-1] if self.backend.storage.big_endian else pairs

    @abstractmethod
    def word(self, term: Term) -> Term:
        """Widen a term that is one word wide."""

    @abstractmethod
    def words(self, term: Term) -> list[Term]:
        """Widen a term that fills its container, to words, lowest first."""

    @abstractmethod
    def halves(self, term: Term) -> tuple[Term, Term]:
        """The low and high halves of a container of several words."""

    @abstractmethod
    def floating(self, term: Term) -> Term:
        """Widen a term whose value is wanted in the float bank."""

    @abstractmethod
    def argument(self, term: Term, kind: str) -> list[Value]:
        """Widen a term to the values that pass it."""

    @abstractmethod
    def reduce(self, term: Term) -> Term:
        """The same value from more basic operators."""

    @abstractmethod
    def share(self, term: Term) -> Term:
        """A term with the same value that costs nothing to use again."""

    @abstractmethod
    def assign(self, location: Term, value: Term) -> None: ...

    @abstractmethod
    def branch(self, condition: Term, if_true: str, if_false: str) -> None: ...
