"""The location sets, as one grid a space: a column for each register and a row for each set."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from rtlgen.report.markup import html
from tiler.rtl.terms import Term
from tiler.target.backend import Backend


def location_grids(backend: Backend) -> Iterator[Element]:
    allocatable = {each for bank in backend.conventions.allocatable.values() for each in bank}

    def cell(register: Term, members: tuple[Term, ...]) -> Element:
        if register not in members:
            return html.td()
        return html.td(class_="member" if register in allocatable else "member reserved", title=str(register))

    for space in backend.storage.spaces.values():
        sets = [each for each in backend.summary.location_sets if each and each[0] in space.registers]
        if sets:
            rows = (
                html.tr(html.th(str(len(members))), (cell(each, members) for each in space.registers))
                for members in sorted(sets, key=len, reverse=True)
            )
            grid = html.table(
                html.thead(html.tr(html.td(), (html.th(html.span(each.register.name)) for each in space.registers))),
                html.tbody(rows),
                class_="grid",
            )
            title = html.h3(f"{space.title or space.name}, {space.registers[0].width} bits")
            yield html.div(title, grid, class_="scrolls")
