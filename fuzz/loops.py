"""Random programs of the kind that the optimizer works on: counted loops over arrays, small procedures, diamonds.

python -m fuzz.loops --count 500 --target arm
"""

import argparse
import sys
from random import Random

from fuzz.harness import TARGETS
from fuzz.programs import diagnosis, expected, real_runs, smallest
from tiler.pipeline import CompilerError

_VARIABLES = ["a", "b", "c", "d"]
_CELLS = ["g", "h", "word[first]", "word[second]", "word[local]", "word[local + word_bytes]"]
_CONSTANTS = [0, 1, 2, 3, 4, 5, 7, 8, 10, 12, 14, 24, 31, 100, 255, 641, 1000, 65535, -1, -2, -3, -8, -10, 2**31 - 1]
_COMPARISONS = ["eq", "ne", "lt", "le", "gt", "ge", "ltu", "leu", "gtu", "geu"]
_MIDDLE = 2048
"""Every index, times its element's size, stays within this many bytes of an array's middle."""

_PRELUDE = f"""\
import printf; export main;
word g, h;
section "rodata" {{ format: bits8[] "%lx\\n\\0"; }}
section "data" {{ align 8; first: word {{ 3 }}; second: word {{ 4 }}; }}
section "bss" {{ align 8; bits8[{_MIDDLE}]; left: bits8[{_MIDDLE}]; right: bits8[{_MIDDLE}]; }}
show(word x) {{ foreign "C" printf(format, x); return; }}
least(word x, word y) {{ if %lt(x, y) {{ return (x); }} return (y); }}
odd(word x) {{ if x & 1 == 0 {{ return (0); }} return (1); }}
bump(word p, word x) {{ word[p] = word[p] + x; g = g ^ x; return; }}
sum(word n, word x) {{ if n == 0 {{ return (x); }} x = sum(n - 1, x * 3 + n); return (x); }}
scramble(word p, word x) {{
    again: word[p] = x; x = x * 69069 + 1; p = p + word_bytes; if p != right + {_MIDDLE} {{ goto again; }} return; //
}}
checksum(word p, word x) {{
    again: x = x * 33 + word[p]; p = p + word_bytes; if p != right + {_MIDDLE} {{ goto again; }} return (x); //
}}
"""


def program(seed):
    random = Random(seed)
    body = _Procedure(random).block(random.randint(2, 4), 2)
    declarations = "word i0, i1, i2, j0, j1, j2, t; bits8 small; bits16 half; stackdata { align 8; local: word[2]; }"
    start = "word[local], word[local + word_bytes], small, half = a, b, %lobits8(c), %lobits16(d);"
    results = " ".join(f"show({each});" for each in [*_VARIABLES, *_CELLS, "%zxword(small)", "%sxword(half)"])
    lines = [f"{declarations} {start} //", *body, f"{results} return; //"]
    calls = " ".join(
        f"work({', '.join(str(random.choice(_CONSTANTS)) for _ in _VARIABLES)}, {size}, {pointer}, right);"
        for size, pointer in ((0, "left"), (random.randint(1, 6), "right - 8"), (random.randint(2, 6), "left"))
    )
    finish = f"x = checksum(left - {_MIDDLE}, 0); show(x); return (0::bits32);"
    return (
        f"{_PRELUDE}work(word a, word b, word c, word d, word n, word p, word q) {{\n"
        + "".join(f"    {line}\n" for line in lines)
        + f'}}\nforeign "C" main() {{ word x; scramble(left - {_MIDDLE}, {seed}); {calls} {finish} }}\n'
    )


