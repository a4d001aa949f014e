"""Calls of intrinsic functions."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial

from tiler.llvm import types
from tiler.llvm.lowering import bits, floats, integers, memory
from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.syntax import Call
from tiler.llvm.types import BIT, BYTE, INT32, POINTER, VOID, Refusal, Type, Unsupported
from tiler.rtl.building import build
from tiler.rtl.exits import Operation
from tiler.rtl.operators import apply
from tiler.rtl.terms import ROUNDING_MODE, Op, Term, mask, number

Operands = Sequence[Sequence[Term]]

_OVERLOADS = re.compile(r"(\.(p\d+(i\d+)?|(v\d+)?([if]\d+|p\d+|ppcf128|bf16)))*$", re.ASCII)
_NO_CODE = (
    "lifetime.", "dbg.", "invariant.", "assume", "donothing", "sideeffect", "prefetch", "var.annotation", "va_end",
    "experimental.noalias.scope.decl", "fake.use", "pseudoprobe",
)  # fmt: skip
_IDENTITIES = frozenset({
    "expect", "expect.with.probability", "annotation", "ptr.annotation", "threadlocal.address", "ssa.copy",
    "launder.invariant.group", "strip.invariant.group", "arithmetic.fence", "canonicalize",
})  # fmt: skip
_MATHEMATICAL = {
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sqrt"), "n"),
    **dict.fromkeys(("exp", "exp2", "exp10", "log", "log2", "log10"), "n"),
    **dict.fromkeys(("floor", "ceil", "trunc", "rint", "nearbyint", "round", "roundeven"), "n"),
    "pow": "nn", "atan2": "nn", "fma": "nnn", "ldexp": "ni",
}  # fmt: skip
"""Functions of the C library by the same names. In a signature, `n` is the result's type and `i` any integer's."""
_OPERATORS: dict[str, Op] = {"sqrt": "fsqrt", "fma": "fma"}
"""Those of them that a tile may do."""
_ROUNDINGS = ("lround", "llround", "lrint", "llrint")
_BUILTINS: dict[str, tuple[Operation, Type, int]] = {
    "va_start": ("va_start", VOID, 1),
    "va_copy": ("va_copy", VOID, 2),
    "stacksave": ("stack_save", POINTER, 0),
    "stackrestore": ("stack_restore", VOID, 1),
}
"""With the result, and how many pointers each takes."""
_C_ROUNDING_NUMBERS = 0b00_10_11_01
"""What FLT_ROUNDS gives for each of the RTL's modes."""


@cache
def stem_of(callee: str) -> str:
    """The name of an intrinsic, less the types that it is overloaded on."""
    return _OVERLOADS.sub("", callee.removeprefix("@llvm."))


def writes_no_code(callee: str) -> bool:
    return stem_of(callee).startswith(_NO_CODE)


def lower_intrinsic(emitter: Emitter, call: Call, callee: str, operands: Operands) -> Sequence[Term]:
    name = stem_of(callee)
    found = _Intrinsic(emitter, call, callee).lower(name, operands)
    if found is None:
        raise Unsupported(f"the intrinsic {callee[1:]}")
    return found


