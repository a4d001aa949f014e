"""The claim that steps implement an RTL, as one formula, and the story of a run that refutes it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rtlgen.proof.cache import ProofCache, recall_or_decide
from rtlgen.proof.execution import Execution
from rtlgen.proof.expressions import Trace, Unknowns
from rtlgen.proof.formulas import all_of, any_of, build, equal, implies, is_zero, negation, nodes, same_float
from rtlgen.proof.memory import Access, Contents, MalformedError, Memory
from rtlgen.proof.operators import FLOAT_ARITHMETIC
from rtlgen.proof.registers import RegisterFile
from rtlgen.proof.simulation import simulate
from rtlgen.proof.solver import Assignment
from tiler.rtl.terms import BOOL, TRUE, Term, effect_parts, is_described, leaves, number, parallel
from tiler.target.tiles import Label


class Verdict(NamedTuple):
    proved: bool
    evidence: str
    """How it was proved or, if it was not, why not and what was checked instead."""
    counterexample: str | None = None
    """If it is false: the inputs, every intermediate value and what went wrong."""


@dataclass(frozen=True)
class Claim:
    """Wherever `specification` is defined, `steps` are defined, do the same, and change nothing else."""

    specification: Term
    steps: Sequence[Term | Label]
    registers: RegisterFile
    big_endian: bool
    expendable: Collection[Term] = ()
    """The pieces that the steps may change although the specification does not."""
    aliases: Mapping[Term, Term] = field(default_factory=dict)
    slots: Sequence[tuple[Term, int]] = ()
    code_alignment: int = 1
    premise: Term = TRUE
    """What may be assumed of the constants."""
    is_lenient: bool = False
    """Whether to assume, rather than demand, that the steps are defined and that no access of theirs faults."""
    is_quick: bool = False
    """Whether to give up early, as `decide` explains."""


def settle(claim: Claim, cache: ProofCache | None) -> Verdict:
    try:
        goal = _Comparison(claim).goal()
    except MalformedError as fault:
        return Verdict(False, str(fault))
    proved, evidence, refutation = recall_or_decide(goal, cache, claim.is_quick)
    return Verdict(proved, evidence, None if refutation is None else _Comparison(claim, True).story(refutation))


def is_vacuous(claim: Claim, cache: ProofCache | None) -> bool | None:
    """Whether the specification is nowhere defined, so that any steps would do. None if that is too hard to tell."""
    defined = _Comparison(replace(claim, steps=())).wanted.defined
    if defined is TRUE:
        return False
    proved, _, witness = recall_or_decide(negation(defined), cache, is_quick=True)
    return proved or (None if witness is None else False)


def is_proved(claim: Claim, cache: ProofCache | None) -> bool:
    try:
        return prove_or_refute(claim, (), cache) is True
    except MalformedError:
        return False


def prove_or_refute(claim: Claim, inputs: Sequence[Term], cache: ProofCache | None) -> bool | tuple[int, ...]:
    """The inputs' values in a refutation, or else whether the claim is proved."""
    comparison = _Comparison(claim)
    proved, _, values = recall_or_decide(comparison.goal(), cache, claim.is_quick)
    return proved if values is None else tuple(values.get(comparison.start.read(each).name, 0) for each in inputs)


