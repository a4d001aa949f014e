"""The meaning of some exits, written out as plain RTL so that a pass which does the same can be compared with it."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

from rtlgen.validate.failures import NotModelledError, UnprovedError
from rtlgen.validate.simulation.signatures import OnStack, Packer
from tiler.abi.passing import continuation_layout
from tiler.abi.tls import from_literal, thread_storage
from tiler.abi.variadic import VariadicArguments
from tiler.rtl.exits import (
    Branch,
    Builtin,
    C,
    Call,
    ComputedGoto,
    CutTo,
    Exit,
    Goto,
    Return,
    TailCall,
    Unreachable,
    Value,
)
from tiler.rtl.graph import Block, Procedure, Slot
from tiler.rtl.operators import apply
from tiler.rtl.terms import (
    Term,
    assign,
    effect,
    frame,
    late,
    leaves,
    memory,
    number,
    parallel,
    slot_address,
    substitute,
    symbol,
    undefined,
)
from tiler.target.backend import Backend

_FURTHEST_RETURN = 6


def _label(procedure: Procedure) -> str:
    """One that no pass makes."""
    return f"{procedure.new_name()}'"


def _add(procedure: Procedure, body: list[Term], leaving: Exit) -> str:
    label = _label(procedure)
    procedure.blocks[label] = Block(label, body, leaving)
    return label


def _plus(address: Term, offset: int) -> Term:
    return apply("add", address, number(offset, address.width))


def expand_routines(procedure: Procedure, backend: Backend, named: Container[str]) -> None:
    """A library routine computes its operator and does nothing else, unless the source has `named` it."""
    routines = {each.symbol: each.meaning for each in backend.conventions.library if each.symbol not in named}
    order = -1 if backend.storage.big_endian else 1
    for block in procedure.blocks.values():
        call = block.exit
        if (
            type(call) is not Call
            or call.callee.op != "symbol"
            or call.callee.name not in routines
            or not call.returns_to
        ):
            continue
        meaning, following = routines[call.callee.name], procedure.blocks[call.returns_to]
        operands, values = {}, list(call.arguments)
        for formal in leaves(meaning, "variable"):
            taken: list[Value] = []
            while values and sum(term.width for each in taken for term in each.terms()) < formal.width:
                taken.append(values.pop(0))
            whole, *higher = [term for each in taken[::order] for term in each.terms()]
            for each in higher:
                whole = apply("concat", each, whole)
            operands[formal] = apply("lobits", whole, width=formal.width)
        result = substitute(meaning, operands)
        result = apply("bit", result) if not result.width else result
        homes = [term for each in following.parameters[::order] for term in each.terms()]
        if (spare := sum(each.width for each in homes) - result.width) > 0:
            result = apply("concat", undefined(spare), result)
        parts = (
            apply("bitExtract", number(n * x.width, result.width), result, width=x.width) for n, x in enumerate(homes)
        )
        block.body.append(parallel(map(effect, homes, parts)))
        block.exit, following.parameters = Goto(following.label), ()


def expand_for_lowering(procedure: Procedure, lowered: Procedure, backend: Backend) -> None:
    """Volatile accesses, cuts and continuations. `lowered` only gives the labels of the landing blocks."""
    word = backend.storage.word

    def homes(values: Sequence[Value], start: Term) -> list[tuple[Term, Term]]:
        packer = Packer(backend)
        parts = packer.spots(packer.shapes(values), continuation_layout(values, backend), 0, False)
        terms = (values[each.which].terms()[each.lowest // word] for each in parts)
        spots = [each.spot for each in parts if isinstance(each.spot, OnStack)]
        return [(memory(_plus(start, spot.offset), spot.width), term) for spot, term in zip(spots, terms)]

    mentioned = {each.name for each in leaves(parallel(procedure.terms()), "late")}
    landings = {slot: label for label, slot in lowered.continuations.items()}
    renamed = {label: landings[slot] for label, slot in procedure.continuations.items() if slot in landings}
    for label, landing in renamed.items():
        slot, block = procedure.continuations[label], procedure.blocks[label]
        if landing in procedure.blocks:
            raise UnprovedError("a landing block is not new")
        start = slot_address(slot, word)
        procedure.slots[slot] = Slot(continuation_layout(block.parameters, backend).stack_size, 1)
        procedure.blocks[landing] = Block(
            landing, [assign(to, at) for at, to in homes(block.parameters, start)], Goto(label)
        )
        procedure.entry.body[:0] = [assign(memory(start, word), symbol(landing, word))] * (slot in mentioned)
    procedure.continuations |= {landing: slot for slot, landing in landings.items()}

    def landed(labels: tuple[str, ...]) -> tuple[str, ...]:
        if not renamed.keys() >= set(labels):
            raise UnprovedError("a continuation has no landing block")
        return tuple(renamed[each] for each in labels)

    for block in list(procedure.blocks.values()):
        match block.exit:
            case Builtin(operation="thread_local") as builtin:
                procedure.literals |= lowered.literals
                _expand_thread_local(procedure, block, builtin, backend)
            case Builtin() as builtin:
                _expand_builtin(procedure, block, builtin)
            case Call() as call:
                block.exit = replace(call, cuts_to=landed(call.cuts_to), unwinds_to=landed(call.unwinds_to))
            case CutTo(arguments, continuation, labels):
                block.body += (assign(*each) for each in homes(arguments, continuation))
                block.exit = CutTo((Value(continuation),), memory(continuation, word), landed(labels))


def _expand_builtin(procedure: Procedure, block: Block, builtin: Builtin) -> None:
    if builtin.operation in ("barrier", "fence"):
        return
    if builtin.operation not in ("load", "store") or not builtin.returns_to:
        raise NotModelledError(f"the builtin {builtin.operation}")
    place, following = memory(builtin.arguments[0].term, builtin.width), procedure.blocks[builtin.returns_to]
    if builtin.operation == "load":
        result = following.parameters[0].term
        access = assign(result, apply("zx", place, width=result.width))
    else:
        access = assign(place, apply("lobits", builtin.arguments[1].term, width=builtin.width))
    following.parameters = ()
    _between_barriers(procedure, block, builtin, [access])


def _between_barriers(procedure: Procedure, block: Block, builtin: Builtin, body: list[Term]) -> None:
    middle = _add(procedure, body, replace(builtin, arguments=(), operation="barrier"))
    block.exit = replace(builtin, arguments=(), operation="barrier", width=0, returns_to=middle)


def _expand_thread_local(procedure: Procedure, block: Block, builtin: Builtin, backend: Backend) -> None:
    """The thread pointer plus an offset, which comes from a literal, from the description's `load`, or from both."""
    storage, following = thread_storage(procedure, backend), procedure.blocks[builtin.returns_to or ""]
    operands = [Value(from_literal(procedure, storage, builtin.callee))] if storage.literal else []
    offset = Value(procedure.new_temp(backend.storage.word)) if storage.register else operands[0]
    following.body.insert(0, assign(following.parameters[0].term, apply("add", storage.pointer, offset.term)))
    following.parameters = (offset,) if storage.register else ()
    block.exit = replace(builtin, arguments=tuple(operands)) if storage.register else Goto(following.label)


