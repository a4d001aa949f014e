"""Runs of instructions that pass values in particular registers, as some machines' divisions do.

Seen from outside, such a run computes temporaries from temporaries, and its copies in and out are part of its cost.
"""

from collections.abc import Iterator, Sequence

from tiler.analysis.effects import is_marker
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, effect, leaves, parallel, substitute
from tiler.rtl.usage import usage
from tiler.target.recognizer import is_clobber
from tiler.universal.graph.function_graph import FunctionGraph

_LONGEST = 8


def bundled(body: list[Term], live: list[int], graph: FunctionGraph) -> Iterator[range]:
    """Divide a body into bundles and single instructions. `live` gives the units live at each gap."""
    start = 0
    while start < len(body):
        gaps = range(start + 1, min(start + _LONGEST, len(body)) + 1)
        end = next((gap for gap in gaps if not live[gap] & graph.allocatable), start + 1)
        if end > start + 1 and (live[start] & graph.allocatable or not summary(body[start:end], graph)):
            end = start + 1
        yield range(start, end)
        start = end


def summary(steps: Sequence[Term], graph: FunctionGraph) -> list[Term] | None:
    """An effect for each temporary that the steps set, if they do nothing else that lasts."""
    held: dict[Term, Term] = {}
    for step in steps:
        if is_marker(step) or not _execute(step, held, graph):
            return None
    return [effect(location, value) for location, value in held.items() if location.op == "temp"]


def by_products(steps: Sequence[Term], graph: FunctionGraph) -> Iterator[tuple[Term, int, Term]]:
    """What a bundle leaves in a register unasked: the term, the step that makes it, and the effect."""
    held: dict[Term, Term] = {}
    for index, step in enumerate(steps):
        clobbered = [each.args[0] for each in step.args if is_clobber(each)]
        if clobbered and (match := graph.backend.recognizer.match(step)):
            for each in simplify(match.meaning).args:
                if (
                    each.args[0] in clobbered
                    and each.args[0].register.units & graph.allocatable
                    and not is_clobber(each)
                ):
                    yield simplify(substitute(each.args[1], held)), index, each
        _execute(step, held, graph)


def keeping(steps: Sequence[Term], index: int, wanted: Term, value: Term) -> tuple[Term, ...]:
    """The steps, changed to leave a by-product in a value."""
    register = wanted.args[0]
    both = parallel([wanted, *(each for each in steps[index].args if each.args[0] is not register)])
    return (*steps[:index], both, assign(value, register), *steps[index + 1 :])


def _execute(step: Term, held: dict[Term, Term], graph: FunctionGraph) -> bool:
    results = {}
    for each in step.args:
        if not is_clobber(each):
            location, value = each.args
            if location.op != "temp" and not (
                location.op == "register" and location.register.units & graph.allocatable
            ):
                return False
            if any(part not in held and part.register.units & ~graph.always for part in leaves(value, "register")):
                return False
            results[location] = simplify(substitute(value, held))
    for location in [each for each in held if usage(each).units_read & usage(step).units_written]:
        del held[location]
    held.update(results)
    return True
