"""One question to Z3.

Each question gets a context of its own and a budget in Z3's own steps, so that the answer depends neither
on the clock nor on what was asked before.
"""

from typing import NamedTuple

import z3

from rtlgen.proof.formulas import negation
from rtlgen.proof.smtlib import assertion
from tiler.rtl.terms import TRUE, Term

VERSION: str = z3.get_full_version()

_TACTICS = ("simplify", "fpa2bv", "simplify", "propagate-values", "simplify", "ackermannize_bv", "bit-blast", "sat")

Assignment = dict[str, int]
"""The values of variables, by name. One that is absent is zero."""


class Answer(NamedTuple):
    """Neither valid nor refuted means that the budget ran out."""

    valid: bool
    refutation: Assignment | None = None


def ask(formula: Term, budget: int) -> Answer:
    """Whether a formula holds for all values of its variables."""
    if formula is TRUE:
        return Answer(True)
    solver = z3.Then(*_TACTICS, ctx=z3.Context()).solver()
    # Z3's handler for an interrupt would pass it off as a budget that ran out.
    solver.set(rlimit=budget, ctrl_c=False)
    solver.from_string(assertion(negation(formula)))
    result = solver.check()
    if result != z3.sat:
        return Answer(result == z3.unsat)
    model = solver.model()
    values = {unknown.name(): model[unknown] for unknown in model.decls() if unknown.arity() == 0}
    return Answer(
        False, {name: each.as_long() if z3.is_bv(each) else z3.is_true(each) for name, each in values.items()}
    )
