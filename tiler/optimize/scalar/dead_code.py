"""Dead-code removal.

Requires nothing. Leaves no RTL whose results are never used, counting as unused what only feeds
itself round a loop. An RTL that was one instruction stays one: it loses a dead effect only if the
recognizer accepts the rest.
"""

from tiler.analysis.dataflow import solve_backward
from tiler.analysis.effects import is_marker
from tiler.analysis.liveness import NO_TEMPS, always_live, exit_usage, live_out_of, parameter_temps
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import is_clobber


def remove_dead_code(procedure: Procedure, backend: Backend) -> None:
    always = always_live(backend)
    temps_in = dict.fromkeys(procedure.blocks, NO_TEMPS)
    units_in = dict.fromkeys(procedure.blocks, always)
    bodies: dict[str, list[Term]] = {}

    def visit(block: Block) -> bool:
        label, leaving = block.label, exit_usage(block.exit)
        temps = {*live_out_of(block, temps_in), *leaving.temps_read}
        units = 0
        for successor in block.exit.successors():
            units |= units_in[successor]
        units = units & ~leaving.units_written | leaving.units_read | always
        kept = bodies[label] = []
        for rtl in reversed(block.body):
            used = usage(rtl)
            needed = used.stores or used.jumps or used.units_written & units or not temps.isdisjoint(used.temps_written)
            # A marker of dead registers tells the allocator that they hold nothing.
            if not needed and not (used.units_written and is_marker(rtl)):
                continue
            if len(rtl.args) > 1:
                rtl = _without_dead_effects(rtl, temps, units, backend)
                used = usage(rtl)
            kept.append(rtl)
            temps.difference_update(used.temps_written)
            temps.update(used.temps_read)
            units = units & ~used.units_written | used.units_read | always
        temps.difference_update(parameter_temps(block))
        if temps <= temps_in[label] and not units & ~units_in[label]:
            return False
        temps_in[label] |= temps
        units_in[label] |= units
        return True

    solve_backward(procedure, visit)
    for label, kept in bodies.items():
        procedure.blocks[label].body = kept[::-1]


def _without_dead_effects(rtl: Term, temps: set[Term], units: int, backend: Backend) -> Term:
    effects = [each for each in rtl.args if not is_clobber(each)]
    wanted = [each for each in effects if not _is_dead(each, temps, units)]
    if len(wanted) == len(effects):
        return rtl
    before = backend.recognizer.match(rtl)
    if before is None:
        return parallel(wanted)
    after = backend.recognizer.select(parallel(wanted), units)
    return after.rtl if after and after.cost <= before.cost else rtl


def _is_dead(effect: Term, temps: set[Term], units: int) -> bool:
    location = effect.args[0]
    if effect.op != "set":
        return False
    if location.op == "temp":
        return location not in temps
    return location.op == "register" and not location.register.units & units
