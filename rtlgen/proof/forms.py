"""Proving the recognizer's forms: an instruction, as described, does what each of its patterns says.

A pattern is mostly the description's own text. So the two are walked together, and only the parts that differ
become goals, which many forms then share. Nothing here uses the normal form or the simplifier.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtlgen.description.machine import Constructor
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.refinement import Claim, Verdict, is_proved, settle
from rtlgen.proof.registers import RegisterFile
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import (
    BOOL,
    TRUE,
    Term,
    assign,
    effect_parts,
    is_described,
    leaves,
    parallel,
    substitute,
    unfold,
    variable,
    with_args,
)
from tiler.support.diagnostics import Diagnostic, InputError, Position
from tiler.target.storage import Storage
from tiler.target.tables import Form

_LAZY = frozenset({"select", "conjoin", "disjoin", "when"})
_MOST_REPORTED = 3
_PROMISES_LESS = "the instruction may be undefined where this is not, or may touch other memory"


def require_forms(forms: Sequence[tuple[Form, Constructor]], storage: Storage, cache: ProofCache | None) -> list[str]:
    """Raises InputError if a form is wrong. Describes each that is merely unproved."""
    prover, unproved = _FormProver(storage, cache), []
    faults: dict[Position, Diagnostic] = {}
    for form, constructor in forms:
        verdict = prover.verdict(form, constructor)
        if verdict.counterexample is not None:
            lines = [
                f"the recognizer would use {form.name} for {_pattern(form)}, which is not what it does:",
                *verdict.counterexample.splitlines(),
                "the fault is in rtlgen's normal form; another way of writing the meaning may avoid it",
            ]
            faults.setdefault(constructor.position, Diagnostic(constructor.position, "\n  ".join(lines)))
            if len(faults) == _MOST_REPORTED:
                break
        elif not verdict.proved:
            unproved.append(f"{form.name} as {_pattern(form)} ({verdict.evidence})")
    if faults:
        raise InputError(faults.values())
    return unproved


def _pattern(form: Form) -> str:
    return "; ".join(str(substitute(each, dict(form.constants.expressions))) for each in form.pattern)


class _FormProver:
    def __init__(self, storage: Storage, cache: ProofCache | None) -> None:
        self._registers, self._big_endian, self._cache = RegisterFile(storage), storage.big_endian, cache
        self._refinements: dict[tuple[Term, Term, Term], bool] = {}
        self._goals: dict[Term, bool] = {}

    def verdict(self, form: Form, constructor: Constructor) -> Verdict:
        """A mode is any value here, since each of its alternatives has a form and a proof of its own."""
        # The recognizer checks its solutions against the expressions, so only operands that it fixes need equations.
        fixed = {operand: value for operand, value in form.constants.equations if value.op == "number"}
        holes = {hole: substitute(expression, fixed) for hole, expression in form.constants.expressions}
        premise, constraint = (substitute(each.constraint, fixed) for each in (form.constants, constructor))
        if premise is not constraint and not self._refines(TRUE, constraint, premise):
            legal = variable("legal operands", BOOL)
            return self._settle(assign(legal, TRUE), assign(legal, constraint), (), premise)
        wanted = [substitute(each, holes) for each in form.pattern]
        described = [substitute(each, fixed) for each in constructor.effects]
        if constructor.value:
            result = variable("the mode", constructor.value.width)
            wanted = list(assign(result, wanted[0]).args)
            described += assign(result, substitute(constructor.value, fixed)).args
        if self._effect_by_effect(wanted, described, form.clobbers, premise):
            return Verdict(True, "part by part")
        return self._settle(parallel(wanted), parallel(described), form.clobbers, premise)

    def _effect_by_effect(
        self, wanted: Sequence[Term], described: Sequence[Term], clobbers: Sequence[Term], premise: Term
    ) -> bool:
        waiting, kept = list(wanted), [each for each in described if effect_parts(each)[0] not in clobbers]
        for location, value, guard in map(effect_parts, kept):
            if waiting and self._is_same_place(effect_parts(waiting[0])[0], location, premise):
                _, result, condition = effect_parts(waiting.pop(0))
            elif location.op in ("variable", "register"):
                result, condition = location, TRUE
            else:
                return False
            if not (self._refines(condition, guard, premise) and self._refines(result, value, premise)):
                return False
        # What is computed only for a clobbered register must add no way to fail.
        met = {part for each in kept for part in _hazards(each, surely=True)}
        risked = {part for each in described if each not in kept for part in _hazards(each, surely=False)}
        return not waiting and risked <= met

    def _is_same_place(self, wanted: Term, described: Term, premise: Term) -> bool:
        return wanted is described or (wanted.op == "memory" and self._by_operands(wanted, described, premise))

    def _refines(self, wanted: Term, described: Term, premise: Term) -> bool:
        """Whether, wherever `wanted` is defined, `described` is defined and the same. Every operator preserves that."""
        if wanted is described:
            return True
        key = wanted, described, premise
        if key not in self._refinements:
            self._refinements[key] = self._by_operands(*key) or self._as_a_whole(*key)
        return self._refinements[key]

    def _by_operands(self, wanted: Term, described: Term, premise: Term) -> bool:
        if not wanted.args or _signature(wanted) != _signature(described):
            return False
        return all(self._refines(*pair, premise) for pair in zip(wanted.args, described.args))

    def _as_a_whole(self, wanted: Term, described: Term, premise: Term) -> bool:
        if set(leaves(premise, "parameter")).isdisjoint(leaves(parallel([wanted, described]), "parameter")):
            premise = TRUE
        goal = _generalized(wanted, described, premise)
        if goal not in self._goals and wanted.width == described.width:
            wanted, described, premise = goal.args
            result = variable("the result", wanted.width)
            claim = self._claim(assign(result, wanted), assign(result, described), (), premise)
            self._goals[goal] = is_proved(claim, self._cache)
        return self._goals.get(goal, False)

    def _settle(self, wanted: Term, described: Term, clobbers: Sequence[Term], premise: Term) -> Verdict:
        verdict = settle(self._claim(wanted, described, clobbers, premise), self._cache)
        if verdict.counterexample is None:
            return verdict
        # It is wrong only if it gives another result where the description promises one.
        claim = self._claim(determined(wanted), determined(described), clobbers, premise)
        verdict = settle(replace(claim, is_lenient=True), self._cache)
        return verdict if verdict.counterexample else Verdict(False, _PROMISES_LESS)

    def _claim(self, wanted: Term, described: Term, clobbers: Sequence[Term], premise: Term) -> Claim:
        registers = self._registers
        expendable = {piece for each in clobbers for piece in (*registers.pieces(each), *registers.spoiled_by(each))}
        return Claim(wanted, [described], registers, self._big_endian, expendable, premise=premise, is_quick=True)


def _signature(term: Term) -> tuple[object, ...]:
    return term.op, term.width, term.payload, [arg.width for arg in term.args]


def _hazards(term: Term, *, surely: bool) -> Iterator[Term]:
    """The accesses and partial operations that evaluating a term may meet, or that it surely does."""
    if term.op == "memory" or _is_partial(term):
        yield term
    for arg in term.args[:1] if surely and term.op in _LAZY else term.args:
        yield from _hazards(arg, surely=surely)


def _is_partial(term: Term) -> bool:
    if is_described(term):
        return any(_hazards(term.body, surely=False))
    return term.op in OPERATORS and OPERATORS[term.op].partial


def _generalized(*terms: Term) -> Term:
    """The terms with their unknowns named in order, so that goals that differ only in names are one."""
    whole = parallel(terms)
    unknowns = leaves(whole, "variable", "parameter")
    return substitute(whole, {each: variable(f"x{index}", each.width) for index, each in enumerate(unknowns)})


def determined(term: Term) -> Term:
    """With the same bits for `undefined` wherever it occurs."""
    if term.op == "undefined":
        return variable("undefined bits", term.width)
    term = with_args(term, tuple(map(determined, term.args)))
    return determined(unfold(term)) if is_described(term) else term