class _Comparison:
    """The specification and the steps, run from the same state."""

    def __init__(self, claim: Claim, traced: bool = False) -> None:
        self._claim = claim
        self._traces: tuple[Trace, Trace] = ([], [])
        unknowns = Unknowns()
        contents = Contents(unknowns)
        slots = {unknowns.input(pointer): size for pointer, size in claim.slots}

        def start(trace: Trace) -> Execution:
            memory = Memory(contents, claim.big_endian, slots)
            return Execution(unknowns, claim.registers, memory, claim.aliases, trace if traced else None)

        self.wanted, self._got = map(start, self._traces)
        self.wanted.run([claim.specification])
        self._got.run(claim.steps)
        self.start = start([])
        self._premise = self.start.value(claim.premise, TRUE)
        self._demands = [
            ("an operator is outside its domain, or two effects collide", self._got.defined),
            *self._same_locations(),
            *self._same_memory(),
            *self._same_control(),
        ]

    def goal(self) -> Term:
        alignment = self._claim.code_alignment
        low_bits = (alignment & -alignment) - 1
        aligned = [
            implies(taken, is_zero(build("and", target, number(low_bits, target.width))))
            for taken, target in (self.wanted.exits if low_bits else ())
        ]
        assumed = [self._premise, self.start.defined, self._got.defined if self._claim.is_lenient else TRUE]
        return implies(
            all_of(self.wanted.defined, *aligned, *assumed), all_of(*(demand for _, demand in self._demands))
        )

    def _same_locations(self) -> Iterator[tuple[str, Term]]:
        wanted, got = self.wanted, self._got
        settled = set(wanted.unspecified)
        for location, value, _ in map(effect_parts, self._claim.specification.args):
            if location.op not in ("memory", "pc") and value.op != "undefined":
                settled.update(wanted.pieces(location))
                same = same_float if _is_computed_float(value) else equal
                yield f"{location} is wrong", same(got.read(location), wanted.read(location))
        for piece in got.written:
            if piece not in settled and piece not in self._claim.expendable:
                yield f"{self._claim.registers.holder(piece)} changes", equal(got.held(piece), wanted.held(piece))

    def _same_memory(self) -> Iterator[tuple[str, Term]]:
        wanted, got = self.wanted.memory, self._got.memory
        for store in wanted.stores + (got.stores if self._claim.is_lenient else []):
            yield "memory is wrong", equal(got.byte_at(store.address), wanted.byte_at(store.address))
        if self._claim.is_lenient:
            return
        # Even a load, or a store of what was there, is observable: it may fault.
        for store in got.stores:
            yield "other memory is written", _among(store, wanted.stores)
        for load in got.loads:
            yield "other memory is read", _among(load, wanted.loads + wanted.stores)

    def _same_control(self) -> Iterator[tuple[str, Term]]:
        wanted, got = self.wanted.exits, self._got.exits
        jumps = [any_of(*(taken for taken, _ in exits)) for exits in (wanted, got)]
        yield "one jumps and the other does not", equal(*jumps)
        for should, target in wanted:
            for taken, destination in got:
                yield "the jump goes astray", implies(all_of(should, taken), equal(destination, target))

    def story(self, refutation: Assignment) -> str:
        def value(formula: Term) -> int:
            return simulate(nodes(formula), refutation)[formula]

        def shown(formula: Term) -> str:
            bits = value(formula)
            return ("false", "true")[bits] if formula.width == BOOL else f"0x{bits:0{(formula.width + 3) // 4}x}"

        def lines(trace: Trace) -> Iterator[str]:
            for term, (formula, defined) in trace:
                if term.op == "set":
                    yield from [f"  {term.args[0]} := {shown(formula)}"] if value(defined) else []
                else:
                    yield f"  {term} = {shown(formula) if value(defined) else 'undefined'}"

        claim = self._claim
        inputs = leaves(parallel(_reads(claim.specification)), "variable", "parameter", "temp", "register")
        given = [f"{leaf} = {shown(self.start.read(leaf))}" for leaf in inputs]
        given += [f"{alias} is {original}" for alias, original in claim.aliases.items()]
        fault = next(text for text, demand in self._demands if not value(demand))
        wanted, got = (dict.fromkeys(lines(trace)) for trace in self._traces)
        opening = [f"with {', '.join(given)}"] if given else []
        return "\n".join([*opening, "it should compute", *wanted, "but it computes", *got, f"so {fault}"])


def _reads(rtl: Term) -> Iterator[Term]:
    for location, value, guard in map(effect_parts, rtl.args):
        yield from (*location.args, value, guard)


def _among(access: Access, allowed: Sequence[Access]) -> Term:
    return implies(access.guard, any_of(*(all_of(each.guard, equal(access.address, each.address)) for each in allowed)))


def _is_computed_float(term: Term) -> bool:
    """Whether any NaN will do for a NaN that the term yields."""
    if is_described(term):
        return _is_computed_float(term.body)
    return term.op in FLOAT_ARITHMETIC or (term.op == "fneg" and _is_computed_float(term.args[0]))
