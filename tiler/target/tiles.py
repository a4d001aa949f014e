"""Tiles: the small RTLs that the tiler reduces every program to, and the sequences that implement them."""

from dataclasses import dataclass

from tiler.rtl.terms import Term


@dataclass(frozen=True)
class Label:
    """A place inside a tile. Steps name it by the parameter `term`."""

    term: Term


@dataclass(frozen=True)
class LibraryCall:
    """A call by the C convention. Arguments in the float bank, and such a result, pass as floats."""

    symbol: str
    result: Term
    arguments: tuple[Term, ...]
    meaning: Term
    """What the routine is trusted to return, over `arguments`."""


Step = Term | Label | LibraryCall
"""A term is an RTL that is one instruction, whatever numbers or symbols its parameters become."""


@dataclass(frozen=True)
class Tile:
    """An implementation of `specification`, an RTL over temporaries and parameters (see `shapes`).

    A temporary that only the steps mention must be made fresh at each use. The steps may change any
    register that they mention besides; such a register is scratch or allocatable, and is dead before and
    after. Control leaves by falling off the end, unless the specification sets `pc`.
    """

    name: str
    specification: Term
    steps: tuple[Step, ...]
    cost: int
    slots: tuple[tuple[Term, int], ...] = ()
    """Temporaries that must hold on entry the address of a fresh, aligned slot of so many bytes."""
    literals: tuple[tuple[Term, Term], ...] = ()
    """Float temporaries that must hold these numbers on entry."""
    laws: tuple[str, ...] = ()
    """The derivation: each law applied, in order."""
    proved: bool = False
    refuted: bool = False
    """Whether the prover found a counterexample, or a read of something unset. No back end holds such a tile."""
    evidence: str = ""
    """How it was proved or, if it was not, what was checked instead."""

    @property
    def calls_library(self) -> bool:
        return any(isinstance(step, LibraryCall) for step in self.steps)

    @property
    def is_straight(self) -> bool:
        return all(isinstance(step, Term) for step in self.steps)
