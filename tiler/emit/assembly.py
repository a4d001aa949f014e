"""Assembly text for the GNU assembler.

Requires procedures whose branches are relaxed. Each procedure's text stands alone, and names its sections.
"""

from collections.abc import Iterable, Iterator

from tiler.analysis.effects import is_marker
from tiler.emit.data import (
    NOTICE_TABLE,
    PROCEDURE_TABLE,
    RELOCATED_CONSTANTS,
    code_section,
    data_lines,
    data_section,
    is_among_code,
    literal_section,
)
from tiler.emit.debug_lines import add_lines, file_directives
from tiler.emit.directives import Directives
from tiler.emit.stack_maps import Tables
from tiler.emit.symbols import Speller, distance_lines, symbol_directives
from tiler.emit.transfers import jump_label, jump_rtl, transfer_instruction
from tiler.emit.unwind_tables import add_unwind_tables, unwind_preamble
from tiler.rtl.exits import Builtin, Transfer
from tiler.rtl.graph import NOP, Procedure
from tiler.rtl.terms import Term
from tiler.rtl.unit import Align, Attributes, DataLabel, Datum, Unit
from tiler.target.backend import Backend
from tiler.target.recognizer import Match

_WIDEST_DATUM = 8


def procedure_text(procedure: Procedure, backend: Backend, unit: Unit) -> str:
    speller, tables = Speller(backend), Tables(procedure, backend)
    name = speller.declared(procedure.name)
    start, end = f"{procedure.prefix}start", f"{procedure.prefix}end"
    lines = [f"\t{code_section(procedure.section, unit)}"]
    if (alignment := max(backend.conventions.code_alignment, procedure.alignment)) > 1:
        lines.append(f"\t.balign {alignment}")
    lines += (f"\t.type {name}, %function", f"{name}:", f"{start}:")
    directives = Directives()
    add_lines(directives, procedure)
    if unit.has_unwind_tables:
        add_unwind_tables(directives, procedure, backend, for_debugger=bool(unit.source_files))
    lines += _indented(directives.opening)
    lines += _code_lines(procedure, backend, speller, tables.return_labels, directives)
    lines += _indented(directives.closing)
    lines += (f"{end}:", f"\t.size {name}, {end}-{start}")

    literals: list[Datum] = []
    for label, value in procedure.literals.items():
        literals += (Align(value.width // 8), DataLabel(label), value)
    sections = [(literal_section(procedure.section, literals, unit), literals)]
    if procedure.address_table and procedure.base_label in procedure.blocks:
        table, size = f"{procedure.prefix}addresses", backend.storage.word // 8
        lines += data_lines([Align(size), DataLabel(procedure.table_distance_label)], speller, True)
        lines.append(f"\t.{size}byte {table}-{procedure.base_label}")
        addresses: list[Datum] = [Align(size), DataLabel(table), *procedure.address_table]
        sections.append((literal_section(procedure.section, addresses, unit), addresses))
    if tables.calls:
        aligned: list[Datum] = [Align(backend.storage.word // 8)]
        sections.append((f'.section {PROCEDURE_TABLE},"aw"', aligned + tables.record(start, end)))
        sections.append((RELOCATED_CONSTANTS, tables.details and aligned + tables.details))
        if notice := tables.notice(start):
            sections.append((f'.section {NOTICE_TABLE},"aw"', aligned + notice))
    for directive, data in sections:
        if data:
            lines += (f"\t{directive}", *data_lines(data, speller))
    return _text(lines)


def unit_text(unit: Unit, backend: Backend, procedure_texts: Iterable[str]) -> str:
    speller = Speller(backend)
    head = [f"\t{line}" for line in backend.conventions.preamble]
    head += (*file_directives(unit), *unwind_preamble(backend, for_debugger=bool(unit.source_files)))
    head += symbol_directives(unit, speller)
    routines = (each.symbol for each in backend.conventions.library)
    head += speller.aliases((*unit.imports, *unit.exports, *unit.attributes, *routines), unit)
    tail: list[str] = []
    for section, data in unit.sections.items():
        if data:
            directive, aligned = f"\t{data_section(section, data, unit)}", [_first_alignment(data, backend), *data]
            if is_among_code(section, data, unit):
                # Data go first, since a linker that shortens instructions moves whatever follows them.
                head += (directive, *data_lines([*aligned, Align(backend.conventions.code_alignment)], speller, True))
            else:
                tail += (directive, *data_lines(aligned, speller))
    for name, meaning in unit.exports.items():
        if name != meaning:
            tail.append(f"\t.set {speller.declared(name)}, {speller.declared(meaning)}")
    for name, size in unit.globals.items():
        stated = unit.attributes.get(name, Attributes()).alignment
        tail.append(
            f"\t.comm {speller.declared(name)}, {size}, {stated or min(1 << (size - 1).bit_length(), _WIDEST_DATUM)}"
        )
    tail.append('\t.section .note.GNU-stack,"",%progbits')
    return "\n".join((_text(head), *procedure_texts, _text(tail)))


def _first_alignment(data: list[Datum], backend: Backend) -> Align:
    """Enough that the padding in the data is known, and no more, since the linker may make one array of a section."""
    boundaries = (min(each.boundary, _WIDEST_DATUM) for each in data if isinstance(each, Align))
    return Align(max((backend.storage.word // 8, *boundaries)))


def _text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _indented(directives: Iterable[str]) -> list[str]:
    return [f"\t{each}" for each in directives]


def _code_lines(
    procedure: Procedure, backend: Backend, speller: Speller, return_labels: dict[str, str], directives: Directives
) -> Iterator[str]:
    jumps = [jump_label(block, after) for block, after in procedure.in_sequence()]
    named = {*procedure.addressed, *jumps}
    slots = backend.conventions.delay_slots
    texts = {NOP: f"\t{slots.nop}"} if slots else {}
    farthest = 0
    """In bytes, from the entry to the end of the block in hand."""

    def instruction(rtl: Term, match: Match | None = None) -> str:
        if match is None and rtl in texts:
            return texts[rtl]
        match = match or backend.recognizer.match(rtl)
        assert match, f"not an instruction: {rtl}"
        if procedure.base and (lines := distance_lines(rtl, match, procedure, speller, farthest)):
            return "\n".join(lines)
        texts[rtl] = "\t" + match.text(speller.used)
        return texts[rtl]

    for block, target in zip(procedure.blocks.values(), jumps):
        farthest += (len(block.body) + len(block.delayed) + 2) * backend.conventions.longest_instruction
        if block.label in named:
            yield f"{block.label}:"
        own, end = directives.within.get(block.label, {}), len(block.body)
        for position, rtl in enumerate(block.body):
            if position in own:
                yield from _indented(own[position])
            if not is_marker(rtl):
                yield instruction(rtl)
        if end in own:
            yield from _indented(own[end])
        if isinstance(block.exit, Transfer) and isinstance(block.exit.call, Builtin):
            if block.exit.call.operation == "fence" and backend.conventions.fence:
                yield f"\t{backend.conventions.fence}"
            elif block.exit.call.operation == "thread_local":
                yield f"\t{speller.thread_load(block.exit.call.callee.name)}"
        elif isinstance(block.exit, Transfer):
            yield instruction(block.exit.rtl, transfer_instruction(block.exit, backend))
        jump = [instruction(jump_rtl(block, target, backend.storage.word))] if target else []
        if not isinstance(block.exit, Transfer):
            yield from jump
        for position, rtl in enumerate(block.delayed, end + 1):
            yield from _indented(own.get(position, ()))
            yield instruction(rtl)
        yield from _indented(own.get(end + 1 + len(block.delayed), ()))
        if block.label in return_labels:
            yield f"{return_labels[block.label]}:"
        if isinstance(block.exit, Transfer):
            yield from jump
