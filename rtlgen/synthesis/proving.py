"""Proving rules at the machine's real width, and finding inputs on which two expressions differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from rtlgen.proof.cache import ProofCache
from rtlgen.proof.refinement import Claim, Verdict, prove_or_refute, settle
from rtlgen.proof.registers import RegisterFile
from rtlgen.synthesis.jobs import Runner
from rtlgen.synthesis.samples import Case
from tiler.rtl.terms import Term, assign, leaves, parallel, variable
from tiler.rtl.usage import usage
from tiler.target.rules import Rule
from tiler.target.storage import Storage

_PROOFS_A_JOB = 40


class Findings(NamedTuple):
    rules: list[Rule]
    undecided: list[Rule]
    """Those that passed every test, but on which the prover ran out of budget. They are in no library."""


@dataclass(frozen=True)
class Prover:
    storage: Storage
    cache: ProofCache | None = None

    @cached_property
    def _registers(self) -> RegisterFile:
        return RegisterFile(self.storage)

    def verdict(self, rule: Rule) -> Verdict:
        """The steps may change their own temporaries, and the registers that they are seen to set."""
        steps = parallel(rule.steps)
        fresh = set(leaves(steps, "temp")) - set(leaves(rule.pattern, "temp"))
        expendable = fresh | self._registers.within(usage(steps).units_written)
        return settle(Claim(rule.pattern, rule.steps, self._registers, self.storage.big_endian, expendable), self.cache)

    def verdicts(self, rules: Sequence[Rule]) -> list[Verdict]:
        return list(map(self.verdict, rules))

    def proved(self, rules: Sequence[Rule]) -> list[Rule]:
        return [rule for rule, verdict in zip(rules, self.verdicts(rules)) if verdict.proved]

    def verdicts_by_jobs(self, rules: Sequence[Rule], runner: Runner) -> list[Verdict]:
        starts = range(0, len(rules), _PROOFS_A_JOB)
        jobs = [partial(self.verdicts, rules[start : start + _PROOFS_A_JOB]) for start in starts]
        return [Verdict(*each) for batch in runner.run(f"proving {len(rules)} rules", jobs) for each in batch]

    def compare(self, specification: Term, implementation: Term, inputs: Sequence[Term]) -> bool | Case:
        """True if the two are equal wherever the first is defined, False if undecided, or else a refutation."""
        result = variable("result", specification.width)
        claim = Claim(assign(result, specification), [assign(result, implementation)], RegisterFile(None), False)
        return prove_or_refute(claim, inputs, self.cache)
