"""Which bits of each value anything depends on, whichever of the graph's definitions are chosen."""

from collections import defaultdict
from collections.abc import Iterator

from tiler.rtl.simplify.bits import CARRY_UPWARD
from tiler.rtl.terms import Term, mask, parallel
from tiler.rtl.usage import usage
from tiler.universal.graph.function_graph import FunctionGraph

_BITWISE = ("and", "or", "xor", "com", "lobits")


def demanded_bits(graph: FunctionGraph) -> dict[Term, int]:
    """An alternative that is added afterwards may need more."""
    definitions = defaultdict(list, {value: list(terms) for value, terms in graph.definitions.items()})
    waiting = [(term, 0) for terms in definitions.values() for term in terms]
    for effect in (each for operation in graph.operations for rtl in operation.variants for each in rtl.args):
        if effect.op == "set" and effect.args[0].op == "temp":
            definitions[effect.args[0]].append(effect.args[1])
        waiting.append((effect.args[1] if effect.args[0].op == "temp" else effect, 0))
    for steps, covers, _, _ in graph.incumbent:
        if not any(each.value or each.phi or each.variants for each in covers):
            waiting += map(_whole, usage(parallel(steps)).temps_read)
    demands: dict[Term, int] = defaultdict(int)
    while waiting:
        term, bits = waiting.pop()
        if term.op != "temp":
            waiting += _of_operands(term, bits)
        elif bits & ~demands[term]:
            demands[term] |= bits
            waiting += [(each, demands[term]) for each in definitions[term]]
    return demands


def _of_operands(term: Term, bits: int) -> Iterator[tuple[Term, int]]:
    """What is not understood here needs all of its operands even when it is not needed itself, since it may fault."""
    op, args = term.op, term.args
    constant = args[-1].value if args and args[-1].op == "number" else None
    if op == "and" and constant is not None:
        yield args[0], bits & constant
    elif op in _BITWISE:
        yield from ((each, bits) for each in args)
    elif op in CARRY_UPWARD:
        yield from ((each, mask(bits.bit_length())) for each in args)
    elif op in ("shl", "shrl") and constant is not None and constant < term.width:
        yield args[0], bits >> constant if op == "shl" else bits << constant & mask(term.width)
    elif op == "select":
        yield from (_whole(args[0]), (args[1], bits), (args[2], bits))
    else:
        yield from map(_whole, args)


def _whole(term: Term) -> tuple[Term, int]:
    return term, mask(term.width or 1)
