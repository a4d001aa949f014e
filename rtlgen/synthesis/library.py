"""A library of rules for a machine: the many-to-many rules, and the many-to-one rules that add to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.synthesis import patterns
from rtlgen.synthesis.composites import Covers
from rtlgen.synthesis.instructions import own_rules, register_components
from rtlgen.synthesis.jobs import Runner
from rtlgen.synthesis.many_to_many import Problem, lowest_cost_rules
from rtlgen.synthesis.many_to_one import smallest_patterns
from rtlgen.synthesis.proving import Findings, Prover
from rtlgen.synthesis.vocabulary import choose_vocabulary
from tiler.rtl.usage import usage
from tiler.support.diagnostics import error
from tiler.target.rules import Rule, subject


@dataclass(frozen=True)
class Request:
    ir_size: int = 2
    isa_size: int = 2
    inputs: int | None = None
    """The most that a many-to-many rule may have."""
    operators: tuple[str, ...] = ()
    """Names and numbers to make patterns of; none means the usual ones."""
    only: tuple[str, ...] = ()
    """Globs for the names of the instructions to use; none means all."""
    is_lean: bool = False
    by_instruction: bool = False
    """Whether to list just the smallest patterns of each instruction, even where another is cheaper."""


def synthesize(machine: InstructionSet, request: Request, prover: Prover, runner: Runner) -> Findings:
    word = machine.storage.word
    vocabulary = choose_vocabulary(word, request.operators)
    instructions = _chosen(own_rules(machine), request.only)
    if not request.by_instruction:
        instructions = [each for each in instructions if len(each.steps) <= request.isa_size]
    singles = smallest_patterns(instructions, vocabulary, request.ir_size, prover, runner)
    if request.by_instruction:
        return singles
    components = register_components(machine, instructions, vocabulary.constants)
    operators = vocabulary.suited_to(each.meaning for each in components).components()
    inputs = request.ir_size + 1 if request.inputs is None else request.inputs
    problem = Problem(word, operators, components, request.ir_size, request.isa_size, inputs, request.is_lean)
    found = lowest_cost_rules(problem, prover, runner)
    return Findings(merged(found.rules, singles.rules), list(dict.fromkeys(found.undecided + singles.undecided)))


def _chosen(rules: list[Rule], globs: Sequence[str]) -> list[Rule]:
    names = {name for rule in rules for name in rule.instructions}
    for glob in globs:
        if not any(fnmatchcase(name, glob) for name in names):
            raise error(None, f"'{glob}' names no instruction that synthesis can use")
    wanted = {name for name in names if not globs or any(fnmatchcase(name, glob) for glob in globs)}
    # The move that gives an instruction its fixed register need not be asked for.
    return [
        rule
        for rule in rules
        if wanted.issuperset(rule.instructions if usage(rule.pattern).jumps else rule.instructions[-1:])
    ]


def merged(rules: list[Rule], more: list[Rule]) -> list[Rule]:
    """The rules, and those of `more` that do something new or do it for less."""
    covers, kept = Covers(), {}
    everything = dict.fromkeys(rules + more)
    for rule in sorted(everything, key=lambda each: (patterns.generality(each.pattern), each.cost)):
        matched = subject(rule.pattern.args[0])
        if matched.op != "temp" and not covers.can_match(matched, rule.cost):
            covers.add(rule)
            kept[rule.pattern] = rule
    return list(kept.values())
