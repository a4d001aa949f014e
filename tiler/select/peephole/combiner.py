"""The peephole combiner, after Davidson and Fraser's "Code Selection through Object Code Optimization".

Requires the machine invariant, and conventions applied. Keeps a change only if the recognizer accepts it
at no greater cost, so it keeps the invariant. Addressing modes, immediates and memory operands come from here.
"""

from tiler.optimize.scalar.dead_code import remove_dead_code
from tiler.optimize.scalar.webs import split_webs
from tiler.rtl.graph import Procedure
from tiler.select.peephole.code import Code
from tiler.select.peephole.comparisons import choose_comparisons
from tiler.select.peephole.fusion import fuse_pairs
from tiler.select.peephole.local_cse import share_by_products, share_values
from tiler.select.peephole.rules import apply_rules
from tiler.select.peephole.substitution import substitute_definitions
from tiler.target.backend import Backend


def combine(procedure: Procedure, backend: Backend) -> None:
    """Substitute definitions into their uses."""
    _substituted(procedure, backend).write_back()


def combine_thoroughly(procedure: Procedure, backend: Backend) -> None:
    """Also use synthesized rules, share repeated work, choose comparisons again, and fuse pairs of instructions."""
    code = _substituted(procedure, backend)
    if apply_rules(code):
        code.write_back()
        code = _substituted(procedure, backend)
    share_values(code)
    choose_comparisons(code)
    fuse_pairs(code)
    left_dead = share_by_products(code)
    code.write_back()
    if left_dead:
        remove_dead_code(procedure, backend)


def _substituted(procedure: Procedure, backend: Backend) -> Code:
    remove_dead_code(procedure, backend)
    split_webs(procedure, backend)
    code = Code(procedure, backend)
    substitute_definitions(code)
    return code
