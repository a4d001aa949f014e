"""Random C-- programs that are well defined, end soon, and print what they compute.

A procedure calls only those that were made before it. A line that ends in `//` is needed for the program to
be defined, and a statement's inner lines are indented, so that a reducer knows what it may take out.
"""

from dataclasses import dataclass
from random import Random

from fuzz.expressions import ARRAY_BYTES, COMPARISONS, FLOAT_WIDTHS, Expressions, Variable, bits_of, literal, resized
from tiler.rtl.terms import mask

_MOST_WORK = 400
"""Roughly, how many statements one call may run."""

_PRELUDE = """\
import printf, atoi;
export main;
section "rodata" { format: bits8[] "%x\\n\\0"; }
opaque(word x) { jump identity(x); }
identity(word x) { return (x); }
"""
_SHOW = 'show(bits32 x) { foreign "C" printf(format, x); return; }\n'
_SHOW_IN_HALVES = """\
show(bits32 x) {
    foreign "C" printf(format, %lobits16(x >> 16::bits32));
    foreign "C" printf(format, %lobits16(x));
    return;
}
"""
_ROUNDING = 'bits2 rm = "IEEE 754 rounding mode";\n'


def _prelude(word, rounds):
    return _PRELUDE + (_SHOW if word >= 32 else _SHOW_IN_HALVES) + _ROUNDING * rounds


def program(seed, word=32, full=True, rounds=True):
    """`full` adds every width and operator, floats, switches, tail calls and continuations to 32-bit integers.

    Unless it `rounds`, float arithmetic is always to nearest.
    """
    start = f'foreign "C" main() {{ p{seed}_start(); foreign "C" return (0); }}\n'
    return _prelude(word, full and rounds) + _Program(seed, word, full, rounds).text() + start


def bundle(seeds, word=32, full=True, rounds=True):
    """Many programs in one, whose argument is the index of the one to run."""
    starts = ", ".join(f"p{seed}_start" for seed in seeds)
    main = f"""\
section "data" {{ align 8; starts: word[] {{ {starts} }}; }}
foreign "C" main(bits32 argc, word argv) {{
    bits32 index;
    index = foreign "C" atoi(word[argv + word_bytes]);
    word[starts + word_bytes * {resized("index", 32, word)}]();
    foreign "C" return (0);
}}
"""
    return _prelude(word, full and rounds) + "".join(_Program(seed, word, full, rounds).text() for seed in seeds) + main


@dataclass
class _Signature:
    name: str
    convention: str
    formals: list[Variable]
    results: list[Variable]
    has_alternate: bool = False
    cuts: bool = False
    """Whether it takes a continuation first, to which it may hand its results."""
    work: int = 0


def _kind(variable):
    return '"float" ' * variable.is_float