class _Intrinsic:
    def __init__(self, emitter: Emitter, call: Call, callee: str) -> None:
        self.emitter, self.call, self.callee = emitter, call, callee
        self.result, self.types = call.type, [of for of, _ in call.operands[:-1]]

    def lower(self, name: str, operands: Operands) -> Sequence[Term] | None:
        """None for one that is not known."""
        if name in _IDENTITIES:
            self._require(self.types[:1] == [self.result])
            return operands[0]
        if name.startswith("vector.reduce."):
            return self._reduction(name.rpartition(".")[2], operands)
        if name.startswith(("memcpy", "memmove", "memset")) and name.partition(".")[2] in ("", "inline"):
            return self._block(name, operands)
        if rule := self._lanewise(name):
            lanes = self.result.count or 1
            scalars = [self.emitter.layout.scalars(of) for of in self.types]
            saved = [[self.emitter.saved(x, of) for x, (of, _) in zip(*each)] for each in zip(operands, scalars)]
            return [rule(*lane) for lane in zip(*(each * (lanes // len(each)) for each in saved))]
        self._require(all(each.is_scalar for each in self.types), known=False)
        return self._on_scalars(name, [self.emitter.saved(x, of) for (x,), of in zip(operands, self.types)])

    def _require(self, holds: bool, known: bool = True) -> None:
        if not holds:
            raise (
                Refusal(f"{self.callee[1:]} has other types")
                if known
                else Unsupported(f"the intrinsic {self.callee[1:]}")
            )

    def _check(self, kind: str, signature: str) -> Type:
        """Returns the type of a lane."""
        fits = [
            of is self.result if letter == "n" else of is BIT if letter == "1" else of.lane.kind == "integer"
            for letter, of in zip(signature, self.types)
            if of.count in (0, self.result.count)
        ]
        self._require(self.result.lane.kind == kind and len(fits) == len(signature) == len(self.types) and all(fits))
        return self.result.lane

    def _lanewise(self, name: str) -> Callable[..., Term] | None:
        emitter = self.emitter
        if name in bits.INTRINSICS:
            self._check("integer", bits.INTRINSICS[name][0])
            return partial(bits.INTRINSICS[name][1], emitter)
        if name in ("scmp", "ucmp"):
            width = self._check("integer", "ii").bits
            self._require(self.types[0] is self.types[1])
            return lambda x, y: bits.three_way(name, x, y, width)
        if name in _MATHEMATICAL:
            return partial(self._mathematical, name, self._check("float", _MATHEMATICAL[name]))
        match name:
            case "fabs":
                return partial(floats.magnitude, emitter, self._check("float", "n"))
            case "copysign":
                return partial(floats.copy_sign, emitter, self._check("float", "nn"))
            case "minnum" | "maxnum" | "minimumnum" | "maximumnum":
                return partial(floats.extremum, emitter, "olt" if "min" in name else "ogt", self._check("float", "nn"))
            case "fmuladd":
                of, operate = self._check("float", "nnn"), partial(floats.arithmetic, emitter)
                return lambda x, y, z: operate("fadd", of, operate("fmul", of, x, y), z)
            case "powi":
                of = self._check("float", "ni")
                return lambda x, n: floats.power(emitter, of, x, n)
        return None

    def _mathematical(self, name: str, of: Type, *operands: Term) -> Term:
        floats.check_format(of)
        op = _OPERATORS.get(name)
        if op and (f"stack.{op}" if of is types.EXTENDED else f"{op}.{of.bits}") in self.emitter.backend.tiles:
            return apply(op, *operands, ROUNDING_MODE)
        typed = zip((each.lane for each in self.types), operands)
        return self.emitter.routine(floats.library_name(self.emitter, name, of), of, *typed)

    def _reduction(self, name: str, operands: Operands) -> Sequence[Term] | None:
        of, emitter = self.result, self.emitter
        self._require(of.is_scalar and bool(self.types) and all(each.lane is of for each in self.types))
        step: Callable[[Term, Term], Term]
        if of.kind == "integer" and name in ("add", "mul", "and", "or", "xor"):
            step = partial(integers.arithmetic, name)
        elif of.kind == "integer" and name in ("smin", "smax", "umin", "umax"):
            step = partial(bits.INTRINSICS[name][1], emitter)
        elif of.kind == "float" and name in ("fadd", "fmul"):
            step = partial(floats.arithmetic, emitter, name, of)
        elif of.kind == "float" and name in ("fmin", "fmax"):
            step = partial(floats.extremum, emitter, "olt" if name == "fmin" else "ogt", of)
        else:
            return None
        total, *rest = (emitter.saved(lane, of) for each in operands for lane in each)
        for lane in rest:
            total = emitter.saved(step(total, lane), of)
        return [total]

    def _block(self, name: str, operands: Operands) -> Sequence[Term]:
        is_fill = name.startswith("memset")
        self._require(len(self.types) == 4 and self.types[2].kind == "integer" and self.result is VOID)
        self._require([*self.types[:2], self.types[3]] == [POINTER, BYTE if is_fill else POINTER, BIT])
        (target,), (source,), (size,), (is_volatile,) = operands
        alignment = min(each.alignment or 1 for each in self.call.passing[: 1 if is_fill else 2])
        write = memory.fill if is_fill else memory.copy
        write(self.emitter, name, target, source, size, alignment, is_volatile is not integers.ZERO)
        return ()

    def _on_scalars(self, name: str, operands: list[Term]) -> Sequence[Term] | None:
        emitter, result, first = self.emitter, self.result, self.types[0] if self.types else VOID
        if name.endswith(".with.overflow") and name[:4] in bits.OVERFLOWING:
            self._require(
                first.kind == "integer" and self.types == [first] * 2 and result is types.struct((first, BIT))
            )
            return bits.overflowing(name[:4], emitter, *operands)
        if name in _BUILTINS:
            operation, wanted, count = _BUILTINS[name]
            self._require(result is wanted and self.types == [POINTER] * count)
            self._require(name != "va_start" or emitter.procedure.is_variadic)
            return [emitter.builtin(operation, result, *zip(self.types, operands))][: result is not VOID]
        if name in _ROUNDINGS or name in ("frexp", "modf", "sincos"):
            self._require(first.kind == "float" and len(operands) == 1)
            floats.check_format(first)
            return self._with_other_results(name, first, operands[0])
        match name, operands:
            case (("trap" | "debugtrap" | "ubsantrap"), _) if result is VOID:
                emitter.routine("abort", VOID)
                return ()
            case "clear_cache", [start, end] if result is VOID:
                emitter.routine("__clear_cache", VOID, (POINTER, start), (POINTER, end))
                return ()
            case "is.constant", [_] if result is BIT:
                return [integers.ZERO]
            case "objectsize", [_, wants_least, *_] if result.kind == "integer":
                return [number(0 if wants_least is integers.ONE else mask(result.bits), result.bits)]
            case "is.fpclass", [x, classes] if first.kind == "float" and classes.op == "number" and result is BIT:
                return [floats.is_in_classes(emitter, first, x, classes.value)]
            case "ptrmask", [address, kept] if first is result is POINTER:
                return [build("and", address, integers.resize(kept, emitter.word, is_signed=True))]
            case "load.relative", [table, offset] if first is result is POINTER:
                entry = build("add", table, integers.resize(offset, emitter.word, is_signed=True))
                return [build("add", table, integers.resize(memory.load(emitter, INT32, entry)[0], emitter.word, True))]
            case (("get.rounding" | "flt.rounds"), []) if result is INT32:
                place = build("shl", integers.resize(ROUNDING_MODE, 32), 1)
                return [emitter.saved(build("and", build("shrl", number(_C_ROUNDING_NUMBERS, 32), place), 3))]
            case (("frameaddress" | "returnaddress"), [depth]) if result is POINTER:
                if depth is not number(0, depth.width):
                    raise Unsupported(f"{self.callee[1:]} for a frame other than the function's own")
                return [emitter.builtin("frame_address" if name == "frameaddress" else "return_address", POINTER)]
        return None

    def _with_other_results(self, name: str, of: Type, x: Term) -> Sequence[Term]:
        emitter, result = self.emitter, self.result

        def routine(stem: str, returns: Type, *more: Term) -> Term:
            pointers = ((POINTER, each) for each in more)
            return emitter.routine(floats.library_name(emitter, stem, of), returns, (of, x), *pointers)

        if name in _ROUNDINGS:
            self._require(result.kind == "integer")
            return [routine(name, result)]
        self._require(result.kind == "struct" and len(result.elements) == 2 and result.elements[0] is of)
        second = result.elements[1]
        self._require(second.kind == "integer" if name == "frexp" else second is of)
        if name == "sincos":
            return [routine("sin", of), routine("cos", of)]
        slot = emitter.slot(second)
        return [routine(name, of, slot), *memory.load(emitter, second, slot)]
