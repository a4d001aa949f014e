"""Descriptions of random machines, which vary in shape and now and then lack something."""

from random import Random

_COMPARISONS = ("eq", "ne", "lt", "ge", "ltu", "geu")
_FLAGS = """\
register flags : 3 bits
rtlop compare(a, b : word bits) is concat(bit(lt(a, b)), bit(a < b), bit(a == b))
rtlop is_eq(f : 3 bits) is bool(f[0])
rtlop is_ltu(f : 3 bits) is bool(f[1])
rtlop is_lt(f : 3 bits) is bool(f[2])
mode condition:
  for holds, fails, test in ("eq", "ne", is_eq), ("ltu", "geu", is_ltu), ("lt", "ge", is_lt):
    "{holds}" is test($flags)
    "{fails}" is !test($flags)"""


def description(seed):
    return _Machine(Random(seed)).text()


class _Machine:
    """Operands rd, ra and rb are what computes, and base is what addresses memory."""

    def __init__(self, random):
        self.random = random
        self.word = random.choice([16, 16, 32, 32, 32, 64])
        self.classes = random.choice(["one", "one", "nested", "two", "two", "three", "accumulator", "accumulator"])
        self.count = random.choice([2, 3, 4] if self.classes == "accumulator" else [3, 4, 6, 8, 16])
        self.is_two_address = self.chance(0.5)
        self.testing = random.choice(["flags", "flags", "branch", "bit"])
        self.moves_set_flags = self.testing == "flags" and self.chance(0.5)
        self.has_link = self.chance(0.5)
        self.has_floats = self.word >= 32 and self.chance(0.15)
        self.reads_memory = self.chance(0.6 if self.classes == "accumulator" else 0.25)

    def chance(self, probability):
        return self.random.random() < probability

    def text(self):
        head = [f"word {self.word} bits", f"memory {self.random.choice(['big', 'little'])}_endian"]
        head += [*self._registers(), *self._operands(), *[_FLAGS] * (self.testing == "flags")]
        instructions = [*self._moves(), *self._arithmetic(), *self._control(), *self._floats()]
        if self.chance(0.2):
            del instructions[self.random.randrange(len(instructions))]
        if self.chance(0.5):
            self.random.shuffle(instructions)
        conventions = list(self._conventions())
        if self.chance(0.3):
            instructions = self._delayed(instructions)
        blocks = {"instructions:": instructions, "conventions:": conventions}
        return (
            "\n".join(head + [line for name, lines in blocks.items() for line in (name, *(f"  {x}" for x in lines))])
            + "\n"
        )

    def _delayed(self, instructions):
        """Gives delay slots to most jumps, and perhaps to the loads."""
        slots, late_loads = self.random.choice([1, 1, 2]), self.chance(0.5)
        delays = [slots * self.chance(0.8) if "goto" in each else late_loads * ('"ld' in each) for each in instructions]
        return ['"nop" is nothing', *(each + f" delay {n}" * (n > 0) for each, n in zip(instructions, delays))]

    def _registers(self):
        count, extra = self.count, self.random.choice([1, 2, 4])
        self.computing = [f"$r[{index}]" for index in range(count)]
        if self.classes in ("two", "three"):
            self.others = [f"$p[{index}]" for index in range(extra)]
            self.stack, self.link = f"$p[{extra}]", f"$p[{extra + 1}]"
            yield f"registers r : {count} of word bits"
            yield f"registers p : {extra + 2} of word bits"
            yield "operand rd, ra, rb : register $r"
            yield "operand base, pd : register $p"
        else:
            high = extra * (self.classes == "nested")
            self.others = [f"$r[{index}]" for index in range(count, count + high)]
            self.stack, self.link = f"$r[{count + high}]", f"$r[{count + high + 1}]"
            first = self.random.randrange(count) * (self.classes == "accumulator")
            yield f"registers r : {count + high + 2} of word bits"
            yield f"operand rd, ra, rb : register {f'$r[0..{count - 1}]' if high else '$r'}"
            yield f"operand base, pd : register $r[{first}..{count - 1}], {self.stack}, {self.link}"
        if self.classes == "nested":
            yield "operand hd, ha : register $r"
        if self.classes == "three":
            self.others += ["$q[0]", "$q[1]"]
            yield "registers q : 2 of word bits"
            yield "operand qd : register $q"
        if self.has_floats:
            yield "registers f : 4 of 32 bits"
            yield "operand fd, fa, fb : register $f"

    def _operands(self):
        random, half = self.random, self.word // 2
        self.has_halves = self.word <= 32 and self.classes != "accumulator" and self.chance(0.35)
        yield f"operand imm : signed {random.choice([4, 6, 8, 12, 16])} bits"
        yield f"operand disp : signed {random.choice([5, 8, 12, 16])} bits"
        yield f"operand count : unsigned {random.choice([2, 3, self.word.bit_length() - 1])} bits"
        yield "operand target : label"
        if self.has_halves:
            yield f'relocation hi(k : word bits) "%hi({{k}})" is k[{half}..{self.word - 1}]'
            yield f'relocation lo(k : word bits) "%lo({{k}})" is k[0..{half - 1}]'
            yield f"operand half : unsigned {half} bits accepts hi, lo"
        else:
            yield "operand whole : signed word bits accepts symbol"
        yield "mode address:"
        yield '  "({base})" is base'
        if self.chance(0.85):
            yield '  "{disp}({base})" is base + sx(disp)'
        if self.chance(0.4):
            yield '  "({base},{rb})" is base + rb'
        if not self.has_halves and self.chance(0.4):
            yield '  "{whole}" is whole'

    def _set(self, location, value, sets_flags):
        return f"{location} := {value}" + f"; $flags := compare({value}, 0)" * sets_flags

    def _moves(self):
        sets, alone = self.moves_set_flags, self.classes == "accumulator" and self.chance(0.5)
        text, holder = ("a", "$r[0]") if alone else ("{rd}", "rd")
        if alone:
            yield f'"mov a, {{ra}}" is {self._set("$r[0]", "ra", sets)}'
            yield '"mov {rd}, a" is rd := $r[0]'
        else:
            yield f'"mov {{rd}}, {{ra}}" is {self._set("rd", "ra", sets)}'
        if self.has_halves:
            yield f'"lui {{rd}}, {{half}}" is {self._set("rd", f"zx(half) << {self.word // 2}", sets)}'
            yield f'"ori {{rd}}, {{half}}" is {self._set("rd", "rd | zx(half)", sets)}'
        else:
            yield f'"li {text}, {{whole}}" is {self._set(holder, "whole", sets)}'
        yield f'"ld {text}, {{address}}" is {self._set(holder, "($m[address] : word bits)", sets)}'
        yield f'"st {text}, {{address}}" is $m[address] := {holder}' + "; $flags := undefined" * sets
        for width in (each for each in (8, 16, 32) if each < self.word):
            for extend in self.random.choice([["sx"], ["zx"], ["sx", "zx"]]):
                loaded = f"{extend}{self.word}(bits{width}[address])"
                yield f'"ld{extend}{width} {text}, {{address}}" is {self._set(holder, loaded, sets)}'
            yield f'"st{width} {text}, {{address}}" is bits{width}[address] := {holder}[0..{width - 1}]'
        if self.classes == "nested":
            yield '"movh {hd}, {ha}" is hd := ha'
        if self.classes in ("two", "three"):
            yield '"movp {pd}, {ra}" is pd := ra'
            yield f'"movr {{rd}}, {{pd}}" is {self._set("rd", "pd", sets)}'
            if self.chance(0.5):
                yield '"ldp {pd}, {address}" is pd := $m[address]'
                yield '"stp {pd}, {address}" is $m[address] := pd'
            if self.chance(0.5):
                yield '"addp {pd}, {ra}" is pd := pd + ra'
        if self.classes == "three":
            yield '"movq {qd}, {ra}" is qd := ra'
            yield '"movr {rd}, {qd}" is rd := qd'
        yield self.random.choice(
            ['"lea {pd}, {address}" is pd := address', '"adjust {pd}, {imm}" is pd := pd + sx(imm)']
        )

    def _operation(self, name, meaning, second):
        """`meaning` is over the two operands, and `second` is the text and value of the last."""
        if self.classes == "accumulator":
            text, result, first = "a", "$r[0]", "$r[0]"
        else:
            text, result, first = ("{rd}", "rd", "rd") if self.is_two_address else ("{rd}, {ra}", "rd", "ra")
        spoils = "; $flags := undefined" * self.spoils_flags
        operands = ", ".join(filter(None, [text, second[0]]))
        return f'"{name} {operands}" is {result} := {meaning.format(first, second[1])}{spoils}'

    def _seconds(self):
        register, memory = ("{rb}", "rb"), ("{address}", "($m[address] : word bits)")
        if not self.reads_memory:
            return [register]
        return [memory] if self.classes == "accumulator" else [register, memory]

    def _arithmetic(self):
        random = self.random
        self.spoils_flags = self.testing == "flags" and (self.moves_set_flags or self.chance(0.5))
        odds = {
            "add": 1,
            "sub": 0.9,
            "and": 1,
            "or": 0.8,
            "xor": 0.8,
            "mul": 0.6,
            "mulhu": 0.2,
            "divu": 0.4,
            "quot": 0.4,
        }
        shifting = random.choice(["register", "register", "constant", "one"])
        shifts = ["shl", "shrl", "shra"] if self.chance(0.7) else random.sample(["shl", "shrl", "shra"], 2)
        for op in [each for each in odds if self.chance(odds[each])] + shifts * (shifting == "register"):
            yield from (self._operation(op, f"{op}({{}}, {{}})", each) for each in self._seconds())
        for op in ("add", "and", "xor"):
            if self.chance(0.6):
                yield self._operation(f"{op}i", f"{op}({{}}, {{}})", ("{imm}", "sx(imm)"))
        for op in shifts if shifting != "register" or self.chance(0.5) else ():
            yield self._operation(f"{op}i", f"{op}({{}}, {{}})", ("", 1) if shifting == "one" else ("{count}", "count"))
        for op in ("neg", "com"):
            if self.chance(0.5):
                yield self._operation(op, f"{op}({{}})", ("", ""))

    def _control(self):
        text, first = ("a", "$r[0]") if self.classes == "accumulator" else ("{ra}", "ra")
        second, value = self._seconds()[0]
        if self.testing == "flags":
            yield f'"cmp {text}, {second}" is $flags := compare({first}, {value})'
            yield 'branch "b{condition} {target}" is if condition goto target'
            if self.chance(0.4):
                yield 'set "s{condition} {rd}" is rd := zx(bit(condition))'
            if self.chance(0.3):
                yield 'select "mov{condition} {rd}, {ra}" is if condition then rd := ra'
        elif self.testing == "branch":
            for op in _COMPARISONS if self.chance(0.6) else ("eq", "lt"):
                yield f'"b{op} {text}, {second}, {{target}}" is if {op}({first}, {value}) goto target'
        else:
            for op in ("lt", "ltu"):
                yield self._operation(f"s{op}", f"zx(bit({op}({{}}, {{}})))", (second, value))
            for op in ("eq", "ne"):
                yield f'"b{op}z {text}, {{target}}" is if {op}({first}, 0) goto target'
        size = self.word // 8
        pushing = f"$m[{self.stack} - {size}] := next; {self.stack} := {self.stack} - {size}"
        for text, target in (("{target}", "target"), ("({base})", "base")):
            yield f'"jmp {text}" is goto {target}'
            yield f'"call {text}" is goto {target}; {f"{self.link} := next" if self.has_link else pushing}'
        if not self.has_link:
            yield f'"ret" is goto $m[{self.stack}]; {self.stack} := {self.stack} + {size}'

    def _floats(self):
        if not self.has_floats:
            return
        yield '"fmov {fd}, {fa}" is fd := fa'
        yield '"fld {fd}, {address}" is fd := $m[address]'
        yield '"fst {fa}, {address}" is $m[address] := fa'
        yield '"fmovr {fd}, {ra}" is fd := ra[0..31]'
        yield '"rmovf {rd}, {fa}" is rd := zx(fa)'
        for op in ("fadd", "fsub", "fmul", *["fdiv"] * self.chance(0.5)):
            yield f'"{op} {{fd}}, {{fa}}, {{fb}}" is fd := {op}(fa, fb, rounding_mode)'
        for op in ("feq", "flt", "fle"):
            yield f'"{op} {{rd}}, {{fa}}, {{fb}}" is rd := zx(bit({op}(fa, fb)))'

    def _conventions(self):
        random = self.random
        registers = self.computing + self.others
        yield f"stack_pointer {self.stack}"
        yield f"integer_registers {', '.join(registers)}"
        if self.has_link:
            yield f"return_address {self.link}"
        if self.has_floats:
            yield "float_registers $f"
        yield "calling C:"
        if arguments := self.computing[: random.randrange(min(5, self.count))]:
            yield f"  arguments {', '.join(arguments)}"
        yield f"  results {', '.join(self.computing[: random.choice([1, 2])])}"
        spare = [
            each for each in registers[max(len(arguments), 2) :] if each not in self.others[:1] + self.computing[-1:]
        ]
        yield f"  preserved [{', '.join(each for each in spare if self.chance(0.5))}]"
