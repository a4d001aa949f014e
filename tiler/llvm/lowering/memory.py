"""Loads, stores, atomic operations and the intrinsics that copy and fill."""

from collections.abc import Iterator, Sequence

from tiler.llvm.lowering import bits, floats, integers
from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.integers import displaced, resize
from tiler.llvm.syntax import Access
from tiler.llvm.types import BIT, INT32, POINTER, VOID, Refusal, Type, Unsupported, integer
from tiler.rtl.building import build, low_bits
from tiler.rtl.terms import INTEGER, Term, mask, memory, number, slot_address

_MOST_PIECES = 8
"""Of a copy that is written out rather than left to the C library."""
_MOST_PIECES_ON_DEMAND = 4096
_ORDERINGS = {"unordered": 0, "monotonic": 0, "acquire": 2, "release": 3, "acq_rel": 4, "seq_cst": 5}
"""The numbers that libatomic takes."""
_FETCHING = ("add", "sub", "and", "or", "xor", "nand")


def _alignment_at(alignment: int, offset: int) -> int:
    both = alignment | offset
    return both & -both


def _place(emitter: Emitter, of: Type, address: Term, alignment: int) -> Term:
    """What is as aligned as the ABI asks counts as aligned, though that may be less than its size."""
    width = emitter.layout.width(of)
    width += -width % 8
    is_natural = alignment * 8 >= width or (of.kind == "float" and alignment >= emitter.layout.extent(of).alignment)
    return memory(emitter.builder.value(address), width, None if is_natural and width.bit_count() == 1 else alignment)


def _pieces(size: int, widest: int) -> Iterator[tuple[int, int]]:
    """The offset and size of each aligned access, of at most `widest` bytes."""
    offset = 0
    while offset < size:
        step = min(widest, 1 << (size - offset).bit_length() - 1)
        yield offset, step
        offset += step


