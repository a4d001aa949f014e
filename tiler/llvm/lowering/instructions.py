"""Lowering the instructions that neither begin nor end a block."""

from collections.abc import Callable, Sequence
from functools import partial

from tiler.analysis.costs import tile_cost
from tiler.llvm import syntax
from tiler.llvm.lowering import floats, integers, memory
from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.intrinsics import Operands, lower_intrinsic
from tiler.llvm.syntax import Access, Address, Compare, Instruction, Member, Module, Passing
from tiler.llvm.types import POINTER, VOID, Refusal, Unsupported, integer
from tiler.rtl.building import build
from tiler.rtl.exits import C, Call, Value
from tiler.rtl.terms import Term, number
from tiler.target.backend import Backend

_SMALL_VARIABLE = 1024


def lower_instruction(emitter: Emitter, module: Module, instruction: Instruction, operands: Operands) -> Sequence[Term]:
    """Write whatever code it needs, and give its scalars. They read no memory, so they may be used later."""
    if isinstance(instruction, Access):
        return _access(emitter, instruction, operands)
    if isinstance(instruction, syntax.Call):
        return _call(emitter, module, instruction, operands)
    rule = _scalar_rule(emitter, instruction)
    if rule is None:
        return _on_whole_values(emitter, instruction, operands)
    if instruction.type.is_scalar:
        return (rule(*[each[0] for each in operands]),)
    lanes = instruction.type.count
    broadcast = (each if len(each) == lanes else [emitter.saved(each[0])] * lanes for each in operands)
    return [rule(*lane) for lane in zip(*broadcast)]


def _scalar_rule(emitter: Emitter, instruction: Instruction) -> Callable[..., Term] | None:
    """What an instruction does to each lane, if it treats them apart."""
    opcode, new = _cheapest_opcode(instruction, emitter.backend), instruction.type.lane
    if opcode in integers.ARITHMETIC:
        return partial(integers.arithmetic, opcode)
    if opcode in integers.RESIZES:
        return partial(integers.resize, width=emitter.layout.width(new), is_signed=opcode == "sext")
    if isinstance(instruction, Address) and opcode == "getelementptr":
        return lambda base, *indices: integers.element_address(emitter.layout, instruction.element, base, indices)
    old = instruction.operands[0][0].lane if instruction.operands else VOID
    if isinstance(instruction, Compare):
        if opcode == "icmp":
            return partial(integers.holds, integers.COMPARISONS[instruction.predicate])
        return partial(floats.compare, emitter, instruction.predicate, old)
    match opcode:
        case "fadd" | "fsub" | "fmul" | "fdiv" | "frem":
            return partial(floats.arithmetic, emitter, opcode, new)
        case "fneg":
            return partial(floats.negate, emitter, new)
        case "fptrunc" | "fpext":
            return partial(floats.convert, emitter, old, new)
        case "sitofp" | "uitofp":
            return partial(floats.from_integer, emitter, new, is_signed=opcode == "sitofp")
        case "fptosi" | "fptoui":
            return partial(floats.to_integer, emitter, old, wanted=new.bits, is_signed=opcode == "fptosi")
        case "select" if new.is_scalar:
            return partial(emitter.select, new)
    return None


def _cheapest_opcode(instruction: Instruction, backend: Backend) -> str:
    """A flag may promise that another would do as well."""
    match instruction.opcode, instruction.flag:
        case "or", "disjoint" if isinstance(instruction.operands[1][1], int):
            return "add"  # Which is what the program wrote, and what an address can absorb.
        case "uitofp", "nneg":
            return "sitofp"
        case "zext", "nneg":
            width = instruction.operands[0][0].lane.bits
            return "sext" if tile_cost(f"sx.{width}", backend) < tile_cost(f"zx.{width}", backend) else "zext"
    return instruction.opcode


def _on_whole_values(emitter: Emitter, instruction: Instruction, operands: Operands) -> Sequence[Term]:
    layout, of = emitter.layout, instruction.type
    if isinstance(instruction, Member):
        whole, part = list(operands[0]), layout.position(instruction.operands[0][0], instruction.indices)
        if instruction.opcode == "extractvalue":
            return whole[part]
        whole[part] = operands[1]
        return whole
    if isinstance(instruction, Address):
        return [_allocate(emitter, instruction, operands[0][0] if operands else number(1, layout.word))]
    match instruction.opcode:
        case "freeze":
            return [emitter.saved(each, scalar) for each, (scalar, _) in zip(operands[0], layout.scalars(of))]
        case "bitcast":
            old = instruction.operands[0][0].lane
            parts = [emitter.saved(each, old) for each in operands[0]]
            return integers.regroup(parts, layout.width(of.lane), layout.big_endian)
        case "select":
            bit, scalars = emitter.saved(operands[0][0]), layout.scalars(of)
            return [emitter.select(scalar, bit, x, y) for (scalar, _), x, y in zip(scalars, *operands[1:])]
        case "va_arg":
            if not of.is_scalar:
                raise Unsupported(f"`va_arg` of {of}")
            return [emitter.builtin("va_arg", of, (POINTER, operands[0][0]))]
    return _choose_lanes(emitter, instruction, operands)


