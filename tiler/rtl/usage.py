"""What a term reads and writes, computed once a term.

Registers are bit sets of units. Temporaries are tuples: a bit set as long as the procedure in every
term would make memory quadratic.
"""

from tiler.rtl.terms import Term, Usage

_NOTHING = Usage()


def usage(term: Term) -> Usage:
    found = term.usage
    if found is None:
        found = term.usage = _compute(term)
    return found


def _compute(term: Term) -> Usage:
    op = term.op
    if op == "temp":
        return Usage((term,))
    if op == "register":
        return Usage((), term.register.units)
    if op == "memory":
        return _join(usage(term.args[0]), Usage(loads=True))
    if op == "set":
        return _join(usage(term.args[1]), _written(term.args[0]))
    total = _NOTHING
    for arg in term.args:
        total = _join(total, usage(arg))
    return total


def _written(location: Term) -> Usage:
    if location.op == "temp":
        return Usage(temps_written=(location,))
    if location.op == "register":
        return Usage(units_written=location.register.units)
    if location.op == "memory":
        return _join(usage(location.args[0]), Usage(stores=True))
    return Usage(jumps=location.op == "pc")


def _join(first: Usage, second: Usage) -> Usage:
    if first is _NOTHING:
        return second
    if second is _NOTHING:
        return first
    return Usage(
        _union(first.temps_read, second.temps_read),
        first.units_read | second.units_read,
        first.loads or second.loads,
        _union(first.temps_written, second.temps_written),
        first.units_written | second.units_written,
        first.stores or second.stores,
        first.jumps or second.jumps,
    )


def _union(first: tuple[Term, ...], second: tuple[Term, ...]) -> tuple[Term, ...]:
    return tuple(dict.fromkeys(first + second)) if first and second else first or second
