"""What a term reads and writes, computed once a term.

Registers are bit sets of units. Temporaries are tuples: a bit set as long as the procedure in every
term would make memory quadratic.
"""

from tiler.rtl.terms import Term, Usage

_NOTHING = Usage()
_new = tuple.__new__
"""Thrice as quick as a named tuple's own constructor."""


def usage(term: Term) -> Usage:
    found = term.usage
    if found is None:
        found = term.usage = _compute(term)
    return found


def _compute(term: Term) -> Usage:
    if term.op == "temp":
        return _new(Usage, ((term,), 0, False, (), 0, False, False))
    if term.is_constant:
        return _NOTHING
    # One walk, with no record for each part: most parts are never asked about.
    read: dict[Term, None] = {}
    written: dict[Term, None] = {}
    units_read = units_written = 0
    loads = stores = jumps = False
    stack, seen = [term], set()
    while stack:
        part = stack.pop()
        op = part.op
        if op == "temp":
            read[part] = None
        elif op == "set":
            location, value = part.args
            if location.op == "temp":
                written[location] = None
            elif location.op == "register":
                units_written |= location.register.units
            elif location.op == "memory":
                stores = True
                stack.append(location.args[0])
            elif location.op == "pc":
                jumps = True
            stack.append(value)
        elif op == "register":
            units_read |= part.register.units
        elif not part.is_constant and part not in seen:
            seen.add(part)
            loads |= op == "memory"
            stack += part.args[::-1]
    return _new(Usage, (tuple(read), units_read, loads, tuple(written), units_written, stores, jumps))
