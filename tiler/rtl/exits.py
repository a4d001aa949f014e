"""How control leaves a block, and the values that it takes along."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from tiler.rtl.terms import Term, map_reads

NATIVE, C, PARANOID_C = "native", "C", "paranoid C"

Rewrite = Callable[[Term], Term]
Rename = Callable[[str], str]

RESULT_ADDRESS = "result pointer"
"""The kind of the hidden argument that says where a structure is to be returned."""
QUADRUPLE = "quadruple"
"""The kind of a float of two words that is computed as an integer, but travels in one float register."""
UNEXTENDED = "unextended"
"""The kind of an integer whose receiver ignores the rest of its word."""
STACKED = "stacked"
"""The kind of a result that travels on the register stack. It is an aggregate: the address of the float's bytes."""


class Line(NamedTuple):
    """A line of source, for a debugger."""

    file: int
    """Its number in `Unit.source_files`."""
    number: int


class Aggregate(NamedTuple):
    """A structure or array that is passed by value. Its size and alignment are in bytes."""

    size: int
    alignment: int
    members: int = 0
    """How many values, from the one that has this, are its members. If none, that value is the address of its
    bytes. A parameter's bytes must be copied at the entry, since passes take it that no pointer reaches arguments."""


class Value(NamedTuple):
    """An argument or parameter, with its kind: "float", "signed", "unsigned", "address", "", or one named above."""

    term: Term
    kind: str = ""
    high: Term | None = None
    """Widening splits an integer of two words: `term` is then the low word and this the high one."""
    aggregate: Aggregate | None = None

    def terms(self) -> tuple[Term, ...]:
        return (self.term,) if self.high is None else (self.term, self.high)

    def rewritten(self, change: Rewrite) -> "Value":
        term, high = change(self.term), self.high and change(self.high)
        return self if term is self.term and high is self.high else Value(term, self.kind, high, self.aggregate)


class Exit:
    """How control leaves a block. Exits are immutable."""

    def successors(self) -> tuple[str, ...]:
        return ()

    def operands(self) -> tuple[Term, ...]:
        """The terms that the exit evaluates."""
        return ()

    def rewritten(self, change: Rewrite) -> Self:
        """The same exit with `change` applied to each expression that it reads."""
        return self

    def retargeted(self, rename: Rename) -> Self:
        """The same exit with its successors renamed, except those that it reaches by their address."""
        return self


class Unreachable(Exit):
    """Control never gets here."""


@dataclass(frozen=True)
class Goto(Exit):
    target: str

    def successors(self) -> tuple[str, ...]:
        return (self.target,)

    def retargeted(self, rename: Rename) -> Self:
        return type(self)(rename(self.target))


@dataclass(frozen=True)
class Branch(Exit):
    """After tiling, `goto(label, condition)` is one instruction that has no other effect."""

    condition: Term
    if_true: str
    if_false: str

    def successors(self) -> tuple[str, ...]:
        return (self.if_true, self.if_false)

    def operands(self) -> tuple[Term, ...]:
        return (self.condition,)

    def rewritten(self, change: Rewrite) -> Self:
        return type(self)(change(self.condition), self.if_true, self.if_false)

    def retargeted(self, rename: Rename) -> Self:
        return type(self)(self.condition, rename(self.if_true), rename(self.if_false))


@dataclass(frozen=True)
class ComputedGoto(Exit):
    address: Term
    targets: tuple[str, ...]

    def successors(self) -> tuple[str, ...]:
        return self.targets

    def operands(self) -> tuple[Term, ...]:
        return (self.address,)

    def rewritten(self, change: Rewrite) -> Self:
        return replace(self, address=change(self.address))


@dataclass(frozen=True)
class Passing(Exit):
    """An exit that hands values to other code."""

    arguments: tuple[Value, ...]

    def operands(self) -> tuple[Term, ...]:
        return tuple(term for argument in self.arguments for term in argument.terms())

    def rewritten(self, change: Rewrite) -> Self:
        arguments = tuple([argument.rewritten(change) for argument in self.arguments])
        return self if arguments == self.arguments else replace(self, arguments=arguments)


@dataclass(frozen=True)
class Return(Passing):
    convention: str
    index: int = 0
    alternates: int = 0
    """`return <index/alternates>`; the normal return has the two equal."""


@dataclass(frozen=True)
class Invocation(Passing):
    """An exit that hands values to the code or continuation that `callee` gives."""

    callee: Term

    def operands(self) -> tuple[Term, ...]:
        return (self.callee, *super().operands())

    def rewritten(self, change: Rewrite) -> Self:
        passing, callee = super().rewritten(change), change(self.callee)
        return passing if callee is self.callee else replace(passing, callee=callee)