def expand_variadic(procedure: Procedure, lowered: Procedure, backend: Backend) -> int | None:
    """Gives the offset from `frame` of the arguments that `va_start` exposes. `lowered` only names the save area."""
    sites = [(each, each.exit) for each in procedure.blocks.values() if isinstance(each.exit, Builtin)]
    sites = [each for each in sites if each[1].operation in ("va_start", "va_copy")]
    if not sites:
        return None
    variadic, word, entry = VariadicArguments(procedure, backend), backend.storage.word, procedure.entry
    start = backend.conventions.linkage_area + variadic.rest.stack_offset
    is_started = any(builtin.operation == "va_start" for _, builtin in sites)
    if variadic.calling.list_fields and is_started:
        name = next((each for each in lowered.slots if each not in procedure.slots), "")
        procedure.slots[name], variadic.area = variadic.area_slot, slot_address(name, word)
    else:
        start -= len(variadic.rest.integers) * word // 8
        variadic.area, variadic.stack = _plus(variadic.stack, -variadic.area_slot.size), _plus(frame(word), start)
    for block, builtin in sites:
        write = variadic.start if builtin.operation == "va_start" else variadic.copy
        body = list(write(*(each.term for each in builtin.arguments)))
        _between_barriers(procedure, block, replace(builtin, width=0), body)
    if not is_started:
        return None
    rest = _add(procedure, entry.body, entry.exit)
    entry.body = [assign(*each) for each in variadic.homes()]
    entry.exit = Builtin((), number(0, word), C, rest, operation="barrier")
    return start


