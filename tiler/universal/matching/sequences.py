"""Matches of several instructions: the back end's tiles and its synthesized rules."""

from collections.abc import Iterator, Sequence

from tiler.rtl.matching import Bindings
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import INTEGER, Term, parallel, substitute
from tiler.rtl.usage import usage
from tiler.select.tiling.covering import Covering
from tiler.select.tiling.instantiation import Plan, instantiate_steps, plan_of
from tiler.target.rules import matching_rules
from tiler.universal.graph.function_graph import FunctionGraph
from tiler.universal.graph.meanings import Meanings


def tile_steps(graph: FunctionGraph, rtl: Term) -> Iterator[list[Term]]:
    """The tile for an assignment to a value, if that is not one instruction."""
    backend, (value, definition) = graph.backend, rtl.args[0].args
    if value in graph.registers or backend.recognizer.matches(graph.concrete(rtl)):
        return
    found = _constant_tile(graph, value, definition) if definition.is_constant else _tile(graph, value, definition)
    if found and (plan := found[0]).result:
        made = instantiate_steps(plan, found[1] | {plan.result: value}, graph.always, graph.procedure, backend) or ()
        if _is_harmless(graph, steps := [step for step in made if isinstance(step, Term)], value):
            yield steps


def _tile(graph: FunctionGraph, value: Term, definition: Term) -> tuple[Plan, Bindings] | None:
    cover = Covering(graph.backend).value(definition, value.bank)
    plan = cover and _plain_plan(graph, cover.tile)
    if not cover or not plan:
        return None
    for hole, operand in zip(plan.operands, cover.operands):
        if operand.op != "number" and (operand.op != "temp" or graph.location_set(operand) != hole.bank):
            return None
    return plan, dict(zip(plan.operands, cover.operands))


def _constant_tile(graph: FunctionGraph, value: Term, constant: Term) -> tuple[Plan, Bindings] | None:
    """For the numbers that alternatives bring. Those of the program have the incumbent's instructions."""
    is_new = constant.op == "number" and value not in graph.births and graph.location_set(value) == INTEGER
    if is_new and (found := Covering(graph.backend).constant(constant)) and (plan := _plain_plan(graph, found[0])):
        return plan, {found[1]: found[2]}
    return None


def _plain_plan(graph: FunctionGraph, name: str) -> Plan | None:
    tile = graph.backend.tiles.get(name)
    return plan_of(tile) if tile and tile.is_straight and not tile.slots and not tile.literals else None


def rule_steps(graph: FunctionGraph, meanings: Meanings, rtl: Term) -> Iterator[list[Term]]:
    """The steps of each rule whose pattern is the subgraph below an assignment to a value."""
    value, definition = rtl.args[0].args
    if value in graph.registers or not definition.args:
        return
    for rule, bindings in matching_rules(graph.backend.rules, definition, meanings.opened):
        result = rule.pattern.args[0].args[0]
        if result.op != "temp" or any(each in graph.registers for each in bindings.values()):
            continue
        private = {each: graph.procedure.new_temp(each.width) for each in usage(parallel(rule.steps)).temps_written}
        steps, live = list[Term](), graph.always
        for step in reversed(rule.steps):
            step = substitute(step, private | bindings | {result: value})
            match = graph.backend.recognizer.select(simplify(step), live) or graph.backend.recognizer.select(step, live)
            if match is None:
                break
            steps.insert(0, match.rtl)
            live |= usage(step).units_read
        else:
            if _is_harmless(graph, steps, value):
                yield steps


def _is_harmless(graph: FunctionGraph, steps: Sequence[Term], value: Term) -> bool:
    """Whether steps set the value, need nothing but values, and change only registers that can be dead."""
    written = 0
    for used in map(usage, steps):
        if used.loads or used.stores or used.units_written & graph.always or used.units_read & ~written:
            return False
        written |= used.units_written
    return any(value in usage(step).temps_written for step in steps)
