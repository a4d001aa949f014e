"""Writing the C function that runs one variant of an instruction, from its described meaning. See handlers.h."""

from collections.abc import Iterator, Sequence

from rtlgen.encoding.layouts import Variant
from rtlgen.simulate.processor import DIVISIONS, held_back
from rtlgen.simulate.registers import CELL_BITS, cell_numbers, decoding
from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import TRUE, Term, effect_parts, formal, is_described, make, mask, private_op, substitute, unfold
from tiler.target.operands import RegisterOperand
from tiler.target.storage import Storage

MOST_OPERANDS = 7

# x, y and z are the operands, and X and Y the same as signed numbers. n is the width of x, k that of the last operand
# and m the result's. T is the result's type, and the result is cut to its width afterwards.
_ANY_WIDTH = {
    "add": "{x} + {y}", "sub": "{x} - {y}", "mul": "{x} * {y}", "neg": "-{x}", "com": "~{x}",
    "and": "{x} & {y}", "or": "{x} | {y}", "xor": "{x} ^ {y}", "addc": "{x} + {y} + {z}", "subb": "{x} - {y} - {z}",
    "shl": "{y} < {n} ? {x} << {y} : 0", "shrl": "{y} < {n} ? {x} >> {y} : 0", "shra": "{y} < {n} ? {X} >> {y} : 0",
    "rotl": "{y} < {n} ? {x} << {y} | {x} >> ({n} - {y}) % {n} : 0",
    "rotr": "{y} < {n} ? {x} >> {y} | {x} << ({n} - {y}) % {n} : 0",
    "sx": "({T}){X}", "zx": "{x}", "lobits": "{x}", "concat": "({T}){x} << {k} | {y}",
    "bitExtract": "{m} <= {n} && {x} <= {n} - {m} ? {y} >> {x} : 0",
    "bitInsert": "{x} <= {n} - {k} ? ({y} & ~(({T}){ones} << {x})) | ({T}){z} << {x} : 0",
    "eq": "{x} == {y}", "ne": "{x} != {y}", "bit": "{x}", "bool": "{x}",
    "lt": "{X} < {Y}", "le": "{X} <= {Y}", "gt": "{X} > {Y}", "ge": "{X} >= {Y}",
    "ltu": "{x} < {y}", "leu": "{x} <= {y}", "gtu": "{x} > {y}", "geu": "{x} >= {y}",
    "not": "!{x}", "conjoin": "{x} & {y}", "disjoin": "{x} | {y}", "select": "{x} ? {y} : {z}",
}  # fmt: skip
_NARROW = {
    "mulx": "({T}){X} * ({T}){Y}", "mulux": "({T}){x} * {y}",
    "mulh": "(i128){X} * {Y} >> {n}", "mulhu": "(u128){x} * {y} >> {n}",
    "carry": "((u128){x} + {y} + {z}) >> {n}", "borrow": "{x} < (u128){y} + {z}",
    "fshl": "((u128){x} << {n} | {y}) << {z} % {n} >> {n}", "fshr": "((u128){x} << {n} | {y}) >> {z} % {n}",
    "popcnt": "__builtin_popcountll({x})", "bswap": "__builtin_bswap64({x}) >> (64 - {n})",
    "clz": "{x} ? __builtin_clzll({x}) - (64 - {n}) : {n}", "ctz": "{x} ? __builtin_ctzll({x}) : {n}",
    "msb": "{x} ? 63 - __builtin_clzll({x}) : 0", "lsb": "{x} ? __builtin_ctzll({x}) : 0",
    "add_overflows": "!fits((i128){X} + {Y}, {n})", "sub_overflows": "!fits((i128){X} - {Y}, {n})",
    "mul_overflows": "!fits((i128){X} * {Y}, {n})", "mulu_overflows": "((u128){x} * {y} >> {n}) != 0",
    "div_overflows": "{x} == (u64)1 << ({n} - 1) && {Y} == -1",
}  # fmt: skip
# Each with what makes it unusual. That takes in some rare cases that are well defined, which Python then computes.
_SIGNED_LIMIT = "{Y} == 0 || {Y} == -1 || !fits({X} / {Y}, {m})"
_DIVISIONS = {
    **dict.fromkeys(("quot", "quotx"), (_SIGNED_LIMIT, "{X} / {Y}")),
    **dict.fromkeys(("rem", "remx"), (_SIGNED_LIMIT, "{X} % {Y}")),
    **dict.fromkeys(("divu", "divux"), ("{y} == 0 || {x} / {y} > {ones}", "{x} / {y}")),
    **dict.fromkeys(("modu", "modux"), ("{y} == 0 || {x} / {y} > {ones}", "{x} % {y}")),
    "div": (_SIGNED_LIMIT, "{X} / {Y} - ({X} % {Y} != 0 && ({X} < 0) != ({Y} < 0))"),
    "mod": (_SIGNED_LIMIT, "{X} % {Y} + ({X} % {Y} != 0 && ({X} < 0) != ({Y} < 0) ? {Y} : 0)"),
}
# Here a, b and c are the operands as floats, and f is the suffix that C's functions have for their type.
_TO_NEAREST = {
    "fadd": "{a} + {b}", "fsub": "{a} - {b}", "fmul": "{a} * {b}", "fdiv": "{a} / {b}", "f2f": "{a}", "i2f": "{X}",
    "fsqrt": "__builtin_sqrt{f}({a})", "fma": "__builtin_fma{f}({a}, {b}, {c})",
}  # fmt: skip
_FLOATS = {
    "fneg": "{x} ^ (u64)1 << ({n} - 1)", "fabs": "{x} & ~((u64)1 << ({n} - 1))", "f2i": "integer({a}, {y}, {m}, &bad)",
    "feq": "{a} == {b}", "fne": "{a} != {b}", "flt": "{a} < {b}", "fle": "{a} <= {b}", "fgt": "{a} > {b}",
    "fge": "{a} >= {b}", "fordered": "{a} == {a} && {b} == {b}", "funordered": "{a} != {a} || {b} != {b}",
    "fmin": "{a} < {b} ? {x} : {b} < {a} ? {y} : {a} == {b} ? {x} | {y} : (bad = true)",
    "fmax": "{a} > {b} ? {x} : {b} > {a} ? {y} : {a} == {b} ? {x} & {y} : (bad = true)",
}  # fmt: skip

