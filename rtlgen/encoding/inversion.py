"""Solving equations for operands, which turns an encoder into a decoder and a template into a parser.

A solution is only a candidate. Whoever uses one checks that it satisfies the equations.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

from rtlgen.encoding.functions import folded, joined, resized, sliced, unknowns
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, number, substitute, subterms

_WIDEST_TABULATED = 6


class Domain(NamedTuple):
    """What decides the bits of an unknown that no equation gives."""

    is_signed: bool = False
    choices: Sequence[int] = ()
    """All its values, if they are few."""


def solve(equations: Sequence[tuple[Term, Term]], wanted: Mapping[Term, Domain]) -> dict[Term, Term]:
    """Each equation is a known term and one over what is wanted. What cannot be solved for is left out."""
    solution: dict[Term, Term] = {}
    pending = sorted(equations, key=lambda each: sum(1 for _ in subterms(each[1])))
    while remaining := {each: domain for each, domain in wanted.items() if each not in solution}:
        inverter = _Inverter(remaining)
        for known, expression in pending:
            inverter.learn(expression, 0, known)
        found = {each: inverter.value(each) for each in remaining if inverter.bits[each]}
        if not (found := found or _tabulated(pending, remaining)):
            break
        solution |= found
        pending = [(known, substitute(expression, found)) for known, expression in pending]
    return solution


def _tabulated(equations: Sequence[tuple[Term, Term]], wanted: Mapping[Term, Domain]) -> dict[Term, Term]:
    """An unknown with few values, as the first of them that satisfies its equations."""
    for unknown, domain in wanted.items():
        choices = domain.choices or range(1 << unknown.width if unknown.width <= _WIDEST_TABULATED else 0)
        own = [apply("eq", *each) for each in equations if unknowns(each[1]) & wanted.keys() == {unknown}]
        if len(choices) == 1 or (own and 0 < len(choices) <= 1 << _WIDEST_TABULATED):
            *others, result = (number(each, unknown.width) for each in choices)
            for each in reversed(others):
                test = reduce(lambda first, second: apply("conjoin", first, second), own)
                result = apply("select", folded(substitute(test, {unknown: each})), each, result)
            return {unknown: result}
    return {}


class _Inverter:
    def __init__(self, wanted: Mapping[Term, Domain]) -> None:
        self._wanted = wanted
        self.bits: dict[Term, dict[int, tuple[Term, int]]] = {each: {} for each in wanted}
        """For each bit of an unknown, a known term and how far above its bits the unknown's are."""

    def learn(self, term: Term, lowest: int, known: Term) -> None:
        """The bits of the term, from `lowest` up, are those of `known`."""
        start, end = max(lowest, 0), min(lowest + known.width, term.width)
        if start >= end or self._is_known(term):
            return
        known, lowest, op = sliced(known, start - lowest, end - start), start, term.op
        if term in self.bits:
            self.bits[term] = dict.fromkeys(range(start, end), (known, lowest)) | self.bits[term]
            return
        x, y = term.args[0], term.args[-1]
        count = y.value if y.op == "number" else None
        if op in ("mul", "divu", "quot") and count and count.bit_count() == 1:
            op, count = "shl" if op == "mul" else "shrl", count.bit_length() - 1
        if op in ("lobits", "zx", "sx"):
            self.learn(x, lowest, known)
        elif op == "bitExtract" and x.op == "number":
            self.learn(y, lowest + x.value, known)
        elif op == "concat":
            self.learn(y, lowest, known)
            self.learn(x, lowest - y.width, known)
        elif op in ("shl", "shrl", "shra") and count is not None:
            self.learn(x, lowest - count if op == "shl" else lowest + count, known)
        elif op in ("rotl", "rotr") and count is not None:
            place = (lowest - count if op == "rotl" else lowest + count) % term.width
            self.learn(x, place, known)
            self.learn(x, place - term.width, known)
        elif op == "and" and count is not None and (count + 1).bit_count() == 1:
            if lowest < count.bit_length():
                self.learn(x, lowest, sliced(known, 0, min(known.width, count.bit_length() - lowest)))
        elif op == "com":
            self.learn(x, lowest, apply("com", known))
        elif op == "xor" and self._is_known(y):
            self.learn(x, lowest, apply("xor", known, sliced(y, lowest, known.width)))
        elif op == "neg":
            self.learn(x, 0, apply("neg", self._from_bit_zero(term, lowest, known)))
        elif op in ("add", "sub") and (self._is_known(x) or self._is_known(y)):
            whole = self._from_bit_zero(term, lowest, known)
            if self._is_known(y):
                self.learn(x, 0, apply("sub" if op == "add" else "add", whole, sliced(y, 0, whole.width)))
            else:
                other = sliced(x, 0, whole.width)
                self.learn(y, 0, apply("sub", whole, other) if op == "add" else apply("sub", other, whole))

    def _is_known(self, term: Term) -> bool:
        return unknowns(term).isdisjoint(self._wanted)

    def _from_bit_zero(self, term: Term, lowest: int, known: Term) -> Term:
        """Carries go only up, so the low bits of a sum follow from those of its operands. Others are taken as zeros."""
        if not lowest:
            return known
        free = unknowns(term) & self._wanted.keys()
        if all(bit in self.bits[each] for each in free for bit in range(lowest)):
            return joined([sliced(substitute(term, {each: self.value(each) for each in free}), 0, lowest), known])
        return joined([number(0, lowest), known])

    def value(self, unknown: Term) -> Term:
        bits, domain = self.bits[unknown], self._wanted[unknown]
        filler = number(domain.choices[0] if domain.choices else 0, unknown.width), 0
        pieces = []
        top = max(max(bits) + 1, filler[0].value.bit_length())
        for (source, offset), group in groupby(range(top), lambda bit: bits.get(bit, filler)):
            stretch = list(group)
            pieces.append(sliced(source, stretch[0] - offset, len(stretch)))
        return resized(joined(pieces), unknown.width, domain.is_signed)
