"""The meaning of an RTL expression: a formula for its value, and one for whether it is defined."""

from collections.abc import Callable
from typing import NamedTuple

from rtlgen.proof.formulas import all_of, choose, implies, is_nan, negation
from rtlgen.proof.operators import FLOAT_ARITHMETIC, operator_domain, operator_value
from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import TRUE, Op, Term, formal, is_described, number, substitute, variable


class Meaning(NamedTuple):
    value: Term
    defined: Term = TRUE


class Unknowns:
    """The variables of one goal, named in order of creation so that equal goals are spelled alike."""

    def __init__(self) -> None:
        self.count = 0
        self.inputs: dict[Term, Term] = {}
        self._nans: dict[Term, Term] = {}

    def fresh(self, width: int) -> Term:
        self.count += 1
        return variable(f"v{self.count}", width)

    def input(self, leaf: Term) -> Term:
        """What a leaf holds at the start."""
        if leaf not in self.inputs:
            self.inputs[leaf] = self.fresh(leaf.width)
        return self.inputs[leaf]

    def with_any_nan(self, result: Term) -> Term:
        """The result of a float operation, or in place of the default NaN one that the machine picks."""
        if result not in self._nans:
            bits = self.fresh(result.width)
            self._nans[result] = choose(is_nan(bits), bits, number(floats.quiet_nan(bits.width), bits.width))
        return choose(is_nan(result), self._nans[result], result)


Trace = list[tuple[Term, Meaning]]


class Translator:
    """Follows `tiler.rtl.evaluate`. `read` values a leaf, and `load` a fetch at an address under a condition."""

    def __init__(
        self,
        unknowns: Unknowns,
        read: Callable[[Term], Term],
        load: Callable[[Term, int, Term], Term],
        trace: Trace | None = None,
    ) -> None:
        self._unknowns, self._read, self._load, self._trace = unknowns, read, load, trace

    def meaning(self, term: Term, reached: Term = TRUE) -> Meaning:
        return self._meaning(term, reached, {}, {})

    def _meaning(self, term: Term, reached: Term, operands: dict[Term, Term], written: dict[Term, Term]) -> Meaning:
        """Inside a described operator, `operands` has each formal's value and `written` its text for the trace.

        Nothing is memoized, because two occurrences of one term may hold different undefined bits.
        """
        op, args = term.op, term.args
        if op == "number":
            return Meaning(term)
        if op == "undefined":
            return Meaning(self._unknowns.fresh(term.width))
        if not args and not is_described(term):
            return Meaning(operands[term] if term in operands else self._read(term))

        parts: list[Meaning] = []
        domains: list[Term] = []
        for index, arg in enumerate(args):
            counts = _counts(op, index, parts[0].value) if index else TRUE
            parts.append(self._meaning(arg, all_of(reached, counts), operands, written))
            domains.append(implies(counts, parts[-1].defined))
        values = [part.value for part in parts]

        if op in OPERATORS:
            value, domain = operator_value(op, term.width, *values), operator_domain(op, term.width, *values)
            if op in FLOAT_ARITHMETIC:
                value = self._unknowns.with_any_nan(value)
        elif op == "memory":
            value, domain = self._load(values[0], term.width, reached), TRUE
        else:
            formals = [formal(index, arg.width) for index, arg in enumerate(args)]
            texts = [] if self._trace is None else [substitute(arg, written) for arg in args]
            value, domain = self._meaning(term.body, reached, dict(zip(formals, values)), dict(zip(formals, texts)))

        result = Meaning(value, all_of(*domains, domain))
        if self._trace is not None:
            self._trace.append((substitute(term, written), result))
        return result


def _counts(op: Op, index: int, first: Term) -> Term:
    """Whether an operand after the first is evaluated at all."""
    if op == "conjoin" or (op == "select" and index == 1):
        return first
    return negation(first) if op in ("disjoin", "select") else TRUE
