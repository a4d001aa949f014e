"""Reading a procedure in static single assignment (SSA) form.

The form needs no new kind of statement, so the interpreter and the verifier take it as it is. In place of
a phi function there is a *carrier*: a temporary that each predecessor of a join assigns, and that the join
copies at once. Every other temporary is assigned once, in a place that dominates its uses. A branch that
would have to assign a carrier gets a block on that edge.
"""

from collections.abc import Iterator

from tiler.analysis.liveness import parameter_temps
from tiler.rtl.constants import split_offset
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term


def is_atom(term: Term) -> bool:
    """Whether a term is a temporary, a constant or an address in the frame. An atom needs no name."""
    if term.op == "temp" or term.is_constant or term.op == "frame":
        return True
    return term.op == "add" and term.args[0].op == "frame" and term.args[1].is_constant


def can_replace(value: Term, wanted_bank: str) -> bool:
    """Whether a value may stand wherever a temporary of the bank does."""
    if value.op == "temp":
        return value.bank == wanted_bank
    # Other arithmetic on addresses does not fold, so propagating it could nest terms without end.
    constant, _ = split_offset(value.args[1] if value.op == "add" and value.args[0].op == "frame" else value)
    return not constant.args and is_atom(value)


def statements(block: Block) -> Iterator[tuple[Term, ...]]:
    """The location and value of each."""
    return (rtl.args[0].args for rtl in block.body)


class Definitions:
    def __init__(self, procedure: Procedure) -> None:
        self.value: dict[Term, Term] = {}
        """Of each temporary that is assigned once."""
        self.home: dict[Term, str] = {}
        """The block that defines each temporary but the carriers."""
        self.carried: dict[Term, dict[str, Term]] = {}
        """What each carrier is given, by predecessor."""
        for label, block in procedure.blocks.items():
            for temp in parameter_temps(block):
                self.home[temp] = label
            for location, value in statements(block):
                if location in self.carried:
                    self.carried[location][label] = value
                elif location in self.value:
                    self.carried[location] = {self.home.pop(location): self.value.pop(location), label: value}
                elif location.op == "temp":
                    self.value[location], self.home[location] = value, label
