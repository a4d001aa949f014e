"""Proving tiles, from what their instructions are described to do and with no regard to how they were found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from rtlgen.proof.cache import ProofCache
from rtlgen.proof.refinement import Claim, Verdict, settle
from rtlgen.proof.registers import RegisterFile
from rtlgen.proof.unset import first_unset_read
from tiler.rtl.terms import Term, assign, leaves, parallel
from tiler.rtl.usage import usage
from tiler.target.conventions import Conventions, units
from tiler.target.storage import Storage
from tiler.target.tiles import Label, LibraryCall, Step, Tile

RealInstruction = Callable[[Term], Term]
"""Gives the RTL of the instruction that a step selects, as described, with its operands filled in."""


class TileProver:
    def __init__(
        self, storage: Storage, conventions: Conventions, meaning: RealInstruction, cache: ProofCache | None = None
    ) -> None:
        self._storage, self._conventions, self._meaning, self._cache = storage, conventions, meaning, cache
        self._registers = RegisterFile(storage)
        self._scratch = units(*conventions.scratch)
        self._allocatable = units(*(each for bank in conventions.allocatable.values() for each in bank))

    def prove(self, tile: Tile) -> Tile:
        proved, evidence, counterexample = self._verdict(tile)
        evidence = f"{evidence}: {counterexample}" if counterexample else evidence
        return replace(tile, proved=proved, refuted=counterexample is not None, evidence=evidence)

    def _verdict(self, tile: Tile) -> Verdict:
        if unset := first_unset_read(tile, self._scratch | self._allocatable):
            return Verdict(False, "refuted", f"{unset} may be read before it is set")
        operands = leaves(tile.specification, "temp")
        if any(each in operands for each, _ in (*tile.slots, *tile.literals)):
            return Verdict(False, "refuted", "an operand is also a slot's address or a literal")
        steps = [*(assign(*literal) for literal in tile.literals), *map(self._described, tile.steps)]
        rtls = [step for step in steps if isinstance(step, Term)]
        expendable = self._expendable(tile)
        big_endian, alignment = self._storage.big_endian, self._conventions.code_alignment

        verdicts = []
        for aliases in _aliasings(operands, usage(tile.specification).temps_written, rtls):
            claim = Claim(
                tile.specification, steps, self._registers, big_endian, expendable, aliases, tile.slots, alignment
            )
            verdicts.append(settle(claim, self._cache))
            if not verdicts[-1].proved:
                return verdicts[-1]
        trusted = [f"trusting {step.symbol}" for step in tile.steps if isinstance(step, LibraryCall)]
        return Verdict(True, ", ".join([verdicts[0].evidence, *trusted]))

    def _described(self, step: Step) -> Term | Label:
        if isinstance(step, LibraryCall):
            return assign(step.result, step.meaning)
        return step if isinstance(step, Label) else self._meaning(step)

    def _expendable(self, tile: Tile) -> set[Term]:
        """Fresh temporaries, scratch registers, and the allocatable ones that the steps own up to changing."""
        admitted = parallel(step for step in tile.steps if isinstance(step, Term))
        specified = usage(tile.specification)
        free = self._scratch | (self._allocatable & usage(admitted).units_written)
        free &= ~(specified.units_read | specified.units_written)
        named = leaves(admitted, "temp") + [each for each, _ in tile.literals]
        named += [step.result for step in tile.steps if isinstance(step, LibraryCall)]
        return self._registers.within(free) | set(named).difference(leaves(tile.specification, "temp"))


def _aliasings(operands: Sequence[Term], results: Sequence[Term], rtls: Sequence[Term]) -> Iterator[dict[Term, Term]]:
    """Every way for the operands to share storage that could matter, with no sharing first.

    Sharing among temporaries that no step writes only makes their values equal, which the proof without
    sharing covers. Nor does it matter if only one result is written, and no other operand is touched after.
    """
    written = {each for rtl in rtls for each in usage(rtl).temps_written if each in operands}.union(results)
    first_write = next((index for index, rtl in enumerate(rtls) if written & {*usage(rtl).temps_written}), len(rtls))
    read_later = {each for rtl in rtls[first_write + 1 :] for each in usage(rtl).temps_read}
    if len(written) <= 1 and written == set(results) and read_later.isdisjoint(set(operands) - written):
        yield {}
        return
    for groups in _partitions(operands):
        if all(len(group) == 1 or not written.isdisjoint(group) for group in groups):
            yield {each: group[0] for group in groups for each in group[1:]}


def _partitions(temps: Sequence[Term]) -> Iterator[list[list[Term]]]:
    """Into groups of one bank and width."""
    if not temps:
        yield []
        return
    *earlier, last = temps
    for groups in _partitions(earlier):
        yield [*groups, [last]]
        for index, group in enumerate(groups):
            if (group[0].width, group[0].bank) == (last.width, last.bank):
                yield [*groups[:index], [*group, last], *groups[index + 1 :]]