_OPERAND, _PROCEED = "o->operands[{}]", "return proceed(s, o, cells, fuel - 1);"

_TEXT = private_op("text")
"""A leaf whose name is an expression in C."""


class _Unsupported(Exception):
    """C has no type for some value, so only Python runs the instruction."""


def operand_order(variant: Variant) -> list[Term]:
    """What the operands of an `Op` hold."""
    return [*variant.operands, variant.catalogue.next]


def handler_body(variant: Variant, storage: Storage, delay: int) -> str | None:
    """None if the instruction is beyond C."""
    try:
        return "".join(f"    {line}\n" for line in _Writer(variant, storage).lines(delay))
    except _Unsupported:
        return None


def fused_body(instructions: Sequence[tuple[str, Sequence[int]]], first: str) -> str:
    """Runs neighbours, each given as its handler's body and its operands. `first` is the handler of the first alone."""
    lines = [f"if (RARELY(fuel < {len(instructions)})) return {first}(s, o, cells, fuel);"]
    for body, operands in instructions:
        for index, value in enumerate(operands):
            body = body.replace(_OPERAND.format(index), _literal(value))
        lines.append("{\n" + body.replace(_PROCEED, "if (HAS_DELAYS && s->waiting) " + _PROCEED) + "}")
        lines.append("o++, fuel--;")
    return "".join(f"{each}\n" for each in (*lines, "return enter(s, o, cells, fuel);"))


def _type(width: int) -> str:
    if width > 2 * CELL_BITS:
        raise _Unsupported
    return "u64" if width <= CELL_BITS else "u128"


def _literal(value: int) -> str:
    high, low = divmod(value, 1 << CELL_BITS)
    return f"((u128){high:#x}ull << 64 | {low:#x}ull)" if high else f"{low:#x}ull"