def _handed(values: Sequence[Value], parameters: Sequence[Value]) -> Term | None:
    """Passing values as an assignment, if they fit."""

    def outline(each: Value) -> tuple[object, ...]:
        return each.term.width, each.kind == "float", each.high, each.aggregate and not each.aggregate.members

    if list(map(outline, values)) != list(map(outline, parameters)) or any(any(outline(each)[2:]) for each in values):
        return None
    return parallel(effect(to.term, value.term) for to, value in zip(parameters, values))


def _calls(procedure: Procedure) -> dict[str, Block]:
    """Those of symbols, by the label that each returns to, or else by its own."""
    blocks = (each for each in procedure.blocks.values() if type(each.exit) in (Call, TailCall))
    return {getattr(each.exit, "returns_to", None) or each.label: each for each in blocks}


def expand_last_calls(procedure: Procedure, after: Procedure) -> None:
    """A call whose results are returned at once is a jump, and a jump to the procedure itself starts it again.

    Only the calls that `after` lacks are expanded.
    """
    kept, top = _calls(after), procedure.entry
    parameters = top.parameters
    for name, block in _calls(procedure).items():
        call = block.exit
        if name in kept or not isinstance(call, Call | TailCall) or call.convention != procedure.convention:
            continue
        if isinstance(call, Call) and not _is_last(procedure, call):
            continue
        is_own = call.callee.op == "symbol" and call.callee.name == procedure.name
        passing = _handed(call.arguments, parameters)
        if isinstance(after.blocks.get(block.label, top).exit, TailCall):
            block.exit = TailCall(call.arguments, call.callee, call.convention, call.fixed_arguments)
        elif is_own and passing and (isinstance(call, TailCall) or _returns_alike(procedure, call)):
            block.body.append(passing)
            block.exit = Goto(top.label)
    if any(top.label in each.exit.successors() for each in procedure.blocks.values()):
        entry = Block(_label(procedure), [], Goto(top.label), parameters)
        procedure.blocks, top.parameters = {entry.label: entry} | procedure.blocks, ()


def _is_last(procedure: Procedure, call: Call) -> bool:
    """Whether the callee does not need this frame, and the procedure then only returns what the callee did."""
    has_data = any(each.size for each in procedure.slots.values())
    is_variadic = procedure.is_variadic or call.fixed_arguments is not None
    if (has_data and not call.may_be_tail) or is_variadic or not call.returns_to or call.successors()[1:]:
        return False
    block = procedure.blocks[call.returns_to]
    results = block.parameters
    held = {each.term: each.term for each in results}
    for _ in range(_FURTHEST_RETURN):
        for rtl in block.body:
            if any(each.op != "set" or each.args[0].op != "temp" for each in rtl.args):
                return False
            held |= {each.args[0]: held.get(each.args[1], undefined(1)) for each in rtl.args}
        if not isinstance(block.exit, Goto):
            break
        block = procedure.blocks[block.exit.target]
    leaving = block.exit
    if not isinstance(leaving, Return) or leaving.alternates or leaving.convention != call.convention:
        return False
    return tuple(each.rewritten(lambda term: held.get(term, undefined(1))) for each in leaving.arguments) == results


def _returns_alike(procedure: Procedure, call: Call) -> bool:
    """Whether every way out gives just the results that a call of the procedure itself expects."""

    def outline(values: Sequence[Value]) -> list[tuple[str, int]]:
        return [(each.kind, each.term.width) for each in values]

    expected = outline(procedure.blocks[call.returns_to or ""].parameters)
    exits = [block.exit for block in procedure.blocks.values()]
    if any(isinstance(each, TailCall) and each.callee is not call.callee for each in exits):
        return False
    return all(
        outline(each.arguments) == expected and not each.alternates for each in exits if isinstance(each, Return)
    )


