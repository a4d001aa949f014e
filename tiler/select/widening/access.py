"""Fetches and stores of any size and alignment, made of those that are aligned and at most a word wide."""

from tiler.rtl.building import build, low_bits
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, assign, memory, number, slot_address
from tiler.select.widening import narrow
from tiler.select.widening.widener import Fill, Widener

_MOST_PIECES_WITHOUT_LOOP = 8


def _piece(widener: Widener, *places: Term) -> int:
    """The width of the accesses that suit all of these places."""
    return min(widener.width, *(8 * widener.alignment_of(place) for place in places))


def is_block(widener: Widener, place: Term) -> bool:
    return place.width > _MOST_PIECES_WITHOUT_LOOP * _piece(widener, place)


def new_block(widener: Widener, like: Term) -> Term:
    """A place in the frame for a copy."""
    alignment = _piece(widener, like) // 8
    slot = widener.procedure.new_slot(like.width // 8, alignment)
    return memory(slot_address(slot, widener.width), like.width, alignment)


def located(widener: Widener, place: Term) -> Term:
    """An aligned place, with its address widened."""
    return memory(widener.word(place.args[0]), place.width)


def _shared_address(widener: Widener, place: Term) -> Term:
    """A displacement stays in sight, so that each piece can add its own to it."""
    address = place.args[0]
    if address.op == "add" and address.args[1].is_constant:
        return build("add", widener.share(address.args[0]), address.args[1])
    return widener.share(address)


def fetch_in_pieces(widener: Widener, place: Term) -> Term:
    """The concatenation of two smaller fetches."""
    address, alignment = _shared_address(widener, place), widener.alignment_of(place)
    width = 1 << (place.width - 1).bit_length() - 1
    first = memory(address, width, alignment)
    second = memory(build("add", address, width // 8), place.width - width, alignment)
    return apply("concat", first, second) if widener.backend.storage.big_endian else apply("concat", second, first)


def store(widener: Widener, place: Term, value: Term) -> None:
    if widener.is_float(value) and widener.is_aligned(place):
        value = widener.floating(value)
        widener.emit(assign(located(widener, place), value))
    elif widener.is_direct(place):
        whole = widener.word(narrow.extend(widener, value, Fill.GARBAGE))
        widener.emit(assign(located(widener, place), low_bits(whole, place.width)))
    elif value.op == "memory":
        _copy(widener, place, value)
    else:
        address, piece = _shared_address(widener, place), _piece(widener, place)
        whole = widener.share(narrow.extend(widener, value, Fill.GARBAGE))
        words = widener.words(whole)
        for offset in range(0, place.width, piece):
            index, shift = divmod(
                place.width - piece - offset if widener.backend.storage.big_endian else offset, widener.width
            )
            part = low_bits(build("shrl", words[index], shift), piece)
            store(widener, memory(build("add", address, offset // 8), piece), part)


def _copy(widener: Widener, place: Term, original: Term) -> None:
    """The places may overlap: the effect is that of fetching all and then storing all."""
    target, source = _shared_address(widener, place), _shared_address(widener, original)
    piece, size = _piece(widener, place, original), place.width // 8
    if place.width > _MOST_PIECES_WITHOUT_LOOP * piece:
        _copy_by_loop(widener, target, source, size, piece)
        return
    offsets = range(0, size, piece // 8)
    parts = [widener.share(memory(build("add", source, offset), piece)) for offset in offsets]
    for offset, part in zip(offsets, parts):
        store(widener, memory(build("add", target, offset), piece), part)


def _copy_by_loop(widener: Widener, target: Term, source: Term, size: int, piece: int) -> None:
    """Go downward if the target starts within the source, and else upward."""
    procedure, cursor, stride = widener.procedure, widener.cursor, piece // 8
    offset = procedure.new_temp(widener.width)
    downward, upward, done = (procedure.new_name() for _ in range(3))
    widener.branch(build("ltu", build("sub", target, source), size), downward, upward)
    for label, first, step, end in ((downward, size - stride, -stride, -stride), (upward, 0, stride, size)):
        cursor.start(label)
        widener.assign(offset, number(first, widener.width))
        loop = procedure.new_name()
        cursor.fall_into(loop)
        store(widener, memory(build("add", target, offset), piece), memory(build("add", source, offset), piece))
        widener.assign(offset, build("add", offset, step))
        widener.branch(build("ne", offset, end), loop, done)
    cursor.start(done)
