"""Stack colouring: local variables whose lifetimes never meet share a slot."""

from collections import defaultdict

from tiler.llvm.syntax import Call, Function, Instruction, Labelled

_MOST_VARIABLES = 2000
"""Each takes a bit for every block."""


def slot_sharers(function: Function, order: list[str]) -> dict[str, str]:
    """For each `alloca` that has lifetime markers, the first of those that it shares with. `order` is forward."""
    markers = {label: list(filter(None, map(_marker, function.blocks[label]))) for label in order}
    started = {name for each in markers.values() for name, starts in each if starts}
    fixed = (each.result for each in function.blocks[order[0]] if each.opcode == "alloca" and not each.operands)
    bits = {name: 1 << index for index, name in enumerate(name for name in fixed if name in started)}
    # A marker on any other pointer could be for any of them.
    if not 1 < len(bits) <= _MOST_VARIABLES or any(name not in bits for each in markers.values() for name, _ in each):
        return {}
    rivals = _live_at_starts(function, order, markers, bits)
    groups: dict[str, tuple[int, int]] = {}
    leaders = {}
    for name, bit in bits.items():
        fitting = (each for each, (members, others) in groups.items() if not (members & rivals[name] or others & bit))
        leader = leaders[name] = next(fitting, name)
        members, others = groups.get(leader, (0, 0))
        groups[leader] = members | bit, others | rivals[name]
    return leaders


def _live_at_starts(
    function: Function, order: list[str], markers: dict[str, list[tuple[str, bool]]], bits: dict[str, int]
) -> dict[str, int]:
    """For each variable, those that may be alive when it starts."""
    arriving, rivals = defaultdict[str, int](int), dict.fromkeys(bits, 0)
    changed = True
    while changed:
        changed = False
        for label in order:
            live, terminator = arriving[label], function.blocks[label][-1]
            for name, starts in markers[label]:
                rivals[name] |= live * starts
                live = live | bits[name] if starts else live & ~bits[name]
            assert isinstance(terminator, Labelled)
            for successor in terminator.labels:
                changed |= bool(live & ~arriving[successor])
                arriving[successor] |= live
    return rivals


def _marker(instruction: Instruction) -> tuple[str, bool] | None:
    """The variable, and whether its lifetime starts or ends."""
    if not isinstance(instruction, Call) or len(instruction.operands) < 2:
        return None
    (_, variable), (_, callee) = instruction.operands[-2:]
    is_marker = isinstance(callee, str) and callee.startswith("@llvm.lifetime.")
    return (str(variable), str(callee).startswith("@llvm.lifetime.start")) if is_marker else None
