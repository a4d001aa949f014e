"""The rules that every back end gets: a few small searches, chosen for what programmers write.

Each is bounded by sizes and counts and never by the clock, so that a build can be repeated exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.synthesis import patterns
from rtlgen.synthesis.instructions import own_rules, register_components
from rtlgen.synthesis.jobs import Runner
from rtlgen.synthesis.many_to_many import Problem, lowest_cost_rules
from rtlgen.synthesis.proving import Prover
from rtlgen.synthesis.vocabulary import Vocabulary
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Op, Term, is_described, leaves, mask, subterms
from tiler.rtl.usage import usage
from tiler.target.rules import Rule

_LOGIC: tuple[Op, ...] = ("add", "sub", "neg", "and", "or", "xor", "com")
_MOST_RULES = 100


class _Search(NamedTuple):
    operators: tuple[Op, ...]
    constants: tuple[int, ...]
    immediates: tuple[int, ...]
    ir_size: int
    isa_size: int
    inputs: int
    accepts: Callable[[Term], bool]

    def accepts_normal(self, pattern: Term) -> bool:
        """The combiner sees nothing that is not in normal form."""
        return self.accepts(pattern) and simplify(pattern) is pattern


def _searches(word: int) -> list[_Search]:
    return [
        # Tricks on the bits of one word, such as x ^ (x & -x).
        _Search(_LOGIC, (-1,), (1, -1), 3, 1, 1, _has_no_double),
        # Absorption, De Morgan's laws, and sums that are logic in disguise.
        _Search(_LOGIC, (), (1, -1), 3, 1, 2, _is_shallow),
        # Common factors, and terms that cancel.
        _Search(("and", "or", "xor", "com"), (), (), 3, 2, 3, _is_spread),
        _Search(("add", "sub"), (), (), 3, 1, 3, _is_spread),
        # Counts that the hardware masks anyway.
        _Search(("and", "shl", "shrl", "shra", "rotl", "rotr"), (word - 1,), (), 3, 1, 2, _masks_count),
    ]


def default_rules(machine: InstructionSet, prover: Prover) -> list[Rule]:
    word, own = machine.storage.word, own_rules(machine)
    rules = prover.proved(list(filter(hides_operator, own)))
    plain = [rule for rule in own if len(patterns.inputs(rule.pattern)) <= 2]
    for each in _searches(word):
        vocabulary = Vocabulary(word, each.operators, tuple(value & mask(word) for value in each.constants))
        problem = Problem(
            word,
            vocabulary.components(),
            register_components(machine, plain, each.immediates),
            each.ir_size,
            each.isa_size,
            each.inputs,
            is_lean=True,
            accepts=each.accepts_normal,
            most_rules=_MOST_RULES,
        )
        rules += lowest_cost_rules(problem, prover, Runner()).rules
    return rules


def _has_no_double(pattern: Term) -> bool:
    """Whether no operator has two operands that are the same, or are complements."""
    bare = ({arg.args[0] if arg.op == "com" else arg for arg in part.args} for part in subterms(pattern))
    return all(len(operands) == len(part.args) for operands, part in zip(bare, subterms(pattern)))


def _is_shallow(pattern: Term) -> bool:
    return _has_no_double(pattern) and not any(inner.args for operand in pattern.args for inner in operand.args)


def _is_spread(pattern: Term) -> bool:
    """The single operators are needed too, to show what is no gain."""
    return _is_shallow(pattern) and (len(patterns.inputs(pattern)) == 3 or not any(arg.args for arg in pattern.args))


def _masks_count(pattern: Term) -> bool:
    return [part.op for part in subterms(pattern)][1:] == ["temp", "and", "temp", "number"] and pattern.op != "and"


def hides_operator(rule: Rule) -> bool:
    """Whether an instruction has a described operator inside. Its tile may use a register that stops the combiner."""
    used, value = usage(rule.pattern), rule.pattern.args[0].args[1]
    if not used.temps_written or used.loads or leaves(value, "parameter", "undefined"):
        return False
    return any(is_described(part) for arg in value.args for part in subterms(arg))
