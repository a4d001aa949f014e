"""What operators and addresses cost on a machine, for the passes that run before tiling."""

from math import inf

from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, INTEGER, Term, assign, number, temp
from tiler.target.backend import Backend
from tiler.target.recognizer import Match

_SHIFTS = ("shl", "shrl", "shra", "rotl")


def tile_cost(name: str, backend: Backend) -> float:
    tile = backend.tiles.get(name)
    return tile.cost if tile else inf


def placeholder(index: int, backend: Backend) -> Term:
    """A word for a question to the recognizer."""
    return temp(index, backend.storage.word)


def instruction_cost(value: Term, backend: Backend) -> float:
    """Of the one instruction that computes a word, if there is one."""
    match = backend.recognizer.select(simplify(assign(placeholder(0, backend), value)))
    return match.cost if match else inf


def operator_cost(value: Term, backend: Backend) -> float:
    """Of the top operator of a term. Whatever has no tile of its own name counts as a load."""
    if value.op in _SHIFTS and value.args[1].op == "number" and value.width == backend.storage.word:
        # The tile is for a count in a register, which can cost more.
        by_one = apply(value.op, placeholder(1, backend), number(1, value.width))
        return min(instruction_cost(by_one, backend), tile_cost(value.op, backend))
    tile = backend.tiles.get(value.op) or backend.tiles.get(f"{value.op}.{value.width}")
    return tile.cost if tile else tile_cost("load", backend)


def register_counts(backend: Backend, among: int = -1) -> dict[str, int]:
    """How many of each bank's widest registers the allocator may use, of those with these units."""
    counts = {}
    for bank in (INTEGER, FLOAT):
        registers = backend.conventions.allocatable.get(bank, ())
        widest = max((each.width for each in registers), default=0)
        counts[bank] = sum(each.width == widest and bool(each.register.units & among) for each in registers)
    return counts


def instruction_size(match: Match, backend: Backend) -> int:
    """In bytes. Without encodings, a guess."""
    known = backend.size_of and backend.size_of(match.text(lambda _: "."))
    return known or min(backend.conventions.longest_instruction, backend.storage.word // 8)
