"""Outcomes on disk, by a hash of the goal, Z3's version and the prover's source."""

import hashlib
from functools import cache
from pathlib import Path

from rtlgen.proof import solver
from rtlgen.proof.decide import Outcome, decide
from rtlgen.proof.smtlib import assertion
from tiler.rtl import floats, operators, terms
from tiler.rtl.terms import TRUE, Term
from tiler.support.cache import ResultStore

ProofCache = ResultStore


def recall_or_decide(goal: Term, proofs: ProofCache | None, is_quick: bool = False) -> Outcome:
    if proofs is None or goal is TRUE:
        return decide(goal, is_quick)
    key = hashlib.sha256(_prover() + f"{is_quick} {assertion(goal)}".encode()).hexdigest()
    outcome = proofs.recall(key)
    if outcome is None:
        outcome = decide(goal, is_quick)
        proofs.record(key, outcome)
    return Outcome(*outcome)


@cache
def _prover() -> bytes:
    borrowed = [Path(str(module.__file__)) for module in (floats, operators, terms)]
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *borrowed]
    return hashlib.sha256(b"\0".join([solver.VERSION.encode(), *map(Path.read_bytes, sources)])).digest()
