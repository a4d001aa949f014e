"""Types, and the data layout that gives them sizes."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import accumulate
from typing import Literal, NamedTuple

Kind = Literal["void", "integer", "float", "pointer", "array", "vector", "struct", "opaque", "function", "other"]

MOST_SCALARS = 4096
"""In one value. Memory may hold larger aggregates."""
DEEPEST = 100
"""How far types and constants may nest."""


class Refusal(Exception):
    """The IR is malformed. Whoever catches this knows where."""


class Unsupported(Refusal):
    """The IR is well formed, but uses the construct that this names."""


class Type:
    """Equal types are the same object."""

    __slots__ = ("bits", "count", "elements", "is_packed", "is_variadic", "kind", "name")

    def __init__(self, kind: Kind, name: str, bits: int = 0, elements: "tuple[Type, ...]" = (), count: int = 0) -> None:
        self.kind, self.name, self.bits, self.count = kind, name, bits, count
        self.elements = elements
        """A structure's members, the one element of an array or vector, or a function's result and parameters."""
        self.is_packed = self.is_variadic = False

    def __repr__(self) -> str:
        return self.name if len(self.name) < 80 else f"{self.name[:76]} ..."

    @property
    def is_scalar(self) -> bool:
        return self.kind in ("integer", "float", "pointer")

    @property
    def lane(self) -> "Type":
        """A vector's element, or else the type itself."""
        return self.elements[0] if self.kind == "vector" else self

    def member(self, index: int) -> "Type":
        if self.kind == "struct" and 0 <= index < len(self.elements):
            return self.elements[index]
        if self.kind in ("array", "vector"):
            return self.elements[0]
        raise Refusal(f"{self} has no member {index}")


VOID, POINTER = Type("void", "void"), Type("pointer", "ptr")
LABEL, METADATA = Type("other", "label"), Type("other", "metadata")
FLOAT, DOUBLE = Type("float", "float", 32), Type("float", "double", 64)
EXTENDED, QUAD = Type("float", "x86_fp80", 80), Type("float", "fp128", 128)
DOUBLE_DOUBLE = Type("float", "ppc_fp128", 128)
HALVES = Type("float", "half", 16), Type("float", "bfloat", 16)
KEYWORDS = {
    each.name: each for each in (VOID, POINTER, LABEL, METADATA, FLOAT, DOUBLE, EXTENDED, QUAD, DOUBLE_DOUBLE, *HALVES)
} | {"token": Type("other", "token")}


@cache
def integer(bits: int) -> Type:
    return Type("integer", f"i{bits}", bits)


BIT, BYTE, INT32, INT64 = map(integer, (1, 8, 32, 64))


@cache
def array(count: int, element: Type) -> Type:
    return Type("array", f"[{count} x {element}]", elements=(element,), count=count)


@cache
def vector(count: int, element: Type) -> Type:
    return Type("vector", f"<{count} x {element}>", elements=(element,), count=count)


@cache
def struct(members: tuple[Type, ...], is_packed: bool = False) -> Type:
    text = f"{{ {', '.join(map(str, members))} }}"
    found = Type("struct", f"<{text}>" if is_packed else text, elements=members)
    found.is_packed = is_packed
    return found


@cache
def function(result: Type, parameters: tuple[Type, ...], is_variadic: bool) -> Type:
    listed = ", ".join([*map(str, parameters), *["..."] * is_variadic])
    found = Type("function", f"{result} ({listed})", elements=(result, *parameters))
    found.is_variadic = is_variadic
    return found


def shaped_like(shape: Type, lane: Type) -> Type:
    """A vector of `lane` if the shape is a vector, and else `lane`."""
    return vector(shape.count, lane) if shape.kind == "vector" else lane


class Extent(NamedTuple):
    size: int
    """In bytes, from one element of an array to the next."""
    alignment: int
    offsets: tuple[int, ...] = ()
    """Of a structure's members."""


_SPECIFICATION = re.compile(r"([ifvp])(\d{0,8}):(\d{1,8})(?::(\d{1,8}))?[:\d]*")
_DEFAULT_ALIGNMENTS = {("i", 1): 1, ("i", 8): 1, ("i", 16): 2, ("i", 32): 4, ("i", 64): 4}


