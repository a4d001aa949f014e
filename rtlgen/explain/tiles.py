"""A tile as text: its instructions, derivation, cost and proof, or why it is missing."""

from collections.abc import Iterator

from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import Term, effect_parts
from tiler.target.backend import Backend
from tiler.target.shapes import tile_shapes
from tiler.target.tiles import Label, LibraryCall, Step, Tile

DEFINED = "the compiler defines this operator by others"


def explain_tile(name: str, backend: Backend) -> Iterator[str]:
    specification = tile_shapes(backend.storage.word, backend.conventions, backend.tiles)[name]
    yield f"tile {name}: {specification}"
    tile = backend.tiles.get(name)
    if tile is None and name not in backend.summary.missing:
        yield f"not found, and not needed: {DEFINED}"
        return
    if tile is None:
        nearest = backend.summary.missing[name]
        yield "missing; the search came nearest with these:" if nearest else "missing; no instruction or law comes near"
        yield from (f"  {line}" for line in nearest)
        yield from _remedies(specification)
        return
    yield "instructions:"
    rows = instruction_rows(tile, backend)
    width = max(len(text) for text, _ in rows)
    yield from (f"  {text:<{width}}    {meaning}".rstrip() for text, meaning in rows)
    yield from (f"  where {address} is the address of a fresh slot of {size} bytes" for address, size in tile.slots)
    yield from (f"  where {holder} holds the literal {bits}" for holder, bits in tile.literals)
    yield "laws:" if tile.laws else "laws: none needed"
    yield from (f"  {index}. {law}" for index, law in enumerate(derivation(tile, backend), 1))
    yield f"cost: {tile.cost}"
    yield f"proof: {proof_status(tile)}"


def _remedies(specification: Term) -> Iterator[str]:
    yield "Describe an instruction that does what is lacking, or add a law that does without it."
    value = effect_parts(specification.args[0])[1]
    if value.op in OPERATORS and all(arg.op == "temp" and arg.width == value.width for arg in value.args):
        operands = ", ".join("xy"[: len(value.args)])
        yield "Or name a C function for it among the conventions:"
        yield f'  routine "NAME"({operands} : {value.width} bits) is {value.op}({operands})'


def instruction_rows(tile: Tile, backend: Backend) -> list[tuple[str, str]]:
    """Each step's assembly, and its RTL."""
    return [_row(step, backend) for step in tile.steps]


def derivation(tile: Tile, backend: Backend) -> list[str]:
    statements = backend.summary.law_statements
    return [f"{law}: {statements[law]}" if law in statements else law for law in tile.laws]


def proof_status(tile: Tile) -> str:
    return f"{'proved' if tile.proved else 'unproved'} ({tile.evidence})"


def _row(step: Step, backend: Backend) -> tuple[str, str]:
    if isinstance(step, Label):
        return f"{step.term}:", ""
    if isinstance(step, LibraryCall):
        return f"(call {step.symbol})", f"{step.result} := {step.meaning}"
    match = backend.recognizer.match(step)
    assert match, f"{step} is in a tile, but is no instruction"
    return match.text(), str(step)
