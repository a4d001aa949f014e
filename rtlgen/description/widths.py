"""Type and width inference.

Widths flow up from the operands that have them. An application that they leave undecided is `Open`, and
gets its width from above. So a named open expression may be used at several widths.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtlgen.description.faults import DEEPEST_EXPRESSION, LARGEST_TERM, WIDEST, Fault, count
from rtlgen.description.values import Open, Value, describe, describe_width, mismatch
from tiler.rtl.operators import OPERATORS, Operator, apply, letter_width, type_fault
from tiler.rtl.terms import BOOL, Op, Term, is_described, make, number

_SHIFTS = ("shl", "shrl", "shra", "rotl", "rotr")
_RESIZING = ("sx", "zx", "lobits")


def fit(value: Value, width: int) -> Term:
    """The value as a term of this width."""
    if isinstance(value, Term):
        if value.width == width:
            return value
    elif isinstance(value, bool):
        if width == BOOL:
            return number(value, BOOL)
    elif width == BOOL:
        pass
    elif isinstance(value, int):
        if not -(1 << (width - 1)) <= value < 1 << width:
            raise Fault(f"{describe(value)} does not fit in {count(width, 'bit')}")
        return number(value, width)
    elif isinstance(value, Open):
        return value.built.get(width) or _close(value, width)
    raise Fault(f"expected {describe_width(width)}, but this is {describe(value)}{_advice(value, width)}")


def _close(value: Open, width: int) -> Term:
    try:
        term = value.built[width] = fit(value.build(width), width)
    except Fault as fault:
        fault.position = fault.position or value.position
        raise
    return term


def _advice(value: Value, width: int) -> str:
    if not isinstance(value, Term):
        return ""
    if width == BOOL:
        return "; compare it with something"
    if value.width == BOOL:
        return "; convert it with `bit`"
    return "; widen it with `sx` or `zx`" if value.width < width else "; narrow it with `lobits` or a slice"


def settle(value: Value, word: int) -> Term:
    """The value as a term, where the context has no width to offer."""
    if isinstance(value, Term):
        return value
    if isinstance(value, bool):
        return number(value, BOOL)
    guess = _guess(value, word)
    if guess is None:
        position = value.position if isinstance(value, Open) else None
        raise Fault("nothing decides the width of this; state it, as in `(… : 8 bits)`", position)
    return fit(value, guess)


def _guess(value: Value, word: int) -> int | None:
    if isinstance(value, Open):
        return value.guess
    if isinstance(value, int):
        return word
    raise mismatch("an expression", value)


def agree(values: Sequence[Value], word: int) -> list[Term]:
    """Terms of one width."""
    width = _common_width(values, word)
    return [fit(each, width) for each in values]


def _common_width(values: Sequence[Value], word: int) -> int:
    for each in values:
        if isinstance(each, Term | bool):
            return settle(each, word).width
    return max((settle(each, word).width for each in values if isinstance(each, Open)), default=word)


def application(name: Op, operands: Sequence[Value], word: int) -> Term | Open:
    operator = OPERATORS[name]
    letters = operator.operands.lower()
    known: dict[str, int] = {}
    undecided: dict[str, list[Value]] = {"n": [], "m": []}
    for letter, operand in zip(letters[:1] if name in _SHIFTS else letters, operands):
        if letter not in "nmd":
            continue
        if isinstance(operand, bool) or (isinstance(operand, Term) and operand.width == BOOL):
            raise Fault(f"`{name}` works on bits, not on truth values; use `&&`, `||` and `!`, or convert with `bit`")
        if not isinstance(operand, Term | Open | int):
            raise Fault(f"`{name}` works on bits, not on {describe(operand)}")
        if not isinstance(operand, Term):
            undecided.get(letter, []).append(operand)
        elif letter == "d":
            known.setdefault("n", max(operand.width // 2, 1))
        else:
            known.setdefault(letter, operand.width)
    result = operator.result.lower()
    if result == "s":
        return _concatenation(operands, known)
    m = known.get("m") or (_common_width(undecided["m"], word) if undecided["m"] else 0)
    if "n" not in known and result in "nd":
        scale = 2 if result == "d" else 1
        guesses = [_guess(each, word) for each in undecided["n"]]
        guess = None if None in guesses else scale * max(filter(None, guesses))
        return Open(lambda width: _build(operator, operands, max(width // scale, 1), m), guess)
    n = known.get("n") or (_common_width(undecided["n"], word) if undecided["n"] else 0)
    if operator.names_width:
        return Open(lambda width: _build(operator, operands, n, width), word if name in ("sx", "zx") else None)
    return _build(operator, operands, n, m)


def _concatenation(operands: Sequence[Value], known: dict[str, int]) -> Term | Open:
    operator = OPERATORS["concat"]
    if len(known) == 2:
        return _build(operator, operands, known["n"], known["m"])
    if not known:
        raise Fault("`concat` can infer the width of only one operand; state another, as in `(0 : 8 bits)`")

    def build(width: int) -> Term:
        rest = width - sum(known.values())
        if rest < 1:
            raise Fault(f"this `concat` is wider than the {count(width, 'bit')} that its context has room for")
        return _build(operator, operands, known.get("n", rest), known.get("m", rest))

    return Open(build, None)


def _build(operator: Operator, operands: Sequence[Value], n: int, m: int) -> Term:
    name, args = operator.name, []
    for place, (letter, operand) in enumerate(zip(operator.operands, operands), 1):
        if place == 2 and name in _SHIFTS and isinstance(operand, Term) and BOOL < operand.width < n:
            operand = apply("zx", operand, width=n)
        try:
            args.append(fit(operand, letter_width(letter, n, m)))
        except Fault as fault:
            if fault.position is None:
                fault.message = f"operand {place} of `{name}`: {fault.message}"
            raise
    if name in _RESIZING and n == m:
        return args[0]
    term = make(name, letter_width(operator.result, n, m), tuple(args))
    if problem := type_fault(term):
        raise Fault(problem)
    if term.width > WIDEST:
        raise Fault(f"this is wider than the limit of {WIDEST} bits")
    return term


class Survey(NamedTuple):
    size: int
    depth: int
    reads: tuple[Term, ...]
    """Every distinct leaf but numbers and `undefined`, and every memory reference."""


_surveys: dict[Term, Survey] = {}


def survey(term: Term, depth: int = 0) -> Survey:
    """Measures a term in time proportional to its distinct parts, and refuses one that later passes could not walk."""
    found = _surveys.get(term)
    if depth + (found.depth if found else 0) > DEEPEST_EXPRESSION:
        raise Fault(f"with its functions inlined, this is nested deeper than the limit of {DEEPEST_EXPRESSION}")
    if found:
        return found
    parts = [survey(arg, depth + 1) for arg in term.args]
    reads = [each for part in parts for each in part.reads]
    if term.op == "memory" or not (term.args or term.op in ("number", "undefined")):
        reads.append(term)
    if is_described(term):
        parts.append(survey(term.body, depth + 1))
    size = 1 + sum(part.size for part in parts)
    if size > LARGEST_TERM:
        raise Fault(f"with its functions inlined, this has more than the limit of {LARGEST_TERM} operators")
    found = _surveys[term] = Survey(size, 1 + max((part.depth for part in parts), default=0), (*dict.fromkeys(reads),))
    return found
