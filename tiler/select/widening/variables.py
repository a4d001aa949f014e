"""Where each variable lives: its bank and, if it is narrow, what it keeps in its high bits.

Each use and definition votes, as often as it runs. Variables that are copied to one another choose a fill together.
Any outcome is correct, since the widener converts wherever it must.
"""

from collections import defaultdict
from functools import cache, partial
from math import inf

from tiler.analysis.costs import instruction_cost, placeholder
from tiler.analysis.loops import Loops
from tiler.optimize.edges import has_cycle
from tiler.rtl.exits import UNEXTENDED, Invocation, Passing, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import MIRRORED, OPERATORS, apply
from tiler.rtl.terms import Term, assign
from tiler.select.peephole.condition_laws import readings_of
from tiler.select.tiling.covering import FLOAT_RESULTS
from tiler.select.widening.narrow import OPERAND_FILLS, SIGNED_COMPARISONS, cheaper_fill
from tiler.select.widening.widener import Fill
from tiler.support.union_find import UnionFind
from tiler.target.backend import Backend

KIND_FILLS = {"signed": Fill.SIGN, "unsigned": Fill.ZERO, UNEXTENDED: Fill.GARBAGE}

_FILLS = (Fill.ZERO, Fill.SIGN)
_FOR_INTERVALS = 0.4
"""The vote of a comparison that needs no fill. With one, it tells interval analysis about the variable."""
_IF_COMBINED = 0.25
"""The cost of a fill that is free only if the combiner can join it to the instruction before."""
_WRAPPING = frozenset({"add", "sub", "mul", "neg", "shl"})
_USE_FILLS = (
    OPERAND_FILLS
    | {"bool": Fill.ZERO}
    | dict.fromkeys(MIRRORED, Fill.ZERO | Fill.SIGN)
    | dict.fromkeys(("i2f", *SIGNED_COMPARISONS), Fill.SIGN)
)


class Votes:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self._backend, self._word = backend, backend.storage.word
        self._float_lead: dict[Term, int] = defaultdict(int)
        """How many more times the variable is a float than an integer."""
        self._copies: dict[Term, list[Term]] = defaultdict(list)
        self._savings: dict[Term, dict[Fill, float]] = defaultdict(lambda: dict.fromkeys(_FILLS, 0.0))
        """How many extensions each fill would save."""
        self._compares = cache(partial(_compares, backend))
        self._fills_of_a_sum = cache(partial(_fills_of_a_sum, backend))
        self._webs = UnionFind[Term]()
        frequency = Loops(procedure).frequency if has_cycle(procedure) else {}
        for label, block in procedure.blocks.items():
            self._weight = frequency.get(label, 1.0)
            for parameter in block.parameters:
                self._count_passed(parameter)
                self._count_definition(parameter.term, Fill.GARBAGE)
            for rtl in block.body:
                for each in rtl.args:
                    self._count_assignment(*each.args)
            if isinstance(block.exit, Passing):
                for argument in block.exit.arguments:
                    self._count_passed(argument)
                    self._count_use(argument.term, KIND_FILLS.get(argument.kind, Fill.GARBAGE))
                if isinstance(block.exit, Invocation):
                    self._count_operands(block.exit.callee)
            else:
                for operand in block.exit.operands():
                    self._count_operands(operand)

    def floats(self) -> list[Term]:
        """The variables for the float bank. One that is only moved about follows those that it is copied with."""
        chosen = [variable for variable, lead in self._float_lead.items() if lead > 0]
        seen = set(self._float_lead)
        for variable in chosen:
            for partner in self._copies[variable]:
                if partner not in seen:
                    seen.add(partner)
                    chosen.append(partner)
        return chosen

    def fills(self) -> dict[Term, Fill]:
        chosen: dict[Term, Fill] = {}
        for web in self._webs.groups(self._savings):
            savings = {fill: sum(self._savings[each][fill] for each in web) for fill in _FILLS}
            best = max(cheaper_fill(self._backend, web[0].width), *_FILLS, key=savings.__getitem__)
            if savings[best] >= 0:
                chosen |= dict.fromkeys(web, best)
        return chosen

    def _count_bank(self, term: Term, is_float: bool) -> None:
        if term.op == "temp":
            self._float_lead[term] += 1 if is_float else -1

    def _count_passed(self, value: Value) -> None:
        self._count_bank(value.term, value.kind == "float")

    def _count_use(self, term: Term, fill: Fill, worth: float = 1) -> None:
        if term.args:
            self._count_operands(term)
        elif term.op == "temp" and term.width != self._word:
            savings = self._savings[term]
            for each in _FILLS:
                savings[each] += self._weight * worth * (each in fill)

    def _count_definition(self, variable: Term, free: Fill, risk: float = 0) -> None:
        if variable.width != self._word:
            savings = self._savings[variable]
            for fill in _FILLS:
                savings[fill] -= self._weight * (risk if fill in free else 1)

    def _count_operands(self, term: Term) -> None:
        letters = OPERATORS[term.op].operands if term.op in OPERATORS else "n" * len(term.args)
        is_optional = term.op in MIRRORED and term.args[0].width < self._word and self._compares(term.args[0].width)
        for letter, arg in zip(letters, term.args):
            self._count_bank(arg, letter.isupper())
            self._count_use(arg, _USE_FILLS.get(term.op, Fill.GARBAGE), _FOR_INTERVALS if is_optional else 1)

    def _count_assignment(self, location: Term, value: Term) -> None:
        self._count_operands(location)
        self._count_operands(value)
        if location.op != "temp":
            return
        if value.op == "temp":
            self._copies[location].append(value)
            self._copies[value].append(location)
        elif value.op not in ("memory", "number"):
            self._count_bank(location, value.op in FLOAT_RESULTS)
        if location.width != self._word:
            free = self._free_fill(location, value)
            self._count_definition(location, free, _IF_COMBINED if value.op in _WRAPPING else 0)

    def _free_fill(self, variable: Term, value: Term) -> Fill:
        if value.op == "temp":
            self._webs.union(value, variable)
        if value.op == "select":
            return self._free_fill(variable, value.args[1]) & self._free_fill(variable, value.args[2])
        if value.op in ("temp", "memory", "number", "zx") or (value.op == "and" and value.args[1].op == "number"):
            return Fill.ZERO | Fill.SIGN
        if value.op in _WRAPPING and value.width < self._word:
            return self._fills_of_a_sum(value.width)
        return Fill.ZERO if value.op == "bit" else OPERAND_FILLS.get(value.op, Fill.GARBAGE)


def _fills_of_a_sum(backend: Backend, width: int) -> Fill:
    """Those that an instruction can give its result."""
    total = apply("lobits", apply("add", placeholder(1, backend), placeholder(2, backend)), width=width)
    zeros, signs = (instruction_cost(apply(op, total, width=backend.storage.word), backend) for op in ("zx", "sx"))
    return Fill(Fill.ZERO.value * (zeros < inf) | Fill.SIGN.value * (signs < inf))


def _compares(backend: Backend, width: int) -> bool:
    """Whether an instruction compares the low bits of two registers."""
    comparison = apply("lt", *(apply("lobits", placeholder(index, backend), width=width) for index in (1, 2)))
    return any(
        backend.recognizer.matches(assign(flags, setter))
        for flags in backend.conventions.scratch
        for setter in readings_of(backend).ways(comparison, flags)
    )
