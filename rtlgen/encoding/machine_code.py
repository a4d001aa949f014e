"""A machine's instructions as bytes: what an assembler, a linker or a simulator starts from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rtlgen.encoding.decision_tree import DecisionTree
from rtlgen.encoding.functions import Values, function
from rtlgen.encoding.layouts import Catalogue, Layout
from tiler.rtl.terms import Term, number, parallel, signed, substitute
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.conventions import Conventions
from tiler.target.encodings import Encodings, RelocationType
from tiler.target.operands import ConstantOperand, Field, RegisterOperand
from tiler.target.storage import Storage


class Instruction(NamedTuple):
    layout: Layout
    operands: Values
    """A register is its number, and a label its address."""
    address: int

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def name(self) -> str:
        return self.layout.variant.constructor.name


@dataclass(eq=False)
class MachineCode:
    name: str
    storage: Storage
    conventions: Conventions | None
    encodings: Encodings

    @staticmethod
    def of(backend: Backend) -> "MachineCode":
        if backend.encodings is None:
            raise error(
                None, f"{backend.name} has no encodings; its description needs a `token`, and `encoded` clauses"
            )
        return MachineCode(backend.name, backend.storage, backend.conventions, backend.encodings)

    @property
    def alignment(self) -> int:
        return self.conventions.code_alignment if self.conventions else 1

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.encodings, self.storage.word)

    @cached_property
    def layouts(self) -> list[Layout]:
        """In the order in which a decoder tries them: the longest, then those that fix most bits, then as described."""
        variants = (variant for each in self.encodings.instructions for variant in self.catalogue.variants(each))
        layouts = [layout for variant in variants for layout in variant.layouts]
        return sorted(layouts, key=lambda each: (-each.size, -each.mask.bit_count()))

    @cached_property
    def tree(self) -> DecisionTree:
        return DecisionTree(self.layouts)

    @cached_property
    def relocation_types(self) -> dict[int, RelocationType]:
        return {each.number: each for each in reversed(list(self.encodings.relocations))}

    def decode(self, data: bytes | bytearray, address: int = 0, *, needs_meaning: bool = False) -> Instruction | None:
        """The instruction that the data start with. Of aliases, the most particular."""
        found = self.decodings(data, address)
        return next((e for e in found if not needs_meaning or e.layout.variant.constructor.effects is not None), None)

    def decodings(self, data: bytes | bytearray, address: int = 0) -> Iterator[Instruction]:
        data = data[: self.layouts[0].size if self.layouts else 0]
        image = int.from_bytes(data, "little")
        for layout in self.tree.candidates(image):
            if layout.size <= len(data) and (operands := layout.decode(image, address)) is not None:
                yield Instruction(layout, operands, address)

    def meaning(self, instruction: Instruction, slots: int = 0) -> Term | None:
        """Its RTL, if described, with its operands and `next` filled in. `slots` is the bytes in its delay slots."""
        variant, word = instruction.layout.variant, self.storage.word
        terms = {self.catalogue.next: number(instruction.address + instruction.size + slots, word)}
        for term, value in instruction.operands.items():
            operand = variant.operands[term]
            terms[term] = (
                self._register(operand, value) if type(operand) is RegisterOperand else number(value, term.width)
            )
        return None if variant.effects is None else substitute(parallel(variant.effects), terms)

    def text(self, instruction: Instruction, texts: dict[Term, str] | None = None) -> str:
        """`texts` may say how to write some operands. Otherwise a label is written as a distance, as in `.+8`."""
        variant, values = instruction.layout.variant, instruction.operands

        def written(field: Field) -> str:
            operand = variant.operands.get(field.term)
            if texts and field.term in texts:
                return texts[field.term]
            value, width = function(field.term)(values), field.term.width
            if isinstance(operand, RegisterOperand):
                return self.storage.spaces[operand.registers[0].register.space].spellings[field.style][value]
            if isinstance(operand, ConstantOperand) and operand.is_label:
                return f".{signed((value - instruction.address) % (1 << width), width):+}"
            is_signed = field.style == "signed" or (isinstance(operand, ConstantOperand) and operand.signed)
            return str(signed(value, width) if is_signed else value)

        return "".join(part if isinstance(part, str) else written(part) for part in variant.template)

    def _register(self, operand: RegisterOperand, cell: int) -> Term:
        return self.storage.spaces[operand.registers[0].register.space].registers[cell]
