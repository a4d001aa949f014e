"""Sections and data, in directives that every GNU assembler for ELF understands."""

from collections.abc import Iterable, Iterator, Sequence

from tiler.emit.symbols import Speller
from tiler.rtl.terms import SymbolKind, Term, signed
from tiler.rtl.unit import Align, DataLabel, Datum, Unit, Zeros

PROCEDURE_TABLE = "cmm_procedures"
"""The section that lists procedures for the run-time interface. The linker defines symbols for its ends."""
NOTICE_TABLE = "cmm_notices"
"""Like it, the section that names the procedures in which the interface cannot find everything."""
RELOCATED_CONSTANTS = ".section .data.rel.ro"
"""Read-only once the loader has filled in addresses, which may not be known before."""

_USUAL = {"text": "ax", "rodata": "a", "data": "aw", "bss": "aw", "tdata": "awT", "tbss": "awT"}
_DOTTED = ("init_array", "fini_array", "preinit_array", *_USUAL)
_BYTES_A_LINE = 64
_ESCAPES = [chr(code) if 32 <= code < 127 and chr(code) not in '"\\' else f"\\{code:03o}" for code in range(256)]


def code_section(name: str, unit: Unit) -> str:
    """Code that shares a section's name with data gets a section of its own: no page is both written and run."""
    if _family(name) == "text":
        return _directive(f".{name}", "ax")
    if _family(name) in _DOTTED or unit.sections.get(name) or _is_taken(name, unit):
        return _directive(f".text.{name}", "ax")
    return _directive(name, "ax")


def data_section(name: str, data: Sequence[Datum], unit: Unit) -> str:
    family = _family(name)
    if family in ("text", "rodata") and any(isinstance(each, Term) and each.op != "number" for each in data):
        return RELOCATED_CONSTANTS
    if family in _DOTTED:
        return _directive(f".{name}", _USUAL.get(family, "aw"))
    return _directive(f".data.{name}" if _is_taken(name, unit) else name, "aw")


def literal_section(code: str, data: Sequence[Datum], unit: Unit) -> str:
    """Code in a section of its own has its literals in one too, so that a linker can drop both."""
    family = "rodata" if data_section("rodata", data, unit) != RELOCATED_CONSTANTS else "data.rel.ro"
    return data_section(f"{family}.{code}" if code.startswith("text.") else "rodata", data, unit)


def is_among_code(name: str, data: Sequence[Datum], unit: Unit) -> bool:
    return data_section(name, data, unit) == code_section(name, unit)


def data_lines(data: Iterable[Datum], speller: Speller, among_code: bool = False) -> Iterator[str]:
    for datum in data:
        if isinstance(datum, Term) and datum.op == "symbol" and datum.kind is SymbolKind.THREAD_LITERAL:
            yield f"\t{speller.thread_literal(datum.name)}"
        elif isinstance(datum, Term):
            size = datum.width // 8
            yield f"\t.{size if size > 1 else ''}byte {_expression(datum, speller)}"
        elif isinstance(datum, DataLabel):
            yield f"{speller.declared(datum.name)}:"
        elif isinstance(datum, Align):
            # Among code, an assembler that is given no filler may take what came before for whole instructions.
            yield f"\t.balign {datum.boundary}{', 0' if among_code else ''}"
        elif isinstance(datum, Zeros):
            if datum.size:
                yield f"\t.skip {datum.size}"
        else:
            for start in range(0, len(datum), _BYTES_A_LINE):
                yield f"\t.ascii {quoted_bytes(datum[start : start + _BYTES_A_LINE])}"


def quoted_bytes(text: bytes) -> str:
    return f'"{"".join([_ESCAPES[code] for code in text])}"'


def _family(name: str) -> str:
    return name.partition(".")[0]


def _is_taken(name: str, unit: Unit) -> bool:
    """The assembler makes a symbol of each section's name."""
    return name in unit.names or name in (PROCEDURE_TABLE, NOTICE_TABLE)


def _directive(name: str, flags: str) -> str:
    return name if name in (".text", ".data") else f'.section "{name}","{flags}"'


def _expression(term: Term, speller: Speller) -> str:
    if term.op == "number":
        return str(signed(term.value, term.width))
    if term.op == "symbol":
        return speller.used(term.name)
    left, right = (_expression(arg, speller) for arg in term.args)
    if term.args[1].args or right.startswith("-"):
        right = f"({right})"
    return left + {"add": "+", "sub": "-"}[term.op] + right
