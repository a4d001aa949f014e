"""Questions about bit vectors as arithmetic over the integers.

Bit-blasting cannot show that a multiplier divides exactly, and is slow to compare sums, but this can do both. Each
vector is a sum that is congruent to it, and is reduced only where its signed or unsigned value matters. An operator
that is not arithmetic gives any value of its width.
"""

from collections import Counter
from functools import cache
from math import gcd
from typing import NamedTuple

from rtlgen.proof.formulas import EXTRACT, nodes
from tiler.rtl.terms import BOOL, Term, signed

_CONNECTIVES = {"not": "not", "conjoin": "and", "disjoin": "or", "select": "ite", "eq": "="}


class IntegerScript(NamedTuple):
    text: str
    """SMT-LIB commands that cannot be satisfied only if the answer is yes."""
    is_linear: bool
    """Whether they are linear and leave no operator out, so that the answer is no if they can be."""


def integer_script(question: Term) -> IntegerScript:
    script = _Script()
    for node in nodes(question):
        script.define(node)
    return IntegerScript("".join(script.lines) + f"(assert (not {script.truths[question]}))", script.is_linear)


def _literal(value: int) -> str:
    return str(value) if value >= 0 else f"(- {-value})"


class _Unknown(NamedTuple):
    name: str
    least: int
    greatest: int


class _Sum(NamedTuple):
    constant: int = 0
    terms: tuple[tuple[_Unknown, int], ...] = ()

    def __str__(self) -> str:
        parts = [each.name if factor == 1 else f"(* {_literal(factor)} {each.name})" for each, factor in self.terms]
        return f"(+ {_literal(self.constant)} {' '.join(parts)})" if parts else _literal(self.constant)

    def plus(self, other: "_Sum", factor: int = 1) -> "_Sum":
        total = Counter(dict(self.terms))
        total.update({each: factor * theirs for each, theirs in other.terms})
        return _Sum(self.constant + factor * other.constant, tuple(sorted(each for each in total.items() if each[1])))

    def times(self, factor: int) -> "_Sum":
        return _Sum().plus(self, factor)

    def bounds(self) -> tuple[int, int]:
        ends = [sorted((each.least * factor, each.greatest * factor)) for each, factor in self.terms]
        return self.constant + sum(each[0] for each in ends), self.constant + sum(each[1] for each in ends)


