"""The C routines that an interpreted program may call: a few of the C library's, and a back end's own."""

import re
from collections.abc import Callable, Sequence
from typing import BinaryIO, NamedTuple

from tiler.abi.placement import Passed, round_up
from tiler.interpreter.formatting import formatted
from tiler.interpreter.image import ALIGNMENT, Image
from tiler.interpreter.state import Fault
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError
from tiler.rtl.terms import FLOAT, Term, leaves, mask
from tiler.target.conventions import Conventions, Routine
from tiler.target.libgcc import operation_of, usual_routines

Fetch = Callable[[Sequence[Passed], int | None], list[int]]
"""Gives a call's arguments, if it is told their types and, for a variadic call, how many are fixed."""


class Result(NamedTuple):
    bits: int
    type: Passed


class Halt(Exception):
    """The program has ended."""

    def __init__(self, status: int) -> None:
        self.status = status & 0xFF


class Host:
    def __init__(
        self, image: Image, word: int, conventions: Conventions | None, stdin: BinaryIO, stdout: BinaryIO
    ) -> None:
        self.image, self.memory, self.word = image, image.memory, word
        self._input, self._output = stdin, stdout
        self._is_interactive = stdout.isatty()
        self._sizes: dict[int, int] = {}
        """Of each block of the heap that is in use, by address."""
        self._freed: dict[int, list[int]] = {}
        """By size."""
        library, self._float_widths = (conventions.library, conventions.float_widths) if conventions else ((), ())
        self._library = {routine.symbol: routine for routine in (*usual_routines(word), *library)}
        self._over_words: dict[str, tuple[int, Callable[..., int]]] = {
            "exit": (1, self._exit),
            "getchar": (0, self._read),
            "putchar": (1, lambda character: self._print(bytes([character & 0xFF])) and character & 0xFF),
            "puts": (1, lambda text: self._print(self.memory.string(text) + b"\n")),
            "malloc": (1, self._allocate),
            "calloc": (2, self._allocate_zeros),
            "free": (1, self._free),
            "memcpy": (3, lambda to, source, size: self._fill(to, self.memory.read(source, size))),
            "memset": (
                3,
                lambda to, byte, size: self._fill(to, bytes([byte & 0xFF]) * len(self.memory.read(to, size))),
            ),
            "strcpy": (2, lambda to, source: self._fill(to, self.memory.string(source) + b"\0")),
            "strlen": (1, lambda text: len(self.memory.string(text))),
            "strcmp": (2, self._compare),
            "atoi": (1, self._parse),
            "atol": (1, self._parse),
        }

    def call(self, name: str, fetch: Fetch) -> list[Result]:
        word = Passed(self.word)
        if name in self._library:
            return self._compute(self._library[name], fetch)
        if name == "printf":
            template = self.memory.string(fetch([word], 1)[0])
            text = formatted(template, lambda types: fetch([word, *types], 1)[1:], self.memory, self.word)
            return [Result(self._print(text), word)]
        if name not in self._over_words:
            provided = ", ".join(sorted(["printf", *self._over_words]))
            raise Fault(f"no unit defines {name}, and of the C library the interpreter has only {provided}")
        count, routine = self._over_words[name]
        return [Result(routine(*fetch([word] * count, None)) & mask(self.word), word)]

    def _compute(self, routine: Routine, fetch: Fetch) -> list[Result]:
        meaning, operation = routine.meaning, operation_of(routine)
        operator = OPERATORS[operation.op]
        letters = dict(zip(operation.args, operator.operands))
        pieces = [(each, *piece) for each in leaves(meaning, "variable") for piece in self._pieces(each, letters[each])]
        values = dict.fromkeys(leaves(meaning, "variable"), 0)
        for (formal, _, lowest), bits in zip(pieces, fetch([each for _, each, _ in pieces], None)):
            values[formal] |= bits << lowest
        try:
            bits = evaluate(meaning, lambda leaf: values[leaf] if leaf in values else self.image.registers.read(leaf))
        except UndefinedError as what:
            raise Fault(f"{what}, in {routine.symbol}") from None
        return [Result(bits >> at & mask(each.width), each) for each, at in self._pieces(meaning, operator.result)]

    def _pieces(self, term: Term, letter: str) -> list[tuple[Passed, int]]:
        """How a value travels, with the lowest bit of each piece. A signature gives floats capital letters."""
        if letter.isupper() and term.width in self._float_widths:
            return [(Passed(term.width, FLOAT), 0)]
        size = min(term.width, 2 * self.word)
        pieces = [(Passed(size), lowest) for lowest in range(0, term.width, size)]
        return pieces[::-1] if self.memory.big_endian else pieces

    def _exit(self, status: int) -> int:
        raise Halt(status)

    def _print(self, text: bytes) -> int:
        self._output.write(text)
        if self._is_interactive and b"\n" in text:
            self._output.flush()
        return len(text)

    def _read(self) -> int:
        # Whoever supplies the input may be waiting for a prompt.
        self._output.flush()
        return (self._input.read(1) or [-1])[0]

    def _allocate(self, size: int) -> int:
        size = round_up(size or 1, ALIGNMENT)
        try:
            address = self._freed[size].pop() if self._freed.get(size) else self.image.allocate(size)
        except Fault:
            return 0
        self._sizes[address] = size
        return address

    def _allocate_zeros(self, count: int, size: int) -> int:
        address = self._allocate(count * size)
        return address and self._fill(address, bytes(count * size))

    def _free(self, address: int) -> int:
        if address in self._sizes:
            self._freed.setdefault(self._sizes.pop(address), []).append(address)
        elif address:
            raise Fault(f"a free of {address:#x}, which is not allocated")
        return 0

    def _fill(self, address: int, data: bytes) -> int:
        self.memory.write(address, data)
        return address

    def _compare(self, left: int, right: int) -> int:
        first, second = self.memory.string(left), self.memory.string(right)
        return (first > second) - (first < second)

    def _parse(self, text: int) -> int:
        digits = re.match(rb"\s*[-+]?\d{1,40}", self.memory.string(text))
        return int(digits[0]) if digits else 0
