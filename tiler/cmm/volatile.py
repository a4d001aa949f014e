"""Volatile accesses, which become builtins. One that is wider than a word is made a word at a time."""

from tiler.rtl.builder import Builder
from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import Builtin, C, Operation, Value
from tiler.rtl.terms import Term, make, number, private_op, undefined, with_args

VOLATILE = private_op("volatile")
"""Not an RTL operator. It takes an address, and a leaf that gives the width and keeps it from being constant."""


def volatile_memory(address: Term, width: int) -> Term:
    return make(VOLATILE, width, (address, undefined(width)))


def load(builder: Builder, big_endian: bool, address: Term, like: Term) -> Term:
    parts = []
    for place, width in _pieces(builder, big_endian, address, like.width):
        parts.append(builder.procedure.new_temp(width))
        _access(builder, "load", width, (Value(place, "address"),), (Value(parts[-1]),))
    whole = parts[0]
    for part in parts[1:]:
        whole = builder.saved(build("concat", part, whole))
    return whole


def assign(builder: Builder, big_endian: bool, locations: list[Term], values: list[Term]) -> None:
    """A parallel assignment, some of whose locations are volatile. The stores are made from left to right."""

    def saved(term: Term) -> Term:
        return builder.saved(builder.value(term))

    addresses = [saved(each.args[0]) if each.op in ("memory", VOLATILE) else None for each in locations]
    for location, address, value in zip(locations, addresses, list(map(saved, values))):
        if address is None:
            builder.emit(location, value)
        elif location.op == "memory":
            builder.emit(with_args(location, (address,)), value)
        else:
            for index, (place, width) in enumerate(_pieces(builder, big_endian, address, value.width)):
                part = low_bits(build("shrl", value, index * width), width)
                _access(builder, "store", width, (Value(place, "address"), Value(part)))


def _pieces(builder: Builder, big_endian: bool, address: Term, width: int) -> list[tuple[Term, int]]:
    """The address and width of each access, least significant first."""
    piece = min(width, builder.word)
    offsets = range(0, width // 8, piece // 8)[:: -1 if big_endian else 1]
    return [(build("add", address, each) if each else address, piece) for each in offsets]


def _access(
    builder: Builder, operation: Operation, width: int, operands: tuple[Value, ...], results: tuple[Value, ...] = ()
) -> None:
    after = builder.procedure.new_name()
    builder.leave(Builtin(operands, number(0, builder.word), C, after, operation=operation, width=width))
    builder.start(after, results)
