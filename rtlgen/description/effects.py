"""Assignments, guards and parallel composition, and the form that the model wants them in."""

from collections.abc import Mapping, Sequence

from rtlgen.description.faults import MOST_EFFECTS, Fault
from rtlgen.description.values import Effects, Value, Write, describe, flatten
from rtlgen.description.widths import survey
from tiler.rtl.operators import apply
from tiler.rtl.terms import ROUNDING_MODE, TRUE, Term, effect, mask, number

REGISTER, MEMORY, VALUE = "register", "memory", "value"

Places = Mapping[Term, frozenset[str]]
"""What each mode's alternatives are: REGISTER, MEMORY or VALUE. Any other variable is a register."""


def place_kinds(term: Term, places: Places) -> frozenset[str]:
    if term.op in ("variable", "register", "temp"):
        return places.get(term, frozenset({REGISTER}))
    return frozenset({MEMORY if term.op == "memory" else VALUE})


def bit_field(whole: Term, lowest: int, width: int) -> Term:
    if width == whole.width:
        return whole
    if lowest == 0:
        return apply("lobits", whole, width=width)
    return apply("bitExtract", number(lowest, whole.width), whole, width=width)


def sliced(term: Term) -> tuple[Term, int]:
    """What a slice is a part of, and its lowest bit there."""
    lowest = 0
    while term.op == "lobits" or (term.op == "bitExtract" and term.args[0].op == "number"):
        lowest += term.args[0].value if term.op == "bitExtract" else 0
        term = term.args[-1]
    return term, lowest


def assignment(location: Term, value: Term, places: Places) -> Effects:
    if location.op == "concat":
        high, low = location.args
        halves = ((high, low.width), (low, 0))
        return together(tuple(assignment(half, bit_field(value, at, half.width), places) for half, at in halves))
    whole, _ = sliced(location)
    if whole is ROUNDING_MODE:
        raise Fault("`rounding_mode` cannot be assigned; assign the register that holds it")
    kinds = place_kinds(whole, places)
    if VALUE in kinds and location.op != "pc":
        if whole in places:
            raise Fault(f"`{whole}` cannot be assigned: not all of its alternatives are whole registers or memory")
        if whole.op == "parameter":
            raise Fault(f"`{whole}` is a constant, so it cannot be assigned")
        raise Fault("only registers, their slices, memory and `pc` can be assigned")
    return Effects((Write(location, value, TRUE),))


def together(value: Value) -> Effects:
    """An effect or any list of effects, as one."""
    if isinstance(value, Effects):
        return value
    writes: list[Write] = []
    for each in flatten(value):
        if not isinstance(each, Effects):
            raise Fault(f"expected an effect, such as `rd := …` or `nothing`, but this is {describe(each)}")
        writes += each.writes
        if len(writes) > MOST_EFFECTS:
            raise Fault(f"this has more than the limit of {MOST_EFFECTS} effects")
    return Effects(tuple(writes))


def conjoin(first: Term, second: Term) -> Term:
    return second if first is TRUE else first if second is TRUE else apply("conjoin", first, second)


def guarded(condition: Term, chosen: Effects, other: Effects) -> Effects:
    """A location that both arms write gets one write, of a `select`."""
    writes, remaining = [], list(other.writes)
    for location, value, guard in chosen.writes:
        twin = next((each for each in remaining if each.location is location and each.guard is guard), None)
        if twin:
            remaining.remove(twin)
            writes.append(Write(location, apply("select", condition, value, twin.value), guard))
        else:
            writes.append(Write(location, value, conjoin(condition, guard)))
    writes += [each._replace(guard=conjoin(apply("not", condition), each.guard)) for each in remaining]
    return together((Effects(tuple(writes)),))


def effect_terms(effects: Effects, places: Places) -> tuple[Term, ...]:
    """One effect for each whole location: slices become `bitInsert`, and guards on registers `select`."""
    _check_overlaps(effects.writes)
    merged: dict[tuple[Term, Term], Term] = {}
    for location, value, guard in effects.writes:
        whole, lowest = sliced(location)
        keeps_guard = REGISTER not in place_kinds(whole, places)
        key = whole, guard if keeps_guard else TRUE
        old = merged.get(key, whole)
        if whole is not location:
            value = apply("bitInsert", number(lowest, whole.width), old, value)
        merged[key] = value if keeps_guard or guard is TRUE else apply("select", guard, value, old)
    for (whole, guard), value in merged.items():
        for term in (*whole.args, guard, value):
            check_readable(term)
    return tuple(effect(whole, value, guard) for (whole, guard), value in merged.items())


def check_readable(term: Term) -> None:
    if any(each.op == "pc" for each in survey(term).reads):
        raise Fault("`pc` can only be assigned; read `next`, the address of the next instruction")


def _check_overlaps(writes: Sequence[Write]) -> None:
    written: dict[tuple[Term, Term], int] = {}
    for location, _, guard in writes:
        survey(location)
        whole, lowest = sliced(location)
        bits = mask(location.width) << lowest
        if written.get((whole, guard), 0) & bits:
            raise Fault(f"`{whole}` is written twice; effects happen at once, not in turn")
        if whole.op == "register":
            for other, other_guard in written:
                is_alias = other is not whole and other.op == "register" and other.register.units & whole.register.units
                if is_alias and other_guard is guard:
                    raise Fault(f"`{other}` and `{whole}` overlap, so they cannot be written at once")
        written[whole, guard] = written.get((whole, guard), 0) | bits
