"""Widening on imagined machines of each word size, checked by evaluating what it leaves."""

import random
from types import SimpleNamespace

import pytest

from tests.support.operator_cases import agree, nested_cases, operator_cases, uses_floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.exits import NATIVE, Branch, Call, Goto, Return, Value
from tiler.rtl.graph import DEEPEST_TERM, Block, Procedure
from tiler.rtl.operators import OPERATORS, apply, type_fault
from tiler.rtl.terms import (
    BOOL,
    FLOAT,
    INTEGER,
    ROUNDING_MODE,
    Register,
    assign,
    described,
    effect,
    formal,
    leaves,
    mask,
    memory,
    number,
    parallel,
    register,
    substitute,
    subterms,
    variable,
)
from tiler.select.tiling.covering import Covering
from tiler.select.widening.widen import widen
from tiler.support.diagnostics import Position
from tiler.target.conventions import Conventions, Rounding, Routine
from tiler.target.shapes import tile_shapes
from tiler.target.storage import Storage

WORDS = (16, 32, 64)
CONTROL = register(Register("control", 0, "control", 2), 16)
CODES = (0, 3, 2, 1)
LOWEST = 5


def machine(word, big_endian=False):
    """Those of 16 bits have no floats."""
    field = apply("lobits", apply("shrl", formal(0, 16), number(LOWEST, 16)), width=2)
    rounding = Rounding(CONTROL, LOWEST, CODES, described("mode", apply("neg", field), [CONTROL]))
    divisions = [apply(op, variable("x", n), variable("y", n)) for op in ("quot", "divu") for n in (32, 64, 128)]
    conventions = Conventions(
        stack_pointer=register(Register("r", 0, "sp", 4), word),
        stack_alignment=8,
        return_address=None,
        allocatable={FLOAT: tuple(register(Register(f"f{n}", 0, "f", 8), n) for n in (32, 64) if word > 16)},
        scratch=(),
        calling={},
        rounding=rounding if word > 16 else None,
        library=tuple(Routine(f"{each.op}{each.width}", each) for each in divisions),
    )
    storage = Storage(word, big_endian, {})
    # The costs make the widener prefer zeros at one width, and signs at the others.
    dear = ("sx.8", "zx.16", "zx.32")
    # Each word has other optional tiles, so that every way round a missing one is taken.
    integers = {16: (), 32: ("clz", "bswap", "fshl", "fshr"), 64: ("msb", "lsb", "ctz")}[word]
    reals = [f"{op}.{width}" for op in ("fma", "fmin", "fmax") for width in (32, 64)]
    shapes = tile_shapes(word, conventions, {*integers, *reals})
    tiles = {name: SimpleNamespace(specification=shape, cost=1 + (name in dear)) for name, shape in shapes.items()}
    nothing = SimpleNamespace(select=lambda rtl: None)
    return SimpleNamespace(name="imagined", storage=storage, conventions=conventions, tiles=tiles, recognizer=nothing)


def new_procedure():
    return Procedure("f", NATIVE, Position("f.cmm", 1, 1))


def assert_covered(procedure, backend):
    covering = Covering(backend)

    def check(cover, term):
        assert cover and cover.tile in backend.tiles, f"no tile covers {term}"
        holes = [each for each in leaves(backend.tiles[cover.tile].specification, "temp") if each.index]
        holes.sort(key=lambda each: each.index)
        assert [each.width for each in holes] == [each.width for each in cover.operands]
        for hole, operand in zip(holes, cover.operands):
            check_value(operand, hole.bank)

    def check_value(term, bank):
        assert term.op not in OPERATORS or type_fault(term) is None
        if term.op == "temp" and term.bank == INTEGER:
            assert term.width == backend.storage.word
        elif term.op in ("select", "bit") or (term.op == "zx" and term.args[0].op == "bit"):
            for arg in term.args:
                check_value(arg, INTEGER) if arg.width else check_condition(arg)
        elif term.args:
            check(covering.value(term, bank), term)

    def check_condition(term):
        if term.op in ("not", "conjoin", "disjoin", "number"):
            for arg in term.args:
                check_condition(arg)
        else:
            check(covering.test(term), term)

    for block in procedure.blocks.values():
        for rtl in block.body:
            ((location, value),) = (each.args for each in rtl.args)
            if location.op == "temp":
                check_value(location, INTEGER)
                check_value(value, location.bank)
            else:
                check(covering.store(location, value), rtl)
        if isinstance(block.exit, Branch):
            check_condition(block.exit.condition)
        elif isinstance(block.exit, Call | Return):
            for argument in block.exit.arguments:
                for term in argument.terms():
                    check_value(term, FLOAT if argument.kind == "float" else INTEGER)


