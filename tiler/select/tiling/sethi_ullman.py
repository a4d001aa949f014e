"""The order of evaluation that keeps the fewest values live (Sethi and Ullman)."""

from collections.abc import Sequence
from functools import cache

from tiler.rtl.terms import Term


@cache
def _registers_needed(term: Term) -> int:
    if not term.args or term.is_constant:
        return 0
    needs = sorted(map(_registers_needed, term.args), reverse=True)
    return max(1, *(need + waiting for waiting, need in enumerate(needs) if need or not waiting))


def evaluation_order(operands: Sequence[Term]) -> Sequence[int]:
    """The operands' indices, neediest first."""
    if len(operands) < 2:
        return range(len(operands))
    return sorted(range(len(operands)), key=lambda index: -_registers_needed(operands[index]))
