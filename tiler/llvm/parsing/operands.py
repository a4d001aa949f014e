"""Parsing types, values and the attributes that go between them."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tiler.llvm import types
from tiler.llvm.metadata import string_bytes
from tiler.llvm.parsing.tokens import Tokens
from tiler.llvm.syntax import PLAIN, BlockAddress, Instruction, Module, Operand, Passing, Splat
from tiler.llvm.types import DEEPEST, Refusal, Type, Unsupported
from tiler.rtl import floats

Item = TypeVar("Item")

WIDEST_INTEGER = 1024
_LARGEST_ALIGNMENT = 1 << 29

_INTEGER_TYPE = re.compile(r"i([1-9]\d{0,7})", re.ASCII)
_INTEGER = re.compile(r"-?\d{1,400}", re.ASCII)
_DECIMAL = re.compile(r"[-+]?\d+\.\d*([eE][-+]?\d+)?", re.ASCII)
_HEXADECIMAL = re.compile(r"0x([KLMHR]?)([0-9A-Fa-f]{1,32})")
_FLOAT_LETTERS = dict(zip("KLMHR", (types.EXTENDED, types.QUAD, types.DOUBLE_DOUBLE, *types.HALVES)))
_ZEROS = frozenset({"zeroinitializer", "undef", "poison", "null", "none"})
_VALUE_WORDS = _ZEROS | {"true", "false", "blockaddress", "splat", "dso_local_equivalent", "no_cfi", "asm"}
_OTHER_CONVENTIONS = frozenset({"inalloca", "preallocated", "nest", "swiftself", "swifterror"})
_LIKE_C = frozenset({"ccc", "fastcc", "coldcc"})


def canonical(name: str) -> str:
    """One spelling for `%"x"` and `%x`."""
    return name[0] + name[2:-1] if name[1:2] == '"' else name


class OperandParser(Tokens):
    def __init__(self, text: str, file: str) -> None:
        super().__init__(text, file)
        self.module = Module()
        self.types = dict(types.KEYWORDS)
        """By the one token that names each."""
        self.expressions: dict[str, Callable[[str], Instruction]] = {}
        """How to parse the operands of each opcode that a constant expression may have."""
        self._depth = 0

    def separated(self, item: Callable[[], Item], closer: str) -> list[Item]:
        items = []
        if not self.accept(closer):
            items.append(item())
            while self.accept(","):
                items.append(item())
            self.expect(closer)
        return items

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > DEEPEST:
            raise Refusal(f"this nests over {DEEPEST} deep")
        yield
        self._depth -= 1

    # Types.

    def type(self) -> Type:
        found = self.types.get(self.words[self.at])
        if found is None:
            with self._nested():
                found = self._new_type()
        else:
            self.at += 1
        while self.words[self.at] in ("(", "*", "addrspace"):
            found = self._suffixed(found)
        return found

    def is_at_type(self) -> bool:
        word = self.peek()
        return word in self.types or word[:1] in "%[<{" or bool(_INTEGER_TYPE.fullmatch(word))

    def _new_type(self) -> Type:
        word = self.peek()
        if word[:1] == "%":
            # Its definition may come later, and will fill it in.
            found = self.types[self.take()] = self.types.setdefault(canonical(word), Type("opaque", word))
            return found
        if bits := _INTEGER_TYPE.fullmatch(word):
            if int(bits[1]) > WIDEST_INTEGER:
                raise Unsupported(f"an integer of over {WIDEST_INTEGER} bits")
            return self.types.setdefault(self.take(), types.integer(int(bits[1])))
        if self.accept("{"):
            return types.struct(tuple(self.separated(self.type, "}")))
        if self.accept("["):
            return types.array(*self._repeated("]"))
        if not self.accept("<"):
            raise self.unexpected("a type")
        if self.accept("{"):
            members = tuple(self.separated(self.type, "}"))
            self.expect(">")
            return types.struct(members, True)
        if self.peek() == "vscale":
            raise Unsupported("a scalable vector")
        count, lane = self._repeated(">")
        if not (count and lane.is_scalar):
            raise Refusal("a vector has one or more integers, floats or pointers")
        return types.vector(count, lane)

    def _repeated(self, closer: str) -> tuple[int, Type]:
        count = self.number()
        self.expect("x")
        element = self.type()
        self.expect(closer)
        return count, element

    def _suffixed(self, base: Type) -> Type:
        if self.peek() == "addrspace":
            raise Unsupported("an address space")
        if self.take() == "*":
            return types.POINTER
        with self._nested():
            listed = self.separated(lambda: None if self.accept("...") else self.type(), ")")
        return types.function(base, tuple(filter(None, listed)), None in listed)

    # Values.

    def operand(self) -> Operand:
        return self.value(self.type())

    def value(self, of: Type) -> Operand:
        word = self.words[self.at]
        if word[:1] == "%" and word[1:2] != '"':
            self.at += 1
            return of, word
        if of.kind == "integer" and _INTEGER.fullmatch(word):
            self.at += 1
            return of, int(word) & ((1 << of.bits) - 1)
        if word[:1] == "%" or (word[:1] == "@" and of is types.POINTER):
            return of, canonical(self.take())
        if word in _ZEROS or (word in ("true", "false") and of is types.BIT):
            return of, 1 if self.take() == "true" else None
        if of.kind == "float" and word[:1] in "+-0123456789":
            return of, self._float(of)
        with self._nested():
            return self._compound(of)

    def _compound(self, of: Type) -> Operand:
        word = self.peek()
        if of is types.METADATA:
            self.skip_metadata()
            return of, None
        if word[:2] == 'c"' and of is types.array(len(text := string_bytes(word[1:])), types.BYTE):
            self.take()
            return of, text
        if word in self.expressions:
            expression = self.expressions[self.take()](word)
            if expression.type is not of:
                raise Refusal(f"this constant has the type {expression.type}, not {of}")
            return of, expression
        if of is types.POINTER and self.accept("blockaddress"):
            self.expect("(")
            function = canonical(self.take())
            self.expect(",")
            self.module.addressed.add(address := BlockAddress(function, canonical(self.take())))
            self.expect(")")
            return of, address
        if self.accept("dso_local_equivalent") or self.accept("no_cfi"):
            return self.value(of)
        if of.kind == "vector" and self.accept("splat"):
            self.expect("(")
            lane = self.operand_of(of.lane)
            self.expect(")")
            return of, Splat(lane)
        return of, self._members(of)

    def operand_of(self, wanted: Type) -> Operand:
        start = self.at
        if (found := self.type()) is not wanted:
            self.at = start
            raise Refusal(f"expected the type {wanted}, not {found}")
        return self.value(wanted)

    def _members(self, of: Type) -> list[Operand]:
        # A named structure may not be defined yet, so its members are checked when they are used.
        if of.kind in ("struct", "opaque") and self.peek() in ("{", "<"):
            is_packed = self.accept("<")
            self.expect("{")
            members = self.separated(self.operand, "}")
            if is_packed:
                self.expect(">")
            return members
        if (of.kind == "array" and self.accept("[")) or (of.kind == "vector" and self.accept("<")):
            return self.separated(self.operand, "]" if of.kind == "array" else ">")
        raise self.unexpected(f"a value of the type {of}")

    def _float(self, of: Type) -> int:
        word, found = self.peek(), _HEXADECIMAL.fullmatch(self.peek())
        if found and found[1] and _FLOAT_LETTERS[found[1]] is of and len(found[2]) * 4 <= of.bits:
            bits = int(self.take()[3:], 16)
            # These two are written with the low half first. A pair of doubles has the larger first in memory.
            is_big = self.module.layout and self.module.layout.big_endian
            is_swapped = of is types.QUAD or (of is types.DOUBLE_DOUBLE and not is_big)
            return bits >> 64 | (bits & (1 << 64) - 1) << 64 if is_swapped else bits
        if of not in (types.FLOAT, types.DOUBLE):
            raise self.unexpected(f"a {of} in hexadecimal")
        if found and not found[1] and len(found[2]) <= 16:
            bits = int(found[2], 16)
        elif _DECIMAL.fullmatch(word):
            bits = int.from_bytes(struct.pack(">d", float(word)))
        else:
            raise self.unexpected(f"a {of}")
        self.take()
        if of is types.FLOAT and floats.is_nan(bits, 64):
            return bits >> 63 << 31 | floats.infinity(32) | bits >> 29 & (1 << 23) - 1
        return bits if of is types.DOUBLE else floats.convert(bits, 64, 32, floats.NEAREST)

    def skip_metadata(self) -> str:
        """Returns its first token."""
        if self.peek()[:1] != "!":
            self.operand()
            return ""
        word = self.take()
        if word == "!" or self.peek() == "(":
            self.skip_brackets()
        return word

    # Attributes.

    def alignment(self, most: int = _LARGEST_ALIGNMENT) -> int:
        found = self.number()
        if found.bit_count() != 1 or found > most:
            self.at -= 1
            raise Refusal(f"an alignment is a power of two, up to {most}")
        return found

    def known_alignment(self) -> int:
        """Of a pointer. Clang finds a great one in a constant, such as a device's address."""
        return min(self.alignment(1 << 32), _LARGEST_ALIGNMENT)

    def parameter_attributes(self) -> Passing:
        """Those between a type and its value. Any that do not bear on passing are skipped, known or not."""
        passing = PLAIN
        while (word := self.words[self.at]) and (word[0].islower() or word[0] == '"'):
            if word in _VALUE_WORDS or word in self.expressions or word[:2] == 'c"':
                break
            passing = self._attribute(passing)
        return passing

    def leading_keywords(self, *ends: str) -> tuple[frozenset[str], Passing]:
        """The words before a type: linkage, flags, a calling convention and the attributes of a result."""
        words, passing = [], PLAIN
        while (word := self.peek()) not in ends and not self.is_at_type():
            if (word.endswith("cc") and word not in _LIKE_C) or word == "addrspace":
                raise Unsupported("an address space" if word == "addrspace" else f"the calling convention `{word}`")
            if not word[0].isalpha():
                raise self.unexpected("a type")
            words.append(word)
            passing = self._attribute(passing)
        return frozenset(words), passing

    def _attribute(self, passing: Passing) -> Passing:
        if self.peek() in _OTHER_CONVENTIONS:
            raise Unsupported(f"the attribute `{self.peek()}`")
        word = self.take()
        if word == "noundef":
            return passing
        if word in ("signext", "zeroext"):
            return passing._replace(extension="signed" if word == "signext" else "unsigned")
        if word == "inreg":
            return passing._replace(is_piece=True)
        if word == "align":
            return passing._replace(alignment=self.known_alignment())
        if word == "byval":
            self.expect("(")
            passing = passing._replace(by_value=self.type())
            self.expect(")")
        elif self.peek() == "(":
            self.skip_brackets()
        elif self.accept("="):
            self.take()
        return passing._replace(is_result_address=True) if word == "sret" else passing
