"""The edits that strength reduction makes to one loop: new variables, their steps, and new addresses."""

from collections import defaultdict

from tiler.analysis.induction import Induction, Linear
from tiler.analysis.ssa import is_atom
from tiler.optimize.loop.induction_uses import Access, Readers
from tiler.rtl.exits import call_of
from tiler.rtl.graph import Block
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, number, substitute, with_args


class Stepping:
    """Statements keep their identities until `finish`. The analyses of outer loops are kept up to date."""

    def __init__(self, induction: Induction, readers: Readers) -> None:
        self._induction, self._readers = induction, readers
        self.variables = 0
        """How many have been added."""
        self._values: dict[Term, Term] = {}
        self._references: dict[tuple[Block, Term], dict[Term, Term]] = defaultdict(dict)
        self._added: dict[tuple[Block, Term | None], list[Term]] = defaultdict(list)
        """What follows a statement, or ends a block."""

    def invariant(self, term: Term) -> Term:
        """An atom for a value that the preheader can compute."""
        term, induction = simplify(term), self._induction
        if is_atom(term):
            return term
        name = induction.procedure.new_temp(term.width)
        induction.before.body.append(assign(name, term))
        induction.definitions.home[name] = induction.before.label
        self._readers[name] = {induction.loop.header}
        return name

    def new_variable(self, linear: Linear, block: Block | None = None, after: Term | None = None) -> tuple[Term, Term]:
        """Its temporaries in this trip and for the next. It is stepped in a block that runs in every trip."""
        induction = self._induction
        self.variables += 1
        carrier, current, stepped = (induction.procedure.new_temp(linear.scale.width) for _ in range(3))
        start = self.invariant(linear.at(induction.variables[linear.variable].start))
        step = assign(stepped, apply("add", current, self.invariant(induction.stride(linear))))
        induction.before.body.append(assign(carrier, start))
        induction.blocks[0].body.insert(0, assign(current, carrier))
        self._added[block or self._last_block(), after].insert(0, step)
        self._added[induction.latch, None].append(assign(carrier, stepped))
        induction.definitions.carried[carrier] = {induction.before.label: start, induction.latch.label: stepped}
        return current, stepped

    def _last_block(self) -> Block:
        """A latch that only hands values on will vanish, unless a step is put in it."""
        induction = self._induction
        label, *others = induction.loops.dominators.predecessors[induction.latch.label]
        source = induction.procedure.blocks[label]
        return (
            source if not others and induction.runs_every_trip(source) and not call_of(source.exit) else induction.latch
        )

    def redefine(self, temp: Term, value: Term) -> None:
        self._values[temp] = value

    def readdress(self, accesses: list[Access], base: Term, displacement: int) -> None:
        """`base` is the address that an access with this displacement would have."""
        for access in accesses:
            address = simplify(apply("add", base, number(access.displacement - displacement, base.width)))
            self._references[access.block, access.rtl][access.reference] = with_args(access.reference, (address,))

    def finish(self) -> bool:
        """Whether anything has changed."""
        if not (self.variables or self._references):
            return False
        for block in self._induction.blocks:
            body = []
            for rtl in block.body:
                location = rtl.args[0].args[0]
                value = self._values.get(location)
                body.append(
                    assign(location, value) if value else substitute(rtl, self._references.get((block, rtl), {}))
                )
                body += self._added.pop((block, rtl), ())
            block.body = body + self._added.pop((block, None), [])
        return True
