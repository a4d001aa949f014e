"""Running formulas on sample values. It finds counterexamples and suggests lemmas, but proves nothing.

Formulas are total and much shared, so `tiler.rtl.evaluate`, which walks a tree, would not serve.
"""

import random
from collections.abc import Sequence

from rtlgen.proof.formulas import value_of
from rtlgen.proof.sampling import draw_row
from rtlgen.proof.solver import Assignment
from tiler.rtl.operators import UndefinedError
from tiler.rtl.terms import Term


def simulate(order: Sequence[Term], assignment: Assignment) -> dict[Term, int]:
    """The value of every node, given each after its operands. No goal depends on a value outside a domain."""
    values: dict[Term, int] = {}
    for node in order:
        if node.op == "number":
            values[node] = node.value
        elif node.op == "variable":
            values[node] = assignment.get(node.name, 0)
        else:
            try:
                values[node] = value_of(node, [values[arg] for arg in node.args])
            except UndefinedError:
                values[node] = 0
    return values


def samples(order: Sequence[Term], count: int) -> list[Assignment]:
    """Boundary, small and random values for the variables among the nodes, the same on every run."""
    generator = random.Random(0)
    variables = [node for node in order if node.op == "variable"]
    names, widths = [each.name for each in variables], [each.width for each in variables]
    return [dict(zip(names, draw_row(generator, widths))) for _ in range(count)]
