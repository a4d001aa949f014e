"""Random flow graphs, irreducible ones included, over a few temporaries."""

from tests.support.term_notation import op
from tiler.rtl.exits import NATIVE, Branch, Goto, Return, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import assign, memory, number, temp
from tiler.support.diagnostics import Position

TEMPS = [temp(index, 32) for index in range(1, 7)]


def procedure_of(*blocks):
    return Procedure("f", NATIVE, Position("f.cmm", 1, 1), blocks={b.label: b for b in blocks}, temp_count=100)


def random_graph(random, size=12):
    labels = [f"b{index}" for index in range(size)]

    def statement():
        x, y, z = (random.choice(TEMPS) for _ in range(3))
        return random.choice(
            [
                assign(x, op.add(y, z)),
                assign(x, number(random.randrange(9), 32)),
                assign(memory(y, 32), z),
                assign(x, y),
            ]
        )

    def leaving():
        first, second = random.choice(labels), random.choice(labels)
        branch = Branch(op.eq(op.and_(random.choice(TEMPS), 1), 0), first, second)
        return random.choice([Goto(first), branch, branch, branch, Return((Value(random.choice(TEMPS)),), NATIVE)])

    entry = Block("entry", [], Goto(labels[0]), tuple(Value(each) for each in TEMPS))
    return procedure_of(
        entry, *(Block(b, [statement() for _ in range(random.randrange(4))], leaving()) for b in labels)
    )
