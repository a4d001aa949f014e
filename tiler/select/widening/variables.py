"""Where each variable lives: its bank and, if it is narrow, what it keeps in its high bits.

Each use and definition votes. Any outcome is correct, since the widener converts wherever it must.
"""

from collections import Counter, defaultdict

from tiler.rtl.graph import Invocation, Passing, Procedure, Value
from tiler.rtl.operators import MIRRORED, OPERATORS
from tiler.rtl.terms import Term
from tiler.select.tiling.covering import FLOAT_RESULTS
from tiler.select.widening.narrow import OPERAND_FILLS, SIGNED_COMPARISONS, cheaper_fill
from tiler.select.widening.widener import Fill
from tiler.target.backend import Backend

KIND_FILLS = {"signed": Fill.SIGN, "unsigned": Fill.ZERO}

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
        self._savings: dict[Term, Counter[Fill]] = defaultdict(Counter)
        """How many extensions each fill would save."""
        for block in procedure.blocks.values():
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
        chosen = {}
        for variable, savings in self._savings.items():
            best = max(cheaper_fill(self._backend, variable.width), Fill.ZERO, Fill.SIGN, key=savings.__getitem__)
            if savings[best] >= 0:
                chosen[variable] = best
        return chosen

    def _count_bank(self, term: Term, is_float: bool) -> None:
        if term.op == "temp":
            self._float_lead[term] += 1 if is_float else -1

    def _count_passed(self, value: Value) -> None:
        self._count_bank(value.term, value.kind == "float")

    def _count_use(self, term: Term, fill: Fill) -> None:
        if term.args:
            self._count_operands(term)
        elif term.op == "temp" and term.width != self._word:
            for each in fill:
                self._savings[term][each] += 1

    def _count_definition(self, variable: Term, free: Fill) -> None:
        if variable.width != self._word:
            for fill in (Fill.ZERO, Fill.SIGN):
                self._savings[variable][fill] -= fill not in free

    def _count_operands(self, term: Term) -> None:
        letters = OPERATORS[term.op].operands if term.op in OPERATORS else "n" * len(term.args)
        for letter, arg in zip(letters, term.args):
            self._count_bank(arg, letter.isupper())
            self._count_use(arg, _USE_FILLS.get(term.op, Fill.GARBAGE))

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
        self._count_definition(location, _free_fill(value))


def _free_fill(value: Term) -> Fill:
    if value.op in ("memory", "number", "zx"):
        return Fill.ZERO | Fill.SIGN
    return Fill.ZERO if value.op == "bit" else OPERAND_FILLS.get(value.op, Fill.GARBAGE)
