"""Two-address instructions before colouring, and the replacement of temporaries by registers after it."""

from tiler.allocate.constraints import Demands
from tiler.analysis.effects import is_marker, with_arms_swapped
from tiler.analysis.liveness import always_live, units_after_each, units_before
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import renamed, with_results_renamed
from tiler.rtl.terms import Term, assign, substitute_reads
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.target.backend import Backend
from tiler.target.register_classes import Pair


def separate_results(procedure: Procedure, backend: Backend, demands: Demands, units_out: dict[str, int]) -> None:
    """Give a new temporary to each result that would overwrite an operand too soon, as in `x := y - x`."""

    def clashes(rtl: Term) -> list[Term]:
        return [first for first, second in demands[rtl].apart if first is second]

    for label, block in procedure.blocks.items():
        if not any(demands[rtl].apart and clashes(rtl) for rtl in block.body):
            continue
        expander, code = Expander(procedure, backend), []
        for rtl, live in zip(block.body, units_after_each(block, units_out[label], always_live(backend))):
            names = {temp: procedure.new_temp(temp.width, temp.bank) for temp in clashes(rtl)}
            code.append(with_results_renamed(rtl, names))
            for temp, fresh in names.items():
                code += expander.expand(assign(temp, fresh), live)
        block.body = code


def assign_registers(
    procedure: Procedure, backend: Backend, demands: Demands, registers: dict[Term, Term], units_out: dict[str, int]
) -> None:
    always = always_live(backend)
    for label, block in procedure.blocks.items():
        code = []
        units_after: list[int] = []
        for index, rtl in enumerate(block.body):
            demand = demands[rtl]
            if demand.copy and registers.get(demand.copy[0], demand.copy[0]) is registers.get(
                demand.copy[1], demand.copy[1]
            ):
                continue
            concrete = renamed(rtl, registers)
            if demand.ties and (swapped := with_arms_swapped(concrete)) and backend.recognizer.match(swapped):
                code.append(swapped)
            elif demand.ties and not backend.recognizer.match(concrete):
                units_after = units_after or units_after_each(block, units_out[label], always)
                code += _with_copies(rtl, demand.copies, registers, backend, units_after[index])
            elif not _does_nothing(rtl):
                code.append(concrete)
        block.body = code
        block.exit = block.exit.rewritten(lambda read: renamed(read, registers))


def _does_nothing(rtl: Term) -> bool:
    first = rtl.args[0] if rtl.args else None
    if first is None or (len(rtl.args) == 1 and first.args[0] is first.args[1]):
        return True
    return first.args[1].op == "undefined" and first.args[0].op == "temp" and is_marker(rtl)


def _with_copies(
    rtl: Term, ties: tuple[Pair, ...], registers: dict[Term, Term], backend: Backend, live: int
) -> list[Term]:
    """An instruction whose ties colouring did not honour, after the copies that make up for it."""
    code = []
    for result, operand in ties:
        copy = renamed(assign(result, operand), registers)
        if registers[result] is not registers.get(operand, operand):
            move = backend.recognizer.select(copy, units_before(usage(rtl), live, always_live(backend)))
            assert move, f"no instruction does {copy}"
            code.append(move.rtl)
    return [*code, renamed(substitute_reads(rtl, {operand: result for result, operand in ties}), registers)]
