"""From a description's declarations to the encodings of a back end, with all that a build checks."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from rtlgen.analysis.instruction_set import choose_instructions
from rtlgen.description.machine import Constructor, Machine
from rtlgen.encoding.layouts import Variant, bit_list
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.encoding.overlaps import overlaps
from rtlgen.encoding.patterns import fault
from rtlgen.encoding.relocations import numbered_types, private_types
from rtlgen.encoding.round_trip import RoundTripProver
from rtlgen.proof.cache import ProofCache
from tiler.support.diagnostics import Diagnostic, InputError, Position
from tiler.target.encodings import Encoded, Encodings

_MOST_LAYOUTS = 200_000
_MOST_REPORTED = 20


def machine_code(
    machine: Machine, groups: Sequence[str], without: Sequence[str], proofs: ProofCache | None
) -> MachineCode | None:
    """Of the chosen instructions, or None if the description declares no token. Raises InputError."""
    if (declared := machine.machine_code) is None:
        return None
    instructions = choose_instructions(machine, groups, without)
    meaningless = choose_instructions(replace(machine, instructions=declared.meaningless), groups, without)
    encodings = Encodings(
        list(declared.tokens),
        list(declared.fields.items()),
        [*map(_encoded, instructions), *(replace(_encoded(each), effects=None) for each in meaningless)],
        {name: list(map(_encoded, alternatives)) for name, alternatives in machine.modes.items()},
        tuple((each.application, each.template) for each in machine.relocations.values()),
        declared.settings,
    )
    code = MachineCode(machine.name, machine.storage, machine.conventions, encodings)
    _check(code, proofs)
    big_endian = machine.storage.big_endian
    types = [made for each in declared.relocations for made in numbered_types(each, code.catalogue, big_endian)]
    types += private_types(code.layouts, code.catalogue, big_endian, tuple(types))
    settings = declared.settings
    if not settings.elf_machine and not settings.elf_flags:
        # Nothing else would tell a linker that an object numbers its relocations in another way.
        facts = repr([(each.number, each.signature.payload, each.is_relative, str(each.operator)) for each in types])
        settings = replace(settings, elf_flags=int.from_bytes(hashlib.sha256(facts.encode()).digest()[:4]))
    code.encodings = replace(encodings, relocations=types, settings=settings)
    return code


def _encoded(each: Constructor) -> Encoded:
    parts = each.name, each.operands, each.template, each.pattern, each.effects, each.value, each.constraint
    return Encoded(*parts, each.distinct, each.position, each.delay, each.cost)


def _check(code: MachineCode, proofs: ProofCache | None) -> None:
    faults: dict[Position | None, Diagnostic] = {}
    prover, total = RoundTripProver(code.storage.word, code.alignment, proofs), 0
    for instruction in code.encodings.instructions:
        try:
            variants = code.catalogue.variants(instruction) if instruction.pattern else []
            for variant in variants:
                total += len(variant.layouts)
                if total > _MOST_LAYOUTS:
                    raise fault(instruction, f"takes the machine past the limit of {_MOST_LAYOUTS} layouts")
                _check_variant(variant, prover, code)
        except InputError as failure:
            faults.setdefault(failure.diagnostics[0].position, failure.diagnostics[0])
        if total > _MOST_LAYOUTS or len(faults) == _MOST_REPORTED:
            break
    for each in () if faults else overlaps(code, proofs):
        faults.setdefault(each.position, each)
        if len(faults) == _MOST_REPORTED:
            break
    if faults:
        raise InputError(sorted(faults.values(), key=lambda each: each.position or ()))


def _check_variant(variant: Variant, prover: RoundTripProver, code: MachineCode) -> None:
    instruction, layouts = variant.constructor, variant.layouts
    for layout in layouts:
        if layout.unset:
            token, bits = layout.unset
            raise fault(
                instruction, f"leaves {bit_list(bits)} of `{token.name}` unset; set them, or give it a `default`"
            )
        if layout.size % code.alignment:
            raise fault(instruction, f"has {layout.size} bytes, but `code_alignment` is {code.alignment}")
    if layouts and code.conventions and layouts[-1].size > (longest := code.conventions.longest_instruction):
        raise fault(instruction, f"has {layouts[-1].size} bytes, but `longest_instruction` is {longest}")
    for each in variant.catalogue.disjuncts(instruction, ""):
        if any(store.field.token is None for store in each.stores):
            raise fault(instruction, "sets an attribute, which only an alternative of a mode can do")
    prover.prove(variant, (layouts[0].size, layouts[-1].size) if layouts else (0, 0))
