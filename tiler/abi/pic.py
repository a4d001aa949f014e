"""Position-independent code (PIC).

A symbol that another shared object may define is reached through a literal, which the loader fills in. Only a direct
callee keeps its name, where the linker can supply a stub.

Some machines name the unit's own symbols relative to the pc in any case. On the others, a procedure that must be
position-independent has a base: it reads the pc once, at its entry, and adds each symbol's distance from there.
Where no instruction can hold a distance to another section, the base is instead the address of the procedure's own
table of addresses, and a word among the code says how far away that is.
"""

from dataclasses import replace
from functools import cache

from tiler.rtl.building import build
from tiler.rtl.exits import Builtin, Call, Goto, TailCall, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import SymbolKind, Term, assign, effect, memory, next_address, parallel, symbol, with_args
from tiler.rtl.unit import Attributes, Unit, label_extents
from tiler.select.tiling.expander import Expander
from tiler.support.diagnostics import error
from tiler.target.backend import Backend


def make_preemptible(unit: Unit) -> None:
    """Fit a C-- unit for a shared library. An executable may take a copy of exported data, so they need a size."""
    extents = {name: each for data in unit.sections.values() for name, each in label_extents(data).items()}
    for name in (*unit.exports, *unit.globals):
        extent = extents.get(unit.exports.get(name, name))
        unit.attributes[name] = Attributes(is_preemptible=True, size=extent and extent.size)
    for procedure in unit.procedures:
        procedure.imports = procedure.imports.union(unit.exports, unit.globals)


def choose_addressing(unit: Unit, backend: Backend) -> None:
    """Say which procedures need a base. The assembler knows a distance only to a definition that is here and final."""
    conventions = backend.conventions
    if unit.is_position_independent and conventions.symbol_distances and not conventions.position_independent:
        weak = (name for name, each in unit.attributes.items() if each.is_weak)
        elsewhere = {*unit.imports, *unit.globals, *weak, *(each.symbol for each in conventions.library)}
        for procedure in unit.procedures:
            procedure.needs_base, procedure.imports = True, procedure.imports | elsewhere


def load_imports(procedure: Procedure, backend: Backend) -> None:
    """Requires a procedure that is about to be tiled. Leaves direct callees to call lowering."""
    if procedure.needs_base:
        procedure.base = procedure.new_temp(backend.storage.word)
        procedure.address_table = {} if backend.conventions.address_tables else None
    elif not backend.conventions.position_independent:
        return

    @cache
    def indirect(term: Term) -> Term:
        if term.op == "symbol":
            return _imported(procedure, term) if term.name in procedure.imports else procedure.address_of(term)
        return with_args(term, tuple(map(indirect, term.args)))

    for block in procedure.blocks.values():
        block.body = list(map(indirect, block.body))
        leaving = block.exit
        if isinstance(leaving, Call | TailCall) and leaving.callee.op == "symbol":
            block.exit = replace(leaving, arguments=tuple(each.rewritten(indirect) for each in leaving.arguments))
        else:
            block.exit = leaving.rewritten(indirect)


def reachable_callee(procedure: Procedure, backend: Backend, callee: Term) -> Term:
    """The callee itself, unless all come from a table, or it is an import that no stub could reach by itself."""
    if procedure.address_table is not None and callee.op == "symbol":
        return procedure.address_of(callee)
    is_far = procedure.base and callee.op == "symbol" and callee.name in procedure.imports
    return _imported(procedure, callee) if is_far and not backend.conventions.call_stubs else callee


def literal_address(procedure: Procedure, contents: Term) -> Term:
    name = next((name for name, each in procedure.literals.items() if each is contents), None) or procedure.new_name()
    procedure.literals[name] = contents
    return procedure.address_of(symbol(name, contents.width))


def _imported(procedure: Procedure, name: Term) -> Term:
    if procedure.address_table is not None:
        return procedure.address_of(name)
    return memory(literal_address(procedure, name), name.width)


def base_from(procedure: Procedure, here: Term) -> Term:
    """The base, given the address of `base_label`."""
    if procedure.address_table is None:
        return here
    distance = symbol(procedure.table_distance_label, here.width, SymbolKind.DISTANCE)
    return build("add", here, memory(build("add", here, distance), here.width))


def read_pc(procedure: Procedure, backend: Backend) -> None:
    """Requires the final order of blocks. Puts instructions for the barrier that gives the base.

    They come this late because their meaning depends on their place, and since they may move the stack pointer.
    """
    if procedure.base is None:
        return
    ordered = []
    for block in procedure.blocks.values():
        ordered.append(block)
        leaving = block.exit
        if isinstance(leaving, Transfer) and isinstance(leaving.call, Builtin) and leaving.call.operation == "base":
            first, *rest = pc_reading(procedure, backend, leaving.call.callee)
            block.body.append(first)
            block.exit = Goto(procedure.base_label)
            ordered.append(Block(procedure.base_label, rest, Goto(leaving.targets[0])))
            procedure.addressed.add(procedure.base_label)
    procedure.blocks = {block.label: block for block in ordered}


def pc_reading(procedure: Procedure, backend: Backend, result: Term) -> list[Term]:
    """Instructions that put in `result` the address just after the first: at once, or by way of where a call would."""
    word, link, stack = result.width, backend.conventions.return_address, backend.conventions.stack_pointer
    here, below = next_address(word), build("add", stack, -word // 8)
    ways = [[assign(result, here)]]
    if link:
        ways.append([assign(link, here), *Expander(procedure, backend).expand(assign(result, link))])
    else:
        push = effect(memory(below, word), here), effect(stack, below)
        pop = effect(result, memory(stack, word)), effect(stack, build("add", stack, word // 8))
        ways.append([parallel(push), parallel(pop)])
    for way in ways:
        matches = list(filter(None, map(backend.recognizer.select, way)))
        if len(matches) == len(way):
            return [each.rtl for each in matches]
    raise error(procedure.position, f"position independence needs an instruction of {backend.name} that reads `next`")
