"""Parsing instructions and constant expressions, and checking the types of their operands."""

from collections.abc import Callable
from functools import partial

from tiler.llvm import types
from tiler.llvm.metadata import string_text
from tiler.llvm.parsing.operands import OperandParser, canonical
from tiler.llvm.syntax import Access, Address, Call, Compare, Instruction, Labelled, Member, Operand, Passing
from tiler.llvm.types import BIT, POINTER, VOID, Kind, Refusal, Type, Unsupported, shaped_like

INTEGER_OPCODES = ("add", "sub", "mul", "udiv", "sdiv", "urem", "srem", "shl", "lshr", "ashr", "and", "or", "xor")
FLOAT_OPCODES = ("fadd", "fsub", "fmul", "fdiv", "frem")
TERMINATORS = frozenset({"ret", "br", "switch", "indirectbr", "unreachable"})

_CASTS: dict[str, tuple[Kind, Kind, int]] = {
    "trunc": ("integer", "integer", -1), "zext": ("integer", "integer", 1), "sext": ("integer", "integer", 1),
    "fptrunc": ("float", "float", -1), "fpext": ("float", "float", 1),
    "fptoui": ("float", "integer", 0), "fptosi": ("float", "integer", 0),
    "uitofp": ("integer", "float", 0), "sitofp": ("integer", "float", 0),
    "ptrtoint": ("pointer", "integer", 0), "ptrtoaddr": ("pointer", "integer", 0),
    "inttoptr": ("integer", "pointer", 0),
}  # fmt: skip
"""What each converts from and to, and whether it must narrow or widen."""
_PREDICATES = {
    "icmp": {"eq", "ne", "ugt", "uge", "ult", "ule", "sgt", "sge", "slt", "sle"},
    "fcmp": {"false", "true", "ord", "uno"} | {a + b for a in "ou" for b in ("eq", "ne", "gt", "ge", "lt", "le")},
}
_FLAGS = frozenset({
    "nsw", "nuw", "nusw", "exact", "disjoint", "nneg", "samesign", "inbounds",
    "fast", "nnan", "ninf", "nsz", "arcp", "contract", "afn", "reassoc",
})  # fmt: skip
_ORDERINGS = ("unordered", "monotonic", "acquire", "release", "acq_rel", "seq_cst")
_EXCEPTIONS = ("invoke", "landingpad", "resume", "catchswitch", "catchret", "cleanupret", "catchpad", "cleanuppad")
_REFUSED = {word: f"`{word}`, which is for exceptions," for word in _EXCEPTIONS} | {
    "callbr": "inline assembly (`asm goto`)",
    "addrspacecast": "an address space",
}
_TAIL_MARKERS = ("tail", "musttail", "notail")


def _require(of: Type, *kinds: Kind) -> None:
    if of.lane.kind not in kinds:
        raise Refusal(f"expected {' or '.join(kinds)} operands here, not {of}")


