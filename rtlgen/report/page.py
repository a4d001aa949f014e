"""The page as a whole. It loads nothing, and its policy lets no script run but its own."""

import hashlib
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rtlgen.report.drawings import movement_graph, pool_plot
from rtlgen.report.locations import location_grids
from rtlgen.report.markup import Content, document, html
from rtlgen.report.passes import procedure_panels
from rtlgen.report.tiles import tile_table
from tiler.target.backend import Backend


class Program(NamedTuple):
    text: str
    file: str
    level: int


class _Section(NamedTuple):
    anchor: str
    title: str
    note: str
    body: Content


def report_page(backend: Backend, program: Program | None = None) -> bytes:
    """Raises InputError if the program does not compile."""
    style, script = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("page.css", "page.js"))
    policy = f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    head = html.head(
        html.meta(charset="utf-8"),
        html.meta(http_equiv="Content-Security-Policy", content=policy),
        html.meta(name="viewport", content="width=device-width, initial-scale=1"),
        html.title(f"The {backend.name} back end"),
        html.style(style),
    )
    sections = list(_sections(backend, program))
    links = html.nav(html.a(each.title, href=f"#{each.anchor}") for each in sections)
    main = html.main(
        html.section(html.h2(each.title), html.p(each.note, class_="quiet"), each.body, id=each.anchor)
        for each in sections
    )
    header = html.header(html.h1(f"The {backend.name} back end"), _figures(backend), links)
    return document(html.html(head, html.body(header, main, html.script(script)), lang="en"))


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _figures(backend: Backend) -> Iterator[Element]:
    storage, summary, tiles = backend.storage, backend.summary, backend.tiles.values()
    yield html.p(f"{storage.word}-bit words, {'big' if storage.big_endian else 'little'}-endian", class_="quiet")
    counts = {
        "instructions": summary.instructions,
        "laws proved": summary.laws,
        "tiles found": len(tiles),
        "by library call": sum(each.calls_library for each in tiles),
    }
    faults = {"tiles missing": len(summary.missing), "tiles unproved": sum(not each.proved for each in tiles)}
    yield html.ul(
        (html.li(html.strong(str(count)), label) for label, count in counts.items()),
        (html.li(html.strong(str(n)), label, class_="bad" if n else "good") for label, n in faults.items()),
        class_="figures",
    )
    if summary.unproved_laws:
        yield html.p(f"Laws that were not proved, and so not used: {', '.join(summary.unproved_laws)}", class_="bad")
    for form in summary.unproved_forms:
        yield html.p(f"A form that was not proved: {form}", class_="bad")


def _sections(backend: Backend, program: Program | None) -> Iterator[_Section]:
    if program:
        note = (
            f"{program.file} at -O{program.level}, after every pass. New lines are marked. "
            "Click a pass to fold it away and bring its neighbours together."
        )
        yield _Section("program", "Passes", note, procedure_panels(backend, *program))
    note = "Where a value can be moved, and at what cost. A filled circle is any temporary of a bank."
    yield _Section("moves", "Data movement", note, movement_graph(backend.summary.moves))
    note = "The RTLs that the search knew how to implement after each round. What a round added is on top."
    yield _Section("pool", "The pool", note, pool_plot(backend.summary.pool_sizes))
    note = "Each row is a set of registers that some operand may name, after its size. Pale ones are never allocated."
    yield _Section("locations", "Location sets", note, location_grids(backend))
    note = "Every RTL that the compiler may ask for. Point at an instruction to see its meaning."
    yield _Section("tiles", "Tiles", note, tile_table(backend))
