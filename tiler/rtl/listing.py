"""Flow graphs as text, for dumps."""

from collections.abc import Iterable

from tiler.rtl import exits
from tiler.rtl.exits import Exit, Value
from tiler.rtl.graph import Block, Procedure


def listing(procedure: Procedure) -> str:
    return f"procedure {procedure.name}\n" + "".join(map(block_listing, procedure.blocks.values()))


def block_listing(block: Block) -> str:
    lines = [f"{block.label}{_values(block.parameters) if block.parameters else ''}:"]
    lines += (f"    {rtl}" for rtl in block.body)
    lines.append(f"    {_exit(block.exit)}")
    lines += (f"      in a delay slot: {rtl if rtl.args else 'nothing'}" for rtl in block.delayed)
    return "\n".join(lines) + "\n"


def _values(values: Iterable[Value]) -> str:
    shown = (f"{each.kind} {f'{each.high}:' if each.high else ''}{each.term}".lstrip() for each in values)
    return f"({', '.join(shown)})"


def _exit(leaving: Exit) -> str:
    match leaving:
        case exits.Goto(target):
            return f"goto {target}"
        case exits.Branch(condition, if_true, if_false):
            return f"if {condition} goto {if_true} else {if_false}"
        case exits.ComputedGoto(address):
            text = f"goto {address}"
        case exits.Transfer(rtl):
            text = str(rtl)
        case exits.Return(arguments, _, index, alternates):
            text = f"return {f'<{index}/{alternates}> ' if alternates else ''}{_values(arguments)}"
        case exits.Builtin(arguments, callee):
            subject = f" {callee}" if callee.name else ""
            text = f"{leaving.operation}{leaving.width or ''}{subject}{_values(arguments)}"
        case exits.Invocation(arguments, callee):
            verb = {exits.Call: "call", exits.TailCall: "jump", exits.CutTo: "cut to"}[type(leaving)]
            text = f"{verb} {callee}{_values(arguments)}"
        case _:
            text = "unreachable"
    return f"{text} -> {', '.join(leaving.successors())}" if leaving.successors() else text
