"""The rules of a back end: the default library's and any from a file, written as the combiner will see them.

The combiner works on instructions, not on the program's operators. So each pattern is put in normal form, and
each operator is replaced by what its tile computes: a shift, say, by the machine's own total shift. That asks
more of the rule than was proved, so it is proved again.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.description.machine import Machine
from rtlgen.proof.parallel import in_parallel
from rtlgen.synthesis.default_library import hides_operator
from rtlgen.synthesis.library import merged
from rtlgen.synthesis.proving import Prover
from rtlgen.synthesis.rule_file import parse_rules
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import BOOL, TRUE, Term, effect_parts, leaves, substitute, with_args
from tiler.support.diagnostics import Diagnostic, InputError
from tiler.support.source import read_source
from tiler.target.rules import Rule, add_rule, subject
from tiler.target.tiles import Tile


def rules_from_file(path: Path, machine: Machine, chosen: InstructionSet, prover: Prover) -> list[Rule]:
    """Raises InputError unless every rule is well formed and proved."""
    located = parse_rules(read_source(path), str(path), machine, chosen)
    rules = [rule for rule, _ in located]
    faults = []
    for (_, position), verdict in zip(located, in_parallel(prover.verdict, rules)):
        if verdict.counterexample is not None:
            faults.append(Diagnostic(position, "the rule is false:\n  " + verdict.counterexample.replace("\n", "\n  ")))
        elif not verdict.proved:
            faults.append(Diagnostic(position, f"the rule is not proved: {verdict.evidence}"))
    if faults:
        raise InputError(faults)
    return rules


def rule_index(
    proved: Sequence[Rule], machine: InstructionSet, tiles: Mapping[str, Tile], prover: Prover
) -> dict[str, list[Rule]]:
    spellings = dict(_spellings(tiles))
    rewritten = (replace(rule, pattern=simplify(_spelled(simplify(rule.pattern), spellings))) for rule in proved)
    rules = [rule for rule in merged([], list(filter(_is_whole, rewritten))) if not _is_recognized(rule, machine)]
    known = set(proved)
    known.update(prover.proved([rule for rule in rules if rule not in known]))
    index: dict[str, list[Rule]] = {}
    for rule in rules:
        if rule in known:
            add_rule(index, rule)
    return index


def _is_whole(rule: Rule) -> bool:
    """Whether simplifying has left an operator to match, and all that the steps need."""
    if not rule.pattern.args or (matched := subject(rule.pattern.args[0])).is_constant or not matched.args:
        return False
    known = {*leaves(rule.pattern, "temp", "parameter"), *(effect_parts(each.args[0])[0] for each in rule.steps)}
    return all(known.issuperset(leaves(each, "temp", "parameter")) for each in rule.steps)


def _is_recognized(rule: Rule, machine: InstructionSet) -> bool:
    """Whether substitution and the recognizer reach the instruction unaided."""
    if hides_operator(rule):
        return False
    match = machine.recognizer.select(rule.pattern)
    return rule.steps == (rule.pattern,) or bool(match and match.cost <= rule.cost)


def _spellings(tiles: Mapping[str, Tile]) -> Iterator[tuple[str, tuple[tuple[Term, ...], Term]]]:
    """For an operator whose tile computes something else: its operands, and what that is."""
    for tile in tiles.values():
        wanted = subject(tile.specification.args[0])
        if tile.name in (wanted.op, f"branch.{wanted.op}") and all(each.op == "temp" for each in wanted.args):
            value = _computed(tile, wanted.width == BOOL)
            if value and not leaves(value, "register", "memory", "undefined"):
                yield wanted.op, (wanted.args, value)


def _computed(tile: Tile, is_branch: bool) -> Term | None:
    held: dict[Term, Term] = {}
    for step in tile.steps:
        if not isinstance(step, Term):
            return None
        effects = [effect_parts(each) for each in step.args]
        if effects[0][2] is not TRUE:
            return substitute(effects[0][2], held) if is_branch and step is tile.steps[-1] else None
        held |= {location: substitute(value, held) for location, value, _ in effects}
    return held.get(effect_parts(tile.specification.args[0])[0])


def _spelled(term: Term, spellings: Mapping[str, tuple[tuple[Term, ...], Term]], parent: str = "") -> Term:
    args = tuple(_spelled(arg, spellings, term.op) for arg in term.args)
    operands, value = spellings.get(term.op, ((), term))
    is_tiled = parent == "when" if term.width == BOOL else not (args and args[-1].is_constant)
    if operands and is_tiled and args[0].width == operands[0].width:
        return substitute(value, dict(zip(operands, args)))
    return with_args(term, args)