class _Procedure:
    def __init__(self, random):
        self.random, self.counters, self.labels = random, [], 0

    def pick(self, *choices):
        return self.random.choice(choices)

    def block(self, length, depth):
        forms = (
            [self.assignment] * 4 + [self.store] * 3 + [self.diamond, self.call, self.flag, self.chain, self.two_stores]
        )
        lines = []
        for _ in range(length):
            loops = depth and self.random.random() < (0.3 if self.counters else 0.8)
            lines += self.loop(depth) if loops else [self.random.choice(forms)()]
        return lines

    def index(self):
        """Between -100 and 100."""
        i, j = (self.random.choice(self.counters or ["n"]) for _ in range(2))
        return self.pick(i, i, i, f"{i} + 1", f"{i} - 1", f"n - {i}", f"{i} + {j}", f"{i} * 3", f"n * {i} - {j}", "2")

    def element(self):
        kind, size = self.pick(*[("word", "word_bytes")] * 3, ("bits8", 1), ("bits16", 2))
        return kind, f"{kind}[{self.pick('p', 'q', 'left', 'right')} + ({self.index()}) * {size}]"

    def value(self, depth):
        if not depth or self.random.random() < 0.2:
            loaded = f"%{self.pick('sx', 'zx')}word({self.element()[1]})"
            narrow = self.pick("%zxword(small)", "%sxword(small)", "%zxword(half)", "%sxword(half)")
            plain = [self.pick(*_VARIABLES), self.pick(*_VARIABLES, "n"), self.pick(*_CELLS), self.pick(*_CONSTANTS)]
            return str(self.pick(loaded, loaded, narrow, *plain, *self.counters[-1:] * self.pick(0, 0, 1)))
        x, y, constant = self.value(depth - 1), self.value(depth - 1), self.pick(*_CONSTANTS)
        division = self.pick("quot", "rem", "div", "mod", "divu", "modu")
        return self.pick(
            *(f"%{op}({x}, {y})" for op in ("add", "add", "sub", "xor", "and", "mul")),
            f"%{self.pick('mul', 'and')}({x}, {constant})",
            f"%{division}({x}, {constant if constant not in (0, -1) else 'n + 1'})",
            f"%{self.pick('shl', 'shrl', 'shra')}({x}, {self.pick(1, 2, 8, 24, 31)})",
        )

    def condition(self):
        return f"%{self.pick(*_COMPARISONS)}({self.value(self.pick(0, 1))}, {self.pick(0, self.value(0))})"

    def assignment(self):
        value, variable = self.value(self.pick(0, 1, 2)), self.pick(*_VARIABLES, *_CELLS[: self.pick(0, 6)])
        return self.pick(
            *[f"{variable} = {value};", f"{variable} = %add({variable}, {value});"] * 3,
            f"small = %lobits8({value});",
            f"half = %lobits16({value});",
            "a, b = b, a;",
        )

    def store(self):
        kind, element = self.element()
        return f"{element} = %lobits{kind.removeprefix('bits')}({self.value(1)});"

    def diamond(self):
        arms = [self.pick(self.assignment, self.assignment, self.store)() for _ in range(2)]
        return f"if {self.condition()} {{ {arms[0]} }} else {{ {self.pick('', arms[1])} }}"

    def two_stores(self):
        kind, element = self.element()
        values = [self.pick(*_VARIABLES, *_CONSTANTS[:4], "a + b") for _ in range(2)]
        first, second = (f"{element} = %lobits{kind.removeprefix('bits')}({each});" for each in values)
        return f"if {self.condition()} {{ {first} }} else {{ {second} }}"

    def chain(self):
        numbers = self.random.choices(range(self.pick(0, 4), 14), k=self.pick(2, 9))
        tests = (f"if t == {each} {{ {self.assignment()} }}" for each in numbers)
        return f"t = %and({self.value(1)}, 15); {' else '.join(tests)}"

    def flag(self):
        return f"t = 0; if {self.condition()} {{ t = 1; }} if t != 0 {{ {self.assignment()} }}"

    def call(self):
        x, y, result = self.value(1), self.value(0), self.pick(*_VARIABLES)
        return self.pick(
            f"{result} = least({x}, {y});",
            f"t = odd({x}); if t == 0 {{ {self.store()} }}",
            f"bump({self.pick('p', 'first', 'local')}, {x});",
            f"{result} = sum(n, {x});",
            f"show({x});",
        )

    def recurrence(self, i, step, middle, done):
        """Each trip starts by loading what the last one stored or tested."""
        array = self.pick("p", "left")
        here, there = (f"word[{array} + ({index}) * word_bytes]" for index in (i, f"{i} + {step}"))
        ending = self.pick(f"{there} = a + {self.value(0)};", f"{there} = a; {self.store()}", f"b = b + {there};")
        return [f"a = a ^ {here};", *middle, ending, *[f"if {there} == 7 {{ goto {done}; }}"] * self.pick(0, 0, 1)]

    def loop(self, depth):
        self.labels += 1
        top, test, done = (f"{name}{self.labels}" for name in ("top", "test", "done"))
        i, j = f"i{depth}", f"j{depth}"
        low, high, step = self.pick(0, 0, 1, "n / 2"), self.pick("n", "n", "n + 1", 5), self.pick(1, 1, 1, 2, 3)
        if self.random.random() < 0.7:
            start, limit, op = low, high, self.pick("lt", "lt", "le", "ltu", "leu")
        else:
            start, limit, op, step = high, low, self.pick("gt", "ge"), -step
        if step in (1, -1) and 0 in (start, limit) and self.random.random() < 0.3:
            op = "ne"
        enters = f"%{op}({i}, {limit})"
        self.counters += [i, i, j]
        body = self.block(self.random.randint(1, 3), depth - 1)
        if self.random.random() < 0.3:
            body = self.recurrence(i, step, body[:1] if len(body) == 1 else [], done)
        if self.random.random() < 0.25:
            body.insert(self.pick(0, len(body)), f"if {self.condition()} {{ goto {done}; }}")
        if self.random.random() < 0.15:
            body.insert(0, f"if {self.condition()} {{ goto {top}_next; }}")
        del self.counters[-3:]
        head, advance = f"{i}, {j} = {start}, 2;", f"{top}_next: {i}, {j} = {i} + {step}, {j} - 1;"
        after = f"{done}: {self.pick('', '', '', f'a = a + {i};', f'b = b + {j};')}"
        opening, closing = self.pick(
            (f"{top}: if {enters} {{", f"goto {top};"),
            (f"goto {test}; {top}: if %true {{", f"{test}: if {enters} {{ goto {top}; }}"),
            (f"if {enters} {{ {top}:", f"if {enters} {{ goto {top}; }}"),
            *[(f"{top}: if %true {{", f"if {enters} {{ goto {top}; }}")] * (op != "ne"),
        )
        return [f"{head} {opening}", *(f"    {line}" for line in body), f"    {advance} {closing} //", f"}} {after}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--target", default=",".join(TARGETS), help="names or paths, with commas between")
    parser.add_argument("-O", dest="level", type=int, default=2)
    parser.add_argument("--reduce", action="store_true", help="shrink each failing program, and print it")
    options = parser.parse_args()
    failed = 0
    for seed in range(options.first, options.first + options.count):
        for target in options.target.split(","):
            if found := failure(seed, target, options.level):
                failed += 1
                print(f"seed {seed} {target}: {found}", flush=True)
                if options.reduce:
                    print(smallest(program(seed), target, options.level))
    print(f"{failed} failed")
    return bool(failed)


def failure(seed, target, level=2):
    """What goes wrong, or None."""
    text = program(seed)
    wanted = expected(text, target)
    assert wanted.fault is None, f"program {seed} is not well defined: {wanted.fault}"
    try:
        if real_runs(text, target, level, 1) == [(wanted.output, wanted.status)]:
            return None
    except CompilerError as fault:
        return str(fault)
    return diagnosis(text, target, level)


if __name__ == "__main__":
    sys.exit(main())
