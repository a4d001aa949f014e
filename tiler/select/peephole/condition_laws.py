"""The back end's condition laws, used both ways: what a test of the flags means, and how else to ask it."""

from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

from tiler.rtl.matching import View, match
from tiler.rtl.operators import MIRRORED, UNSIGNED, apply
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import Op, Term, is_described, mask, number, substitute
from tiler.target.backend import Backend, ConditionLaw
from tiler.target.recognizer import Recognizer

# Adding the step to a constant turns the first comparison into the second.
_NEIGHBOURS: dict[Op, tuple[Op, int]] = {
    "lt": ("le", -1), "le": ("lt", 1), "gt": ("ge", 1), "ge": ("gt", -1),
    "ltu": ("leu", -1), "leu": ("ltu", 1), "gtu": ("geu", 1), "geu": ("gtu", -1),
}  # fmt: skip


class Readings:
    """The laws that need just one test. Only integer comparisons, straight after one setter, are asked anew."""

    def __init__(self, laws: Iterable[ConditionLaw]) -> None:
        self._by_test: dict[tuple[str, str], list[tuple[Term, Term]]] = {}
        self._by_comparison: dict[tuple[str, int], list[tuple[Term, Term, bool]]] = {}
        for law in laws:
            negated = law.test.op == "not"
            test = law.test.args[0] if negated else law.test
            if is_described(test) and is_described(setter := test.args[0]):
                meaning = negate(law.comparison) if negated else law.comparison
                self._by_test.setdefault((test.op, setter.op), []).append((setter, meaning))
                if law.comparison.op in MIRRORED and all(not arg.args for arg in setter.args):
                    key = law.comparison.op, law.comparison.args[0].width
                    self._by_comparison.setdefault(key, []).append((law.comparison, test, negated))

    def comparisons(self, test: Term, setter: Term, view: View | None = None) -> Iterator[Term]:
        """Each comparison that a test of the flags makes, when they hold `setter`."""
        for pattern, comparison in self._by_test.get((test.op, setter.op), ()):
            yield from (substitute(comparison, bindings) for bindings in match(pattern, setter, view=view))

    def meaning(self, test: Term, setter: Term) -> Term | None:
        """The first that compares integers."""
        return next((each for each in self.comparisons(test, setter) if each.op in MIRRORED), None)

    def ways(self, comparison: Term, flags: Term) -> dict[Term, Term]:
        """Each value that the flags might be given, with the condition on them that is then the comparison."""
        found: dict[Term, Term] = {}
        for variant in dict.fromkeys(variants(comparison)):
            for pattern, test, negated in self._by_comparison.get((variant.op, variant.args[0].width), ()):
                if test.args[0].width == flags.width and (bindings := next(match(pattern, variant), None)):
                    condition = substitute(test, {test.args[0]: flags})
                    setter = simplify(substitute(test.args[0], bindings))
                    found.setdefault(setter, negate(condition) if negated else condition)
        return found


_readings: WeakKeyDictionary[Recognizer, Readings] = WeakKeyDictionary()


def readings_of(backend: Backend) -> Readings:
    if backend.recognizer not in _readings:
        _readings[backend.recognizer] = Readings(backend.condition_laws)
    return _readings[backend.recognizer]


def variants(comparison: Term) -> Iterator[Term]:
    """Comparisons that say the same."""
    for each in (comparison, simplify(comparison)):
        if each.op not in MIRRORED:
            continue
        x, y = each.args
        yield each
        yield apply(MIRRORED[each.op], y, x)
        if y.op == "number" and each.op in _NEIGHBOURS:
            op, step = _NEIGHBOURS[each.op]
            least = 0 if op.endswith("u") else 1 << (y.width - 1)
            if y.value != (least if step < 0 else (least - 1) & mask(y.width)):
                yield apply(op, x, number(y.value + step, y.width))
        if narrow := _narrowed(each.op, x, y):
            yield narrow
        if x.op == "add" and x.args[1].op == "number":
            yield apply(each.op, apply("sub", x.args[0], number(-x.args[1].value, x.width)), y)


def _narrowed(op: Op, x: Term, y: Term) -> Term | None:
    """The comparison of an extended value with a number or with its like, made at the value's own width."""
    x, y = as_extension(x), as_extension(y)
    if x.op not in ("sx", "zx"):
        return None
    (inner,) = x.args
    if y.op == x.op and y.args[0].width == inner.width:
        return apply(before_extension(op, x.op), inner, y.args[0])
    narrow = number(y.value, inner.width) if y.op == "number" else None
    if narrow is None or simplify(apply(x.op, narrow, width=x.width)) is not y:
        return None
    return apply(before_extension(op, x.op), inner, narrow)


def as_extension(term: Term) -> Term:
    """The normal form has a mask in place of an extension by zeros."""
    width = term.args[1].value.bit_length() if term.op == "and" and term.args[1].op == "number" else 0
    if width in (8, 16, 32) and width < term.width and term.args[1].value == mask(width):
        return apply("zx", apply("lobits", term.args[0], width=width), width=term.width)
    return term


def before_extension(op: Op, extension: Op) -> Op:
    """The comparison that says of two narrow values what `op` says of them once both are extended."""
    return UNSIGNED.get(op, op) if extension == "zx" else op
