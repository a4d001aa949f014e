"""Dead-code removal, flow cleaning and web splitting."""

from random import Random

import pytest

from tests.support.random_graphs import TEMPS, procedure_of, random_graph
from tests.support.running import backend
from tests.support.term_notation import op
from tiler.optimize.scalar.dead_code import remove_dead_code
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.optimize.scalar.webs import split_webs
from tiler.rtl.evaluate import evaluate
from tiler.rtl.exits import NATIVE, Branch, Goto, Return, Unreachable, Value
from tiler.rtl.graph import Block
from tiler.rtl.terms import TRUE, assign, effect, memory, number, parallel

x, y, z = TEMPS[:3]


def behaviour(procedure, arguments):
    """The first few stores and, if it returns soon enough, the result."""
    values, seen, block = dict(zip((each.term for each in procedure.entry.parameters), arguments)), [], procedure.entry
    for _ in range(400):
        for rtl in block.body:
            location, value = rtl.args[0].args
            if location.op == "memory":
                seen.append((evaluate(location.args[0], values.__getitem__), evaluate(value, values.__getitem__)))
            else:
                values[location] = evaluate(value, values.__getitem__)
        match block.exit:
            case Return((result,)):
                return [*seen, evaluate(result.term, values.__getitem__)][:10]
            case Branch(condition, if_true, if_false):
                block = procedure.blocks[if_true if evaluate(condition, values.__getitem__) else if_false]
            case Goto(target):
                block = procedure.blocks[target]
    return seen[:10]


@pytest.mark.parametrize("improve", [remove_dead_code, simplify_cfg, split_webs])
def test_behaviour_is_kept(improve):
    for seed in range(200):
        random = Random(seed)
        procedure, arguments = random_graph(random), [random.randrange(99) for _ in TEMPS]
        before = behaviour(procedure, arguments)
        improve(procedure, backend("arm"))
        assert behaviour(procedure, arguments) == before, seed


def test_a_counter_that_only_feeds_itself_is_dead():
    step = assign(x, op.add(x, -1))
    loop = Block("loop", [assign(y, op.add(z, 1)), assign(z, y), step], Branch(op.ne(x, 0), "loop", "end"))
    entry = Block("entry", [assign(z, number(0, 32))], Goto("loop"), (Value(x),))
    remove_dead_code(procedure_of(entry, loop, Block("end", [], Return((), NATIVE))), backend("arm"))
    assert (entry.body, loop.body) == ([], [step])


def test_a_dead_effect_goes_unless_the_instruction_needs_it():
    machine = backend("arm")
    swap = parallel([effect(x, op.mul(y, y)), effect(y, x)])
    stepping_load = parallel([effect(x, memory(y, 32)), effect(y, op.add(y, 4))])
    for rtl, wanted in ((swap, assign(x, op.mul(y, y))), (stepping_load, assign(x, memory(y, 32)))):
        entry = Block("entry", [rtl], Return((Value(x),), NATIVE))
        remove_dead_code(procedure_of(entry), machine)
        assert entry.body == [wanted]
    both_halves = parallel([effect(x, op.mulhu(y, z)), effect(y, op.mul(y, z))])
    entry = Block("entry", [both_halves], Return((Value(x),), NATIVE))
    remove_dead_code(procedure_of(entry), machine)
    assert machine.recognizer.match(entry.body[0])


def test_flow_is_threaded_and_merged_but_labels_in_use_stay():
    store = assign(memory(x, 32), y)
    procedure = procedure_of(
        Block("entry", [store], Branch(TRUE, "empty", "unreached")),
        Block("empty", [], Goto("next")),
        Block("unreached", [store], Goto("next")),
        Block("next", [store], Goto("named")),
        Block("named", [store], Goto("spin")),
        Block("spin", [], Goto("spin")),
        Block("lost", [store], Goto("next")),
    )
    procedure.addressed = {"named", "lost"}
    simplify_cfg(procedure, backend("arm"))
    assert list(procedure.blocks) == ["entry", "named", "spin", "lost"]
    assert procedure.entry.body == [store, store]
    assert isinstance(procedure.blocks["lost"].exit, Unreachable)


def test_unrelated_uses_of_a_variable_get_different_temporaries():
    first = Block("first", [assign(x, op.add(x, 1))], Branch(op.ne(x, 9), "first", "reset"))
    second = Block("second", [assign(x, op.add(x, 2))], Branch(op.ne(x, 8), "second", "end"))
    entry, reset = (
        Block(label, [assign(x, number(0, 32))], Goto(to)) for label, to in (("entry", "first"), ("reset", "second"))
    )
    split_webs(procedure_of(entry, first, reset, second, Block("end", [], Return((), NATIVE))), backend("arm"))
    names = [block.body[0].args[0].args[0] for block in (entry, first, reset, second)]
    assert names[0] is names[1] is not names[2] is names[3]
