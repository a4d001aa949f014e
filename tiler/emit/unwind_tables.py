"""The directives from which an assembler makes unwind tables.

DWARF's have a row for every instruction. Those of the EHABI have one for each stretch of code, and are exact at calls.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from tiler.emit.call_frames import Row, Rows, call_frame_rows, entry_row
from tiler.emit.directives import Directives
from tiler.rtl.exits import Transfer
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, pc
from tiler.target.backend import Backend
from tiler.target.conventions import EHABI, Unwinding


def unwind_preamble(backend: Backend, for_debugger: bool) -> list[str]:
    unwinding = backend.conventions.unwinding
    return ["\t.cfi_sections .debug_frame"] if for_debugger and unwinding and unwinding.format == EHABI else []


def add_unwind_tables(directives: Directives, procedure: Procedure, backend: Backend, for_debugger: bool) -> None:
    if (unwinding := backend.conventions.unwinding) is None:
        return
    rows = call_frame_rows(procedure, backend)
    if unwinding.format == EHABI:
        _add_index_entries(directives, procedure, backend, rows)
    if unwinding.format != EHABI or for_debugger:
        _add_cfi(directives, procedure, backend, unwinding, rows)


def _add_cfi(directives: Directives, procedure: Procedure, backend: Backend, unwinding: Unwinding, rows: Rows) -> None:
    """The assembler's own first row is taken to be that of a C function's entry."""
    numbers: dict[Term, list[int]] = {}
    for register, number in (*unwinding.numbers, (pc(backend.storage.word), unwinding.return_column)):
        numbers.setdefault(register, []).append(number)
    directives.opening.append(".cfi_startproc")
    current, remembered = entry_row(backend), None
    for label, following in pairwise([*(each for each in procedure.blocks if each in rows), ""]):
        if remembered:
            directives.add(label, 0, [".cfi_restore_state"])
            current, remembered = remembered, None
        own, wanted = rows[label], rows[following][0] if following else None
        for count, (position, row) in enumerate(own.items(), 1):
            if row != current:
                directives.add(label, position, _changes(current, row, numbers, unwinding.return_column))
                current = row
            # After an epilogue, it is shorter to go back than to say everything again.
            if row == wanted and row.saved and not remembered and count < len(own) and own[max(own)] != row:
                directives.add(label, position, [".cfi_remember_state"])
                remembered = row
    directives.closing.append(".cfi_endproc")


def _changes(old: Row, new: Row, numbers: dict[Term, list[int]], return_column: int) -> Iterator[str]:
    if new.base is None:
        yield f".cfi_undefined {return_column}"
        return
    if new.base is not old.base:
        yield f".cfi_def_cfa {numbers[new.base][0]}, {new.offset}"
    elif new.offset != old.offset:
        yield f".cfi_def_cfa_offset {new.offset}"
    # Nothing was said while the CFA was unknown.
    before, after = dict(old.saved) if old.base else dict.fromkeys(numbers), dict(new.saved)
    yield from (f".cfi_restore {number}" for each in before if each not in after for number in numbers[each])
    for each, at in new.saved:
        size = each.width // 8 // len(numbers[each])
        if before.get(each) != at:
            yield from (f".cfi_offset {number}, {at + size * index}" for index, number in enumerate(numbers[each]))


def _add_index_entries(directives: Directives, procedure: Procedure, backend: Backend, rows: Rows) -> None:
    calls = [
        (label, end, rows[label][max(each for each in rows[label] if each <= end)])
        for label, block in procedure.blocks.items()
        if label in rows and isinstance(block.exit, Transfer) and block.exit.call and not block.exit.is_barrier
        for end in [len(block.body) + len(block.delayed)]
    ]
    current = calls[0][2] if calls else _commonest(procedure, rows)
    directives.opening += (".fnstart", *_prologue(current, backend))
    for label, position, row in calls:
        if row != current:
            directives.add(label, position, (".fnend", ".fnstart", *_prologue(row, backend)))
            current = row
    directives.closing.append(".fnend")


def _commonest(procedure: Procedure, rows: Rows) -> Row:
    """Where a signal is likeliest to find a procedure that makes no call."""
    counts = Counter[Row]()
    for label, own in rows.items():
        for start, end in pairwise([*own, len(procedure.blocks[label].body) + 1]):
            counts[own[start]] += end - start
    return counts.most_common(1)[0][0]


def _prologue(row: Row, backend: Backend) -> Iterator[str]:
    """The steps of one that would have made this frame."""
    spelled = backend.storage.spelling
    if row.base is None:
        yield ".cantunwind"
        return
    top, stack = 0, backend.conventions.stack_pointer
    for bottom, run in _runs(row):
        if gap := top - bottom - sum(each.width for each in run) // 8:
            yield f".pad #{gap}"
        yield f".{'save' if run[0].width == stack.width else 'vsave'} {{{', '.join(map(spelled, run))}}}"
        top = bottom
    if gap := top + row.offset:
        yield f".pad #{gap}"
    if row.base is not stack:
        yield f".setfp {spelled(row.base)}, {spelled(stack)}"


def _runs(row: Row) -> list[tuple[int, list[Term]]]:
    """The offsets and members of groups of registers that are neighbours in number and in memory, highest first."""
    runs: list[tuple[int, list[Term]]] = []
    following = None
    for register, offset in sorted(row.saved, key=lambda each: each[1]):
        space, cell = register.register.space, register.register.cell
        if following != (space, cell, offset):
            runs.append((offset, []))
        runs[-1][1].append(register)
        following = space, cell + 1, offset + register.width // 8
    return runs[::-1]
