"""Tail-recursion elimination.

Requires a lowered procedure. Replaces a `jump` to the procedure itself, and a call of it whose results are
returned at once, by assignments and a goto. A call stays if anything could tell that its caller is gone.
"""

from tiler.optimize.unit.inlining import pass_alike
from tiler.rtl.exits import Call, Goto, Return, TailCall
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import assign
from tiler.target.backend import Backend

_FURTHEST = 4
"""How many blocks may lie between a call and its return."""


def eliminate_tail_recursion(procedure: Procedure, backend: Backend) -> None:
    calls = [(block, call) for block in procedure.blocks.values() if (call := _call_of_self(procedure, block))]
    if not calls:
        return
    has_data = any(each.size for each in procedure.slots.values())
    is_observable = has_data or procedure.may_be_walked or procedure.has_second_returns
    may_drop_calls = not is_observable and _returns_alike(procedure)
    calls = [
        (block, call)
        for block, call in calls
        if isinstance(call, TailCall) or (may_drop_calls and returning(procedure, call))
    ]
    if not calls:
        return
    top = procedure.entry
    entry = Block(procedure.new_name(), [], Goto(top.label), top.parameters)
    top.parameters = ()
    procedure.blocks = {entry.label: entry} | procedure.blocks
    for block, call in calls:
        copies = [procedure.new_temp(each.term.width) for each in call.arguments]
        block.body += (assign(copy, each.term) for copy, each in zip(copies, call.arguments))
        block.body += (assign(each.term, copy) for copy, each in zip(copies, entry.parameters))
        block.exit = Goto(top.label)
        if isinstance(call, Call) and call.returns_to:
            del procedure.blocks[call.returns_to]


def _call_of_self(procedure: Procedure, block: Block) -> Call | TailCall | None:
    call = block.exit
    if not isinstance(call, Call | TailCall) or call.callee.op != "symbol" or call.callee.name != procedure.name:
        return None
    fits = call.convention == procedure.convention and pass_alike(call.arguments, procedure.entry.parameters)
    return call if fits else None


def _returns_alike(procedure: Procedure) -> bool:
    exits = [block.exit for block in procedure.blocks.values()]
    returns = [each for each in exits if isinstance(each, Return)]
    return not any(isinstance(each, TailCall) for each in exits) and all(
        not each.alternates
        and each.convention == procedure.convention
        and [(value.term.width, value.kind) for value in each.arguments]
        == [(value.term.width, value.kind) for value in returns[0].arguments]
        for each in returns
    )


def returning(procedure: Procedure, call: Call) -> Return | None:
    """The return of the call's results, if nothing but copies stands between the two."""
    if call.returns_to is None or call.also_returns_to:
        return None
    block = procedure.blocks[call.returns_to]
    results = block.parameters
    holds = {each.term: index for index, each in enumerate(results)}
    for _ in range(_FURTHEST):
        for rtl in block.body:
            location, value = rtl.args[0].args
            if location.op != "temp" or value not in holds:
                return None
            holds[location] = holds[value]
        if isinstance(block.exit, Return):
            returned = block.exit.arguments
            in_order = all(holds.get(each.term) == index for index, each in enumerate(returned))
            return block.exit if in_order and pass_alike(returned, results) else None
        if not isinstance(block.exit, Goto):
            break
        block = procedure.blocks[block.exit.target]
    return None
