"""The ways that a machine can save and restore registers, found by asking the recognizer.

An instruction that saves several registers keeps them in the order of their numbers, the first lowest.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tiler.abi.passing import plus
from tiler.rtl.terms import Term, effect, memory, parallel, pc
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.recognizer import Match


class Saving(NamedTuple):
    """How some registers of one space are saved."""

    registers: tuple[Term, ...]
    cost: int
    instructions: int
    """Both count saving and restoring."""
    pushes: tuple[Term, ...] = ()
    """The instructions that push them; none if they are stored in a slot."""
    pops: tuple[Term, ...] = ()
    pop_and_return: Term | None = None
    """An instruction that does the work of the last pop and of the return."""

    @property
    def size(self) -> int:
        return _size(self.registers)


def _size(locations: Sequence[Term]) -> int:
    return sum(each.width for each in locations) // 8


def homes(registers: Sequence[Term], address: Term) -> list[tuple[Term, Term]]:
    """Each register with its memory, when they are kept together at an address."""
    return [(each, memory(plus(address, index * each.width // 8), each.width)) for index, each in enumerate(registers)]


def store_all(registers: Sequence[Term], address: Term) -> list[Term]:
    return [effect(home, register) for register, home in homes(registers, address)]


def load_all(registers: Sequence[Term], address: Term) -> list[Term]:
    return [effect(register, home) for register, home in homes(registers, address)]


def ways_to_save(needed: Sequence[Term], savable: Sequence[Term], backend: Backend) -> list[Saving]:
    """Ways to save the `needed` registers, some of which save more of the `savable` ones of their space."""
    saver = _Saver(backend)
    ways = []
    if not backend.conventions.back_chain:
        ways += [saver.pushed([registers]) for registers in _supersets(needed, savable, backend)]
        ways.append(saver.pushed([(register,) for register in needed]))
        even = (each for each in _supersets(needed, savable, backend) if len(each) > 2 and len(each) % 2 == 0)
        ways += [saver.pushed(list(zip(registers[::2], registers[1::2]))) for registers in even]
    ways.append(saver.stored_singly(tuple(needed)))
    ways += [saver.stored_at_once(registers) for registers in _supersets(needed, savable, backend)]
    return [way for way in ways if way]


def _supersets(needed: Sequence[Term], savable: Sequence[Term], backend: Backend) -> Iterator[tuple[Term, ...]]:
    """The needed registers, then runs around them, with and without the return address, and then just one more."""
    link = backend.conventions.return_address
    plain = [each for each in savable if each is not link]
    places = [index for index, each in enumerate(plain) if each in needed]
    first, end = (places[0], places[-1] + 1) if places else (0, 0)
    runs = [plain[start:stop] for start in (first, 0) for stop in (end, end + 1, len(plain))]
    found = [set(needed)] + [{*needed, *run, *extra} for run in runs for extra in ((), (link,))]
    found += [{*needed, each} for each in plain if each not in needed][:1]
    yield from dict.fromkeys(tuple(each for each in savable if each in chosen) for chosen in found)


class _Saver:
    def __init__(self, backend: Backend) -> None:
        self.recognizer, self.conventions = backend.recognizer, backend.conventions
        self.stack = backend.conventions.stack_pointer
        self.live = ~units(*backend.conventions.scratch)

    def pushed(self, batches: list[tuple[Term, ...]]) -> Saving | None:
        """One push and one pop for each batch."""
        pushes, pops = [], []
        for batch in batches:
            top = plus(self.stack, -_size(batch))
            push = self._match([*store_all(batch, top), effect(self.stack, top)])
            pop = push and self._match(self._pop(batch))
            if not (push and pop):
                return None
            pushes.append(push)
            pops.append(pop)
        link, last = self.conventions.return_address, batches[-1]
        returning = None
        if link in last:
            returning = self._match(self._pop([pc(each.width) if each is link else each for each in last]))
        return Saving(
            tuple(register for batch in batches for register in batch),
            sum(each.cost for each in pushes + pops),
            2 * len(batches),
            tuple(each.rtl for each in reversed(pushes)),
            tuple(each.rtl for each in pops),
            returning.rtl if returning else None,
        )

    def stored_at_once(self, registers: tuple[Term, ...]) -> Saving | None:
        address = plus(self.stack, self.conventions.stack_alignment)
        store = self._match(store_all(registers, address))
        load = store and self._match(load_all(registers, address))
        return Saving(registers, store.cost + load.cost, 2) if store and load else None

    def stored_singly(self, registers: tuple[Term, ...]) -> Saving:
        """Always possible. A register that no instruction stores goes through one that does."""
        one = self.stored_at_once(registers[:1]) or self.stored_at_once((self.stack,))
        return Saving(registers, len(registers) * (one.cost if one else 2), 2 * len(registers))

    def _pop(self, locations: Sequence[Term]) -> list[Term]:
        return [*load_all(locations, self.stack), effect(self.stack, plus(self.stack, _size(locations)))]

    def _match(self, effects: list[Term]) -> Match | None:
        return self.recognizer.select(parallel(effects), self.live)
