"""The entrances to the description language. Each raises InputError, with every mistake that it found.

The parser is imported only when it is needed: finding a cached back end takes just `source_files`.
"""

from pathlib import Path

from rtlgen.description.includes import source_files
from rtlgen.description.machine import GraphLaw, Law, Machine
from tiler.rtl.terms import Term
from tiler.support.source import read_source
from tiler.target.backend import Backend

__all__ = ["load_laws", "load_machine", "parse_rtl", "source_files"]


def load_machine(path: str | Path) -> Machine:
    from rtlgen.description.elaboration import Elaboration

    return Elaboration().machine(read_source(path), str(path))


def load_laws(path: str | Path, word: int, low_widths: tuple[int, ...] = ()) -> list[Law | GraphLaw]:
    from rtlgen.description.elaboration import Elaboration

    return Elaboration().laws(read_source(path), str(path), word, low_widths)


def parse_rtl(text: str, machine: Machine | Backend) -> Term:
    """An RTL, or an expression. `t0` and `f0` are temporaries, and other unknown names are symbols."""
    from rtlgen.description.typed import parse_typed

    return parse_typed(text, machine)