class _Writer:
    """Every subterm is computed, even one that is not selected. At worst that makes a handler stop needlessly."""

    def __init__(self, variant: Variant, storage: Storage) -> None:
        self._variant, self._storage, self._cells = variant, storage, cell_numbers(storage)
        self._operands = {term: _OPERAND.format(index) for index, term in enumerate(operand_order(variant))}
        self._lines = ["bool bad = false;"]
        self._names: dict[Term, str] = {}

    def lines(self, delay: int) -> Iterator[str]:
        effects = self._variant.effects or ()
        if len(self._operands) > MOST_OPERANDS or any(each.width > CELL_BITS for each in self._operands):
            raise _Unsupported
        parts, held = [effect_parts(each) for each in effects], held_back(effects, delay)
        stores = sum(location.op == "memory" for location, _, _ in parts)
        changes, jumps = [], list[str]()
        for location, value, guard in parts:
            condition = "" if guard is TRUE else f"if ({self._value(guard)}) "
            if location.op == "memory":
                changes.append(condition + self._store(location, value, guard, stores == 1))
            elif location.op == held:
                cell, kept, bits = (
                    ("PC_CELL", "0", self._value(value)) if held == "pc" else self._write(location, value)
                )
                changes.append(f"{condition}s->pending[s->waiting++] = (Pending){{{delay}, {cell}, {kept}, {bits}}};")
            elif location.op == "pc":
                jumps.insert(0, f"{condition}return jump(s, o, cells, fuel - 1, {self._value(value)});")
            else:
                cell, kept, bits = self._write(location, value)
                changes.append(f"{condition}cells[{cell}] = (cells[{cell}] & {kept}) | {bits};")
        yield from self._lines
        yield from ["bad |= HAS_DELAYS && s->waiting;"] * bool(jumps)
        yield from [f"bad |= s->waiting + {len(changes)} > PENDING;"] * bool(held)
        yield from ("if (RARELY(bad)) return stop(s, 0, o->pc, fuel);", *changes, "o->runs++;", *jumps)
        yield _PROCEED

    def _store(self, location: Term, value: Term, guard: Term, is_only: bool) -> str:
        if location.width > CELL_BITS:
            raise _Unsupported
        address, condition, size = self._value(location.args[0]), self._value(guard), location.width // 8
        name = f"place{len(self._lines)}"
        self._lines.append(f"uint8_t *{name} = {condition} ? place(s, {address}, {size}, {is_only:d}, &bad) : 0;")
        return f"store(s, {name}, {size}, {self._value(value)});"

    def _home(self, register: Term) -> tuple[str, str, int, Term | None]:
        """The index of its cell, its lowest bit there, the width of the cell, and its encoding."""
        operand = self._variant.operands.get(register)
        example = operand.registers[0] if isinstance(operand, RegisterOperand) else register
        first = self._storage.spaces[example.register.space].registers[0]
        parent, _, encoding = self._storage.home(first)
        if parent not in self._cells or (encoding and not decoding(encoding, register.width)):
            raise _Unsupported
        number = self._operands[register] if operand else str(register.register.cell)
        sharers = 1 if encoding else parent.width // register.width
        return (
            f"{self._cells[parent]} + {number} / {sharers}",
            f"{number} % {sharers} * {register.width}",
            parent.width,
            encoding,
        )

    def _write(self, register: Term, value: Term) -> tuple[str, str, str]:
        """The cell, the bits of it that stay, and the new ones."""
        cell, shift, width, encoding = self._home(register)
        if encoding or width == register.width:
            return cell, "0", self._value(substitute(encoding, {formal(0, value.width): value}) if encoding else value)
        return cell, f"~({_literal(mask(register.width))} << {shift})", f"{self._value(value)} << {shift}"

    def _read(self, register: Term) -> str:
        cell, shift, width, encoding = self._home(register)
        if inverse := encoding and decoding(encoding, register.width):
            return self._value(substitute(inverse, {formal(0, width): make(_TEXT, width, (), f"cells[{cell}]")}))
        return f"cells[{cell}] >> {shift}"

    def _value(self, term: Term) -> str:
        if term not in self._names:
            kind, text = _type(term.width), self._expression(term)
            name = self._names[term] = f"v{len(self._names)}"
            self._lines.append(f"const {kind} {name} = ({text}) & {_literal(mask(term.width or 1))};")
        return self._names[term]

    def _expression(self, term: Term) -> str:
        if term.op == "register" or isinstance(self._variant.operands.get(term), RegisterOperand):
            return self._read(term)
        if is_described(term):
            return self._value(unfold(term))
        if term.op == "memory" and term.width <= CELL_BITS:
            return f"load(s, {self._value(term.args[0])}, {term.width // 8}, &bad)"
        if term.op in OPERATORS:
            return self._operation(term)
        if term.op in ("number", "undefined"):
            return _literal(term.value if term.op == "number" else 0)
        if term.op == _TEXT:
            return term.name
        if term not in self._operands:
            raise _Unsupported
        return self._operands[term]

    def _operation(self, term: Term) -> str:
        op, operator, widths = term.op, OPERATORS[term.op], [each.width for each in term.args]
        names = [self._value(each) for each in term.args]
        parts: dict[str, object] = {"n": widths[0], "k": widths[-1], "m": term.width, "T": _type(term.width)}
        parts |= {"ones": _literal(mask(widths[-1])), "f": "f" * (widths[0] == 32)}
        for plain, signed, as_float, name, width in zip("xyz", "XYZ", "abc", names, widths):
            parts |= {
                plain: name,
                signed: f"signed{_type(width)[1:]}({name}, {width})",
                as_float: f"float{width}({name})",
            }
        if op in _ANY_WIDTH:
            return _ANY_WIDTH[op].format(**parts)
        if op in DIVISIONS and widths[1] <= CELL_BITS:
            return "{} ? (bad = true) : {}".format(*_DIVISIONS[op]).format(**parts)
        letters = zip(operator.operands + operator.result, (*widths, term.width))
        if max(widths) > CELL_BITS or any(
            letter.isupper() and each not in floats.FRACTION_BITS for letter, each in letters
        ):
            raise _Unsupported
        if op in _TO_NEAREST:
            return (
                f"{names[-1]} != {floats.NEAREST} ? (bad = true) : bits{term.width}({_TO_NEAREST[op].format(**parts)})"
            )
        if op == "f2i" and term.width > CELL_BITS:
            raise _Unsupported
        return (_NARROW | _FLOATS)[op].format(**parts)