def expand_inlined(procedure: Procedure, after: Procedure, callees: Mapping[str, Procedure], word: int) -> None:
    """Put the callee's body in place of each call that `after` lacks."""
    kept = _calls(after)
    slots = [name for name in after.slots if name not in procedure.slots]
    sites = [block for name, block in _calls(procedure).items() if name not in kept]
    # The pass numbers a site's blocks and then its slots, so this is the order in which the slots were made.
    order = {label: index for index, label in enumerate(after.blocks)}

    def age(site: Block) -> int:
        return min((order.get(each, 0) for each in after.blocks.get(site.label, site).exit.successors()), default=0)

    def expand(site: Block, callers: tuple[str, ...]) -> None:
        call = site.exit
        if type(call) is Call and call.callee.op == "symbol" and call.successors() == (call.returns_to,):
            callee = callees.get(call.callee.name)
            if callee and callee.name not in callers and callee.convention == call.convention and not callee.addressed:
                for each in _inline(procedure, site, call, callee, slots, word):
                    expand(each, (*callers, callee.name))

    for each in sorted(sites, key=age):
        expand(each, (procedure.name,))


def _inline(
    procedure: Procedure, site: Block, call: Call, callee: Procedure, slots: list[str], word: int
) -> list[Block]:
    assert call.returns_to
    following = procedure.blocks[call.returns_to]
    terms = parallel([*callee.terms(), *(x.term for each in callee.blocks.values() for x in each.parameters)])
    names = {each: procedure.new_temp(each.width) for each in leaves(terms, "temp")}
    for name, slot in callee.slots.items():
        own = slots.pop(0) if slots else _label(procedure)
        procedure.slots[own], names[late(name, word)] = slot, late(own, word)
    labels = {label: _label(procedure) for label in callee.blocks}

    def renamed(term: Term) -> Term:
        return substitute(term, names)

    def passed(values: Sequence[Value], parameters: Sequence[Value]) -> Term:
        if (found := _handed(values, parameters)) is None:
            raise UnprovedError(f"the call of {callee.name} does not fit it")
        return found

    site.body.append(passed(call.arguments, [each.rewritten(renamed) for each in callee.entry.parameters]))
    site.exit = Goto(labels[callee.entry.label])
    for label, block in callee.blocks.items():
        body, leaving = list(map(renamed, block.body)), block.exit.rewritten(renamed).retargeted(labels.__getitem__)
        if isinstance(leaving, Return) and not leaving.alternates:
            body.append(passed(leaving.arguments[: len(following.parameters)], following.parameters))
            leaving = Goto(following.label)
        elif type(leaving) is Call and leaving.returns_to and leaving.successors() == (leaving.returns_to,):
            leaving = replace(leaving, returns_to=labels[leaving.returns_to])
        elif not isinstance(leaving, Goto | Branch | Unreachable):
            raise UnprovedError(f"{callee.name} is no leaf")
        parameters = () if block is callee.entry else tuple(each.rewritten(renamed) for each in block.parameters)
        procedure.blocks[labels[label]] = Block(labels[label], body, leaving, parameters)
    following.parameters = ()
    return [procedure.blocks[each] for each in labels.values()]


def expand_tables(procedure: Procedure, tables: Mapping[str, Sequence[str]]) -> None:
    """A jump through a new table, which no program can name or change, is a chain of tests of the entry's address."""
    for block in list(procedure.blocks.values()):
        jump = block.exit
        if isinstance(jump, ComputedGoto) and jump.address.op == "memory":
            address = jump.address.args[0]
            for table in (each for each in leaves(address, "symbol") if each.name in tables):
                if not set(tables[table.name]) <= set(jump.targets):
                    raise UnprovedError("a computed goto has lost a target")
                block.exit = Unreachable()
                for index, label in enumerate(tables[table.name]):
                    test = apply("eq", address, _plus(table, index * table.width // 8))
                    block.exit = Branch(test, label, _add(procedure, [], block.exit))
