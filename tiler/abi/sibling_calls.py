"""Sibling calls.

Requires a lowered procedure. A call whose results are returned at once becomes a jump, if the front end says that
the callee does not need this frame, and if all of its arguments travel in registers.
"""

from tiler.abi.protocol import Protocol
from tiler.optimize.scalar.simplify_cfg import remove_unreachable
from tiler.optimize.scalar.tail_recursion import returning
from tiler.rtl.exits import Call, TailCall, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import FLOAT, INTEGER, temp
from tiler.target.backend import Backend


def make_sibling_calls(procedure: Procedure, backend: Backend) -> None:
    calls = [(block, call) for block in procedure.blocks.values() if isinstance(call := block.exit, Call)]
    if procedure.is_variadic or procedure.has_second_returns or procedure.may_be_walked:
        return
    calls = [(block, call) for block, call in calls if call.may_be_tail and _is_sibling(procedure, call, backend)]
    for block, call in calls:
        block.exit = TailCall(call.arguments, call.callee, call.convention)
    if calls:
        remove_unreachable(procedure)


def _is_sibling(procedure: Procedure, call: Call, backend: Backend) -> bool:
    # A jump to any other address needs a free register, which some machines lack.
    is_direct = call.callee.op == "symbol" and not procedure.needs_base
    leaving = returning(procedure, call) if is_direct and call.fixed_arguments is None else None
    if leaving is None or call.returns_to is None or len(leaving.arguments) > 1:
        return False
    # The kind says where a result goes and how it is extended.
    if [each.kind for each in leaving.arguments] != [
        each.kind for each in procedure.blocks[call.returns_to].parameters
    ]:
        return False
    values = [_widened(each, backend) for each in (*call.arguments, *leaving.arguments)]
    protocol = Protocol.to_enter(backend, call.convention, call.callee.name)
    return all(values) and not protocol.arguments(tuple(filter(None, values[: len(call.arguments)])), None).stack_size


def _widened(value: Value, backend: Backend) -> Value | None:
    """What stands for a value that takes one register."""
    word, width = backend.storage.word, value.term.width
    if value.kind == "float":
        return Value(temp(0, width, FLOAT), value.kind) if width in backend.conventions.float_widths else None
    return Value(temp(0, word, INTEGER), value.kind) if width <= word and not value.aggregate else None
