"""A cursor: the place where a pass that rewrites a procedure adds code, and control flow if it must."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tiler.rtl.exits import C, Call, Exit, Goto, Unreachable, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import Term, subterms

Test = Callable[[Term, str, str], None]
"""Ends the current block by going to the first label if a comparison holds, and else to the second."""


class Cursor:
    def __init__(self, procedure: Procedure) -> None:
        self.procedure = procedure
        self.blocks: dict[str, Block] = {}
        self.block = Block("", [], Unreachable())

    def rewrite(self) -> Iterator[Block]:
        """Yield each block, for the caller to write anew. The blocks that it becomes take its place."""
        for block in self.procedure.blocks.values():
            self.start(block.label, block.parameters)
            yield block
        self.procedure.blocks = self.blocks

    @contextmanager
    def continuing(self, block: Block) -> Iterator[list[Block]]:
        """Add code at the end of a block. The list gets the blocks that this makes, in order."""
        added: list[Block] = []
        self.blocks, self.block = {}, block
        yield added
        added += self.blocks.values()

    def start(self, label: str, parameters: tuple[Value, ...] = ()) -> None:
        self.block = self.blocks[label] = Block(label, [], Unreachable(), parameters)

    def emit(self, rtl: Term) -> None:
        self.block.body.append(rtl)

    def finish(self, leaving: Exit) -> None:
        self.block.exit = leaving

    def fall_into(self, label: str) -> None:
        self.finish(Goto(label))
        self.start(label)

    def call(self, routine: Term, arguments: tuple[Value, ...], results: tuple[Value, ...]) -> None:
        returns_to = self.procedure.new_name()
        self.finish(Call(arguments, routine, C, returns_to))
        self.start(returns_to, results)

    def branch(self, condition: Term, if_true: str, if_false: str, test: Test) -> None:
        """End the block, turning the Boolean operators into control flow."""
        match condition.op:
            case "number":
                self.finish(Goto(if_true if condition.value else if_false))
            case "not":
                self.branch(condition.args[0], if_false, if_true, test)
            case "conjoin" | "disjoin":
                undecided = self.procedure.new_name()
                targets = (undecided, if_false) if condition.op == "conjoin" else (if_true, undecided)
                self.branch(condition.args[0], *targets, test)
                self.start(undecided)
                self.branch(condition.args[1], if_true, if_false, test)
            case _:
                test(condition, if_true, if_false)

    def arms(self, selection: Term, test: Test) -> Iterator[Term]:
        """Yield each arm of a `select`, with the cursor where control goes if that arm is chosen."""
        condition, *arms = selection.args
        labels = [self.procedure.new_name() for _ in arms]
        join = self.procedure.new_name()
        self.branch(condition, labels[0], labels[1], test)
        for label, arm in zip(labels, arms):
            self.start(label)
            yield arm
            self.finish(Goto(join))
        self.start(join)


def may_fault(term: Term) -> bool:
    """Whether it could be wrong to evaluate a term that the program would have skipped."""
    return any(part.op == "memory" or _may_be_undefined(part) for part in subterms(term))


def _may_be_undefined(term: Term) -> bool:
    operator = OPERATORS.get(term.op)
    if operator is None or not operator.partial:
        return False
    # A small positive number is safe both as a count and as a divisor.
    last = term.args[-1]
    return not (operator.operands + operator.result == "nnn" and last.op == "number" and 0 < last.value < term.width)
