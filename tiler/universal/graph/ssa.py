"""SSA form for tiled code, after Cytron, Ferrante, Rosen, Wegman and Zadeck.

A scratch register is named too, as long as it is never live at a join and no transfer of control reads it.
"""

from typing import NamedTuple

from tiler.analysis.effects import exit_rtl
from tiler.analysis.liveness import Liveness, exit_usage, liveness, units_before
from tiler.analysis.phi_placement import place_phis
from tiler.rtl.exits import Transfer
from tiler.rtl.graph import Block
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term, assign, effect, leaves, parallel, substitute_reads, undefined
from tiler.rtl.usage import usage
from tiler.target.conventions import units
from tiler.target.recognizer import is_clobber
from tiler.universal.graph.bundles import bundled
from tiler.universal.graph.function_graph import FunctionGraph, UnsuitableError


class Named(NamedTuple):
    code: dict[str, list[tuple[Term, ...]]]
    """The steps at each gap. Those of a block's last gap are its exit, if that is an instruction."""
    phis: dict[str, dict[Term, dict[str, Term]]]
    """By join and result: the operand from each predecessor that has set one."""


def name_values(graph: FunctionGraph) -> Named:
    """Also notes in the graph what is live at each gap."""
    procedure, tree = graph.procedure, graph.dominators
    live = liveness(procedure, graph.backend)
    gaps = {label: _live_at_gaps(procedure.blocks[label], live) for label in tree.order}
    flags = _nameable_registers(graph, {label: each[0][0] for label, each in gaps.items()})
    results = place_phis(procedure, tree, live.temps_in)
    named = Named({}, {label: {name: {} for name in each.values()} for label, each in results.items()})
    names_out: dict[str, dict[Term, Term]] = {}
    for label in tree.order:
        block = procedure.blocks[label]
        inherited = names_out[tree.parent[label]] if label in tree.parent else {}
        names = {old: new for old, new in inherited.items() if old in live.temps_in[label] or old in flags}
        names |= results.get(label, {})
        live_units = [each for each, _ in gaps[label]]
        runs = list(bundled(block.body, live_units, graph))
        groups = [block.body[run.start : run.stop] for run in runs] + [_exit_steps(block, graph)]
        starts = [run.start for run in runs] + [len(block.body)]
        code, reserved, crowds = named.code.setdefault(label, []), graph.reserved.setdefault(label, []), []
        for start, steps in zip(starts, groups):
            for each in (*_declarations(steps, names), steps):
                code.append(tuple(_rename(step, names, flags, graph) for step in each))
                reserved.append(live_units[start] & ~units(*flags))
                crowds.append(gaps[label][start][1])
        graph.busiest_gap[label] = crowds.index(max(crowds))
        for successor in block.exit.successors():
            for temp, result in results.get(successor, {}).items():
                if temp in names:
                    named.phis[successor][result][label] = names[temp]
        names_out[label] = names
    return named


def _live_at_gaps(block: Block, live: Liveness) -> list[tuple[int, int]]:
    """The units live at each gap, and how many temporaries are."""
    found, temps, live_units = [], set(live.temps_out[block.label]), live.units_out[block.label]
    for used in (exit_usage(block.exit), *map(usage, reversed(block.body))):
        temps.difference_update(used.temps_written)
        temps.update(used.temps_read)
        live_units = units_before(used, live_units, live.always)
        found.append((live_units, len(temps)))
    return found[::-1]


def _nameable_registers(graph: FunctionGraph, units_in: dict[str, int]) -> list[Term]:
    excluded = graph.always
    for label, sources in graph.dominators.predecessors.items():
        leaving = graph.procedure.blocks[label].exit
        excluded |= units_in[label] if len(sources) != 1 else 0
        excluded |= exit_usage(leaving).units_read if isinstance(leaving, Transfer) else 0
    everything = parallel(rtl for block in graph.procedure.blocks.values() for rtl in block.body)
    mentions = leaves(everything, "register")
    return [
        register
        for register in graph.backend.conventions.scratch
        if not register.register.units & (excluded | units(*(each for each in mentions if each is not register)))
    ]


def _exit_steps(block: Block, graph: FunctionGraph) -> list[Term]:
    leaving = block.exit
    rtl = leaving.rtl if isinstance(leaving, Transfer) else exit_rtl(leaving, graph.backend.storage.word)
    return [rtl] if rtl else []


def _declarations(steps: list[Term], names: dict[Term, Term]) -> list[list[Term]]:
    """Markers that define the temporaries that the steps read and that nothing has set."""
    unset, seen = [], set[Term]()
    for step in steps:
        unset += [temp for temp in usage(step).temps_read if temp not in names and temp not in seen]
        seen.update(mentioned(step))
    return [[assign(temp, undefined(temp.width))] for temp in unset]


def _rename(rtl: Term, names: dict[Term, Term], flags: list[Term], graph: FunctionGraph) -> Term:
    rtl = substitute_reads(rtl, names)
    if usage(rtl).units_read & units(*flags):
        raise UnsuitableError("it reads flags that nothing has set")
    effects = []
    for each in rtl.args:
        location = each.args[0]
        if is_clobber(each):
            names.pop(location, None)
        elif location.op == "temp" or location in flags:
            names[location] = graph.new_value(location.width, location if location in flags else location.bank)
            each = effect(names[location], each.args[1])
        effects.append(each)
    return parallel(effects)