class _Script:
    def __init__(self) -> None:
        self.truths: dict[Term, str] = {}
        self.lines: list[str] = []
        self.is_linear = True
        self._sums: dict[Term, _Sum] = {}
        self._quotient = cache(self._new_quotient)

    def define(self, node: Term) -> None:
        if node.width != BOOL:
            half = 1 << node.width >> 1
            found = self._sum(node)
            self.is_linear &= bool(found) or not node.args
            self._sums[node] = found or self._unknown(-half, half - 1)
        elif node.op == "number":
            self.truths[node] = ("false", "true")[node.value]
        else:
            truth = self._truth(node)
            self.is_linear &= bool(truth) or not node.args
            name = self.truths[node] = f"n{len(self.lines)}"
            self.lines.append(f"(declare-const {name} Bool)\n" + f"(assert (= {name} {truth}))\n" * bool(truth))

    def _unknown(self, least: int, greatest: int, value: str = "") -> _Sum:
        name = f"n{len(self.lines)}"
        self.lines.append(f"(declare-const {name} Int)\n(assert (<= {_literal(least)} {name} {_literal(greatest)}))\n")
        self.lines += [f"(assert (= {name} {value}))\n"] * bool(value)
        return _Sum(0, ((_Unknown(name, least, greatest), 1),))

    def _new_quotient(self, x: _Sum, divisor: int) -> _Sum:
        """Rounded down."""
        least, greatest = (each // divisor for each in x.bounds())
        if least == greatest:
            return _Sum(least)
        quotient = self._unknown(least, greatest)
        self.lines.append(f"(assert (<= 0 {x.plus(quotient, -divisor)} {divisor - 1}))\n")
        return quotient

    def _reduced(self, x: _Sum, width: int, is_signed: bool) -> _Sum:
        size = 1 << width
        least = -(size >> 1) * is_signed
        x = _Sum(signed(x.constant % size, width), tuple((u, signed(k % size, width)) for u, k in x.terms if k % size))
        return x.plus(self._quotient(x.plus(_Sum(-least)), size), -size)

    def _value(self, node: Term, is_signed: bool = False) -> _Sum:
        return self._reduced(self._sums[node], node.width, is_signed)

    def _truth(self, node: Term) -> str | None:
        op, args = node.op, node.args
        if op in _CONNECTIVES and args[-1].width == BOOL:
            return f"({_CONNECTIVES[op]} {' '.join(self.truths[each] for each in args)})"
        if op in ("lt", "ltu"):
            return f"(< {self._value(args[0], op == 'lt')} {self._value(args[1], op == 'lt')})"
        if op != "eq":
            return None
        # An odd factor has an inverse, and each factor of two makes the top bit irrelevant.
        difference = self._sums[args[0]].plus(self._sums[args[1]], -1)
        common = gcd(difference.constant, *(factor for _, factor in difference.terms)) or 1
        width = args[0].width - (common & -common).bit_length() + 1
        rest = _Sum(difference.constant // common, tuple((each, k // common) for each, k in difference.terms))
        return f"(= {self._reduced(rest, width, True)} 0)" if width > 0 else "true"

    def _sum(self, node: Term) -> _Sum | None:
        op, args, sums = node.op, node.args, [self._sums[each] for each in node.args if each.width != BOOL]
        if op == EXTRACT:
            return self._quotient(self._value(args[0], True), 1 << node.value) if node.value else sums[0]
        match op:
            case "number":
                return _Sum(signed(node.value, node.width))
            case "select":
                x, y = (self._value(each, True) for each in args[1:])
                return self._choice(self.truths[args[0]], x, y)
            case "zx" | "sx":
                return self._value(args[0], op == "sx")
            case "concat":
                return self._value(args[1]).plus(sums[0], 1 << args[1].width)
            case "add" | "sub":
                return sums[0].plus(sums[1], 1 if op == "add" else -1)
            case "neg" | "com":
                return _Sum(-(op == "com")).plus(sums[0], -1)
            case "mul" if args[1].op != "number":
                x, y = (self._value(each, True) for each in args)
                self.is_linear = False
                return self._unknown(-(1 << 2 * node.width), 1 << 2 * node.width, f"(* {x} {y})")
        return self._by_constant(node, args[0], args[1].value) if args[1:] and args[1].op == "number" else None

    def _choice(self, truth: str, x: _Sum, y: _Sum) -> _Sum:
        ends = (*x.bounds(), *y.bounds())
        return self._unknown(min(ends), max(ends), f"(ite {truth} {x} {y})")

    def _by_constant(self, node: Term, x: Term, constant: int) -> _Sum | None:
        power = 1 << min(constant, node.width)
        match node.op:
            case "mul" | "shl":
                return self._sums[x].times(power if node.op == "shl" else signed(constant, node.width))
            case "and" if not constant:
                return _Sum()
            case "and" if x.op == "shra" and x.args[1].op == "number" and x.args[1].value == x.width - 1:
                return self._value(x, True).times(-constant)
            case "mulhu":
                return self._quotient(self._value(x).times(constant), 1 << node.width)
            case "shrl" | "shra":
                return self._quotient(self._value(x, node.op == "shra"), power)
            case "divux" if constant and x.op == "zx":
                return self._quotient(self._value(x), constant)
            case "quotx" if constant and x.op == "sx":
                divisor, dividend = signed(constant, node.width), self._value(x, True)
                raised = self._choice(f"(< {dividend} 0)", _Sum(abs(divisor) - 1), _Sum())
                return self._quotient(dividend.plus(raised), abs(divisor)).times(1 if divisor > 0 else -1)
        return None
