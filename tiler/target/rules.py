"""Synthesized rules, and finding those whose patterns match a term.

Rules are indexed by shape: a pattern's operators, with `*` for each input and `#` for each constant. The
index also holds every part of a shape, so a term is given up on as soon as one part of it leads nowhere,
and every path of operators down from a pattern's root, so a term is followed no further than some pattern goes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from tiler.rtl.matching import Bindings, match
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Term

Look = Callable[[Term], Term]
"""Gives the value that a temporary is known to hold, and any other term as it is."""

_ANYTHING, _CONSTANT = "*", "#"


@dataclass(frozen=True)
class Rule:
    """Wherever `pattern` is defined, `steps` do what it does.

    The pattern is an RTL of one effect: it sets temporary 0, stores, or branches to the parameter `target`.
    Its other temporaries are the inputs, and its other parameters stand for any constants. A temporary that
    only the steps mention must be made fresh, and a register that they set must be dead. The rule applies
    only where the recognizer accepts every step, which is what limits an immediate to its range.
    """

    pattern: Term
    steps: tuple[Term, ...]
    instructions: tuple[str, ...]
    """The name of each step's instruction."""
    cost: int


RuleIndex = Mapping[str, Sequence[Rule]]


def subject(effect: Term) -> Term:
    """The part of an effect that is matched: a branch's condition, all of a store, or else the value."""
    if effect.op == "when":
        return effect.args[0]
    return effect if effect.args[0].op == "memory" else effect.args[1]


def add_rule(index: dict[str, list[Rule]], rule: Rule) -> None:
    def enter(term: Term, path: str) -> str:
        if not term.args or term.is_constant:
            shape = _CONSTANT if term.is_constant else _ANYTHING
        else:
            path = f"{path}/{term.op}"
            shape = _shape(term, [enter(arg, path) for arg in term.args])
            index.setdefault(path, [])
            index.setdefault(term.op, [])
        index.setdefault(shape, [])
        return shape

    index[enter(subject(rule.pattern.args[0]), "")].append(rule)


def matching_rules(index: RuleIndex, term: Term, look: Look = lambda term: term) -> Iterator[tuple[Rule, Bindings]]:
    """Each rule whose pattern the term is an instance of, with what its inputs and constants stand for."""
    for shape in _shapes(index, term, look, ""):
        for rule in index.get(shape, ()) if shape != _ANYTHING else ():
            ways = match(subject(rule.pattern.args[0]), term, ("temp",), lambda pattern, part: (pattern, look(part)))
            yield from ((rule, bindings) for bindings in reversed(list(ways)))


def _shape(term: Term, operands: Sequence[str]) -> str:
    if term.op in COMMUTATIVE:
        operands = [*sorted(operands[:2]), *operands[2:]]
    return f"{term.op}.{term.width}({','.join(operands)})"


def _shapes(index: RuleIndex, term: Term, look: Look, path: str) -> list[str]:
    term = look(term)
    if term.is_constant:
        return [_ANYTHING, _CONSTANT]
    path = f"{path}/{term.op}"
    if path not in index:
        return [_ANYTHING]
    operands = product(*[_shapes(index, arg, look, path) for arg in term.args])
    return [_ANYTHING, *[shape for shape in dict.fromkeys(_shape(term, each) for each in operands) if shape in index]]
