"""Widening, or type legalization: leaves only the widths and operators that tiles cover.

Requires a procedure as lowering made it. Leaves expression trees and RTLs of one effect, in which each
integer temporary is a word and each float is in the float bank. A value of kind "float" is a float;
any other is one word or two, and an argument is extended to fill them.
"""

from dataclasses import replace

from tiler.rtl.exits import Branch, Call, Exit, Invocation, Passing, TailCall, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT
from tiler.select.tiling.cursor import Cursor
from tiler.select.widening import floating, narrow
from tiler.select.widening.legalizer import Legalizer
from tiler.select.widening.stack_floats import lower_stack_floats
from tiler.select.widening.variables import Votes
from tiler.select.widening.widener import Fill, Widener
from tiler.target.backend import Backend


def widen(procedure: Procedure, backend: Backend) -> None:
    for block in procedure.blocks.values():
        block.body = [normal for normal in map(simplify, block.body) if normal.args]
        block.exit = block.exit.rewritten(simplify)
    lower_stack_floats(procedure, backend)
    cursor = Cursor(procedure)
    widener = Legalizer(cursor, backend, cursor.emit)
    votes = Votes(procedure, backend)
    for variable, fill in votes.fills().items():
        if variable.width < widener.container(variable.width):
            widener.fills[variable] = fill
    for variable in votes.floats():
        if variable.width in backend.conventions.float_widths:
            widener.float_homes[variable] = procedure.new_temp(variable.width, FLOAT)
    for block in cursor.rewrite():
        _receive(widener, cursor.block)
        for rtl in block.body:
            widener.statement(rtl)
        _leave(widener, block.exit)


def _receive(widener: Widener, block: Block) -> None:
    """Give the block parameters that can be passed, and start it by moving them to their variables."""
    parameters: list[Value] = []
    for variable, kind, _, aggregate in block.parameters:
        if widener.travels_as_float(variable.width, kind):
            floating.require_floats(widener, kind, variable.width)
            arrival = widener.float_homes.get(variable) or widener.procedure.new_temp(variable.width, FLOAT)
            first, rest = Value(arrival, kind), []
            in_place = variable in widener.float_homes
        else:
            in_place = not widener.is_float(variable) and variable not in widener.fills
            arrival = variable if in_place else widener.procedure.new_temp(variable.width)
            first, *rest = widener.passed(widener.words(narrow.extend(widener, arrival, Fill.GARBAGE)), kind)
        parameters += (first._replace(aggregate=aggregate) if aggregate else first, *rest)
        if not in_place:
            widener.assign(variable, arrival)
    block.parameters = tuple(parameters)


def _leave(widener: Widener, leaving: Exit) -> None:
    if isinstance(leaving, Branch):
        widener.branch(leaving.condition, leaving.if_true, leaving.if_false)
    elif isinstance(leaving, Passing):
        widener.cursor.finish(_passing(widener, leaving))
    else:
        widener.cursor.finish(leaving.rewritten(widener.word))


def _passing(widener: Widener, leaving: Passing) -> Passing:
    groups = [widener.argument(each.term, each.kind) for each in leaving.arguments]
    for group, each in zip(groups, leaving.arguments):
        if each.aggregate:
            group[0] = group[0]._replace(aggregate=each.aggregate)
    leaving = replace(leaving, arguments=tuple(value for group in groups for value in group))
    if isinstance(leaving, Invocation):
        leaving = replace(leaving, callee=widener.word(leaving.callee))
    if isinstance(leaving, Call | TailCall) and leaving.fixed_arguments:
        leaving = replace(leaving, fixed_arguments=sum(map(len, groups[: leaving.fixed_arguments])))
    return leaving