@dataclass(frozen=True)
class TailCall(Invocation):
    convention: str
    fixed_arguments: int | None = None


@dataclass(frozen=True)
class CutTo(Invocation):
    cuts_to: tuple[str, ...] = ()

    def successors(self) -> tuple[str, ...]:
        return self.cuts_to


@dataclass(frozen=True)
class Call(Invocation):
    convention: str
    returns_to: str | None
    """A block that no other edge leads to, whose parameters are the results; None for `never returns`."""
    fixed_arguments: int | None = None
    """How many arguments come before the variable part, if the callee is variadic."""
    also_returns_to: tuple[str, ...] = ()
    unwinds_to: tuple[str, ...] = ()
    cuts_to: tuple[str, ...] = ()
    aborts: bool = False
    spans: tuple[tuple[int, Term], ...] = ()
    """Each token in force, with the constant of its innermost span."""
    saved_variables: tuple[str | None, ...] = ()
    """Where the run-time interface finds each variable during this call: a slot, or None if it is dead."""
    number: int = 0
    """If not 0, what the slot `Frame.current_call` holds during this call."""
    returns_twice: bool = False
    """Whether the callee, like `setjmp`, may return again from within any later call of this activation.

    Memory is then as that call left it, and a temporary that has not been assigned since keeps its value.
    """
    line: Line | None = None
    may_be_tail: bool = False

    @property
    def is_annotated(self) -> bool:
        """Whether the call says that the run-time interface may look at the caller's variables and stack data."""
        return bool(self.spans or self.aborts or self.cuts_to or self.unwinds_to)

    def successors(self) -> tuple[str, ...]:
        normal = () if self.returns_to is None else (self.returns_to,)
        return normal + self.also_returns_to + self.unwinds_to + self.cuts_to


Operation = Literal[
    "load", "store", "barrier", "fence", "alloca", "stack_save", "stack_restore", "frame_address", "return_address",
    "va_start", "va_copy", "va_arg", "thread_local", "base", "stack",
]  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Builtin(Call):
    """An operation that no pass may drop, repeat or move, nor move an access past. Call lowering writes it in line.

    load, store       a volatile access of `width` bits: (address) -> value, and (address, value)
    barrier, fence    orders accesses, for the compiler alone or for the processor too
    alloca            (bytes) -> an address as aligned as the stack, good until the return or a `stack_restore`
    stack_save        -> a mark, and stack_restore (mark)
    frame_address     -> an address in this activation; return_address -> where it will return
    va_start (list), va_copy (to, from), and va_arg (list) -> a value of `width` bits
    thread_local      -> this thread's address of the symbol in `callee`
    base              -> the address of `Procedure.base_label`, by way of the register in `callee`
    stack             applies the stack machine's `tiles` (addresses) -> whether the branch among them was taken
    """

    operation: Operation
    width: int = 0
    tiles: tuple[str, ...] = ()


@dataclass(frozen=True)
class Transfer(Exit):
    """One instruction that sets `pc`, once conventions are applied: a call, return or computed jump."""

    rtl: Term
    targets: tuple[str, ...] = ()
    """For a call that returns, the first is where it does."""
    units_read: int = 0
    """The registers that carry values to wherever control goes."""
    units_written: int = 0
    """The registers that may have changed when control comes back."""
    call: Call | None = None
    """The call that this was, for its annotations only. A call may read and write any memory."""
    popped: int = 0
    """The bytes of arguments that a callee takes off the stack. Frame layout puts them back."""
    leaves_at: int | None = None
    """For a return or tail call: the stack pointer that the instruction needs, less `frame`.

    Frame layout restores the preserved registers and the return address just before it. Until then it
    counts as reading neither, and no pass may rewrite it.
    """

    distance: int | None = None
    """The most bytes to a callee, where that does not depend on the linker."""

    @property
    def is_barrier(self) -> bool:
        """Whether it is what remains of a builtin: a call of no instruction."""
        return isinstance(self.call, Builtin)

    def successors(self) -> tuple[str, ...]:
        return self.targets

    def operands(self) -> tuple[Term, ...]:
        return (self.rtl,)

    def rewritten(self, change: Rewrite) -> Self:
        rtl = map_reads(self.rtl, change)
        return self if rtl is self.rtl else replace(self, rtl=rtl)


def call_of(leaving: Exit) -> Call | None:
    """The call that an exit is, or was before the conventions were applied."""
    return leaving if isinstance(leaving, Call) else leaving.call if isinstance(leaving, Transfer) else None