def _volatile_pieces(emitter: Emitter, of: Type, place: Term) -> list[tuple[Type, Term]]:
    """As few accesses as the machine can make, in memory order."""
    if place.alignment is None and of.kind == "float" and of.bits in emitter.backend.conventions.float_widths:
        return [(of, place.args[0])]
    address, widest = emitter.saved(place.args[0]), min(place.alignment or place.width, emitter.word // 8)
    return [(integer(8 * size), displaced(address, offset)) for offset, size in _pieces(place.width // 8, widest)]


def _cells(emitter: Emitter, of: Type, address: Term, alignment: int) -> list[tuple[Type, Term]]:
    """The places of a value's scalars. Lanes that are not whole bytes are packed into one integer."""
    alignment = alignment or emitter.layout.extent(of).alignment
    if of.is_scalar:
        return [(of, _place(emitter, of, address, alignment))]
    if _is_packed(of):
        return _cells(emitter, integer(of.lane.bits * of.count), address, alignment)
    address = emitter.saved(address)
    return [
        (scalar, _place(emitter, scalar, displaced(address, offset), _alignment_at(alignment, offset)))
        for scalar, offset in emitter.layout.scalars(of)
    ]


def _is_packed(of: Type) -> bool:
    return of.kind == "vector" and of.lane.bits % 8 != 0


def load(emitter: Emitter, of: Type, address: Term, alignment: int = 0, is_volatile: bool = False) -> list[Term]:
    values = []
    for scalar, place in _cells(emitter, of, address, alignment):
        if is_volatile:
            pieces = _volatile_pieces(emitter, scalar, place)
            parts = [emitter.builtin("load", piece, (POINTER, at)) for piece, at in pieces]
            place, *rest = parts if not emitter.layout.big_endian else parts[::-1]
            for part in rest:
                place = emitter.saved(build("concat", part, place))
        values.append(emitter.saved(low_bits(place, emitter.layout.width(scalar)), scalar))
    return integers.regroup(values, of.lane.bits, emitter.layout.big_endian) if _is_packed(of) else values


def store(
    emitter: Emitter, of: Type, address: Term, values: Sequence[Term], alignment: int = 0, is_volatile: bool = False
) -> None:
    if _is_packed(of):
        values = integers.regroup(values, of.lane.bits * of.count, emitter.layout.big_endian)
    for (scalar, place), value in zip(_cells(emitter, of, address, alignment), values):
        value = resize(value, place.width)
        if not is_volatile:
            emitter.set(place, value)
            continue
        value, done = emitter.saved(value, scalar), 0
        for piece, at in _volatile_pieces(emitter, scalar, place):
            lowest = value.width - done - piece.bits if emitter.layout.big_endian else done
            emitter.builtin("store", VOID, (POINTER, at), (piece, low_bits(build("shrl", value, lowest), piece.bits)))
            done += piece.bits


# Blocks of bytes.


def _short_pieces(emitter: Emitter, size: Term, alignment: int, must_inline: bool) -> list[tuple[int, int]] | None:
    widest = emitter.word // 8
    widest = widest if INTEGER in emitter.backend.conventions.misaligned else min(alignment, widest)
    if size.op == "number" and size.value <= widest * (_MOST_PIECES_ON_DEMAND if must_inline else _MOST_PIECES):
        return list(_pieces(size.value, widest))
    return None


def copy(
    emitter: Emitter, name: str, target: Term, source: Term, size: Term, alignment: int, is_volatile: bool
) -> None:
    """`name` is that of the intrinsic: memcpy, memcpy.inline or memmove."""
    pieces = _short_pieces(emitter, size, alignment, name.endswith("inline"))
    if pieces is None:
        count = integer(emitter.word), resize(size, emitter.word)
        emitter.routine(name.partition(".")[0], VOID, (POINTER, target), (POINTER, source), count)
        return
    target, source = emitter.saved(target), emitter.saved(source)
    for batch in [pieces] if name == "memmove" else ([each] for each in pieces):
        loaded = [load(emitter, integer(8 * step), displaced(source, at), alignment, is_volatile) for at, step in batch]
        for (at, step), values in zip(batch, loaded):
            store(emitter, integer(8 * step), displaced(target, at), values, alignment, is_volatile)


def own_copy(emitter: Emitter, of: Type, original: Term, alignment: int) -> Term:
    """The address of a copy of a structure that was passed by value, which the function may change and pass on."""
    size, natural, _ = emitter.layout.extent(of)
    slot = slot_address(emitter.procedure.new_slot(max(size, 1), max(alignment, natural)), emitter.word)
    copy(emitter, "memcpy", slot, original, number(size, emitter.word), alignment or natural, is_volatile=False)
    return slot


def fill(emitter: Emitter, name: str, target: Term, byte: Term, size: Term, alignment: int, is_volatile: bool) -> None:
    word, pieces = emitter.word, _short_pieces(emitter, size, alignment, name.endswith("inline"))
    if pieces is None:
        of = integer(min(word, 32))
        emitter.routine(
            "memset", VOID, (POINTER, target), (of, resize(byte, of.bits)), (integer(word), resize(size, word))
        )
    elif pieces:
        width = 8 * pieces[0][1]
        target, pattern = emitter.saved(target), emitter.saved(build("mul", resize(byte, width), mask(width) // 0xFF))
        for at, step in pieces:
            part = low_bits(pattern, 8 * step)
            store(emitter, integer(8 * step), displaced(target, at), [part], alignment, is_volatile)


# Atomic operations. What is more than a load, a store or a fence is libatomic's work.


def fence(emitter: Emitter, access: Access) -> None:
    if access.is_single_threaded or emitter.backend.conventions.fence is not None:
        emitter.builtin("barrier" if access.is_single_threaded else "fence", VOID)
    else:
        emitter.routine("__sync_synchronize", VOID)


def atomic(emitter: Emitter, access: Access, address: Term, *operands: Term) -> list[Term]:
    of = access.operands[1][0] if operands else access.type
    width = emitter.layout.width(of)
    if not of.is_scalar or width not in (8, 16, 32, 64, 128):
        raise Refusal(f"an atomic access cannot have the type {of}")
    whole, ordering = integer(width), _ORDERINGS[access.ordering]
    place, order = (POINTER, emitter.saved(address)), (INT32, number(ordering, 32))
    if access.opcode in ("load", "store") and width <= emitter.word:
        return _atomic_access(emitter, access, whole, place[1], operands)
    if access.opcode == "load":
        return [emitter.routine(f"__atomic_load_{width // 8}", whole, place, order)]
    if access.opcode == "store":
        emitter.routine(f"__atomic_store_{width // 8}", VOID, place, (whole, operands[0]), order)
        return []
    if access.opcode == "cmpxchg":
        return _compare_exchange(emitter, place[1], *operands)
    if access.operation in (*_FETCHING, "xchg"):
        name = "exchange" if access.operation == "xchg" else f"fetch_{access.operation}"
        return [emitter.routine(f"__atomic_{name}_{width // 8}", whole, place, (whole, operands[0]), order)]
    return [_retried(emitter, access.operation, of, place[1], emitter.saved(operands[0], of))]


def _atomic_access(emitter: Emitter, access: Access, of: Type, address: Term, stored: Sequence[Term]) -> list[Term]:
    """A fence follows an acquire, precedes a release, and does both for sequential consistency."""
    is_ordered, is_sequential = _ORDERINGS[access.ordering] > 0, access.ordering == "seq_cst"
    if is_sequential or (is_ordered and stored):
        fence(emitter, access)
    if stored:
        store(emitter, of, address, stored, of.bits // 8, is_volatile=True)
    loaded = [] if stored else load(emitter, of, address, of.bits // 8, is_volatile=True)
    if is_sequential or (is_ordered and not stored):
        fence(emitter, access)
    return loaded


def _compare_exchange(emitter: Emitter, address: Term, expected: Term, desired: Term) -> list[Term]:
    of, order = integer(expected.width), (INT32, number(_ORDERINGS["seq_cst"], 32))
    slot = emitter.slot(of)
    store(emitter, of, slot, [expected])
    operands = (POINTER, address), (POINTER, slot), (of, desired), order, order
    succeeded = emitter.routine(f"__atomic_compare_exchange_{of.bits // 8}", BIT, *operands)
    return [*load(emitter, of, slot), succeeded]


def _retried(emitter: Emitter, operation: str, of: Type, address: Term, operand: Term) -> Term:
    """An update that libatomic lacks: compute it, and try again if memory changed meanwhile."""
    old, again, done = emitter.temp(of), emitter.procedure.new_name(), emitter.procedure.new_name()
    emitter.set(old, load(emitter, of, address, is_volatile=True)[0])
    emitter.builder.start(again)
    if of.kind == "integer" and operation in ("min", "max", "umin", "umax"):
        new = bits.INTRINSICS[operation if operation[0] == "u" else f"s{operation}"][1](emitter, old, operand)
    elif of.kind == "float" and operation in ("fadd", "fsub"):
        new = floats.arithmetic(emitter, operation, of, old, operand)
    elif of.kind == "float" and operation in ("fmin", "fmax"):
        new = floats.extremum(emitter, "olt" if operation == "fmin" else "ogt", of, old, operand)
    else:
        raise Unsupported(f"`atomicrmw {operation}` on {of}")
    found, succeeded = _compare_exchange(emitter, address, old, new)
    emitter.set(old, found)
    emitter.branch(succeeded, done, again)
    emitter.builder.start(done)
    return old