class InstructionParser(OperandParser):
    def __init__(self, text: str, file: str) -> None:
        super().__init__(text, file)
        both: dict[str, Callable[[str], Instruction]] = {
            **dict.fromkeys(INTEGER_OPCODES + FLOAT_OPCODES, self._binary),
            **dict.fromkeys((*_CASTS, "bitcast"), self._cast),
            **dict.fromkeys(_PREDICATES, self._compare),
            **dict.fromkeys(("extractelement", "insertelement", "shufflevector"), self._lanes),
            "getelementptr": self._element_address,
            "select": self._select,
        }
        self.expressions = {opcode: partial(self._expression, parse) for opcode, parse in both.items()}
        self.opcodes: dict[str, Callable[[str], Instruction]] = {
            **both,
            **dict.fromkeys(("fneg", "freeze"), self._unary),
            **dict.fromkeys(("extractvalue", "insertvalue"), self._member),
            **dict.fromkeys(("load", "store", "atomicrmw", "cmpxchg", "fence"), self._access),
            **dict.fromkeys(("call", *_TAIL_MARKERS), self._call),
            **dict.fromkeys(_REFUSED, self._refuse),
            "alloca": self._alloca,
            "phi": self._phi,
            "va_arg": self._variadic_argument,
            "ret": self._return,
            "br": self._branch,
            "switch": self._switch,
            "indirectbr": self._indirect_branch,
            "unreachable": lambda opcode: Labelled(opcode, VOID, [], []),
        }

    def instruction(self) -> Instruction:
        words, start, result = self.words, self.at, ""
        if words[start + 1] == "=" and words[start][0] == "%":
            result = canonical(words[start])
            self.at += 2
        opcode = words[self.at]
        parse = self.opcodes.get(opcode)
        if parse is None:
            raise self.unexpected("an instruction")
        self.at += 1
        flag = words[self.at] if words[self.at] in _FLAGS else ""
        while words[self.at] in _FLAGS:
            self.at += 1
        found = parse(opcode)
        found.flag = flag
        found.result, found.at = result, start
        while words[self.at] == "," and words[self.at + 1][:1] == "!":
            self.at += 2
            if words[self.at - 1] == "!dbg":
                found.location = words[self.at]
            elif words[self.at - 1] == "!prof" and isinstance(found, Labelled):
                found.weights = self.metadata.branch_weights(words[self.at])
            self.skip_metadata()
        return found

    def _expression(self, parse: Callable[[str], Instruction], opcode: str) -> Instruction:
        """It differs from the instruction by its brackets, and by giving a type to every operand."""
        while self.peek() in _FLAGS or self.peek() == "inrange":
            if self.take() == "inrange":
                self.skip_brackets()
        if opcode in _PREDICATES:
            self.words[self.at : self.at + 2] = self.words[self.at + 1], self.words[self.at]
        self.expect("(")
        found = parse(opcode)
        self.expect(")")
        return found

    def _next_operand(self, of: Type | None = None) -> Operand:
        self.expect(",")
        return self.operand_of(of) if of else self.operand()

    def _has_more(self) -> bool:
        """Whether a comma is next, other than that before an attachment; if so, skip it."""
        return self.words[self.at + 1][:1] != "!" and self.accept(",")

    def _pair(self, *kinds: Kind) -> list[Operand]:
        of = self.type()
        _require(of, *kinds)
        first = self.value(of)
        self.expect(",")
        return [first, self.operand_of(of) if self._depth else self.value(of)]

    def _refuse(self, opcode: str) -> Instruction:
        self.at -= 1
        raise Unsupported(_REFUSED[opcode])

    # Values.

    def _unary(self, opcode: str) -> Instruction:
        operand = self.operand()
        if opcode == "fneg":
            _require(operand[0], "float")
        return Instruction(opcode, operand[0], [operand])

    def _binary(self, opcode: str) -> Instruction:
        operands = self._pair("float" if opcode[0] == "f" else "integer")
        return Instruction(opcode, operands[0][0], operands)

    def _compare(self, opcode: str) -> Instruction:
        if self.peek() not in _PREDICATES[opcode]:
            raise self.unexpected("a predicate")
        predicate = self.take()
        operands = self._pair("float") if opcode == "fcmp" else self._pair("integer", "pointer")
        return Compare(opcode, shaped_like(operands[0][0], BIT), operands, predicate)

    def _cast(self, opcode: str) -> Instruction:
        operand = self.operand()
        self.expect("to")
        old, new = operand[0], self.type()
        if opcode == "bitcast":
            is_valid = old.lane.is_scalar and new.lane.is_scalar
            is_valid &= old.lane.bits * (old.count or 1) == new.lane.bits * (new.count or 1)
            is_valid &= old.lane is not POINTER or (old.count or 1) == (new.count or 1)
        else:
            source, target, direction = _CASTS[opcode]
            is_valid = (old.lane.kind, new.lane.kind, old.count) == (source, target, new.count)
            is_valid &= not direction or direction * (new.lane.bits - old.lane.bits) > 0
        if not is_valid:
            raise Refusal(f"`{opcode}` cannot convert {old} to {new}")
        return Instruction(opcode, new, [operand])

    def _select(self, opcode: str) -> Instruction:
        condition, first = self.operand(), self._next_operand()
        if condition[0] not in (BIT, shaped_like(first[0], BIT)):
            raise Refusal(f"a condition cannot have the type {condition[0]}")
        return Instruction(opcode, first[0], [condition, first, self._next_operand(first[0])])

    def _lanes(self, opcode: str) -> Instruction:
        whole = self.operand()
        if (of := whole[0]).kind != "vector":
            raise Refusal(f"`{opcode}` needs a vector, not {of}")
        middle = [] if opcode == "extractelement" else [self._next_operand(of if opcode[0] == "s" else of.lane)]
        index = self._next_operand()
        if index[0].lane.kind != "integer" or (index[0].kind == "vector") != (opcode == "shufflevector"):
            raise Refusal(f"`{opcode}` cannot choose lanes by {index[0]}")
        result = of if opcode == "insertelement" else shaped_like(index[0], of.lane)
        return Instruction(opcode, result, [whole, *middle, index])

    def _member(self, opcode: str) -> Instruction:
        operands = [self.operand()]
        if opcode == "insertvalue":
            operands.append(self._next_operand())
        member, indices = operands[0][0], []
        while self._has_more():
            indices.append(self.number())
            member = member.member(indices[-1])
        if operands[1:] and operands[1][0] is not member:
            raise Refusal(f"this member has the type {member}, not {operands[1][0]}")
        return Member(opcode, operands[0][0] if operands[1:] else member, operands, tuple(indices))

    def _phi(self, opcode: str) -> Instruction:
        of, operands, labels = self.type(), [], list[str]()
        while not labels or self._has_more():
            self.expect("[")
            operands.append(self.value(of))
            self.expect(",")
            labels.append(canonical(self.take()))
            self.expect("]")
        return Labelled(opcode, of, operands, labels)

    # Memory.

    def _element_address(self, opcode: str) -> Instruction:
        element, operands = self.type(), [self._next_operand()]
        result = operands[0][0]
        _require(result, "pointer")
        while self._has_more():
            operands.append(index := self.operand())
            _require(index[0], "integer")
            if index[0].kind == "vector":
                if result.count not in (0, index[0].count):
                    raise Refusal("these vectors differ in length")
                result = shaped_like(index[0], POINTER)
        return Address(opcode, result, operands, element)

    def _alloca(self, opcode: str) -> Instruction:
        found = Address(opcode, POINTER, [], self.type())
        while self._has_more():
            if self.accept("align"):
                found.alignment = self.alignment()
            elif (count := self.operand())[0].kind == "integer" and not found.operands:
                found.operands.append(count)
            else:
                raise Refusal("`alloca` takes one integer for a count")
        return found

    def _access(self, opcode: str) -> Instruction:
        found = Access(opcode, VOID, [])
        is_atomic = self.accept("atomic") or opcode not in ("load", "store")
        self.accept("weak")
        found.is_volatile = self.accept("volatile")
        if opcode == "load":
            found.type, found.operands = self.type(), [self._next_operand(POINTER)]
        elif opcode == "store":
            found.operands = [self.operand(), self._next_operand(POINTER)][::-1]
        elif opcode != "fence":
            found.operation = self.take() if opcode == "atomicrmw" else ""
            found.operands = [self.operand_of(POINTER), self._next_operand()]
            found.type = found.operands[1][0]
            if opcode == "cmpxchg":
                found.operands.append(self._next_operand(found.type))
                found.type = types.struct((found.type, BIT))
        if is_atomic:
            if self.accept("syncscope"):
                found.is_single_threaded = self.words[self.at + 1] == '"singlethread"'
                self.skip_brackets()
            if self.peek() not in _ORDERINGS:
                raise self.unexpected("an ordering")
            found.ordering = self.take()
            if opcode == "cmpxchg" and self.peek() in _ORDERINGS:
                self.take()
        if self._has_more():
            self.expect("align")
            found.alignment = self.known_alignment()
        return found

    # Calls.

    def _call(self, opcode: str) -> Instruction:
        if opcode != "call":
            self.expect("call")
        _, result_passing = self.leading_keywords()
        of = self.type()
        callee = [] if self.accept("asm") else [self.value(POINTER)]
        constraints = "" if callee else self._empty_assembly()
        self.expect("(")
        arguments = self.separated(self._argument, ")")
        fixed = len(of.elements) - 1 if of.is_variadic else None
        attributes = [*self.function_attributes(), opcode]
        self.skip_brackets()
        result = of.elements[0] if of.kind == "function" else of
        operands, passing = [each[0] for each in arguments], [each[1] for each in arguments]
        opcode = "call" if callee else "asm"
        return Call(opcode, result, operands + callee, passing, fixed, attributes, constraints, result_passing)

    def _argument(self) -> tuple[Operand, Passing]:
        of = self.type()
        passing = self.parameter_attributes() if of is not types.METADATA else Passing()
        return self.value(of), passing

    def _empty_assembly(self) -> str:
        """Returns its constraints."""
        while self.peek().isalpha():
            self.take()
        if string_text(self.string()).strip():
            self.at -= 1
            raise Unsupported("inline assembly")
        self.expect(",")
        return string_text(self.string())

    def function_attributes(self, *ends: str) -> list[str]:
        """The words and groups after a list of arguments or parameters. A word must be on the same line."""
        found, line_end = [], self.next_line(self.at - 1)
        while (word := self.peek())[:1] == "#" or (self.at < line_end and word[0] not in ",[{!}" and word not in ends):
            found.append(self.take())
            if self.peek() == "(":
                self.skip_brackets()
        return found

    def _variadic_argument(self, opcode: str) -> Instruction:
        arguments = self.operand_of(POINTER)
        self.expect(",")
        return Instruction(opcode, self.type(), [arguments])

    # Terminators.

    def _label(self) -> str:
        self.expect("label")
        return canonical(self.take())

    def _return(self, opcode: str) -> Instruction:
        return Labelled(opcode, VOID, [] if self.accept("void") else [self.operand()], [])

    def _branch(self, opcode: str) -> Instruction:
        if self.peek() == "label":
            return Labelled(opcode, VOID, [], [self._label()])
        found = Labelled(opcode, VOID, [self.operand_of(BIT)], [])
        for _ in range(2):
            self.expect(",")
            found.labels.append(self._label())
        return found

    def _switch(self, opcode: str) -> Instruction:
        subject = self.operand()
        self.expect(",")
        found = Labelled(opcode, VOID, [subject], [self._label()])
        self.expect("[")
        while not self.accept("]"):
            found.operands.append(self.operand_of(subject[0]))
            self.expect(",")
            found.labels.append(self._label())
        if subject[0].kind != "integer" or not all(isinstance(case, int | None) for _, case in found.operands[1:]):
            raise Refusal("a `switch` compares an integer with numbers")
        return found

    def _indirect_branch(self, opcode: str) -> Instruction:
        address = self.operand_of(POINTER)
        self.expect(",")
        self.expect("[")
        return Labelled(opcode, VOID, [address], self.separated(self._label, "]"))
