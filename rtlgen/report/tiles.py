"""The table of tiles: every one that the compiler may ask for, found or not."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from rtlgen.explain.tiles import DEFINED, derivation, instruction_rows
from rtlgen.report.markup import html
from tiler.target.backend import Backend
from tiler.target.shapes import tile_shapes
from tiler.target.tiles import Tile


def tile_table(backend: Backend) -> Iterator[Element]:
    shapes = tile_shapes(backend.storage.word, backend.conventions, backend.tiles)
    yield html.p(
        html.input(type="search", id="search", placeholder="A name, mnemonic, law or status", aria_label="Search"),
        html.output(f"{len(shapes)} tiles", id="count"),
    )
    rows = []
    for name, shape in shapes.items():
        tile = backend.tiles.get(name)
        if tile or name in backend.summary.missing:
            cells = list(_found(tile, backend) if tile else _missing(name, backend))
        else:
            cells = [html.td(f"None: {DEFINED}.", colspan="4")]
        rows.append(html.tr(html.th(name, html.code(str(shape))), cells))
    headings = ("Tile", "Instructions", "Derivation", "Cost", "Proof")
    table = html.table(html.thead(html.tr(map(html.th, headings))), html.tbody(rows), class_="tiles")
    yield html.div(table, class_="scrolls")


def _found(tile: Tile, backend: Backend) -> Iterator[Element]:
    notes = [f"{address} points to a slot of {size} bytes" for address, size in tile.slots]
    notes += [f"{holder} holds {bits}" for holder, bits in tile.literals]
    steps = (html.code(text, title=meaning) for text, meaning in instruction_rows(tile, backend))
    yield html.td(steps, map(html.small, notes))
    laws = (law.partition(": ") for law in derivation(tile, backend))
    yield html.td(html.ol(html.li(name, html.code(statement)) for name, _, statement in laws))
    yield html.td(str(tile.cost), class_="number")
    statuses = ["proved" if tile.proved else "unproved", *(["library"] if tile.calls_library else [])]
    yield html.td(map(_badge, statuses), html.small(tile.evidence))


def _missing(name: str, backend: Backend) -> Iterator[Element]:
    nearest = backend.summary.missing[name] or ["nothing in the pool resembles it"]
    yield html.td(map(html.small, nearest), colspan=3)
    yield html.td(_badge("missing"))


def _badge(status: str) -> Element:
    return html.span(status, class_=f"badge {status}")