def _choose_lanes(emitter: Emitter, instruction: Instruction, operands: Operands) -> Sequence[Term]:
    lanes, indices, of = list(operands[0]), operands[-1], instruction.type.lane
    if instruction.opcode == "shufflevector":
        lanes += operands[1]
        if any(index.op != "number" or index.value >= len(lanes) for index in indices):
            raise Refusal("the mask of `shufflevector` is a constant that chooses among its lanes")
        return [lanes[index.value] for index in indices]
    index = emitter.saved(integers.resize(indices[0], emitter.word))

    def chosen(place: int, value: Term, otherwise: Term) -> Term:
        if index.op == "number":
            return value if index.value == place else otherwise
        return emitter.saved(emitter.select(of, integers.holds("eq", index, place), value, otherwise), of)

    if instruction.opcode == "insertelement":
        inserted = emitter.saved(operands[1][0], of)
        return [chosen(place, inserted, lane) for place, lane in enumerate(lanes)]
    found = lanes[0]
    for place, lane in enumerate(lanes[1:], 1):
        found = chosen(place, lane, found)
    return [found]


def _allocate(emitter: Emitter, alloca: Address, count: Term) -> Term:
    size, natural, _ = emitter.layout.extent(alloca.element)
    alignment, word = alloca.alignment or natural, emitter.word
    if count.op == "number" and size * count.value >> (word - 1):
        raise Unsupported(f"a local variable of {size * count.value:,} bytes")
    if (
        count.op == "number"
        and size * count.value <= max(emitter.room_in_frame, _SMALL_VARIABLE)
        and emitter.is_in_entry
    ):
        emitter.room_in_frame -= size * count.value * (size * count.value > _SMALL_VARIABLE)
        return emitter.variable(alloca.result, max(size * count.value, 1), alignment)
    slack = max(alignment - emitter.backend.conventions.stack_alignment, 0)
    total = build("add", build("mul", integers.resize(count, word), size), slack)
    start = emitter.builtin("alloca", POINTER, (integer(word), total))
    return build("and", build("add", start, slack), -alignment) if slack else start


def _access(emitter: Emitter, access: Access, operands: Operands) -> Sequence[Term]:
    if access.opcode == "fence":
        memory.fence(emitter, access)
        return ()
    if access.ordering:
        return memory.atomic(emitter, access, *(scalar for each in operands for scalar in each[:1]))
    if access.opcode == "load":
        return memory.load(emitter, access.type, operands[0][0], access.alignment, access.is_volatile)
    memory.store(emitter, access.operands[1][0], operands[0][0], operands[1], access.alignment, access.is_volatile)
    return ()


def _call(emitter: Emitter, module: Module, call: syntax.Call, operands: Operands) -> Sequence[Term]:
    if call.opcode == "asm":
        return _barrier(emitter, call, operands)
    name = call.operands[-1][1]
    if isinstance(name, str) and name.startswith("@llvm."):
        return lower_intrinsic(emitter, call, name, operands)
    groups = list(map(emitter.passed, (of for of, _ in call.operands), operands, call.passing))
    if call.fixed_arguments is not None and not emitter.backend.conventions.c.triple:
        # Under a borrowed triple, `va_arg` fetches the address of a structure.
        for index, passing in list(enumerate(call.passing))[call.fixed_arguments :]:
            if passing.by_value and call.operands[index][0] is POINTER:
                copy = memory.own_copy(emitter, passing.by_value, operands[index][0], passing.alignment)
                groups[index] = emitter.passed(POINTER, [copy], syntax.Passing())
    arguments: tuple[Value, ...] = tuple(value for group in groups for value in group)
    fixed = None if call.fixed_arguments is None else sum(map(len, groups[: call.fixed_arguments]))
    callee = emitter.builder.value(operands[-1][0])
    twice = returns_twice(module, call)
    is_tail = call.attributes[-1] in ("tail", "musttail")
    make = partial(Call, arguments, callee, C, fixed_arguments=fixed, returns_twice=twice, may_be_tail=is_tail)
    return emitter.call(call.type, make, Passing(call.result_passing.extension))


def returns_twice(module: Module, call: Instruction) -> bool:
    if not isinstance(call, syntax.Call) or call.opcode != "call":
        return False
    declared = module.globals.get(name) if isinstance(name := call.operands[-1][1], str) else None
    attributes = call.attributes + (declared.attributes if isinstance(declared, syntax.Function) else [])
    return module.has_attribute(attributes, "returns_twice")


def _barrier(emitter: Emitter, call: syntax.Call, operands: Operands) -> Sequence[Term]:
    """An empty `asm` changes nothing, so an output holds the input that is tied to it."""
    emitter.builtin("barrier", VOID)
    outputs = call.type.elements if call.type.kind == "struct" else (call.type,) * (call.type is not VOID)
    inputs = [each for each in call.constraints.split(",") if each[:1] not in "=~" or each.startswith("=*")]
    tied = {constraint: (of, value) for constraint, (of, _), value in zip(inputs, call.operands, operands)}
    if any(tied.get(str(index), (None,))[0] is not of for index, of in enumerate(outputs)):
        raise Unsupported("inline assembly with an output that is not also an input")
    return [scalar for index in range(len(outputs)) for scalar in tied[str(index)][1]]
