"""Induction variables: the words of a loop that are linear in a variable that takes equal steps.

Requires SSA form, and a loop with a preheader and one latch. Looks at a loop's own blocks, which include
the preheaders of inner loops.
"""

from dataclasses import dataclass
from typing import NamedTuple

from tiler.analysis.costs import operator_cost
from tiler.analysis.loops import Loop, Loops
from tiler.analysis.ssa import Definitions, is_atom, statements
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import INTEGER, Op, Term, number, signed
from tiler.target.backend import Backend

_DEAREST = 24
"""A value that costs more than this to compute is not followed further, which keeps terms shallow."""


class Linear(NamedTuple):
    """`variable * scale + offset`, where the scale and offset do not change in the loop."""

    variable: Term
    scale: Term
    offset: Term
    cost: float = 0
    """Of computing it as the program does."""

    def at(self, value: Term) -> Term:
        return simplify(apply("add", apply("mul", value, self.scale), self.offset))


@dataclass(frozen=True)
class Variable:
    start: Term
    step: Term
    carrier: Term
    following: Term
    """The temporary of its next value."""


class Induction:
    def __init__(
        self, procedure: Procedure, backend: Backend, loops: Loops, loop: Loop, before: Block, definitions: Definitions
    ) -> None:
        self.procedure, self._backend, self.definitions = procedure, backend, definitions
        self.loops, self.loop, self.before = loops, loop, before
        self.blocks = [procedure.blocks[label] for label in loop.own_blocks]
        self.latch = procedure.blocks[loop.latches[0]]
        self._zero, self._one = (number(each, backend.storage.word) for each in (0, 1))
        candidates = {
            temp: carrier
            for temp, carrier in statements(procedure.blocks[loop.header])
            if carrier in definitions.carried and temp.bank == INTEGER
        }
        self.values = {temp: Linear(temp, self._one, self._zero) for temp in candidates}
        self.homes = dict.fromkeys(candidates, self.blocks[0])
        self.places = dict.fromkeys(candidates, 0)
        """Where in its home each value is defined."""
        for block in self.blocks:
            for place, (temp, value) in enumerate(statements(block)):
                is_word = temp.op == "temp" and temp.bank == INTEGER and temp not in definitions.carried
                if is_word and (linear := self.linear(value)):
                    self.values[temp], self.homes[temp], self.places[temp] = linear, block, place
        self.variables: dict[Term, Variable] = {}
        for temp, carrier in candidates.items():
            carried = definitions.carried[carrier]
            after = self.linear(carried[self.latch.label])
            if after and after.variable is temp and after.scale is self._one:
                self.variables[temp] = Variable(carried[before.label], after.offset, carrier, carried[self.latch.label])
        self.values = {temp: each for temp, each in self.values.items() if each.variable in self.variables}

    def runs_every_trip(self, block: Block) -> bool:
        """Exactly once, unless the trip leaves the loop first."""
        is_own = self.loops.innermost.get(block.label) is self.loop
        return is_own and self.loops.dominators.dominates(block.label, self.latch.label)

    def stride(self, linear: Linear) -> Term:
        """How much a value grows in each trip."""
        return simplify(apply("mul", self.variables[linear.variable].step, linear.scale))

    def in_terms_of(self, variable: Term, linear: Linear) -> Linear:
        """The same value from another variable, if the step of that one divides the step of its own."""
        old, new = self.variables[linear.variable], self.variables[variable]
        if old is new or old.step.op != "number" or new.step.op != "number" or not new.step.value:
            return linear
        ratio, left = divmod(signed(old.step.value, variable.width), signed(new.step.value, variable.width))
        if left or not ratio:
            return linear
        scale = simplify(apply("mul", linear.scale, number(ratio, variable.width)))
        return Linear(variable, scale, simplify(apply("sub", linear.at(old.start), apply("mul", new.start, scale))))

    def is_invariant(self, term: Term) -> bool:
        if term.op != "temp":
            return is_atom(term)
        home = self.definitions.home.get(term)
        return home is not None and term.bank == INTEGER and not self.loops.contains(self.loop, home)

    def linear(self, term: Term) -> Linear | None:
        op = term.op
        if op not in ("add", "sub", "mul", "shl", "neg"):
            return self.values.get(term)
        x, y = (self._zero, *term.args) if op == "neg" else term.args
        if op == "shl":
            if y.op != "number" or y.value >= term.width:
                return None
            y = number(1 << y.value, term.width)
        first, second = self._operand(x), self._operand(y)
        varying = [each for each in (first, second) if each and each.scale is not self._zero]
        if not (first and second and varying) or varying[0].variable is not varying[-1].variable:
            return None
        cost = first.cost + second.cost + operator_cost(term, self._backend)
        if op in ("mul", "shl"):
            if len(varying) > 1:
                return None
            factor = (second if varying[0] is first else first).offset
            scale, offset = (apply("mul", each, factor) for each in (varying[0].scale, varying[0].offset))
        else:
            join: Op = "add" if op == "add" else "sub"
            scale, offset = apply(join, first.scale, second.scale), apply(join, first.offset, second.offset)
        scale, offset = simplify(scale), simplify(offset)
        return (
            Linear(varying[0].variable, scale, offset, cost) if cost <= _DEAREST and scale is not self._zero else None
        )

    def _operand(self, term: Term) -> Linear | None:
        return Linear(term, self._zero, term) if self.is_invariant(term) else self.linear(term)
