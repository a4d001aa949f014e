"""Symbolic execution of steps. A jump sets its path aside, and paths merge again at a label and at the end."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from rtlgen.proof.expressions import Meaning, Trace, Translator, Unknowns
from rtlgen.proof.formulas import all_of, any_of, choose, equal, extract, implies, join, negation
from rtlgen.proof.memory import MalformedError, Memory
from rtlgen.proof.registers import RegisterFile
from tiler.rtl.terms import FALSE, TRUE, Term, effect, effect_parts
from tiler.target.tiles import Label


class _Write(NamedTuple):
    guard: Term
    """Its own, which takes for granted that the step is reached."""
    location: Term
    address: Term | None
    value: Term
    is_undefined: bool


class _Path(NamedTuple):
    condition: Term
    written: dict[Term, Term]


class Execution:
    """`aliases` sends a temporary to the one whose storage it shares. `trace` collects every value computed."""

    def __init__(
        self,
        unknowns: Unknowns,
        registers: RegisterFile,
        memory: Memory,
        aliases: Mapping[Term, Term],
        trace: Trace | None = None,
    ) -> None:
        self._unknowns, self._registers, self._aliases, self._trace = unknowns, registers, aliases, trace
        self._translator = Translator(unknowns, self.read, memory.load, trace)
        self._reached = TRUE
        self._arriving: dict[Term, list[_Path]] = {}
        self._leaving: list[_Path] = []
        self._at_last_step = False
        self.memory = memory
        self.written: dict[Term, Term] = {}
        """What each piece that may have changed holds now."""
        self.unspecified: set[Term] = set()
        """The pieces that were last set to `undefined`, directly or by a write in another encoding."""
        self.defined = TRUE
        self.exits: list[tuple[Term, Term]] = []
        """The condition and target of each jump that leaves the steps. At most one is taken."""

    def run(self, steps: Sequence[Term | Label]) -> None:
        labels = [step.term for step in steps if isinstance(step, Label)]
        if len(set(labels)) < len(labels):
            raise MalformedError("a label is placed twice")
        self._arriving = {label: [] for label in labels}
        last = max((index for index, step in enumerate(steps) if isinstance(step, Term)), default=0)
        for index, step in enumerate(steps):
            if isinstance(step, Label):
                self._merge(self._arriving.pop(step.term))
            else:
                self._at_last_step = index == last
                self._step(step, labels)
        self._merge(self._leaving)

    def pieces(self, location: Term) -> tuple[Term, ...]:
        return self._registers.pieces(self._aliases.get(location, location))

    def held(self, piece: Term) -> Term:
        return self.written[piece] if piece in self.written else self._unknowns.input(piece)

    def read(self, leaf: Term) -> Term:
        # Only the last instruction is followed by whatever follows the steps.
        if leaf.op == "next" and not self._at_last_step:
            return self._unknowns.fresh(leaf.width)
        return join([self.held(piece) for piece in self.pieces(leaf)])

    def value(self, term: Term, guard: Term) -> Term:
        value, defined = self._translator.meaning(term, guard)
        self.defined = all_of(self.defined, implies(guard, defined))
        return value

    def _step(self, rtl: Term, labels: Sequence[Term]) -> None:
        writes = [self._evaluate(each) for each in rtl.args]
        for first, second in combinations(writes, 2):
            self.defined = all_of(self.defined, implies(self._reached, negation(self._collide(first, second))))
        jumps = [write for write in writes if write.location.op == "pc"]
        for write in writes:
            if write.address is not None:
                self.memory.store(write.address, write.value, all_of(self._reached, write.guard))
            elif write not in jumps:
                self._assign(write)
        places = {self._unknowns.input(label): label for label in labels}
        for jump in jumps:
            self._jump(jump, places.get(jump.value))
        self._reached = all_of(self._reached, *(negation(jump.guard) for jump in jumps))

    def _evaluate(self, guarded: Term) -> _Write:
        location, source, condition = effect_parts(guarded)
        guard = self.value(condition, self._reached)
        happens = all_of(self._reached, guard)
        address = self.value(location.args[0], happens) if location.op == "memory" else None
        value = self.value(source, happens)
        if self._trace is not None:
            self._trace.append((effect(location, source), Meaning(value, happens)))
        return _Write(guard, location, address, value, source.op == "undefined")

    def _collide(self, first: _Write, second: _Write) -> Term:
        """Whether two effects of one instruction write the same bits, which leaves it without a meaning."""
        if first.address is not None and second.address is not None:
            ours = self.memory.addresses(first.address, first.value.width)
            theirs = self.memory.addresses(second.address, second.value.width)
            overlap = any_of(*(equal(one, other) for one in ours for other in theirs))
        else:
            touched = {*self.pieces(first.location), *self._registers.spoiled_by(first.location)}
            overlap = FALSE if touched.isdisjoint(self.pieces(second.location)) else TRUE
        return all_of(overlap, first.guard, second.guard)

    def _jump(self, jump: _Write, label: Term | None) -> None:
        path = _Path(all_of(self._reached, jump.guard), dict(self.written))
        if label is None:
            self.exits.append((path.condition, jump.value))
            self._leaving.append(path)
        elif label in self._arriving:
            self._arriving[label].append(path)
        else:
            raise MalformedError(f"the jump back to {label} makes a loop, and loops cannot be proved")

    def _merge(self, paths: Sequence[_Path]) -> None:
        for condition, written in paths:
            takes_over = TRUE if self._reached is FALSE else condition
            for piece in self.written | written:
                arriving = written[piece] if piece in written else self._unknowns.input(piece)
                self.written[piece] = choose(takes_over, arriving, self.held(piece))
            self._reached = any_of(self._reached, condition)

    def _assign(self, write: _Write) -> None:
        pieces, spoiled = self.pieces(write.location), self._registers.spoiled_by(write.location)
        values = [extract(write.value, index * piece.width, piece.width) for index, piece in enumerate(pieces)]
        values += [self._unknowns.fresh(piece.width) for piece in spoiled]
        for piece, value in zip([*pieces, *spoiled], values):
            self.written[piece] = value if write.guard is TRUE else choose(write.guard, value, self.held(piece))
        self.unspecified.difference_update(pieces)
        if write.guard is TRUE:
            self.unspecified.update(spoiled, pieces if write.is_undefined else ())
