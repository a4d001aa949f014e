"""Deciding a goal: cheap methods first, each within a budget. Only Z3's `unsat` makes a proof."""

from collections.abc import Iterator
from typing import NamedTuple

from rtlgen.proof.abstraction import abstract, is_hard, with_facts
from rtlgen.proof.cut_points import merge_equals
from rtlgen.proof.formulas import nodes
from rtlgen.proof.polynomials import multiply_out
from rtlgen.proof.simulation import samples, simulate
from rtlgen.proof.solver import Assignment, ask
from tiler.rtl.terms import TRUE, Term

# In Z3's resource units, of which it spends a few million a second.
_QUICK, _PATIENT, _LAST = 300_000, 3_000_000, 30_000_000
_EARLY_TESTS, _FIRST_TESTS, _LAST_TESTS = 6, 40, 1000


class Outcome(NamedTuple):
    proved: bool
    evidence: str
    refutation: Assignment | None = None


def decide(goal: Term, is_quick: bool = False) -> Outcome:
    """`is_quick` suits goals that are many, small and often false: tests come first, and the last budget is less."""
    if goal is TRUE:
        return Outcome(True, "symbolic execution")
    order = nodes(goal)

    def refuted(*assignments: Assignment | None) -> Outcome | None:
        found = next((each for each in assignments if each is not None and not simulate(order, each)[goal]), None)
        return None if found is None else Outcome(False, "refuted", found)

    def attempt(formula: Term, budget: int, evidence: str) -> Outcome | None:
        answer = ask(formula, budget)
        return Outcome(True, evidence) if answer.valid else refuted(answer.refutation)

    def ladder() -> Iterator[Outcome | None]:
        if is_quick:
            yield refuted(*samples(order, _EARLY_TESTS))
        yield attempt(abstract(goal), _QUICK, "Z3")
        yield refuted(*samples(order, _FIRST_TESTS))
        merged = merge_equals(goal, _QUICK)
        hard = {node.op for node in nodes(merged) if is_hard(node)}
        if hard or merged is TRUE:
            yield attempt(abstract(with_facts(merged)), _PATIENT, "Z3 with cut points")
        if "mul" in hard:
            yield attempt(abstract(with_facts(multiply_out(merged))), _PATIENT, "Z3 on the polynomial normal form")
        yield attempt(merged, _QUICK if is_quick else _LAST, "Z3, bit by bit")
        yield refuted(*samples(order, _LAST_TESTS))

    undecided = Outcome(False, f"too hard for Z3; passed {_LAST_TESTS} random and boundary tests")
    return next(filter(None, ladder()), undecided)
