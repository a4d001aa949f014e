"""Proving laws: wherever the result is defined, the implementation is defined and equal to it."""

from collections.abc import Iterable
from dataclasses import replace

from rtlgen.description.machine import GraphLaw, Law
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.parallel import in_parallel
from rtlgen.proof.refinement import Claim, Verdict, is_vacuous, settle
from rtlgen.proof.registers import RegisterFile
from tiler.rtl.terms import Term, assign, leaves, parallel, variable
from tiler.support.diagnostics import Diagnostic, InputError
from tiler.target.tiles import Label

_NO_OVERLAPS = RegisterFile(None)
_VACUOUS = Verdict(False, "its right side is defined for no values, so it says nothing")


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

    claim = Claim(specification, steps, _NO_OVERLAPS, False, fresh)
    verdict = settle(claim, cache)
    if verdict.proved and leaves(whole, "memory"):
        verdict = settle(replace(claim, big_endian=True), cache)
    if verdict.proved and (vacuous := is_vacuous(claim, cache)) is not False:
        return _VACUOUS if vacuous else Verdict(False, "no state was found in which its result is defined")
    return verdict


def require_laws(laws: Iterable[Law | GraphLaw], cache: ProofCache | None = None) -> list[Verdict]:
    """Raises InputError for the laws that are false or vacuous. One that is merely unproved shows in its verdict."""
    laws = list(laws)
    verdicts = in_parallel(lambda law: prove_law(law, cache), laws)
    faults: dict[tuple[object, str], Diagnostic] = {}
    for law, verdict in zip(laws, verdicts):
        if verdict.counterexample is not None:
            problem = "false:\n  " + verdict.counterexample.replace("\n", "\n  ")
        elif verdict == _VACUOUS:
            problem = f"vacuous: {verdict.evidence}"
        else:
            continue
        # A law that is false at several widths is reported once.
        faults.setdefault((law.position, law.name), Diagnostic(law.position, f"the law {law.name} is {problem}"))
    if faults:
        raise InputError(faults.values())
    return verdicts