class DataLayout:
    def __init__(self, text: str) -> None:
        self.word, self.big_endian = 64, False
        self.native_widths = ""
        self._pointer_alignment = 8
        self._alignments = dict(_DEFAULT_ALIGNMENTS)
        self._extents: dict[Type, Extent] = {}
        self._scalars: dict[Type, tuple[tuple[Type, int], ...]] = {}
        for part in text.split("-"):
            if part in ("e", "E"):
                self.big_endian = part == "E"
            elif part[:1] == "n" and part[1:2].isdigit():
                self.native_widths = part
            elif found := _SPECIFICATION.fullmatch(part):
                letter, first, second, third = found[1], *(int(each or 0) for each in found.groups()[1:])
                if letter != "p":
                    self._alignments[letter, first] = max(second // 8, 1)
                elif not first:
                    self.word, self._pointer_alignment = second, max(third // 8, 1)

    @property
    def has_extended_floats(self) -> bool:
        return ("f", EXTENDED.bits) in self._alignments

    def resembles(self, other: "DataLayout") -> bool:
        """In what tells machines apart. Versions of clang differ in the rest."""
        traits = ((each.native_widths, each.extent(INT64), each.extent(DOUBLE)) for each in (self, other))
        return len(set(traits)) == 1

    def width(self, scalar: Type) -> int:
        return scalar.bits or self.word

    def extent(self, of: Type, depth: int = 0) -> Extent:
        with suppress(KeyError):
            return self._extents[of]
        if depth > DEEPEST:
            raise Refusal(f"{of} contains itself, or nests over {DEEPEST} deep")
        found = self._extents[of] = self._measure(of, depth + 1)
        return found

    def size(self, of: Type) -> int:
        return self.extent(of).size

    def scalars(self, of: Type) -> tuple[tuple[Type, int], ...]:
        """The scalars that a value is split into, each with its offset in memory."""
        if of not in self._scalars:
            found = []
            for each in self._flatten(of) if of is not VOID else ():
                found.append(each)
                if len(found) > MOST_SCALARS:
                    raise Unsupported(f"a value of over {MOST_SCALARS} scalars")
            self._scalars[of] = tuple(found)
        return self._scalars[of]

    def position(self, aggregate: Type, indices: tuple[int, ...]) -> slice:
        """Where a member's scalars lie among those of the whole."""
        start = 0
        for index in indices:
            member = aggregate.member(index)
            if aggregate.kind == "struct":
                start += sum(len(self.scalars(each)) for each in aggregate.elements[:index])
            elif 0 <= index < aggregate.count:
                start += index * len(self.scalars(member))
            else:
                raise Refusal(f"{aggregate} has no member {index}")
            aggregate = member
        return slice(start, start + len(self.scalars(aggregate)))

    def _flatten(self, of: Type) -> Iterator[tuple[Type, int]]:
        extent = self.extent(of)
        if of.is_scalar:
            yield of, 0
        elif of.kind == "struct":
            for member, start in zip(of.elements, extent.offsets):
                yield from ((scalar, start + offset) for scalar, offset in self.scalars(member))
        elif inner := self.scalars(of.elements[0]):
            step = self.width(of.lane) // 8 if of.kind == "vector" else self.size(of.elements[0])
            yield from ((scalar, index * step + offset) for index in range(of.count) for scalar, offset in inner)

    def _measure(self, of: Type, depth: int) -> Extent:
        if of.kind == "array":
            size, alignment, _ = self.extent(of.elements[0], depth)
            return Extent(size * of.count, alignment)
        if of.kind == "struct":
            members = [self.extent(each, depth) for each in of.elements]
            if of.is_packed:
                *packed, size = accumulate((each.size for each in members), initial=0)
                return Extent(size, 1, tuple(packed))
            offsets, size, alignment = [], 0, 1
            for each in members:
                offsets.append(size + -size % each.alignment)
                size, alignment = offsets[-1] + each.size, max(alignment, each.alignment)
            return Extent(size + -size % alignment, alignment, tuple(offsets))
        if not of.lane.is_scalar:
            raise Refusal(f"{of} has no size")
        bits = self.width(of.lane) * (of.count or 1)
        size, alignment = (bits + 7) // 8, self._alignment(of, bits)
        return Extent(size + -size % alignment, alignment)

    def _alignment(self, of: Type, bits: int) -> int:
        if of is POINTER:
            return self._pointer_alignment
        if of.kind == "integer":
            widths = sorted(width for letter, width in self._alignments if letter == "i")
            return self._alignments["i", next((width for width in widths if width >= bits), widths[-1])]
        return self._alignments.get((of.kind[0], bits)) or 1 << ((bits + 7) // 8 - 1).bit_length()
