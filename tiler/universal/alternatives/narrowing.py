"""Working at the width of a narrow load, so that one instruction can both load and work."""

from collections.abc import Iterator

from tiler.analysis.intervals import Interval
from tiler.rtl.operators import apply
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.simplify.bits import CARRY_UPWARD
from tiler.rtl.terms import Term, assign, mask, memory, number, temp
from tiler.select.peephole.condition_laws import before_extension, readings_of
from tiler.universal.graph.demanded_bits import demanded_bits
from tiler.universal.graph.function_graph import FunctionGraph, Operation
from tiler.universal.graph.ranges import Ranges


def narrow_comparisons(graph: FunctionGraph, ranges: Ranges, comparison: Term, register: Term) -> Iterator[Term]:
    """The comparison of a loaded value with one that would have fitted the same memory."""
    for loaded, other in (comparison.args, comparison.args[::-1]):
        if other.op == "temp" and (extension := _narrow_load(graph, loaded)):
            width, op = extension.args[0].width, before_extension(comparison.op, extension.op)
            narrow = apply(op, *(apply("lobits", each, width=width) for each in comparison.args))
            setters = readings_of(graph.backend).ways(narrow, register)
            if any(_absorbs(graph, assign(register, each), loaded) for each in setters):
                fitting = Interval(0, mask(width)) if extension.op == "zx" else Interval.of_signed(width)
                if fitting.holds(ranges.anywhere(other)):
                    yield narrow


def add_narrow_results(graph: FunctionGraph, ranges: Ranges, operations: list[Operation]) -> None:
    """Let a value lose its high bits, if they are zero or if nothing depends on them.

    This must come last: afterwards a register may agree with its value only in the bits that were demanded.
    """
    narrowed = [
        (value, narrow)
        for value in dict.fromkeys(each.value for each in operations if each.value)
        for narrow in _narrow_results(graph, value)
    ]
    demands = demanded_bits(graph) if narrowed else {}
    for value, narrow in narrowed:
        kept = Interval(0, narrow.args[1].value)
        if demands[value] <= kept.high or kept.holds(ranges.anywhere(value)):
            graph.equate(value, narrow)


def _narrow_results(graph: FunctionGraph, value: Term) -> Iterator[Term]:
    term = graph.definitions[value][0]
    for loaded in term.args if term.op in CARRY_UPWARD else ():
        if extension := _narrow_load(graph, loaded):
            narrow = apply("and", term, number(mask(extension.args[0].width), term.width))
            if _absorbs(graph, assign(value, narrow), loaded) and not _absorbs(graph, assign(value, term), loaded):
                yield narrow


def _narrow_load(graph: FunctionGraph, value: Term) -> Term | None:
    """The value's definition, if that extends what it loads."""
    term = graph.definitions[value][0] if value in graph.readings else value
    return term if term.op in ("zx", "sx") and term.args[0].op == "memory" else None


def _absorbs(graph: FunctionGraph, rtl: Term, loaded: Term) -> bool:
    """Whether one instruction would do the RTL and the narrow load, given the plainest address."""
    extension = graph.definitions[loaded][0]
    load = apply(extension.op, memory(temp(0, loaded.width), extension.args[0].width), width=loaded.width)
    return bool(graph.backend.recognizer.matches(simplify(renamed(rtl, {loaded: load}))))
