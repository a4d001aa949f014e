"""Terms compiled to Python closures, once each: `tiler.rtl.evaluate` is too slow to run programs."""

from collections.abc import Callable

from tiler.interpreter.state import Fault, Garbage, Memory, RegisterFile
from tiler.rtl.operators import OPERATORS, UndefinedError, bind_widths
from tiler.rtl.terms import TRUE, Op, Term, effect_parts, formal, is_described, mask

Environment = dict[Term, int]
Expression = Callable[[Environment], int]
Step = Callable[[Environment], None]
Store = Callable[[Environment, int, int], None]
"""Takes an address, which only memory uses, and a value."""
Meaning = Callable[[Term], Term]
"""Gives what is to be run in place of an RTL."""

_LOCAL = frozenset({"temp", "frame", "pc", "next", "variable"})


class Closures:
    def __init__(
        self,
        memory: Memory,
        registers: RegisterFile,
        garbage: Garbage,
        resolve: Callable[[Term], int],
        strict: bool,
        meaning: Meaning | None,
    ) -> None:
        self._memory, self._registers, self._garbage = memory, registers, garbage
        self._resolve = resolve
        """Gives the value of a symbol or late constant."""
        self._strict, self._meaning = strict, meaning
        self._expressions: dict[Term, Expression] = {}
        self._steps: dict[Term, Step] = {}

    def expression(self, term: Term) -> Expression:
        found = self._expressions.get(term)
        if found is None:
            found = self._expressions[term] = self._expression(term)
        return found

    def step(self, rtl: Term) -> Step:
        found = self._steps.get(rtl)
        if found is None:
            found = self._steps[rtl] = self._step(self._meaning(rtl) if self._meaning else rtl)
        return found

    def _step(self, rtl: Term) -> Step:
        parts = [effect_parts(each) for each in rtl.args]
        if len(parts) == 1 and parts[0][0].op in _LOCAL and parts[0][2] is TRUE:
            location, compute = parts[0][0], self.expression(parts[0][1])

            def assign(environment: Environment) -> None:
                environment[location] = compute(environment)

            return assign
        effects = [
            (
                self._store(location),
                self.expression(location.args[0] if location.op == "memory" else TRUE),
                self.expression(value),
                self.expression(guard),
            )
            for location, value, guard in parts
        ]

        def in_parallel(e: Environment) -> None:
            for store, at, bits in [(store, at(e), value(e)) for store, at, value, guard in effects if guard(e)]:
                store(e, at, bits)

        return in_parallel

    def _store(self, location: Term) -> Store:
        if location.op == "memory":
            store, size = self._memory.store, location.width // 8
            return lambda e, address, value: store(address, size, value)
        if location.op == "register":
            write = self._registers.accessors(location)[1]
            return lambda e, address, value: write(value)
        return lambda e, address, value: e.__setitem__(location, value)

    def _expression(self, term: Term) -> Expression:
        op = term.op
        if op in _LOCAL:
            return lambda e: e[term]
        if op in ("number", "symbol", "late"):
            constant = term.value if op == "number" else self._resolve(term) & mask(term.width)
            return lambda e: constant
        if op == "register":
            read = self._registers.accessors(term)[0]
            return lambda e: read()
        if op == "undefined":
            return lambda e: self._garbage(term.width)
        operands = [self.expression(arg) for arg in term.args]
        if op == "memory":
            load, address, size = self._memory.load, operands[0], term.width // 8
            return lambda e: load(address(e), size)
        if is_described(term):
            body = self.expression(term.body)
            bound = [(formal(index, arg.width), operands[index]) for index, arg in enumerate(term.args)]
            return lambda e: body({name: operand(e) for name, operand in bound})
        return _lazy_operation(op, operands) or self._operation(term, operands)

    def _operation(self, term: Term, operands: list[Expression]) -> Expression:
        operator = OPERATORS[term.op]
        meaning, ones = operator.meaning, mask(term.width or 1)
        n, m = bind_widths(operator, [arg.width for arg in term.args], term.width)

        def checked(e: Environment) -> int:
            try:
                return meaning(n, m, *[operand(e) for operand in operands]) & ones
            except UndefinedError as what:
                if self._strict:
                    raise Fault(f"{what}, in {term}") from None
                return self._garbage(term.width)

        match () if operator.partial else operands:
            case [x]:
                return lambda e: meaning(n, m, x(e)) & ones
            case [x, y]:
                return lambda e: meaning(n, m, x(e), y(e)) & ones
        return checked


def _lazy_operation(op: Op, operands: list[Expression]) -> Expression | None:
    match op, operands:
        case "select", [p, x, y]:
            return lambda e: x(e) if p(e) else y(e)
        case "conjoin", [p, q]:
            return lambda e: p(e) and q(e)
        case "disjoin", [p, q]:
            return lambda e: p(e) or q(e)
    return None
