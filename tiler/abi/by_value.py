"""The caller's copy of a structure that is passed in memory."""

from dataclasses import replace

from tiler.abi.passing import grouped, is_block, plus
from tiler.abi.protocol import Protocol
from tiler.rtl.building import build
from tiler.rtl.exits import Call, Value
from tiler.rtl.graph import Block
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, memory, number, slot_address
from tiler.select.tiling.expander import Expander
from tiler.target.stages import ADDRESS

_MOST_PIECES_WITHOUT_LOOP = 8


def copy_structures(expander: Expander, block: Block, call: Call) -> list[Block]:
    """Returns the blocks to put after this one. A copy may take a loop, so it precedes the other arguments."""
    if not any(map(is_block, call.arguments)):
        return []
    conventions, word, arguments = expander.backend.conventions, expander.word, list[Value]()
    placement = Protocol(expander.backend, call.convention).arguments(call.arguments, call.fixed_arguments)
    with expander.cursor.continuing(block) as added:
        for group, where in zip(grouped(call.arguments), placement.places):
            if group[0].aggregate and is_block(group[0]):
                (size, alignment, _), source = group[0].aggregate, group[0].term
                if where.by_reference:
                    boundary = min(max(alignment, word // 8), conventions.stack_alignment)
                    group = [Value(slot_address(expander.procedure.new_slot(size, boundary), word), ADDRESS)]
                    _copy(expander, group[0].term, source, size, alignment)
                else:
                    target = plus(conventions.stack_pointer, conventions.linkage_area + where.offset)
                    in_registers = len(where.registers) * word // 8
                    _copy(expander, target, plus(source, in_registers), size - in_registers, alignment)
            arguments += group
        expander.cursor.finish(replace(call, arguments=tuple(arguments)))
    return added


def _copy(expander: Expander, target: Term, source: Term, size: int, alignment: int) -> None:
    def move(offset: Term, width: int) -> None:
        expander.statement(simplify(assign(*(memory(build("add", each, offset), width) for each in (target, source)))))

    procedure, word, done = expander.procedure, expander.word, 0
    piece = min(alignment, word // 8)
    if size > _MOST_PIECES_WITHOUT_LOOP * piece:
        done, offset, loop, after = (
            size // piece * piece,
            procedure.new_temp(word),
            procedure.new_name(),
            procedure.new_name(),
        )
        expander.statement(assign(offset, number(0, word)))
        expander.cursor.fall_into(loop)
        move(offset, 8 * piece)
        expander.statement(assign(offset, plus(offset, piece)))
        expander.branch(build("ne", offset, done), loop, after)
        expander.cursor.start(after)
    while done < size:
        piece = min(piece, 1 << (size - done).bit_length() - 1)
        move(number(done, word), 8 * piece)
        done += piece
