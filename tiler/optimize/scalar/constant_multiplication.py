"""Multiplication by constants, after Bernstein's "Multiplication by Integer Constants".

Requires numbered values, and keeps them. A product becomes shifts, sums and differences if those cost
clearly less. The recognizer prices each step, so a machine's shifted operands and scaled sums count.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from tiler.analysis.costs import instruction_cost, placeholder, tile_cost
from tiler.analysis.ssa import statements
from tiler.optimize.scalar.gvn import gvn
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, assign, number, signed, substitute
from tiler.target.backend import Backend

_WORTHWHILE = 0.7
"""More instructions must cost at most this share of the one that they replace."""
_MOST_STEPS = 5


class Chain(NamedTuple):
    cost: float
    product: Term


def expand_constant_multiplications(procedure: Procedure, backend: Backend) -> None:
    search, changed = ChainSearch(backend), False
    x, y, z = (placeholder(index, backend) for index in (1, 2, 3))
    values = [value for block in procedure.blocks.values() for _, value in statements(block)]
    fusing = [op for op in ("add", "sub") if instruction_cost(apply(op, x, apply("mul", y, z)), backend) < inf]
    summands = {arg for value in values if value.op in fusing and not value.args[1].is_constant for arg in value.args}
    for block in procedure.blocks.values():
        for index, (location, value) in enumerate(statements(block)):
            if value.op == "mul" and value.args[1].op == "number" and value.width == backend.storage.word:
                x, factor = value.args
                limit = _WORTHWHILE * min(instruction_cost(value, backend), tile_cost("mul", backend))
                # The product would have come with its sum for nothing.
                limit = min(limit, 1) if procedure.favours_size else limit - (location in summands)
                if chain := search.cheapest(signed(factor.value, factor.width), limit):
                    block.body[index], changed = assign(location, substitute(chain.product, {search.x: x})), True
    if changed:
        gvn(procedure, backend)


class ChainSearch:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.x, self._so_far = placeholder(1, backend), placeholder(2, backend)
        self._found: dict[tuple[int, float, int], Chain | None] = {}

    def cheapest(self, factor: int, limit: float, steps: int = _MOST_STEPS) -> Chain | None:
        """A way to multiply `x` by the factor that costs no more than the limit."""
        if factor == 1:
            return Chain(0, self.x)
        if limit < 1 or not steps or not factor:
            return None
        if (factor, limit, steps) not in self._found:
            chains = []
            for smaller, step in self._last_steps(factor):
                cost = self._cost(step)
                if cost <= limit and (before := self.cheapest(smaller, limit - cost, steps - 1)):
                    chains.append(Chain(before.cost + cost, substitute(step, {self._so_far: before.product})))
            self._found[factor, limit, steps] = min(chains, key=lambda each: each.cost, default=None)
        return self._found[factor, limit, steps]

    def _last_steps(self, factor: int) -> Iterator[tuple[int, Term]]:
        """Each smaller factor, with what makes this one of it."""
        so_far, width = self._so_far, self.x.width

        def shifted(count: int) -> Term:
            return apply("shl", so_far, number(count, width))

        if factor < 0:
            yield -factor, apply("neg", so_far)
        elif factor % 2 == 0:
            yield factor >> _zeros(factor), shifted(_zeros(factor))
        else:
            yield factor >> _zeros(factor - 1), apply("add", self.x, shifted(_zeros(factor - 1)))
            yield factor + 1 >> _zeros(factor + 1), apply("sub", shifted(_zeros(factor + 1)), self.x)
            for count in range(1, factor.bit_length()):
                if factor % (2**count + 1) == 0:
                    yield factor // (2**count + 1), apply("add", so_far, shifted(count))
                if count > 1 and factor % (2**count - 1) == 0:
                    yield factor // (2**count - 1), apply("sub", shifted(count), so_far)

    def _cost(self, step: Term) -> float:
        apart = tile_cost(step.op, self._backend) + sum(self._cost(arg) for arg in step.args if arg.args)
        return min(instruction_cost(step, self._backend), apart)


def _zeros(value: int) -> int:
    return (value & -value).bit_length() - 1
