"""Each procedure of a program after every pass, side by side."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from xml.etree.ElementTree import Element

from rtlgen.driver.front_ends import lower_source
from rtlgen.proof.cache import ProofCache
from rtlgen.report.markup import html
from rtlgen.validate.history import EMIT, Snapshot
from rtlgen.validate.verdicts import Step, Verdict, prove_unit
from tiler.pipeline import Compilation
from tiler.rtl.graph import Procedure
from tiler.rtl.listing import listing
from tiler.support.cache import cache_folder
from tiler.target.backend import Backend

_OPEN_AT_FIRST = 3
_FIRST_SHOWN = "lower"
"""The passes before it work on the whole unit, and are shown only where they change something."""


def procedure_panels(backend: Backend, text: str, file: str, level: int) -> Iterator[Element]:
    """Raises InputError if the program does not compile."""
    compiled: list[tuple[Procedure, list[tuple[str, str]], str]] = []

    def record(snapshots: Sequence[Snapshot], assembly: str) -> None:
        listings = [(each.name, listing(each.procedure)) for each in snapshots[1:]]
        compiled.append((snapshots[0].procedure, listings, assembly))

    compilation = Compilation(backend, level)
    cache = ProofCache(cache_folder() / "proofs")
    verdicts = prove_unit(compilation, lower_source(compilation, text, file), cache, on_compiled=record).verdicts
    if not compiled:
        yield html.p("This file has no procedures.")
    for index, ((procedure, listings, assembly), verdict) in enumerate(zip(compiled, verdicts)):
        columns, before = [], listing(procedure)
        marks = [_mark(verdict, each) for each in verdict.steps] + [html.small("not tried") for _ in listings]
        first = [name for name, _ in listings].index(_FIRST_SHOWN)
        for place, ((name, after), mark) in enumerate(zip(listings, marks)):
            if name == EMIT:
                columns.append(_column("assembly", mark, assembly, ""))
            elif after != before or place == first:
                columns.append(_column(name, mark, after, before))
            elif place > first:
                columns.append(_unchanged(name))
            before = after
        yield html.details(
            html.summary(procedure.name, html.small(f"{procedure.position}, {verdict.status}")),
            html.div(columns, class_="passes scrolls"),
            class_="procedure",
            **({"open": ""} if index < _OPEN_AT_FIRST else {}),
        )


def _mark(verdict: Verdict, step: Step) -> Element:
    status = "proved" if not step.reason else verdict.status if step is verdict.failure else "unproved"
    return html.small(status, class_=f"verdict {status}", title=step.reason)


def _column(name: str, mark: Element, text: str, before: str) -> Element:
    """Lines that the column before lacks are marked. A true diff would take quadratic time."""
    old = set((before or text).splitlines(keepends=True))
    runs = groupby(text.splitlines(keepends=True), old.__contains__)
    parts = ("".join(lines) if is_old else html.mark("".join(lines)) for is_old, lines in runs)
    return html.details(html.summary(name, mark), html.pre(parts), open="")


def _unchanged(name: str) -> Element:
    return html.div(f"{name} (no change)", class_="unchanged")
