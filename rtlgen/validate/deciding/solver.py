"""Putting a formula to Z3, by way of the prover of tiles.

Loads, and any subformulas that the caller chooses, become variables. That loses facts and adds none.
"""

from collections.abc import Container, Mapping
from enum import Enum, auto
from functools import cached_property, reduce
from typing import cast

import z3

from rtlgen.proof import formulas as terms
from rtlgen.proof.abstraction import abstract, with_facts
from rtlgen.proof.cache import ProofCache, recall_or_decide
from rtlgen.proof.operators import operator_domain, operator_value
from rtlgen.proof.smtlib import assertion
from rtlgen.validate.deciding.integers import integer_script
from rtlgen.validate.symbolic.formulas import Formula
from rtlgen.validate.symbolic.operators import DIVISIONS, DOMAIN
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import BOOL, TRUE, Op, Term, mask, number, variable

_QUICKEST, _QUICK, _BUDGET = 60_000, 150_000, 400_000
"""In Z3's resource units."""
_LARGEST = 600
"""Of the nodes in a question."""


class Way(Enum):
    QUICK = auto()
    PATIENT = auto()
    AS_FOR_TILES = auto()


class _TooLargeError(Exception):
    pass


class Solver:
    """Variables are named in order of appearance, so a question that recurs on other values is asked once."""

    def __init__(self, proofs: ProofCache | None = None) -> None:
        self._proofs = proofs
        self.undecided = 0
        """How many times a budget has run out."""
        self._answers: dict[tuple[Term, Way], bool] = {}

    def is_valid(self, goal: Formula, hidden: Container[Formula], wholes: Mapping[Formula, Formula], way: Way) -> bool:
        try:
            question = Translation(hidden, wholes).truth(goal)
        except _TooLargeError:
            return False
        if question is TRUE or self._answers.get((question, Way.QUICK)):
            return True
        if (question, way) not in self._answers:
            self._answers[question, way] = self._decide(question, way)
        return self._answers[question, way]

    def _decide(self, question: Term, way: Way) -> bool:
        if way is Way.AS_FOR_TILES:
            return recall_or_decide(question, self._proofs, is_quick=True).proved
        integers, budget = integer_script(question), _BUDGET if way is Way.PATIENT else _QUICKEST
        divides = any(map(_scales, terms.nodes(question)))
        if integers_first := integers.is_linear or divides:
            answer = self._refute(integers.text, budget)
            if answer == z3.unsat or (answer == z3.sat and integers.is_linear):
                return bool(answer == z3.unsat)
        answer = self._refute(assertion(terms.negation(abstract(with_facts(question)))), _QUICK)
        if answer == z3.unknown and not integers_first:
            answer = self._refute(integers.text, budget)
        return bool(answer == z3.unsat)

    def _refute(self, script: str, budget: int) -> object:
        solver = z3.SimpleSolver(ctx=self._context)
        solver.set(rlimit=budget, ctrl_c=False)
        solver.from_string(script)
        answer = solver.check()
        self.undecided += answer == z3.unknown
        return answer

    @cached_property
    def _context(self) -> z3.Context:
        """Making one costs more than most questions."""
        return z3.Context()


def _scales(node: Term) -> bool:
    """Whether it divides by a constant, or might stand for such a division."""
    return node.op in ("mulhu", "quotx", "divux") and node.args[1].op == "number"


class Translation:
    def __init__(self, hidden: Container[Formula], wholes: Mapping[Formula, Formula]) -> None:
        self._hidden, self._wholes = hidden, wholes
        self._done: dict[Formula, Term] = {}
        self._unknowns: dict[object, Term] = {}

    def truth(self, x: Formula) -> Term:
        found = self._term(x)
        return found if found.width == BOOL else terms.equal(found, number(1, 1))

    def bits(self, x: Formula) -> Term:
        found = self._term(x)
        return operator_value("bit", 1, found) if found.width == BOOL else found

    def _term(self, x: Formula) -> Term:
        if x not in self._done:
            if len(self._done) > _LARGEST:
                raise _TooLargeError
            self._done[x] = self._translated(x)
        return self._done[x]

    def _unknown(self, key: object, width: int) -> Term:
        return self._unknowns.setdefault(key, variable(f"v{len(self._unknowns)}", width))

    def _translated(self, x: Formula) -> Term:
        op, width, args = x.op, x.width, x.args
        if op == "number":
            return number(x.value, width)
        if x in self._wholes:
            return terms.extract(self.bits(self._wholes[x]), 0, width)
        if op == "load":
            start = x.value.bit
            every = [self._unknown((args, index), 8) for index in range(start // 8, (start + width + 7) // 8)]
            return terms.extract(terms.join(every), start % 8, width)
        if not args or x in self._hidden:
            return self._unknown(x, width)
        if op == DOMAIN:
            (inner,) = args
            operands = map(self.bits, inner.args)
            is_known = inner.op in DIVISIONS or inner.op in ("f2i", "msb", "lsb", "bitExtract", "bitInsert")
            return operator_domain(cast(Op, inner.op), inner.width, *operands) if is_known else self._unknown(x, 1)
        if op == "select":
            return terms.choose(self.truth(args[0]), self.bits(args[1]), self.bits(args[2]))
        if width == 1 and op in ("and", "not"):
            return terms.all_of(*map(self.truth, args)) if op == "and" else terms.negation(self.truth(args[0]))
        return self._arithmetic(x, list(map(self.bits, args)))

    def _arithmetic(self, x: Formula, operands: list[Term]) -> Term:
        width = x.width
        match x.op:
            case "sum":
                total = number(0, width)
                for each, factor in zip(operands, x.value[1]):
                    is_negative = factor > mask(width) // 2
                    scaled = _scaled(each, -factor & mask(width) if is_negative else factor)
                    total = terms.build("sub" if is_negative else "add", total, scaled)
                return terms.build("add", total, number(x.value[0], width))
            case "product" | "and" | "xor":
                op: Op = "mul" if x.op == "product" else x.op
                return reduce(lambda first, second: terms.build(op, first, second), operands)
            case "concat":
                return terms.join(operands)
            case "slice":
                return terms.extract(operands[0], x.value, width)
            case "fill":
                return terms.build("sx", operands[0], width=width)
            case "not":
                return terms.build("com", operands[0])
            case "zero":
                return terms.is_zero(operands[0])
        is_test = OPERATORS[cast(Op, x.op)].result == "b"
        return operator_value(cast(Op, x.op), BOOL if is_test else width, *operands)


def _scaled(x: Term, factor: int) -> Term:
    if factor.bit_count() == 1:
        return terms.build("shl", x, number(factor.bit_length() - 1, x.width))
    return terms.build("mul", x, number(factor, x.width))
