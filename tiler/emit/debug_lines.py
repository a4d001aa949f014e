"""The directives from which an assembler makes a debugger's table of lines.

RTLs are shared, so they cannot carry lines. Labels and calls do, and a block that a pass made continues the line of the
code that leads to it.
"""

from collections.abc import Iterator

from tiler.analysis.effects import is_marker
from tiler.emit.data import quoted_bytes
from tiler.emit.directives import Directives
from tiler.rtl.exits import Line, Transfer, call_of
from tiler.rtl.graph import Procedure
from tiler.rtl.unit import Unit
from tiler.support.source import source_bytes


def file_directives(unit: Unit) -> Iterator[str]:
    return (f"\t.file {number} {quoted_bytes(source_bytes(name))}" for name, number in unit.source_files.items())


def add_lines(directives: Directives, procedure: Procedure) -> None:
    if (current := procedure.first_line) is None:
        return
    directives.opening.append(_directive(current))
    starts = _starting_lines(procedure, current)
    for label, block in procedure.blocks.items():
        call, leaving = call_of(block.exit), block.exit
        is_instruction = bool(leaving.operands()) and not (isinstance(leaving, Transfer) and leaving.is_barrier)
        # A line with no code would lend its breakpoints to whatever came next.
        has_code = not all(map(is_marker, block.body)) or (is_instruction and not (call and call.line))
        marks = [(0, starts.get(label))] * has_code + [(len(block.body), call and call.line)] * is_instruction
        for position, line in marks:
            if line and line != current:
                directives.add(label, position, [_directive(line)])
                current = line


def _starting_lines(procedure: Procedure, first: Line) -> dict[str, Line]:
    starts = {procedure.entry.label: first} | procedure.lines
    for block in procedure.reverse_postorder():
        call = call_of(block.exit)
        for successor in block.exit.successors():
            starts.setdefault(successor, (call and call.line) or starts[block.label])
    return starts


def _directive(line: Line) -> str:
    return f".loc {line.file} {line.number}"
