"""If-to-switch conversion: chains of tests become jump tables.

Requires a unit straight from lowering. Where one value is compared with one number after another, and the
numbers are many and close together, a range check and an indexed jump take the chain's place.
"""

from tiler.optimize.edges import add_block
from tiler.rtl.exits import Branch, ComputedGoto, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, memory, number, symbol
from tiler.rtl.unit import Align, DataLabel, Datum, Unit
from tiler.target.backend import Backend

_FEWEST_CASES = 6
_MOST_ENTRIES_A_CASE = 4
_MOST_GOTOS = 4


def make_jump_tables(unit: Unit, backend: Backend) -> None:
    tables: list[Datum] = []
    for procedure in unit.procedures:
        absorbed: set[str] = set()
        for block in procedure.reverse_postorder():
            if block.label not in absorbed and (test := _test(block)):
                cases, default = _chain(procedure, block, test[0], absorbed)
                if len(cases) >= _FEWEST_CASES and max(cases) - min(cases) < _MOST_ENTRIES_A_CASE * len(cases):
                    tables += _tabulate(procedure, block, test[0], cases, default, backend.storage.word)
    if tables:
        unit.sections.setdefault("rodata", []).extend(tables)


def _test(block: Block) -> tuple[Term, int, str, str] | None:
    """What the block compares, with which number, and where it goes if they are equal and if not."""
    branch = block.exit
    if not isinstance(branch, Branch) or branch.condition.op not in ("eq", "ne"):
        return None
    subject, constant = branch.condition.args
    equal, unequal = branch.successors()[:: 1 if branch.condition.op == "eq" else -1]
    return (subject, constant.value, equal, unequal) if constant.op == "number" else None


def _chain(procedure: Procedure, block: Block, subject: Term, absorbed: set[str]) -> tuple[dict[int, str], str]:
    cases: dict[int, str] = {}
    while (test := _test(block)) and test[0] is subject and block.label not in absorbed and not (cases and block.body):
        absorbed.add(block.label)
        cases.setdefault(test[1], test[2])
        block = procedure.blocks[test[3]]
        for _ in range(_MOST_GOTOS):
            if isinstance(block.exit, Goto) and not block.body:
                block = procedure.blocks[block.exit.target]
    return cases, block.label


def _tabulate(
    procedure: Procedure, block: Block, subject: Term, cases: dict[int, str], default: str, word: int
) -> list[Datum]:
    low, high = min(cases), max(cases)
    # Starting from zero saves a subtraction.
    low = 0 if low < _MOST_ENTRIES_A_CASE else low
    targets = [cases.get(value, default) for value in range(low, high + 1)]
    # Edges to an addressed block cannot be redirected, so the table leads to blocks of its own.
    doors = {target: add_block(procedure, [], Goto(target)).label for target in dict.fromkeys(targets)}
    procedure.addressed.update(doors.values())
    table, index = procedure.new_name(), apply("sub", subject, number(low, subject.width))
    position = apply("zx" if index.width <= word else "lobits", index, width=word)
    entry = apply("add", apply("mul", position, number(word // 8, word)), symbol(table, word))
    jump = add_block(procedure, [], ComputedGoto(memory(entry, word), tuple(doors.values())))
    block.exit = Branch(apply("leu", index, number(high - low, subject.width)), jump.label, default)
    return [Align(word // 8), DataLabel(table), *(symbol(doors[target], word) for target in targets)]
