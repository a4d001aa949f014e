"""Each procedure of a program after every pass, side by side."""

from collections.abc import Iterator
from itertools import groupby
from xml.etree.ElementTree import Element

from rtlgen.driver.front_ends import lower_source
from rtlgen.report.markup import html
from tiler.pipeline import Compilation
from tiler.rtl.graph import Procedure
from tiler.rtl.listing import listing
from tiler.target.backend import Backend

_OPEN_AT_FIRST = 3


def procedure_panels(backend: Backend, text: str, file: str, level: int) -> Iterator[Element]:
    """Raises InputError if the program does not compile."""
    listings: dict[str, list[tuple[str, str]]] = {}

    def record(name: str, procedure: Procedure) -> None:
        listings.setdefault(procedure.name, []).append((name, listing(procedure)))

    compilation = Compilation(backend, level, after_pass=record)
    unit = lower_source(compilation, text, file)
    texts = compilation.procedure_texts(unit)
    if not unit.procedures:
        yield html.p("This file has no procedures.")
    for index, procedure in enumerate(unit.procedures):
        columns, before = [], ""
        for name, after in listings[procedure.name]:
            columns.append(_column(name, after, before) if after != before else _unchanged(name))
            before = after
        columns.append(_column("assembly", texts[index], ""))
        yield html.details(
            html.summary(procedure.name, html.small(str(procedure.position))),
            html.div(columns, class_="passes scrolls"),
            class_="procedure",
            **({"open": ""} if index < _OPEN_AT_FIRST else {}),
        )


def _column(name: str, text: str, before: str) -> Element:
    """Lines that the column before lacks are marked. A true diff would take quadratic time."""
    old = set((before or text).splitlines(keepends=True))
    runs = groupby(text.splitlines(keepends=True), old.__contains__)
    parts = ("".join(lines) if is_old else html.mark("".join(lines)) for is_old, lines in runs)
    return html.details(html.summary(name), html.pre(parts), open="")


def _unchanged(name: str) -> Element:
    return html.div(f"{name} (no change)", class_="unchanged")
