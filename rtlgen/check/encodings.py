"""Comparing the encodings with the toolchain's assembler, for each instruction with each choice of its modes.

Both assemble one file, and both objects are relocated by the description's numbers, so those are tested too.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory
from typing import NamedTuple

from rtlgen.binary import elf
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.pieces import Relocator
from rtlgen.binary.relocating import relocate
from rtlgen.binary.sections import Value
from rtlgen.check.constants import Constants, legal_constants
from rtlgen.description.machine import Constructor
from rtlgen.encoding.functions import Values, holds
from rtlgen.encoding.layouts import Variant
from rtlgen.encoding.machine_code import Instruction, MachineCode
from rtlgen.encoding.patterns import numbers, renamed
from rtlgen.encoding.relocations import site_of
from tiler.rtl.terms import Term, mask
from tiler.support.diagnostics import Diagnostic, InputError, error
from tiler.support.processes import run_process
from tiler.target.encodings import Encoded
from tiler.target.operands import ConstantOperand, RegisterOperand, Template

_CASES_PER_INSTRUCTION, _LEAST_CASES_PER_VARIANT = 32, 4
_FARTHEST = 1 << 24
_COMPLAINT = re.compile(r"cases\.s:(\d+):(?:\d+:)? (.*)")


class _Case(NamedTuple):
    variant: Variant
    text: str
    symbols: dict[str, tuple[int, bool]]
    """The value of each, and whether that is a distance from the instruction."""


@dataclass
class EncodingReport:
    forms: int = 0
    cases: int = 0
    equivalent: int = 0
    """Cases in which the two chose different encodings of one instruction, and ours is no longer."""
    faults: list[Diagnostic] = field(default_factory=list)
    """The first of each instruction."""


def check_encodings(code: MachineCode, toolchain: Sequence[str], seed: int = 0) -> EncodingReport:
    """`toolchain` is the command that assembles, when it is given `-c`."""
    maker = _CaseMaker(code, seed)
    cases = [case for each in code.encodings.instructions for case in maker.cases(each)]
    report, faults = EncodingReport(len({each.variant for each in cases}), len(cases)), dict[object, Diagnostic]()
    theirs, ours = (_assembled(code, cases, command) for command in (toolchain, None))
    for case, wanted, made in zip(cases, theirs, ours):
        if isinstance(wanted, str):
            problem = f"is refused by the toolchain: {wanted}"
        elif isinstance(made, str):
            problem = f"is refused by rtlgen: {made}"
        elif wanted == made:
            continue
        elif len(made) <= len(wanted) and _texts(code, made) & _texts(code, wanted):
            report.equivalent += 1
            continue
        else:
            problem = f"is encoded as {made.hex(' ')}, but the toolchain makes {wanted.hex(' ')}"
        instruction, *alternatives = case.variant.constructors
        lines = [f"`{case.text}` {problem}", *(f"using the alternative at {each.position}" for each in alternatives)]
        faults.setdefault(instruction.position, Diagnostic(instruction.position, "\n    ".join(lines)))
    report.faults = list(faults.values())
    return report


def _texts(code: MachineCode, data: bytes) -> set[str]:
    return {code.text(each) for each in code.decodings(data) if each.size == len(data)}


class _CaseMaker:
    def __init__(self, code: MachineCode, seed: int) -> None:
        self._code, self._random, self._relocator = code, Random(seed), Relocator(code)
        self._legal: dict[object, tuple[list[Constants], list[Constants]]] = {}
        self._turns: dict[object, int] = {}
        self._symbols = 0

    def cases(self, instruction: Encoded) -> Iterator[_Case]:
        variants = [each for each in self._code.catalogue.variants(instruction) if each.layouts]
        self._turns.clear()
        for variant in variants:
            wanted = max(_LEAST_CASES_PER_VARIANT, _CASES_PER_INSTRUCTION // len(variants)) if variant.operands else 1
            for _ in range(8 * wanted):
                values = self._operands(variant)
                if values is not None and all(holds(each, values) for each in variant.constraints):
                    yield self._case(variant, values)
                    if not (wanted := wanted - 1):
                        break

    def _turn(self, owner: object) -> int:
        self._turns[owner] = self._turns.get(owner, -1) + 1
        return self._turns[owner]

    def _operands(self, variant: Variant) -> Values | None:
        """The extremes first, then any."""
        own, random = variant.constructor, self._random
        constants = tuple(each for each in own.operands if isinstance(each, ConstantOperand))
        if (key := (constants, own.constraint)) not in self._legal:
            assert own.position
            stand_in = Constructor(own.name, own.position, constants, (), (), constraint=own.constraint)
            self._legal[key] = legal_constants(stand_in, random)
        (extremes, sample), turn = self._legal[key], self._turn(id(own))
        if not sample:
            return None
        values = dict(extremes[turn] if turn < len(extremes) else random.choice(sample))
        for operand in own.operands:
            if isinstance(operand, RegisterOperand):
                values[operand.term] = numbers(operand)[
                    random.choice((0, -1, *[random.randrange(len(operand.registers))] * 4))
                ]
            elif isinstance(operand, ConstantOperand) and operand.is_label:
                values[operand.term] = self._distance(operand, turn) & mask(operand.term.width)
        values = {renamed(term, variant.prefix): value for term, value in values.items()}
        for mode in variant.modes.values():
            if (inner := self._operands(mode)) is None:
                return None
            values |= inner
        return values

    def _distance(self, label: ConstantOperand, turn: int) -> int:
        step = self._code.alignment
        farthest = (min(label.reach or _FARTHEST, 1 << label.term.width - 1) - 1) // step
        size = min(farthest, 1 << self._random.randint(1, farthest.bit_length() + 1))
        return step * ((farthest, -farthest, 0)[turn] if turn < 3 else self._random.randint(-size, size))

    def _is_opaque(self, variant: Variant, operand: ConstantOperand) -> bool:
        site = site_of(variant.layouts[0], operand.term) if operand.is_label else None
        return bool(site and (kind := self._relocator.operand_type(site, None, Value(0))) and kind.is_opaque)

    def _takes_symbol(self, variant: Variant, operand: ConstantOperand) -> bool:
        if self._is_opaque(variant, operand):
            return True
        # An assembler may lengthen a short branch to a symbol that it does not know.
        is_short = operand.is_label and (operand.reach or _FARTHEST) < 1 << 14
        return bool(operand.relocations) and not is_short and self._turn(operand.term) % 4 == 3

    def _case(self, variant: Variant, values: Values) -> _Case:
        """Now and then, a symbol takes the place of an operand."""
        texts: dict[Term, str] = {}
        symbols, word = {}, self._code.storage.word
        templates: dict[str, Template] = {each.op: template for each, template in self._code.encodings.operators}
        for term, operand in variant.operands.items():
            if isinstance(operand, ConstantOperand) and self._takes_symbol(variant, operand):
                self._symbols += 1
                steps = 0 if self._is_opaque(variant, operand) else self._random.randint(-9, 9)
                name, addend = f"symbol_{self._symbols}", self._code.alignment * steps
                template = templates.get(self._random.choice(operand.relocations))
                text = f"{name}{addend:+}"
                texts[term] = (
                    "".join(each if isinstance(each, str) else text for each in template) if template else text
                )
                symbols[name] = (
                    (self._random.getrandbits(word) if template else values[term]) - addend,
                    operand.is_label,
                )
        return _Case(variant, self._code.text(Instruction(variant.layouts[0], values, 0), texts), symbols)


def _assembled(code: MachineCode, cases: Sequence[_Case], toolchain: Sequence[str] | None) -> list[bytes | str]:
    """The bytes of each case, or what was said against it."""
    assert code.conventions
    assembler, head = Assembler(code), [*code.conventions.preamble, ".text"]
    refused: dict[int, str] = {}
    while True:
        lines = (f"case_{index}: {'' if index in refused else each.text}" for index, each in enumerate(cases))
        text = "\n".join([*head, *lines, f"case_{len(cases)}:", ""])
        try:
            file = _by_toolchain(toolchain, text) if toolchain else assembler.assemble(text, "cases.s")
            break
        except InputError as failure:
            blamed = {int(line) - len(head) - 1: what for line, what in _COMPLAINT.findall(str(failure))}
            if not (blamed := {at: what for at, what in blamed.items() if 0 <= at < len(cases) and at not in refused}):
                raise
            refused |= blamed
    results = _relocated(code, cases, file)
    return [refused.get(index, each) for index, each in enumerate(results)]


def _by_toolchain(toolchain: Sequence[str], text: str) -> elf.ElfFile:
    """A warning counts as a refusal: it means that the assembler did something other than it was told."""
    with TemporaryDirectory(prefix="rtlgen-check-") as folder:
        Path(folder, "cases.s").write_text(text)
        command = [*toolchain, "-c", "-o", "cases.o", "cases.s"]
        done = run_process(command, cwd=folder, env=os.environ | {"TMPDIR": folder}, stdout=DEVNULL, stderr=PIPE)
        said, output = done.stderr.decode(errors="replace"), Path(folder, "cases.o")
        if done.returncode or _COMPLAINT.search(said) or not output.is_file():
            raise error(None, f"{command[0]} does not assemble the cases:\n{said}")
        return elf.read_elf(output.read_bytes(), f"the object from {command[0]}")


def _relocated(code: MachineCode, cases: Sequence[_Case], file: elf.ElfFile) -> list[bytes | str]:
    starts = {each.name: each.value for each in file.symbols}
    section = next(each for each in file.sections if each.name == ".text")
    # One with no symbol is only a hint, such as leave to shorten the code.
    pending = sorted((each for each in section.relocations if each.symbol), key=lambda each: -each.offset)
    results: list[bytes | str] = []
    for index, case in enumerate(cases):
        start, end = starts[f"case_{index}"], starts[f"case_{index + 1}"]
        part, own = elf.Section(".text", data=section.data[start:end]), []
        while pending and pending[-1].offset < end:
            own.append(pending.pop())
        for each in own:
            assert each.symbol
            value, is_distance = case.symbols.get(each.symbol.name, (each.symbol.value - start, True))
            symbol = elf.Symbol(each.symbol.name, part if is_distance else elf.ABSOLUTE, value)
            part.relocations.append(each._replace(offset=each.offset - start, symbol=symbol))
        if any(each.type in code.relocation_types and code.relocation_types[each.type].is_opaque for each in own):
            results.append(bytes(each.type & 255 for each in own) + part.data)
            continue
        try:
            results.append(relocate(code, part, 0, lambda symbol: symbol.value, "the object"))
        except InputError as failure:
            results.append(failure.diagnostics[0].message)
    return results