class _Program:
    def __init__(self, seed, word, full, rounds):
        self.random = random = Random(seed)
        self.prefix, self.word, self.full, self.rounds = f"p{seed}_", word, full, rounds
        self.floats = full and random.random() < 0.5
        self.widths = (32,)
        if full:
            odd = (1, 2, random.randint(3, 63)) if random.random() < 0.25 else ()
            self.widths = (*random.choice([(32,), (32, 32, 64), (8, 16, 32), (8, 16, 32, 32, 64)]), *odd)
        self.globals = [self.variable(f"{self.prefix}g{index}") for index in range(2)]
        self.array = f"{self.prefix}array"
        self.signatures = []

    def variable(self, name):
        if self.floats and self.random.random() < 0.35:
            return Variable(name, self.random.choice(FLOAT_WIDTHS), True)
        return Variable(name, self.random.choice(self.widths))

    def text(self):
        random = self.random
        contents = ", ".join(literal(random.getrandbits(32), 32) for _ in range(ARRAY_BYTES // 4))
        lines = [f"bits{each.width} {each.name};" for each in self.globals]
        lines.append(f'section "data" {{ align 8; {self.array}: bits32[] {{ {contents} }}; }}')
        for index in range(random.randint(1, 4)):
            signature = self._signature(f"{self.prefix}f{index}")
            lines += _Procedure(self, signature).lines()
            self.signatures.append(signature)
        lines += _Procedure(self, _Signature(f"{self.prefix}start", "", [], []), is_start=True).lines()
        return "\n".join(lines) + "\n"

    def _signature(self, name):
        random = self.random
        convention = random.choice(["", "", "", 'foreign "C" '])
        formals = [self.variable(f"a{index}") for index in range(random.choice([0, 1, 2, 3, 5, 10, 10, 17]))]
        results = [self.variable("") for _ in range(1 if convention else random.choice([1, 1, 2, 3, 7]))]
        # Procedures that return alike can jump to each other.
        if not convention and self.signatures and random.random() < 0.5:
            results = random.choice(self.signatures).results
        unusual = self.full and not convention
        return _Signature(name, convention, formals, results, *(unusual and random.random() < 0.15 for _ in range(2)))


class _Procedure:
    def __init__(self, program, signature, is_start=False):
        self.program, self.signature, self.is_start = program, signature, is_start
        self.random = program.random
        self.make = Expressions(self.random, program.word, program.widths, program.full, program.floats, program.rounds)
        self.make.variables = [*program.globals, *signature.formals]
        self.make.arrays = [program.array]
        self.names = 0
        self.repeats = 1
        """How often the statement being made will run."""

    def lines(self):
        random, make, signature = self.random, self.make, self.signature
        body = []
        for index in range(random.choice([2, 4, 6, 12, 36])):
            variable = self.program.variable(f"v{index}")
            value = make.of(variable, 1)
            if random.random() < 0.4 and not variable.is_float:
                value = resized(make.memory(32, 0), 32, variable.width, "sx")
            body.append(f"bits{variable.width} {variable.name}; {variable.name} = {value};")
            make.variables.append(variable)
        if random.random() < 0.5:
            body.append(self._stack_array())
        body += self._block(random.randint(3, 9), 2)
        if self.is_start:
            body += [line for callee in self.program.signatures for line in self._call(callee)]
        body += [f"show({self._checksum(make.variables[start::3])});" for start in range(3)]
        if self.is_start:
            body += [f"show(bits32[{self.program.array} + {offset}]);" for offset in range(0, ARRAY_BYTES, 4)]
        body.append(f"{self._leave()} //")
        formals = ["word handler"] * signature.cuts
        formals += [f"{_kind(each)}bits{each.width} {each.name}" for each in signature.formals]
        return [f"{signature.convention}{signature.name}({', '.join(formals)}) {{", *_indented(body), "}"]

    def _name(self, stem):
        self.names += 1
        return f"{stem}{self.names}"

    def _stack_array(self):
        self.make.arrays.append("local")
        padding = self.random.choice([0, 0, 0, 8, *((4096, 70000) if self.program.word > 16 else (200, 1000))])
        copy = f"bits32[local + i] = bits32[{self.program.array} + i]; i = i + 4;"
        data = f"stackdata {{ align 8; bits8[{padding}]; local: bits8[{ARRAY_BYTES}]; bits8[{padding}]; }}"
        return f"{data} word i; i = 0; fill: {copy} if i < {ARRAY_BYTES} {{ goto fill; }} //"

    def _checksum(self, variables):
        text = literal(0, 32)
        for each in variables:
            bits = bits_of(each.name, each.width) if each.is_float else each.name
            if each.width > 32:
                bits = f"%xor({bits}, %shrl({bits}, {literal(32, each.width)}))"
            text = f"%add(%mul({text}, {literal(33, 32)}), {resized(bits, each.width, 32)})"
        return text

    def _block(self, length, depth):
        full, floats, rounds, nests = self.program.full, self.program.floats, self.program.rounds, depth > 0
        forms = {
            self._assignment: 10, self._parallel: 2, self._store: 3, self._show: 2, self._any_call: 3,
            self._early_exit: 0.3 * (not self.is_start), self._copy: 0.5 * full, self._set_mode: floats and rounds,
            self._truncation: 1.5 * floats, self._frame_address: 3 * ("local" in self.make.arrays),
            self._distance: 1.5, self._overlap: 1.5 * full,
        }  # fmt: skip
        compound = {self._if: 3 * nests, self._loop: 2 * nests, self._switch: full * nests, self._goto: 0.4 * nests}
        compound[self._irreducible] = nests
        lines = []
        for _ in range(length):
            self.signature.work += self.repeats
            form = self.make.choose(forms | compound)
            lines += form(depth - 1) if form in compound else form()
        return lines

    def _inner(self, depth):
        return _indented(self._block(self.random.randint(1, 3), depth))

    def _assignment(self):
        variable = self.random.choice(self.make.variables)
        if not variable.is_float and self.random.random() < 0.04:
            return [f"{variable.name} = {self.make.chain(variable.width, self.random.randint(15, 40))};"]
        return [f"{variable.name} = {self.make.of(variable, self.random.choice([1, 1, 2, 2, 3, 5]))};"]

    def _parallel(self):
        chosen = self.random.sample(self.make.variables, self.random.randint(2, 4))
        pairs = [(each.name, self.make.of(each, self.random.randrange(2))) for each in chosen]
        pairs += [(self.make.memory(32, 1, array), self.make.integer(32, 1)) for array in self.make.arrays]
        locations, values = zip(*self.random.sample(pairs, len(chosen)))
        return [f"{', '.join(locations)} = {', '.join(values)};"]

    def _store(self):
        width = self.random.choice([each for each in self.program.widths if each % 8 == 0])
        location, value = self.make.memory(width, 2), self.make.integer(width, 2)
        updated = f"%{self.random.choice(['add', 'sub', 'xor', 'or'])}({location}, {value})"
        return [f"{location} = {self.random.choice([value, updated])};"]

    def _copy(self):
        size, half = self.random.randint(1, ARRAY_BYTES // 2 - 4), ARRAY_BYTES // 2
        alignment = self.random.choice([1, 2, 4])
        starts = self.random.sample([alignment, half + alignment], 2)
        to, source = (f"{self.random.choice(self.make.arrays)} + {start} aligned {alignment}" for start in starts)
        return [f"bits{8 * size}[{to}] = bits{8 * size}[{source}];"]

    def _frame_address(self):
        """Addresses differ from run to run, so show only that a visible one acts as a hidden copy of it does."""
        random, word, hidden = self.random, self.program.word, self._name("p")
        place = f"local + {random.choice([0, 0, 4, ARRAY_BYTES - 1])}"
        other = random.choice([self.make.integer(word, 0), literal(0, word), "local", self.program.array])
        operands = ", ".join(random.sample(["@", other], 2))
        comparison = f"%{random.choice(COMPARISONS)}({operands})"
        use = random.choice([
            f"# = %{random.choice(['add', 'sub', 'mul', 'and', 'or', 'xor'])}({operands});",
            f"# = %{random.choice(['shl', 'shrl', 'shra'])}(@, {random.randrange(1, 9)}) + {other};",
            f"# = %{random.choice(['neg', 'com'])}(@);",
            f"# = %zx{word}(%lobits{random.choice([8, 16])}(@));",
            f"# = %zx{word}(%bit({comparison}));",
            f"# = 1; if {comparison} {{ # = @; }}",
            f"# = 1; if %and({operands}) == 0 {{ # = 2; }}",
            "word[local + 8] = @; # = word[local + 8]; word[local + 8] = 0;",
        ])  # fmt: skip
        first, second = self._name("u"), self._name("u")
        uses = (use.replace("#", name).replace("@", f"({at})") for name, at in ((first, place), (second, hidden)))
        check = f"show(%zx32(%bit({first} == {second})));"
        return [f"word {hidden}, {first}, {second}; {hidden} = opaque({place}); {' '.join(uses)} {check}"]

    def _distance(self):
        """Reach one array from another's label, between two fetches by its own."""
        random, distance, before = self.random, self._name("d"), self._name("b")
        start, end = (random.choice(self.make.arrays) for _ in range(2))
        offset, difference = random.randrange(0, ARRAY_BYTES, 4), f"({end} - {start})"
        direct, indirect = f"bits32[{end} + {offset}]", f"bits32[{start} + {distance} + {offset}]"
        fetched, stored = random.sample([direct, indirect], 2)
        return [
            f"word {distance}; {distance} = {random.choice(['', 'opaque', 'opaque'])}{difference}; "
            f"bits32 {before}; {before} = {fetched}; {stored} = {self.make.integer(32, 1)}; show({fetched} - {before});"
        ]

    def _overlap(self):
        """Stores and fetches of mixed widths, all within the same sixteen bytes."""
        random, base = self.random, self._name("p")
        place = f"{random.choice(self.make.arrays)} + {random.randrange(0, ARRAY_BYTES - 8, 8)}"
        text, total = f"word {base}; {base} = {random.choice(['', 'opaque'])}({place}); ", self._name("t")
        text += f"bits32 {total}; {total} = {literal(0, 32)};"
        for _ in range(random.randint(3, 7)):
            width = random.choice([8, 16, 32, 64])
            step = random.choice([1, width // 8, width // 8])
            address = f"{random.choice([base, base, place])} + {random.randrange(0, 9, step)} aligned {step}"
            if random.random() < 0.5:
                value = random.choice([literal(self.make.number(width), width), resized(total, 32, width)])
                text += f" bits{width}[{address}] = {value};"
            else:
                fetched = resized(f"bits{width}[{address}]", width, 32, random.choice(["sx", "zx"]))
                text += f" {total} = {total} * {literal(33, 32)} + {fetched};"
        return [f"{text} show({total});"]

    def _show(self):
        return [f"show({self.make.integer(32, 3)});"]

    def _set_mode(self):
        return [f"rm = {self.make.integer(2, 1)};"]

    def _truncation(self):
        source, width = self.random.choice(FLOAT_WIDTHS), self.random.choice([8, 16, 32, 32, 64])
        real, result = self._name("x"), Variable(self._name("n"), width)
        fits = f"%flt(%fabs({real}), {0.99 * 2 ** (width - 1):.1f}::bits{source})"
        conversion = f"%f2i{width}({real}, {self.random.choice(['%round_zero', self.make.mode(any_will_do=True)])})"
        return [
            f"bits{source} {real}; bits{width} {result.name}; {real} = {self.make.real(source, 2)}; "
            f"if {fits} {{ {result.name} = {conversion}; show({self._checksum([result])}); }}"
        ]

    def _if(self, depth):
        lines = [f"if {self.make.condition(2)} {{", *self._inner(depth)]
        return [*lines, "} else {", *self._inner(depth), "}"] if self.random.random() < 0.5 else [*lines, "}"]

    def _loop(self, depth):
        counter, top, count = self._name("i"), self._name("loop"), self.random.randint(2, 5)
        zero, one, limit = (literal(value, 32) for value in (0, 1, count))
        self.repeats *= count
        body = self._inner(depth)
        self.repeats //= count
        mixed = next((each for each in self.make.variables if each.width == 32 and not each.is_float), None)
        body += [f"    {mixed.name} = %add({mixed.name}, {counter});"] if mixed else []
        start, step = f"bits32 {counter}; {counter} = {zero}; {top}:", f"{counter} = {counter} + {one};"
        if self.random.random() < 0.5:
            return [f"{start} if {counter} < {limit} {{", *body, f"    {step} goto {top}; //", "}"]
        return [f"{start} if %true {{", *body, f"    {step} if {counter} != {limit} {{ goto {top}; }} //", "}"]

    def _irreducible(self, depth):
        """A cycle that can be entered at either of its halves."""
        counter, first, second = self._name("i"), self._name("first"), self._name("second")
        count = self.random.randint(2, 4)
        entry = f"word {counter}; {counter} = {count}; if {self.make.condition(1)} {{ goto {second}; }}"
        self.repeats *= count
        halves = self._inner(depth), self._inner(depth)
        self.repeats //= count
        again = f"{counter} = {counter} - 1; if {counter} != 0 {{ goto {first}; }}"
        return [f"{entry} {first}: if %true {{", *halves[0], f"}} {second}: if %true {{", *halves[1], f"}} {again}"]

    def _switch(self, depth):
        random = self.random
        width = random.choice([each for each in self.program.widths if each >= 8])
        base, step = self.make.number(width), random.choice([1, 1, 1, 2, 11])
        picked = f"%and({self.make.integer(width, 1)}, {literal(7, width)})"
        lines = [f"switch {picked} * {literal(step, width)} + {literal(base, width)} {{"]
        for _ in range(random.randint(1, 6)):
            lows = [(base + step * random.randrange(9)) & mask(width) for _ in range(random.randint(1, 2))]
            ranges = [(low, min(low + random.choice([0, 0, 0, 2]), mask(width))) for low in lows]
            cases = ", ".join(f"{literal(low, width)} .. {literal(high, width)}" for low, high in ranges)
            lines += _indented([f"case {cases}: {{", *_indented(self._block(1, depth)), "}"])
        return [*lines, f"    case {literal(0, width)} .. {literal(mask(width), width)}: {{ }} //", "}"]

    def _goto(self, depth):
        address, near, far = self._name("address"), self._name("near"), self._name("far")
        choice = f"word {address}; {address} = {near}; if {self.make.condition(1)} {{ {address} = {far}; }}"
        return [
            f"{choice} goto {address} targets {near}, {far}; {near}: if %true {{",
            *self._inner(depth),
            f"}} {far}:",
        ]

    def _affordable(self):
        room = _MOST_WORK - self.signature.work
        return [each for each in self.program.signatures if each.work * self.repeats < room]

    def _any_call(self):
        callees = self._affordable()
        return self._call(self.random.choice(callees)) if callees else self._show()

    def _invocation(self, callee, first=()):
        """What must come before the statement, and the callee with its arguments."""
        self.signature.work += callee.work * self.repeats
        arguments = ", ".join([*first, *self._values(callee.formals)])
        if self.random.random() < 0.8:
            return "", f"{callee.name}({arguments})"
        pointer = self._name("callee")
        return f"word {pointer}; {pointer} = {callee.name}; ", f"{pointer}({arguments})"

    def _values(self, variables):
        return [_kind(each) + self.make.of(each, self.random.choice([0, 0, 1, 2])) for each in variables]

    def _call(self, callee):
        results = [Variable(self._name("r"), each.width, each.is_float) for each in callee.results]
        receivers = ", ".join(_kind(each) + each.name for each in results)
        edges = {self._name("k"): edge for edge in ["returns"] * callee.has_alternate + ["cuts"] * callee.cuts}
        before, invocation = self._invocation(callee, [name for name, edge in edges.items() if edge == "cuts"])
        text = "".join(f"bits{each.width} {each.name}; " for each in results) + before
        text += f"{receivers} = {callee.convention}{invocation}"
        text += "".join(f" also {edge} to {name}" for name, edge in edges.items()) + ";"
        if edges:
            done = self._name("done")
            for index, name in enumerate(edges):
                text += f" goto {done}; continuation {name}({receivers}): show({literal(index, 32)});"
            text += f" {done}:"
        text += f" show({self._checksum(results)});"
        alike = [
            each for each in self.make.variables if Variable(results[0].name, each.width, each.is_float) in results
        ]
        return [text + (f" {self.random.choice(alike).name} = {results[0].name};" if alike else "")]

    def _early_exit(self):
        return [f"if {self.make.condition(1)} {{ {self._leave()} }}"]

    def _leave(self):
        random, own = self.random, self.signature
        alike = [
            each
            for each in self._affordable()
            if (each.results, each.convention, each.has_alternate) == (own.results, own.convention, own.has_alternate)
            and not each.cuts
        ]
        if alike and self.program.full and random.random() < 0.7:
            before, invocation = self._invocation(random.choice(alike))
            return f"{before}{own.convention}jump {invocation};"
        values = ", ".join(self._values(own.results))
        if own.cuts and random.random() < 0.6:
            return f"cut to handler({values});"
        return f"return {f'<{random.randrange(2)}/1> ' * own.has_alternate}({values});"


def _indented(lines):
    return [f"    {line}" for line in lines]
