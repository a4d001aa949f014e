"""Constants as terms, and initializers as data."""

from collections.abc import Iterator

from tiler.llvm.lowering import integers
from tiler.llvm.lowering.linkage import Linkage
from tiler.llvm.syntax import Address, BlockAddress, Compare, Instruction, Operand, Splat
from tiler.llvm.types import BYTE, DataLayout, Refusal, Type, Unsupported
from tiler.rtl.building import build
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, number, symbol
from tiler.rtl.unit import Datum, Zeros

_LONGEST_WRITTEN_ZEROS = 32
_WIDEST_ADDRESS = 64


class Constants:
    def __init__(self, layout: DataLayout, linkage: Linkage) -> None:
        self._layout, self._linkage = layout, linkage

    def scalars(self, operand: Operand) -> list[Term]:
        of, value = operand
        if isinstance(value, int):
            return [number(value, of.bits)]
        if isinstance(value, str):
            if value not in self._linkage.symbols:
                raise Refusal(f"{value} is not {'declared' if value[0] == '@' else 'a constant'}")
            return [self._linkage.symbols[value]]
        if value is None:
            return [number(0, self._layout.width(scalar)) for scalar, _ in self._layout.scalars(of)]
        if isinstance(value, Instruction):
            return self._expression(value)
        if isinstance(value, BlockAddress):
            return [symbol(self._linkage.label(value), self._layout.word)]
        self._layout.scalars(of)
        return [scalar for member in _members(operand) for scalar in self.scalars(member)]

    def _expression(self, expression: Instruction) -> list[Term]:
        opcode, layout, lanes = expression.opcode, self._layout, len(self._layout.scalars(expression.type))
        operands, width = list(map(self.scalars, expression.operands)), layout.width(expression.type.lane)
        if opcode == "bitcast":
            return integers.regroup(operands[0], width, layout.big_endian)
        each_lane = zip(*(each * (lanes // len(each)) for each in operands if each))
        if isinstance(expression, Address):
            return [integers.element_address(layout, expression.element, base, rest) for base, *rest in each_lane]
        if isinstance(expression, Compare) and opcode == "icmp":
            return [integers.holds(integers.COMPARISONS[expression.predicate], x, y) for x, y in each_lane]
        if opcode in integers.RESIZES:
            return [integers.resize(x, width, opcode == "sext") for (x,) in each_lane]
        if opcode in integers.ARITHMETIC:
            return [integers.arithmetic(opcode, x, y) for x, y in each_lane]
        if opcode == "select" and expression.type.lane.is_scalar:
            return [integers.select(*each) for each in each_lane]
        raise Unsupported(f"`{opcode}` in a constant")

    def data(self, initializer: Operand) -> list[Datum]:
        data: list[Datum] = []
        pending = bytearray()
        for datum in self._pieces(initializer):
            if isinstance(datum, Zeros) and datum.size <= _LONGEST_WRITTEN_ZEROS:
                datum = bytes(datum.size)
            if isinstance(datum, bytes):
                pending += datum
            else:
                data += (bytes(pending), datum) if pending else (datum,)
                pending.clear()
        return [*data, bytes(pending)] if pending else data

    def _pieces(self, operand: Operand) -> Iterator[Datum]:
        of, value = operand
        extent, filled = self._layout.extent(of), 0
        if isinstance(value, bytes):
            yield value
            return
        if value is not None and of.lane.is_scalar:
            parts = self.scalars(operand)
            if parts[0].width % 8:
                whole = integers.regroup(parts, parts[0].width * len(parts), self._layout.big_endian)[0]
                parts = [integers.resize(whole, whole.width + -whole.width % 8)]
            yield from map(self._datum, parts)
            filled = parts[0].width // 8 * len(parts)
        elif value is not None:
            for index, member in enumerate(_members(operand)):
                if extent.offsets and extent.offsets[index] > filled:
                    yield Zeros(extent.offsets[index] - filled)
                    filled = extent.offsets[index]
                yield from self._pieces(member)
                filled += self._layout.size(member[0])
        if extent.size > filled:
            yield Zeros(extent.size - filled)

    def _datum(self, scalar: Term) -> Datum:
        """An assembler can write a number, a symbol or the difference of two, and add a number to either."""
        if scalar.op == "number":
            return scalar.value.to_bytes(scalar.width // 8, "big" if self._layout.big_endian else "little")
        counts: dict[Term, int] = {}
        offset = _add_up(scalar, 1, scalar.width, counts)
        names = sorted((count, each.name) for each, count in counts.items() if count)
        if not self._linkage.thread_local.isdisjoint(counts):
            raise Unsupported("the address of a thread-local variable in an initializer")
        terms = [symbol(name, scalar.width) for _, name in names]
        is_writable = scalar.width.bit_count() == 1 and scalar.width <= _WIDEST_ADDRESS
        match [count for count, _ in names]:
            case []:
                return self._datum(number(offset, scalar.width))
            case [1] if is_writable:
                return build("add", terms[0], offset)
            case [-1, 1] if is_writable:
                return build("add", apply("sub", terms[1], terms[0]), offset)
        raise Unsupported("an initializer that the linker cannot compute")


def _add_up(term: Term, sign: int, width: int, counts: dict[Term, int]) -> int:
    """Count the symbols of a sum whose low `width` bits are wanted, and return its number."""
    if term.op == "number":
        return sign * term.value
    if term.op == "symbol":
        counts[term] = counts.get(term, 0) + sign
        return 0
    if term.op in ("add", "sub"):
        second_sign = sign if term.op == "add" else -sign
        return _add_up(term.args[0], sign, width, counts) + _add_up(term.args[1], second_sign, width, counts)
    if term.op == "lobits" or (term.op in ("sx", "zx") and term.args[0].width >= width):
        return _add_up(term.args[0], sign, width, counts)
    raise Unsupported("an initializer that the linker cannot compute")


def _members(operand: Operand) -> list[Operand]:
    of, value = operand
    if isinstance(value, Splat):
        return [value.lane] * of.count
    if isinstance(value, bytes):
        return [(BYTE, each) for each in value]
    if not isinstance(value, list):
        raise Refusal(f"expected the members of {of}")
    is_whole = len(value) == (len(of.elements) if of.kind == "struct" else of.count)
    if not is_whole or any(member is not _member_type(of, index) for index, (member, _) in enumerate(value)):
        raise Refusal(f"the members of this constant are not those of {of}")
    return value


def _member_type(of: Type, index: int) -> Type:
    return of.elements[index if of.kind == "struct" else 0]
