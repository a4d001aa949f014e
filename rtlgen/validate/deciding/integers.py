"""Questions about bit vectors as arithmetic over the integers.

Bit-blasting cannot show that a multiplier divides exactly, but this can. Each vector is its unsigned value. An operator
that is not arithmetic gives any value of its width.
"""

from rtlgen.proof.formulas import EXTRACT, nodes
from tiler.rtl.terms import BOOL, Term, signed

_CONNECTIVES = {"not": "not", "conjoin": "and", "disjoin": "or", "select": "ite", "eq": "=", "ltu": "<"}


def integer_script(question: Term) -> str:
    """SMT-LIB commands that cannot be satisfied only if the answer is yes."""
    script = _Script()
    for node in nodes(question):
        script.define(node)
    return "".join(script.lines) + f"(assert (not {script.names[question]}))"


def _literal(value: int) -> str:
    return str(value) if value >= 0 else f"(- {-value})"


class _Script:
    def __init__(self) -> None:
        self.names: dict[Term, str] = {}
        self.lines: list[str] = []
        self._quotients: dict[tuple[str, int], tuple[str, str]] = {}

    def define(self, node: Term) -> None:
        if node.op == "number":
            self.names[node] = ("false", "true")[node.value] if node.width == BOOL else str(node.value)
            return
        value = self._value(node, [self.names[each] for each in node.args])
        name = self.names[node] = self._declare("Bool" if node.width == BOOL else "Int")
        if node.width != BOOL:
            self.lines.append(f"(assert (and (<= 0 {name}) (< {name} {1 << node.width})))\n")
        if value:
            self.lines.append(f"(assert (= {name} {value}))\n")

    def _declare(self, sort: str = "Int") -> str:
        name = f"n{len(self.lines)}"
        self.lines.append(f"(declare-const {name} {sort})\n")
        return name

    def _divided(self, x: str, divisor: int) -> tuple[str, str]:
        """The quotient, rounded down, and the remainder."""
        if (x, divisor) not in self._quotients:
            quotient, rest = self._quotients[x, divisor] = self._declare(), self._declare()
            exact = f"(= {x} (+ (* {divisor} {quotient}) {rest}))"
            self.lines.append(f"(assert (and {exact} (<= 0 {rest}) (< {rest} {divisor})))\n")
        return self._quotients[x, divisor]

    def _signed(self, x: Term) -> str:
        name = self.names[x]
        return f"(ite (< {name} {1 << (x.width - 1)}) {name} (- {name} {1 << x.width}))"

    def _value(self, node: Term, args: list[str]) -> str | None:
        op, size = node.op, 1 << node.width
        constant = node.args[1].value if len(args) == 2 and node.args[1].op == "number" else None
        if op in _CONNECTIVES:
            return f"({_CONNECTIVES[op]} {' '.join(args)})"
        if op == EXTRACT:
            shifted = self._divided(args[0], 1 << node.value)[0] if node.value else args[0]
            return shifted if node.value + node.width == node.args[0].width else self._divided(shifted, size)[1]
        match op:
            case "lt":
                return f"(< {self._signed(node.args[0])} {self._signed(node.args[1])})"
            case "zx":
                return args[0]
            case "sx":
                return _wrapped(self._signed(node.args[0]), size)
            case "concat":
                return f"(+ (* {1 << node.args[1].width} {args[0]}) {args[1]})"
            case "mul" if constant is None:
                return self._divided(f"(* {' '.join(args)})", size)[1]
            case "com":
                return f"(- {size - 1} {args[0]})"
            case "add" | "sub" | "neg":
                return _wrapped(f"({'+' if op == 'add' else '-'} {' '.join(args)})", size)
            case "and" if node.args[0].op == "shra" and _is_sign_mask(node.args[0]) and constant is not None:
                return f"(ite (= {args[0]} 0) 0 {constant})"
        return None if constant is None else self._by_constant(node, args[0], constant)

    def _by_constant(self, node: Term, x: str, constant: int) -> str | None:
        size, power = 1 << node.width, 1 << min(constant, node.width)
        match node.op:
            case "mul" | "shl":
                return self._divided(f"(* {power if node.op == 'shl' else constant} {x})", size)[1]
            case "and" if not constant:
                return "0"
            case "mulhu":
                return self._divided(f"(* {constant} {x})", size)[0]
            case "shrl":
                return self._divided(x, power)[0]
            case "shra":
                return _wrapped(self._divided(self._signed(node.args[0]), power)[0], size)
            case "divux" if constant and node.args[0].op == "zx":
                return self._divided(self._divided(x, constant)[0], size)[1]
            case "quotx" if constant and node.args[0].op == "sx":
                divisor, dividend = signed(constant, node.width), self._signed(node.args[0])
                magnitude = self._divided(f"(abs {dividend})", abs(divisor))[0]
                quotient = f"(ite (< {dividend} 0) (- {magnitude}) {magnitude})"
                return self._divided(f"(* {_literal(1 if divisor > 0 else -1)} {quotient})", size)[1]
        return None


def _is_sign_mask(shift: Term) -> bool:
    return shift.args[1].op == "number" and shift.args[1].value == shift.width - 1


def _wrapped(x: str, size: int) -> str:
    """Of an integer that is less than `size` outside the range."""
    return f"(let ((x {x})) (ite (< x 0) (+ x {size}) (ite (< x {size}) x (- x {size}))))"
