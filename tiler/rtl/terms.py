"""Terms: the immutable, hash-consed trees that expressions, locations, effects and RTLs are made of.

Equal terms are the same object, so compare them with `is` and use them as keys. They hash by
address: never let the order of a set of terms reach the output.

    op           args                accessor    which holds
    number                           value       the bits, unsigned; a bool is the number 0 or 1 of width BOOL
    symbol                           name, kind  a linker name or a block's label, and what it is known to name
    late                             name        a frame offset that is known only after allocation
    parameter                        name        a compile-time unknown in a pattern
    variable                         name        a run-time unknown in a pattern
    temp                             bank, index
    register                         register
    memory       address             alignment   in bytes if less than natural, else None
    frame                                        the virtual frame pointer, which never changes
    pc                                           the program counter, as a destination only
    next                                         the address of the next instruction
    undefined                                    bits that nobody may rely on
    add, lt, ... operands                        an operator of `operators.OPERATORS`
    @name        operands            body        a described operator, over `formal(0)`, `formal(1)`, ...
    set          location, value                 an effect
    when         guard, set                      a guarded effect on memory or `pc`; a register uses `select`
    rtl          effects                         effects that happen at once
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import IntEnum
from operator import attrgetter
from typing import Any, Literal, NamedTuple, cast

Op = Literal[
    "number", "symbol", "late", "parameter", "variable", "temp", "register", "memory", "frame", "pc", "next",
    "undefined", "set", "when", "rtl",
    "add", "sub", "mul", "neg", "mulx", "mulux", "mulh", "mulhu", "addc", "subb", "carry", "borrow",
    "quot", "rem", "div", "mod", "divu", "modu", "quotx", "remx", "divux", "modux",
    "and", "or", "xor", "com", "popcnt", "shl", "shrl", "shra", "rotl", "rotr",
    "clz", "ctz", "msb", "lsb", "bswap", "fshl", "fshr", "fma", "fmin", "fmax",
    "sx", "zx", "lobits", "concat", "bitExtract", "bitInsert",
    "eq", "ne", "lt", "le", "gt", "ge", "ltu", "leu", "gtu", "geu",
    "add_overflows", "sub_overflows", "mul_overflows", "mulu_overflows", "div_overflows",
    "not", "conjoin", "disjoin", "select", "bit", "bool",
    "fadd", "fsub", "fmul", "fdiv", "fsqrt", "fneg", "fabs", "f2f", "i2f", "f2i",
    "feq", "fne", "flt", "fle", "fgt", "fge", "fordered", "funordered",
]  # fmt: skip


def private_op(name: str) -> Op:
    """An operator that is not in the table: a described one, or one that never leaves a front end or a prover."""
    return cast(Op, name)


BOOL = 0
"""The width of a truth value, which is not a bit vector."""

INTEGER, FLOAT = "integer", "float"
"""The banks: the two kinds of register that a temporary may live in."""


class Register(NamedTuple):
    space: str
    cell: int
    name: str
    units: int
    """A bit set of the smallest pieces of storage covered. Registers alias when theirs intersect."""


class SymbolKind(IntEnum):
    LABEL = 0
    """Only a place, from which an address may reach any other."""
    ANCHOR = 1
    """The start of data whose layout is known. An access at a fixed offset from it cannot fault."""
    VARIABLE = 2
    """A variable whose address the program cannot take."""
    DISTANCE = 3
    """Not the symbol's address, but that less the address of the procedure's `base_label`."""
    THREAD_LITERAL = 4
    """In data, the word by which the description finds this thread-local variable."""


class Usage(NamedTuple):
    """What a term reads and writes; see `usage.py`."""

    temps_read: "tuple[Term, ...]" = ()
    units_read: int = 0
    loads: bool = False
    temps_written: "tuple[Term, ...]" = ()
    units_written: int = 0
    stores: bool = False
    jumps: bool = False


class Term:
    __slots__ = ("args", "bank", "index", "is_constant", "kind", "name", "normal", "op", "payload", "usage", "width")

    op: Op
    width: int
    args: "tuple[Term, ...]"
    payload: "Payload"
    """Whatever else tells terms apart, for code that copies or compares any term. Other code uses an accessor."""
    is_constant: bool
    """Known before the program runs: made of numbers, symbols, late constants and parameters."""
    normal: "Term | None"
    """Cached by `simplify`."""
    usage: Usage | None
    """Cached by `usage`."""

    value: int
    name: str
    """Empty for a term that has none."""
    kind: SymbolKind
    bank: str
    index: int
    register: Register
    alignment: int | None
    body: "Term"

    def __reduce__(self) -> tuple[Any, ...]:
        # Interns again in the process that receives the term.
        return make, (self.op, self.width, self.args, self.payload)


# These accessors are the payload's own slot under a typed name, so they cost what a field does.
for _accessor in ("value", "register", "alignment", "body"):
    setattr(Term, _accessor, vars(Term)["payload"])

Payload = int | str | Register | Term | tuple[str, int] | None

_CONSTANT_LEAVES = frozenset({"number", "symbol", "late", "parameter"})
_NEVER_CONSTANT = frozenset({"memory", "set", "when", "rtl"})
_is_constant = attrgetter("is_constant")
_interned: dict[tuple[Op, int, tuple[Term, ...], Payload], Term] = {}


def make(op: Op, width: int, args: tuple[Term, ...] = (), payload: Payload = None) -> Term:
    key = (op, width, args, payload)
    term = _interned.get(key)
    if term is None:
        term = _interned[key] = Term()
        term.op, term.width, term.args, term.payload = key
        term.normal = term.usage = None
        term.name = ""
        if args:
            term.is_constant = args[0].is_constant and op not in _NEVER_CONSTANT and all(map(_is_constant, args))
        else:
            term.is_constant = op in _CONSTANT_LEAVES
            _unpack(term, payload)
    return term


def _unpack(leaf: Term, payload: Any) -> None:
    if leaf.op == "temp":
        leaf.bank, leaf.index = payload
    elif leaf.op == "symbol":
        leaf.name, leaf.kind = payload
    elif isinstance(payload, str):
        leaf.name = payload


def mask(width: int) -> int:
    return (1 << width) - 1


def signed(bits: int, width: int) -> int:
    return bits - (1 << width) if bits >> (width - 1) else bits


def number(value: int, width: int) -> Term:
    return make("number", width, (), value & ((1 << (width or 1)) - 1))


TRUE, FALSE = number(1, BOOL), number(0, BOOL)


def symbol(name: str, width: int, kind: SymbolKind = SymbolKind.LABEL) -> Term:
    return make("symbol", width, (), (name, kind))


def late(name: str, width: int) -> Term:
    return make("late", width, (), name)


def parameter(name: str, width: int) -> Term:
    return make("parameter", width, (), name)


def variable(name: str, width: int) -> Term:
    return make("variable", width, (), name)


def formal(index: int, width: int) -> Term:
    """What stands for an operand in the body of a described operator."""
    return variable(str(index), width)


def temp(index: int, width: int, bank: str = INTEGER) -> Term:
    return make("temp", width, (), (bank, index))


def register(cell: Register, width: int) -> Term:
    return make("register", width, (), cell)


def memory(address: Term, width: int, alignment: int | None = None) -> Term:
    return make("memory", width, (address,), alignment)


def undefined(width: int) -> Term:
    return make("undefined", width)


def frame(width: int) -> Term:
    return make("frame", width)


def slot_address(name: str, width: int) -> Term:
    return make("add", width, (frame(width), late(name, width)))


def pc(width: int) -> Term:
    return make("pc", width)


def next_address(width: int) -> Term:
    return make("next", width)


ROUNDING_MODE = register(Register("rounding", 0, "rounding_mode", 1), 2)
"""The hardware's rounding mode in C--'s numbering, until widening finds it in the machine.