class State:
    """Runs a widened procedure. Every access must be aligned, and every operator within its domain."""

    def __init__(self, procedure, backend, mode=0, store=b""):
        self.procedure, self.backend = procedure, backend
        self.cells = {CONTROL: 0xA51A & ~(3 << LOWEST) | CODES[mode] << LOWEST}
        self.store = bytearray(store)
        self.order = "big" if backend.storage.big_endian else "little"

    def value(self, term):
        return evaluate(term, self.read)

    def read(self, leaf):
        if leaf.op == "memory":
            return int.from_bytes(self.store[self.span(leaf)], self.order)
        if leaf.op == "late":
            return 256 * list(self.procedure.slots).index(leaf.value)
        return 512 if leaf.op == "frame" else self.cells[leaf]

    def span(self, place):
        address = self.value(place.args[0])
        assert address % (place.width // 8) == 0
        return slice(address, address + place.width // 8)

    def words(self, values):
        values = values[::-1] if self.order == "big" else values
        return [term for each in values for term in each.terms()]

    def join(self, values):
        return sum(self.value(term) << term.width * place for place, term in enumerate(self.words(values)))

    def split(self, values, bits):
        for place, term in enumerate(self.words(values)):
            self.cells[term] = bits >> term.width * place & mask(term.width)

    def run(self):
        block = self.procedure.entry
        while True:
            for rtl in block.body:
                location, value = rtl.args[0].args
                if location.op == "memory":
                    self.store[self.span(location)] = self.value(value).to_bytes(location.width // 8, self.order)
                else:
                    self.cells[location] = self.value(value)
            if isinstance(block.exit, Return):
                return self.join(block.exit.arguments)
            block = self.procedure.blocks[self.follow(block.exit)]

    def follow(self, leaving):
        if isinstance(leaving, Goto):
            return leaving.target
        if isinstance(leaving, Branch):
            return leaving.if_true if self.value(leaving.condition) else leaving.if_false
        (routine,) = (each for each in self.backend.conventions.library if each.symbol == leaving.callee.name)
        half = len(leaving.arguments) // 2
        operands = {"x": self.join(leaving.arguments[:half]), "y": self.join(leaving.arguments[half:])}
        result = evaluate(routine.meaning, lambda leaf: operands[leaf.value])
        self.split(self.procedure.blocks[leaving.returns_to].parameters, result)
        return leaving.returns_to


def check_case(case, word, generator):
    """The result overwrites an operand if one is as wide, and operands arrive with garbage above them."""
    backend, procedure = machine(word), new_procedure()
    temps = {each: procedure.new_temp(each.width) for each in case.variables}
    result = generator.choice(
        [*(each for each in temps.values() if each.width == case.term.width), procedure.new_temp(case.term.width)]
    )
    body = [assign(result, substitute(case.term, temps))]
    leaving = Return((Value(result, "unsigned"),), NATIVE)
    procedure.blocks[".Lf"] = Block(".Lf", body, leaving, tuple(map(Value, temps.values())))
    widen(procedure, backend)
    assert_covered(procedure, backend)
    for inputs, expected in case.trials:
        state = State(procedure, backend, inputs[ROUNDING_MODE])
        control, parameters = state.cells[CONTROL], list(procedure.entry.parameters)
        for each in case.variables:
            count = 1 << max(0, ((each.width - 1) // word).bit_length() - 1)
            state.split(parameters[:count], inputs[each] | generator.getrandbits(128) << each.width)
            del parameters[:count]
        assert agree(case.term, state.run(), expected), (case.term, inputs)
        assert state.cells[CONTROL] == control


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize("name", OPERATORS)
def test_operator_at_every_width(name, word, long):
    generator = random.Random(1)
    cases = list(operator_cases(name, (1, 2, 8, 23, 32, 52, 64), *((100, 12) if long else (10, 2))))
    assert cases
    for case in cases:
        if word == 16 and uses_floats(case.term):
            continue
        check_case(case, word, generator)


@pytest.mark.parametrize("word", WORDS)
def test_nested_operators(word, long):
    generator = random.Random(2)
    for case in nested_cases(word, 5000 if long else 200, 4):
        if word > 16 or not uses_floats(case.term):
            check_case(case, word, generator)


@pytest.mark.parametrize("width", [8, 64])
@pytest.mark.parametrize("name", [name for name, each in OPERATORS.items() if each.operands == "nn"])
def test_the_deepest_terms_grow_linearly(name, width):
    def size(depth):
        procedure = new_procedure()
        term = x = procedure.new_temp(width)
        for _ in range(depth):
            term = apply(name, term, procedure.new_temp(width), width=width)
            term = apply("bit", term) if term.width == BOOL else term
            term = apply("zx" if term.width < width else "lobits", term, width=width)
        procedure.blocks[".Lf"] = Block(".Lf", [assign(x, term)], Return((), NATIVE))
        widen(procedure, machine(32))
        terms = [term for block in procedure.blocks.values() for term in (*block.body, *block.exit.operands())]
        return sum(1 for term in terms for _ in subterms(term))

    assert size(DEEPEST_TERM) <= 3 * size(DEEPEST_TERM // 2)


def run_on_memory(rtl_of, word, big_endian, before):
    backend, procedure = machine(word, big_endian), new_procedure()
    procedure.blocks[".Lf"] = Block(".Lf", rtl_of(procedure), Return((), NATIVE))
    widen(procedure, backend)
    assert_covered(procedure, backend)
    state = State(procedure, backend, store=before + bytes(1024))
    state.run()
    return state.store[: len(before)]


MEMORY = bytes(range(256))
machines = pytest.mark.parametrize(("word", "big_endian"), [(word, big) for word in WORDS for big in (False, True)])


@machines
@pytest.mark.parametrize("size", [2, 3, 4, 6, 8, 12, 16, 40, 67, 96])
def test_overlapping_copies(word, big_endian, size):
    for alignment in (1, 2, 8):
        for distance in (-alignment, alignment, 96):
            source, target = (memory(number(at, word), 8 * size, alignment) for at in (56, 56 + distance))
            expected = bytearray(MEMORY)
            expected[56 + distance : 56 + distance + size] = MEMORY[56 : 56 + size]
            assert run_on_memory(lambda _, s=source, t=target: [assign(t, s)], word, big_endian, MEMORY) == expected


@machines
@pytest.mark.parametrize("size", [1, 3, 8, 80])
def test_parallel_assignment_swaps_blocks(word, big_endian, size):
    first, second = (memory(number(at, word), 8 * size, 4) for at in (8, 128))
    expected = bytearray(MEMORY)
    expected[8 : 8 + size], expected[128 : 128 + size] = MEMORY[128 : 128 + size], MEMORY[8 : 8 + size]
    swap = parallel([effect(first, second), effect(second, first)])
    assert run_on_memory(lambda _: [swap], word, big_endian, MEMORY) == expected


@machines
@pytest.mark.parametrize("size", range(2, 9))
@pytest.mark.parametrize("alignment", [1, 2, 4])
def test_unaligned_arithmetic(word, big_endian, size, alignment):
    order, addend = "big" if big_endian else "little", 0x1122334455667788 & mask(8 * size)
    place = memory(number(128 + alignment, word), 8 * size, alignment)
    span = slice(128 + alignment, 128 + alignment + size)
    expected = bytearray(MEMORY)
    expected[span] = (int.from_bytes(MEMORY[span], order) + addend & mask(8 * size)).to_bytes(size, order)
    update = assign(place, apply("add", place, number(addend, 8 * size)))
    assert run_on_memory(lambda _: [update], word, big_endian, MEMORY) == expected


def test_rounding_mode_is_written_and_read_in_its_field():
    backend, procedure = machine(32), new_procedure()
    mode = procedure.new_temp(2)
    leaving = Return((Value(ROUNDING_MODE, "unsigned"),), NATIVE)
    procedure.blocks[".Lf"] = Block(".Lf", [assign(ROUNDING_MODE, mode)], leaving, (Value(mode),))
    widen(procedure, backend)
    for wanted in range(4):
        state = State(procedure, backend, mode=3 - wanted)
        state.split(procedure.entry.parameters, wanted | 0xF0)
        assert state.run() == wanted
        assert state.cells[CONTROL] == State(procedure, backend, wanted).cells[CONTROL]


def test_a_fetched_byte_is_extended_once_by_its_load():
    procedure = new_procedure()
    pointer, byte = procedure.new_temp(32), procedure.new_temp(8)
    results = (Value(apply("shra", byte, number(1, 8)), "signed"), Value(byte, "signed"))
    body = [assign(byte, memory(pointer, 8))]
    procedure.blocks[".Lf"] = Block(".Lf", body, Return(results, NATIVE), (Value(pointer),))
    widen(procedure, machine(32))
    assert list(map(str, procedure.entry.body)) == ["t3 := sx32(bits8[t1])"]
    assert list(map(str, procedure.entry.exit.operands())) == ["shra(t3, 1)", "t3"]


def test_a_copy_of_a_float_stays_in_the_float_bank():
    procedure = new_procedure()
    pointer, fetched, copy = procedure.new_temp(32), procedure.new_temp(64), procedure.new_temp(64)
    body = [assign(fetched, memory(pointer, 64)), assign(copy, fetched)]
    procedure.blocks[".Lf"] = Block(".Lf", body, Return((Value(copy, "float"),), NATIVE), (Value(pointer),))
    widen(procedure, machine(32))
    assert list(map(str, procedure.entry.body)) == ["f5 := bits64[t1]", "f4 := f5"]


@pytest.mark.parametrize(("value", "tile"), [(-(2**31), "number.32"), (2**31 - 1, "number.32"), (2**31, "number")])
def test_a_number_takes_the_narrowest_tile_that_makes_it(value, tile):
    backend = machine(64)
    name, hole, constant = Covering(backend).constant(number(value, 64))
    made = substitute(backend.tiles[name].specification, {hole: constant}).args[0].args[1]
    assert (name, evaluate(made, None)) == (tile, value & mask(64))
