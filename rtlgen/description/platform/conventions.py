"""Elaborates the `conventions` block: fills in the defaults, and refuses what cannot work."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rtlgen.description.blocks import Reader
from rtlgen.description.effects import bit_field, sliced
from rtlgen.description.expressions import parameter_types
from rtlgen.description.faults import Fault
from rtlgen.description.machine import Constructor
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.platform.calling import CALLING_KEYS, as_alignment, as_banks, calling_convention
from rtlgen.description.platform.delays import DELAY_KEYS, delay_slots
from rtlgen.description.platform.settings import Key, Setting, Settings, one
from rtlgen.description.platform.threads import THREAD_KEYS, thread_storage
from rtlgen.description.platform.unwinding import UNWINDING_KEYS, unwinding
from rtlgen.description.values import (
    Scope,
    Value,
    as_integer,
    as_register,
    as_registers,
    as_string,
    as_truth,
    flatten,
    mismatch,
)
from tiler.rtl import floats
from tiler.rtl.exits import NATIVE, C
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import FLOAT, INTEGER, ROUNDING_MODE, Term, described, formal, mask, number, variable
from tiler.target.conventions import (
    CallingConvention,
    Conventions,
    CTarget,
    RegisterStack,
    Rounding,
    Routine,
    ThreadStorage,
    Toolchain,
    units,
)


def _as_field(value: Value) -> Term:
    if not isinstance(value, Term) or sliced(value)[0].op != "register":
        raise mismatch("a register or a slice of one", value)
    return value


def _as_mode(value: Value) -> Term:
    if not isinstance(value, Term) or value.width != 2:
        raise mismatch("a rounding mode of 2 bits", value)
    return value


_KEYS = {
    "stack_pointer": Key(one(as_register)),
    "stack_alignment": Key(one(as_alignment)),
    "return_address": Key(one(as_register)),
    "return_offset": Key(one(lambda value: as_integer(value, 0, 64))),
    "integer_registers": Key(as_registers),
    "float_registers": Key(as_registers),
    "scratch": Key(as_registers),
    "linkage_area": Key(one(lambda value: as_integer(value, 0, 4096))),
    "misaligned": Key(as_banks),
    "back_chain": Key(one(as_truth)),
    "position_independent": Key(one(as_truth)),
    "symbol_distances": Key(one(as_truth)),
    "call_stubs": Key(one(as_truth)),
    "address_tables": Key(one(as_truth)),
    **THREAD_KEYS,
    "sign_extended": Key(one(lambda value: as_integer(value, 1, 64))),
    "rounding": Key(
        one(_as_field), {"codes": lambda values: tuple(map(as_integer, flatten(values)))}, ["codes"], repeats=True
    ),
    "register_stack": Key(as_registers, {"pointer": one(as_register), "mode": one(_as_mode)}, ["pointer"]),
    "preamble": Key(lambda values: tuple(map(as_string, flatten(values))), repeats=True),
    "fence": Key(one(as_string)),
    "code_alignment": Key(one(as_alignment)),
    "longest_instruction": Key(one(lambda value: as_integer(value, 1, 4096))),
    **UNWINDING_KEYS,
    **DELAY_KEYS,
}


class ConventionsBuilder:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._evaluator = reader, reader.evaluator
        self.settings = Settings(reader, "conventions", _KEYS)
        self._calling = {name: Settings(reader, f"calling {name}", CALLING_KEYS) for name in (C, NATIVE)}
        self._library: list[Routine] = []

    def read(self, declaration: Declaration, scope: Scope) -> None:
        self.settings.read(declaration, scope, self._add)

    def _add(self, line: Declaration, scope: Scope) -> None:
        node = line.node
        if node.kind == "routine":
            self._library.append(self._routine(node, scope))
        elif node.parts[0].text == "calling":
            _, items, options = node.parts
            names = [each.text for each in items.parts if each.kind == "name"] if items else []
            if len(names) != 1 or len(items.parts) != 1 or options.parts or names[0] not in self._calling:
                raise Fault("expected `calling C:` or `calling native:`")
            self._calling[names[0]].read(line, scope)
        elif node.parts[0].text in THREAD_KEYS:
            self.settings.add(line, Scope(scope, {"symbol": ThreadStorage.SYMBOL}))
        else:
            self.settings.add(line, scope)

    def _routine(self, node: Node, scope: Scope) -> Routine:
        text, parameters, body = node.parts
        symbol = self._evaluator.expect(text, scope, as_string)
        if not re.fullmatch(r"[A-Za-z_.][\w.$]*", symbol, re.ASCII):
            raise Fault("this is not the name of a C function", text.position)
        types = parameter_types(parameters)
        if not types or None in types.values():
            raise Fault("a routine needs parameters with types, as in `(x, y : 32 bits)`", parameters.position)
        formals = [variable(name, self._evaluator.width(kind, scope)) for name, kind in types.items()]
        meaning = self._evaluator.term(body, Scope(scope, dict(zip(types, formals))))
        passed = [
            each for each in meaning.args if not (each is ROUNDING_MODE or (each.op == "number" and each.width == 2))
        ]
        if meaning.op not in OPERATORS or passed != formals:
            raise Fault("a routine is one operator applied to its parameters, in order", body.position)
        return Routine(symbol, meaning)

    def build(self, toolchain: Toolchain, c: CTarget, instructions: Sequence[Constructor]) -> Conventions:
        settings, word = self.settings, self._evaluator.word
        settings.require("stack_pointer")
        if self._calling[C].position is None:
            raise Fault("`conventions` needs a `calling C:` block", settings.position)
        stack_pointer, link = settings.get("stack_pointer"), settings.get("return_address")
        space = self._evaluator.registers.spaces[stack_pointer.register.space]
        others = tuple(each for each in space.registers if each not in (stack_pointer, link))
        allocatable = {INTEGER: settings.get("integer_registers", others), FLOAT: settings.get("float_registers", ())}
        roundings = settings.each("rounding", _rounding)
        conventions = Conventions(
            stack_pointer=stack_pointer,
            stack_alignment=settings.get("stack_alignment", word // 8),
            return_address=link,
            return_offset=settings.get("return_offset", 0),
            allocatable=allocatable,
            scratch=settings.get("scratch", ()),
            calling={},
            linkage_area=settings.get("linkage_area", 0),
            misaligned=settings.get("misaligned", ()),
            back_chain=settings.get("back_chain", False),
            position_independent=settings.get("position_independent", False),
            symbol_distances=settings.get("symbol_distances", False) or settings.get("address_tables", False),
            address_tables=settings.get("address_tables", False),
            call_stubs=settings.get("call_stubs", False),
            thread_storage=thread_storage(settings, allocatable[INTEGER], word),
            sign_extended=settings.get("sign_extended", None),
            rounding=next(iter(roundings), None),
            other_roundings=tuple(roundings[1:]),
            register_stack=next(iter(settings.each("register_stack", _register_stack)), None),
            library=tuple(self._library),
            preamble=tuple(line for each in settings.all("preamble") for line in each.value),
            code_alignment=settings.get("code_alignment", 1),
            longest_instruction=settings.get("longest_instruction", 4),
            toolchain=toolchain,
            c=c,
            fence=settings.get("fence"),
            delay_slots=delay_slots(settings, instructions),
        )
        self._check(conventions)
        foreign = calling_convention(self._calling[C], CallingConvention((), (), (), word // 8), conventions)
        native = calling_convention(self._calling[NATIVE], foreign, conventions)
        scratch = settings.get("scratch", self._default_scratch(conventions))
        conventions = replace(conventions, scratch=scratch, calling={C: foreign, NATIVE: native})
        return replace(conventions, unwinding=unwinding(settings, conventions))

    def _default_scratch(self, conventions: Conventions) -> tuple[Term, ...]:
        stack, link = conventions.register_stack, conventions.return_address
        banked = (each for bank in conventions.allocatable.values() for each in bank)
        taken = conventions.always_live | units(*banked, *(stack.registers if stack else ()), *([link] if link else []))
        registers = self._evaluator.registers
        firsts = {registers.spaces[name].registers[0]: each.is_lone for name, each in registers.declared.items()}
        # Registers of less than a byte can only hold conditions.
        return tuple(
            each for each, is_lone in firsts.items() if (is_lone or each.width < 8) and not units(each) & taken
        )

    def _check(self, conventions: Conventions) -> None:
        word, link = self._evaluator.word, conventions.return_address
        integers, reals = conventions.allocatable[INTEGER], conventions.allocatable[FLOAT]
        banked = units(*integers, *reals)
        controls, stack = [each.register for each in conventions.roundings], conventions.register_stack
        rules = [
            ("rounding", len(set(controls)) == len(controls), "each `rounding` must be in a register of its own"),
            ("stack_pointer", conventions.stack_pointer.width == word, f"the stack pointer must have {word} bits"),
            ("return_address", not link or link.width == word, f"the return address must have {word} bits"),
            ("return_address", link is not conventions.stack_pointer, "this is the stack pointer already"),
            ("integer_registers", len(integers) >= 2, "the allocator needs at least two integer registers"),
            ("integer_registers", all(each.width == word for each in integers), f"these must all have {word} bits"),
            (
                "float_registers",
                set(conventions.float_widths) <= set(floats.FRACTION_BITS),
                "floats have 32 or 64 bits",
            ),
            ("float_registers", not units(*integers) & units(*reals), "these overlap the integer registers"),
            (
                "integer_registers",
                not banked & conventions.always_live,
                "the stack and thread pointers, and registers that hold a mode or a stack's top, cannot be allocated",
            ),
            (
                "scratch",
                not units(*conventions.scratch) & (banked | conventions.always_live),
                "a scratch register cannot be allocatable, the stack pointer or the rounding register",
            ),
            (
                "register_stack",
                not (stack and stack.mode) or conventions.stack_rounding,
                "the `mode` must come from one register that `rounding` names",
            ),
            ("stack_alignment", conventions.stack_alignment * 8 >= word, "the stack is aligned to at least a word"),
            ("linkage_area", conventions.linkage_area * 8 % word == 0, "the linkage area is a whole number of words"),
            ("back_chain", conventions.linkage_area or not conventions.back_chain, "this needs a `linkage_area`"),
        ]
        for name, holds, message in rules:
            if not holds:
                self._reader.report.add(self.settings.where(name), message, message)


def _rounding(setting: Setting) -> Rounding:
    register, lowest = sliced(setting.value)
    width, codes = setting.value.width, setting.options["codes"]
    if not len(codes) == len(set(codes)) == 4 or max(codes) > mask(width):
        raise Fault("`codes` are four different values of the field: nearest, down, up, zero")
    field = bit_field(formal(0, register.width), lowest, width)
    body = number(floats.ZERO, 2)
    for mode in (floats.UP, floats.DOWN, floats.NEAREST):
        body = apply("select", apply("eq", field, number(codes[mode], width)), number(mode, 2), body)
    return Rounding(register, lowest, codes, described("rounding_mode", body, [register]))


def _register_stack(setting: Setting) -> RegisterStack:
    cells = tuple(each for each in setting.value if each.width == floats.EXTENDED)
    tops, mode = tuple(each for each in setting.value if each not in cells), setting.options.get("mode")
    if sorted(each.width for each in tops) not in ([32], [64], [32, 64]) and (tops or not cells):
        raise Fault("a register stack has one top of 32 bits, one of 64, or both")
    if (cells or mode) and not (len(set(cells)) == len(cells) == 2 and mode):
        raise Fault(f"a register stack that computes needs two registers of {floats.EXTENDED} bits, and a `mode`")
    return RegisterStack(tops, setting.options["pointer"], cells, mode)
