"""What there is to say about a pattern, and the one way in which a rule is written."""

from dataclasses import replace

from rtlgen.proof.formulas import nodes
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Term, leaves, parallel, parameter, substitute, subterms, temp, with_args
from tiler.rtl.usage import usage
from tiler.target.rules import Rule
from tiler.target.shapes import TARGET

# These only change a value's type, on the way to or from an operator that is counted.
_UNCOUNTED = frozenset({"bit", "lobits", "zx"})


def result(word: int) -> Term:
    return temp(0, word)


def input_temps(count: int, word: int) -> list[Term]:
    return [temp(index, word) for index in range(1, count + 1)]


def inputs(pattern: Term) -> tuple[Term, ...]:
    return usage(pattern).temps_read


def operators(pattern: Term) -> list[str]:
    """Their names, operands first. A shared subterm counts once."""
    stored = [each.args[0] for each in pattern.args if each.op == "set" and each.args[0].op == "memory"]
    read = [part for each in pattern.args for part in (each.args[:1] if each.op == "when" else each.args[1:])]
    names = [
        "load" if part.op == "memory" else part.op.lstrip("@")
        for part in nodes(*(each.args[0] for each in stored), *read)
        if part.args and part.op not in _UNCOUNTED and not (part.op == "sx" and part.args[0].op == "memory")
    ]
    return names + ["store"] * len(stored) + ["branch" for each in pattern.args if each.op == "when"]


def size(pattern: Term) -> int:
    """How many operators and distinct numbers it has, which is what the papers count."""
    return len(operators(pattern)) + len(leaves(pattern, "number"))


def tidied(rule: Rule) -> Rule:
    """With constants on the right, and names numbered in order of appearance."""
    pattern = constants_right(rule.pattern)
    whole = parallel([pattern, *rule.steps])
    temps = [each for each in leaves(whole, "temp") if each not in usage(pattern).temps_written]
    constants = [each for each in leaves(whole, "parameter") if each.name != TARGET]
    renaming = {each: temp(index, each.width) for index, each in enumerate(temps, 1)}
    renaming |= {each: parameter(f"k{index}", each.width) for index, each in enumerate(constants, 1)}
    steps = tuple(substitute(each, renaming) for each in rule.steps)
    return replace(rule, pattern=substitute(pattern, renaming), steps=steps)


def constants_right(term: Term) -> Term:
    args = tuple(map(constants_right, term.args))
    if term.op in COMMUTATIVE and len(args) == 2:
        args = tuple(sorted(args, key=lambda arg: (arg.is_constant, arg.op == "number")))
    return with_args(term, args)


def generality(pattern: Term) -> tuple[int, int]:
    """A key that sorts a pattern after all that it contains or is an instance of."""
    fixed = sum(part.op not in ("temp", "parameter") for part in subterms(pattern))
    return fixed, -len(leaves(pattern, "temp", "parameter"))
