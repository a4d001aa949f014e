"""Proving laws: wherever the result is defined, the implementation is defined and equal to it."""

from collections.abc import Iterable

from rtlgen.description.machine import GraphLaw, Law
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.parallel import in_parallel
from rtlgen.proof.refinement import Claim, Verdict, settle
from rtlgen.proof.registers import RegisterFile
from tiler.rtl.terms import Term, assign, leaves, parallel, variable
from tiler.support.diagnostics import Diagnostic, InputError
from tiler.target.tiles import Label

_NO_OVERLAPS = RegisterFile(None)


def prove_law(law: Law | GraphLaw, cache: ProofCache | None = None) -> Verdict:
    """A law knows no machine, so one that mentions memory must hold in both byte orders."""
    if isinstance(law, Law):
        result = variable("the result", law.result.width)
        specification, rtls = assign(result, law.result), [assign(result, law.implementation)]
    else:
        specification, rtls = law.result, list(law.steps)
    steps: list[Term | Label] = [Label(each) if each.op == "parameter" else each for each in rtls]
    whole = parallel([specification, *rtls])
    fresh = set(leaves(whole, "variable")) - set(leaves(specification, "variable"))

    verdict = settle(Claim(specification, steps, _NO_OVERLAPS, False, fresh), cache)
    if verdict.proved and leaves(whole, "memory"):
        return settle(Claim(specification, steps, _NO_OVERLAPS, True, fresh), cache)
    return verdict


def require_laws(laws: Iterable[Law | GraphLaw], cache: ProofCache | None = None) -> list[Verdict]:
    """Raises InputError for the laws that are false. One that is merely unproved shows in its verdict."""
    laws = list(laws)
    verdicts = in_parallel(lambda law: prove_law(law, cache), laws)
    faults: dict[tuple[object, str], Diagnostic] = {}
    for law, verdict in zip(laws, verdicts):
        if verdict.counterexample is not None:
            story = verdict.counterexample.replace("\n", "\n  ")
            fault = Diagnostic(law.position, f"the law {law.name} is false:\n  {story}")
            # A law that is false at several widths is reported once.
            faults.setdefault((law.position, law.name), fault)
    if faults:
        raise InputError(faults.values())
    return verdicts
