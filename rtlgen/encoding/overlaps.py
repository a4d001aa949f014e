"""Finding bytes that decode as two instructions, of which neither is an alias of the other.

Two layouts are disjoint if their fixed bits or their conditions say so. Otherwise a few images that both accept are
decoded both ways, and the prover must show that the two mean the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import combinations
from operator import or_
from random import Random

from rtlgen.encoding.functions import BITS, IMAGE, Values, folded, holds, scattered, sliced, unknowns
from rtlgen.encoding.layouts import Layout
from rtlgen.encoding.machine_code import Instruction, MachineCode
from rtlgen.encoding.round_trip import counterexample, joined_by
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.forms import determined
from rtlgen.proof.refinement import Claim, settle
from rtlgen.proof.registers import RegisterFile
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FALSE, Term, mask, number, substitute, variable
from tiler.support.diagnostics import Diagnostic

_TRIES, _WITNESSES = 24, 3
_MOST_ENUMERATED_BITS = 8


def overlaps(code: MachineCode, proofs: ProofCache | None) -> Iterator[Diagnostic]:
    finder = _Finder(code, proofs)
    order = {id(each): index for index, each in enumerate(code.encodings.instructions)}
    settled: set[object] = set()
    for layouts in code.tree.leaves():
        for a, b in combinations(layouts, 2):
            if (a.bits ^ b.bits) & a.mask & b.mask:
                continue
            users = frozenset((id(a.variant.constructor), id(b.variant.constructor)))
            # Two alternatives of a mode are compared once, in the first instruction where they meet.
            key = frozenset(a.disjuncts) ^ frozenset(b.disjuncts) or (a, b)
            if users in settled or key in settled:
                continue
            settled.add(key)
            if order[id(a.variant.constructor)] > order[id(b.variant.constructor)]:
                a, b = b, a
            if witnesses := finder.witnesses(a, b):
                if len(users) == 2:
                    settled.add(users)
                if clash := next((each for each in witnesses if not finder.is_alias(*each)), None):
                    yield finder.diagnostic(*clash)


class _Finder:
    def __init__(self, code: MachineCode, proofs: ProofCache | None) -> None:
        self._code, self._proofs = code, proofs
        self._registers, self._random = RegisterFile(code.storage), Random(0)

    def witnesses(self, a: Layout, b: Layout) -> list[tuple[Instruction, Instruction]]:
        fixed, bits, width = a.mask | b.mask, a.bits | b.bits, 8 * max(a.size, b.size)
        conditions = [self._at_zero(test, each) for each in (a, b) for test in each.conditions]
        if _is_contradictory(conditions, fixed, bits):
            return []
        images = dict.fromkeys(bits | self._random.getrandbits(width) & ~fixed for _ in range(_TRIES))
        found = [each for each in images if all(holds(test, {IMAGE: each}) for test in conditions)][:_WITNESSES]
        if not found:
            image = variable("image", width)
            reads = {e: sliced(image, e.value, e.width) for test in conditions for e in unknowns(test)}
            is_fixed = apply("eq", apply("and", image, number(fixed, width)), number(bits, width))
            premise = joined_by("conjoin", (is_fixed, *(substitute(each, reads) for each in conditions)))
            outcome = counterexample(premise, FALSE, self._proofs)
            found = [] if isinstance(outcome, bool) else [outcome.get(image, 0)]
        return [(self._decoded(a, each), self._decoded(b, each)) for each in found]

    def _at_zero(self, condition: Term, layout: Layout) -> Term:
        catalogue, word = self._code.catalogue, self._code.storage.word
        if all(each.op == BITS for each in unknowns(condition)):
            return condition
        return folded(substitute(condition, {catalogue.pc: number(0, word), catalogue.next: number(layout.size, word)}))

    def _decoded(self, layout: Layout, image: int) -> Instruction:
        operands: Values | None = layout.decode(image)
        assert operands is not None
        return Instruction(layout, operands, 0)

    def is_alias(self, a: Instruction, b: Instruction) -> bool:
        code = self._code
        first, second = code.meaning(a), code.meaning(b)
        if a.size != b.size:
            # A sequence may start with an instruction that only people write.
            short, long = sorted((a, b), key=lambda each: each.size)
            return code.meaning(short) is None and 8 * short.size in long.layout.boundaries
        if code.text(a) == code.text(b):
            return True
        if first is None or second is None:
            return a.layout.mask != b.layout.mask
        if simplify(first) is simplify(second):
            return True
        claim = Claim(determined(first), [determined(second)], self._registers, code.storage.big_endian)
        return settle(replace(claim, is_lenient=True, is_quick=True), self._proofs).counterexample is None

    def diagnostic(self, a: Instruction, b: Instruction) -> Diagnostic:
        earlier, later = (
            next((each for each in own.constructors if not any(each is e for e in other.constructors)), own.constructor)
            for own, other in ((a.layout.variant, b.layout.variant), (b.layout.variant, a.layout.variant))
        )
        longer = max(a, b, key=lambda each: each.size)
        data = (longer.layout.encode(longer.operands) or b"").hex(" ")
        texts = self._code.text(b), self._code.text(a)
        message = f"the bytes {data} are both `{texts[0]}` and `{texts[1]}`, which do different things"
        return Diagnostic(later.position, f"{message}; the second is encoded at {earlier.position}")


def _is_contradictory(conditions: Sequence[Term], fixed: int, bits: int) -> bool:
    """A quick test, which spares the prover most pairs: the conditions on some few free bits cannot all hold."""
    free = {each: _support(each) & ~fixed for each in conditions}
    for chosen in sorted(set(free.values()), key=int.bit_count):
        if chosen.bit_count() <= _MOST_ENUMERATED_BITS:
            tests = tuple(each for each, support in free.items() if not support & ~chosen)
            if not _can_hold(tests, bits & reduce(or_, map(_support, tests)), chosen):
                return True
    return False


@cache
def _can_hold(conditions: tuple[Term, ...], bits: int, free: int) -> bool:
    places = tuple(each for each in range(free.bit_length()) if free >> each & 1)
    images = (bits | scattered(value, places) for value in range(1 << len(places)))
    return any(all(holds(each, {IMAGE: image}) for each in conditions) for image in images)


@cache
def _support(condition: Term) -> int:
    support = 0
    for each in unknowns(condition):
        support |= mask(each.width) << each.value
    return support