It takes unit 0, so a machine's units start at 1.
"""


def described(name: str, body: Term, args: Iterable[Term]) -> Term:
    """An application of an operator that a description defines. It carries its definition along."""
    return make(private_op("@" + name), body.width, tuple(args), body)


def is_described(term: Term) -> bool:
    return term.op[0] == "@"


def unfold(term: Term) -> Term:
    """The body of a described operator, applied to its operands."""
    return substitute(term.body, {formal(index, arg.width): arg for index, arg in enumerate(term.args)})


def effect(location: Term, value: Term, guard: Term = TRUE) -> Term:
    assignment = make("set", 0, (location, value))
    return assignment if guard is TRUE else make("when", 0, (guard, assignment))


def effect_parts(guarded: Term) -> tuple[Term, Term, Term]:
    """The location, value and guard of an effect."""
    if guarded.op == "set":
        return guarded.args[0], guarded.args[1], TRUE
    guard, assignment = guarded.args
    return assignment.args[0], assignment.args[1], guard


def parallel(effects: Iterable[Term]) -> Term:
    return make("rtl", 0, tuple(effects))


def assign(location: Term, value: Term) -> Term:
    """The RTL of one unguarded effect."""
    return make("rtl", 0, (make("set", 0, (location, value)),))


def goto(target: Term, guard: Term = TRUE) -> Term:
    """The RTL of a jump or, with a guard, a conditional branch."""
    return make("rtl", 0, (effect(pc(target.width), target, guard),))


def with_args(term: Term, args: tuple[Term, ...]) -> Term:
    return term if args == term.args else make(term.op, term.width, args, term.payload)


def subterms(term: Term) -> Iterator[Term]:
    """Every occurrence of a subterm, parents first and left to right."""
    stack = [term]
    while stack:
        term = stack.pop()
        yield term
        stack.extend(reversed(term.args))


def leaves(term: Term, *ops: Op) -> list[Term]:
    """The distinct subterms with one of these operators, in order of appearance."""
    found, stack = dict[Term, None](), [term]
    while stack:
        term = stack.pop()
        if term.op in ops:
            found[term] = None
        if term.args:
            stack += term.args[::-1]
    return list(found)


def substitute(term: Term, replacements: Mapping[Term, Term]) -> Term:
    """Replace subterms, destinations included. A replacement is not searched again."""
    found = replacements.get(term)
    if found is not None:
        return found
    if not term.args:
        return term
    args = tuple([substitute(arg, replacements) if arg.args else replacements.get(arg, arg) for arg in term.args])
    return term if args == term.args else make(term.op, term.width, args, term.payload)


def map_reads(rtl: Term, change: Callable[[Term], Term]) -> Term:
    """Apply `change` to all that an RTL reads: values, guards and the addresses that it stores to."""
    effects = []
    for each in rtl.args:
        location, value, guard = effect_parts(each)
        if location.op == "memory":
            location = with_args(location, (change(location.args[0]),))
        effects.append(effect(location, change(value), guard if guard is TRUE else change(guard)))
    return parallel(effects)


def substitute_reads(rtl: Term, replacements: Mapping[Term, Term]) -> Term:
    return map_reads(rtl, lambda read: substitute(read, replacements))
