"""Random C-- expressions that are defined for all values of their variables.

Floats are kept apart from integers, and become bits only with NaN masked out, because machines differ in
which NaN they produce.
"""

from dataclasses import dataclass, field
from random import Random

from tiler.rtl.terms import mask

ARRAY_BYTES = 64
FLOAT_WIDTHS = (32, 64)

_EDGES = (0, 1, 2, 3, 5, 7, 10, 0x7F, 0xFF, 0x3FC, 0xFFF, 0x7FFF, 0xFFFF, 0xFF00FF, 0xF000000F, 0x12348000, 0x55555555)
_REALS = ("0.0", "-0.0", "1.0", "-1.5", "2.5", "0.1", "3.14159", "1e10", "-7e-20", "3e38", "1e-40", "16777217.0")
COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge", "ltu", "leu", "gtu", "geu")
_OVERFLOWS = ("add", "sub", "mul", "mulu", "div", "quot")
_FLOAT_COMPARISONS = ("feq", "fne", "flt", "fle", "fgt", "fge", "fordered", "funordered")
_MODES = ("%round_nearest", "%round_down", "%round_up", "%round_zero")


@dataclass(frozen=True)
class Variable:
    name: str
    width: int
    is_float: bool = False


@dataclass
class Expressions:
    random: Random
    word: int
    widths: tuple[int, ...]
    full: bool
    """Whether to go beyond the ordinary operators on 32-bit integers."""
    floats: bool
    rounds: bool = True
    """Whether the machine has a rounding mode to set."""
    variables: list[Variable] = field(default_factory=list)
    arrays: list[str] = field(default_factory=list)
    """Each is ARRAY_BYTES long, and aligned for any access."""

    def choose(self, weights):
        return self.random.choices(list(weights), list(weights.values()))[0]

    def width(self):
        return self.random.choice(self.widths)

    def of(self, variable, depth):
        return (self.real if variable.is_float else self.integer)(variable.width, depth)

    def number(self, width):
        random = self.random
        value = random.choice([
            random.choice(_EDGES),
            random.choice(_EDGES) + 1,
            random.randrange(-40, 40),
            (1 << random.randrange(width)) + random.randrange(-1, 2),
            1 << (width - 1),
            random.getrandbits(8) << random.randrange(width),
            random.getrandbits(width),
        ])  # fmt: skip
        return (-value if random.random() < 0.2 else value) & mask(width)

    def integer(self, width, depth):
        if depth <= 0 or self.random.random() < 0.08:
            return self._leaf(width)
        forms = {self._arithmetic: 10, self._unary: 1, self._shift: 3, self._truth: 1}
        forms[self._division] = 1.5 * (width > 1)
        forms[self.memory] = 2 * (width % 8 == 0)
        if self.full:
            forms |= {self._conversion: 4, self._carrying: 1, self._field: 0.7, self._float_bits: self.floats}
            forms[self._extended_product] = 0.7 * (width in (16, 32, 64))
        return self.choose(forms)(width, depth - 1)

    def chain(self, width, length):
        """Deep and thin, leaning either way."""
        text = self._leaf(width)
        for _ in range(length):
            operands = self.random.sample([text, self.integer(width, 1)], 2)
            text = f"%{self.random.choice(['add', 'sub', 'xor'])}({', '.join(operands)})"
        return text

    def condition(self, depth):
        random, width = self.random, self.width()
        forms = {"compare": 10, "logic": 3 * (depth > 0), "guarded": 0.5, "overflow": 2 * self.full}
        form = self.choose(forms | {"float": 3 * self.floats, "bool": self.full})
        if form == "logic":
            first = self.condition(depth - 1)
            operator = random.choice(["conjoin", "disjoin", "not"])
            return f"%not({first})" if operator == "not" else f"%{operator}({first}, {self.condition(depth - 1)})"
        if form == "float":
            width = random.choice(FLOAT_WIDTHS)
            return f"%{random.choice(_FLOAT_COMPARISONS)}({self.real(width, depth)}, {self.real(width, depth - 1)})"
        if form == "bool":
            return f"%bool({self.integer(1, depth)})"
        x, y = self._operands(width, depth)
        if form == "guarded":
            divisor = self._leaf(width)
            return f"%conjoin(%ne({divisor}, {literal(0, width)}), %gtu(%divu({x}, {divisor}), {y}))"
        operator = f"{random.choice(_OVERFLOWS)}_overflows" if form == "overflow" else random.choice(COMPARISONS)
        return f"%{operator}({x}, {y})"

    def real(self, width, depth):
        random = self.random
        if depth <= 0 or random.random() < 0.1:
            special = f"%{random.choice(['pinf', 'minf', 'pzero', 'mzero'])}{width}"
            constants = [f"{random.choice(_REALS)}::bits{width}"] * 6 + [special, f"%NaN{width}(0x5::bits3)"]
            named = [each.name for each in self.variables if each.is_float and each.width == width]
            return random.choice(named if named and random.random() < 0.7 else constants)
        forms = {"fadd": 3, "fsub": 3, "fmul": 3, "fdiv": 2, "fsqrt": 1, "fneg": 1, "fabs": 1, "f2f": 1, "i2f": 3}
        form, depth = self.choose(forms | {"fmulx": 0.5 * (width == 64), "bits": 0.5}), depth - 1
        if form == "bits":
            return self.integer(width, depth)
        if form == "i2f":
            return f"%i2f{width}({self.integer(self.width(), depth)}, {self.mode()})"
        if form == "f2f":
            return f"%f2f{width}({self.real(96 - width, depth)}, {self.mode()})"
        if form == "fmulx":
            return f"%fmulx({self.real(32, depth)}, {self.real(32, depth)})"
        operands = [self.real(width, depth) for _ in range(1 if form in ("fsqrt", "fneg", "fabs") else 2)]
        return f"%{form}({', '.join(operands + [self.mode()] * (form not in ('fneg', 'fabs')))})"

    def mode(self, any_will_do=False):
        if not self.rounds:
            return self.random.choice(_MODES) if any_will_do else _MODES[0]
        form = self.choose({"hardware": 8, "constant": 2, "computed": 0.3})
        return "rm" if form == "hardware" else self.random.choice(_MODES) if form == "constant" else self._leaf(2)

    def memory(self, width, depth, array=None):
        random, size = self.random, width // 8
        array = array or random.choice(self.arrays)
        unaligned = size & (size - 1) or (self.full and size > 1 and random.random() < 0.15)
        step = 1 if unaligned else size
        offset = random.randrange(0, ARRAY_BYTES // 2 - size + 1, step)
        address = f"{array} + {offset}"
        if depth > 0 and random.random() < 0.6:
            source = self.width()
            index = (
                f"%and({resized(self.integer(source, depth - 1), source, self.word)}, {ARRAY_BYTES // 2 // step - 1})"
            )
            address += f" + {index} * {step}"
        return f"bits{width}[{address}{' aligned 1' if unaligned else ''}]"

    def _leaf(self, width):
        integers = [each for each in self.variables if not each.is_float]
        if not integers or self.random.random() < 0.25:
            return literal(self.number(width), width)
        chosen = self.random.choice([each for each in integers if each.width == width] or integers)
        return resized(chosen.name, chosen.width, width, self.random.choice(["sx", "zx"]))

    def _operands(self, width, depth):
        return self.random.sample(
            [self.integer(width, depth), self.integer(width, depth - self.random.randrange(3))], 2
        )

    def _arithmetic(self, width, depth):
        x, y = self._operands(width, depth)
        return f"%{self.choose({'add': 4, 'sub': 3, 'mul': 2, 'and': 1, 'or': 1, 'xor': 3})}({x}, {y})"

    def _unary(self, width, depth):
        return f"%{self.choose({'neg': 2, 'com': 2, 'popcnt': self.full})}({self.integer(width, depth)})"

    def _below(self, limit, width, depth):
        if self.random.random() < 0.6 or limit == 1:
            return literal(self.random.randrange(limit), width)
        if limit & (limit - 1):
            return f"%modu({self.integer(width, depth)}, {literal(limit, width)})"
        return f"%and({self.integer(width, depth)}, {literal(limit - 1, width)})"

    def _shift(self, width, depth):
        operator = self.choose({"shl": 3, "shrl": 2, "shra": 2, "rotl": self.full, "rotr": self.full})
        return f"%{operator}({self.integer(width, depth)}, {self._below(width, width, depth - 1)})"

    def _division(self, width, depth):
        x, y = self._operands(width, depth)
        if self.random.random() < 0.5:
            divisor = self.number(width) or 1
            y = literal(divisor, width)
            x = f"%or({x}, {literal(1, width)})" if divisor == mask(width) else x
        else:
            # One low bit set and the other clear: neither zero nor minus one.
            low = self.random.choice([1, 2])
            y = f"%and(%or({y}, {literal(low, width)}), {literal(mask(width) ^ low ^ 3, width)})"
        return f"%{self.random.choice(['quot', 'rem', 'divu', 'modu', 'div', 'mod'])}({x}, {y})"

    def _truth(self, width, depth):
        return resized(f"%bit({self.condition(depth - 1)})", 1, width, self.choose({"zx": 3, "sx": self.full}))

    def _conversion(self, width, depth):
        source = self.width()
        return resized(self.integer(source, depth), source, width, self.random.choice(["sx", "zx"]))

    def _carrying(self, width, depth):
        operator = self.random.choice(["addc", "subb", "carry", "borrow"])
        source = width if operator in ("addc", "subb") else self.width()
        text = f"%{operator}({', '.join(self._operands(source, depth))}, {self.integer(1, depth - 1)})"
        return text if operator in ("addc", "subb") else resized(text, 1, width)

    def _extended_product(self, width, depth):
        return f"%{self.random.choice(['mulx', 'mulux'])}({', '.join(self._operands(width // 2, depth))})"

    def _field(self, width, depth):
        size = self.random.randint(1, width)
        lowest, whole = self._below(width - size + 1, width, depth - 1), self.integer(width, depth)
        if self.random.random() < 0.5:
            return resized(f"%bitExtract{size}({lowest}, {whole})", size, width, self.random.choice(["sx", "zx"]))
        return f"%bitInsert({lowest}, {whole}, {resized(self.integer(width, depth - 1), width, size)})"

    def _float_bits(self, width, depth):
        source = self.random.choice(FLOAT_WIDTHS)
        if self.random.random() < 0.3:
            return resized(f"%fcmp({self.real(source, depth)}, {self.real(source, depth - 1)})", 2, width)
        return resized(bits_of(self.real(source, min(depth, 1)), source), source, width)


def literal(value, width):
    return f"{value:#x}::bits{width}"


def resized(text, width, new_width, extend="zx"):
    return text if width == new_width else f"%{extend if width < new_width else 'lobits'}{new_width}({text})"


def bits_of(real, width):
    """Zero for any NaN."""
    return f"({real} & %sx{width}(%bit(%fordered({real}, {real}))))"
