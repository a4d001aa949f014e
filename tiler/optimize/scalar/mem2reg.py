"""Register promotion (mem2reg) of stack data.

Requires a lowered procedure. The labels of `stackdata` name places in one run of bytes, so if any address
in it is passed on or indexed, all of it stays in memory. So it does if the run-time interface might see it,
or if a call returns twice: memory keeps what is stored between the two returns, and a variable need not.
"""

from collections import Counter, defaultdict

from tiler.analysis.liveness import written_temps
from tiler.rtl.constants import split_offset
from tiler.rtl.exits import Call
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, number, substitute
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

Cell = tuple[int, int]
"""The first byte, and the one after the last."""


def mem2reg(procedure: Procedure, backend: Backend) -> None:
    blocks = procedure.blocks.values()
    if not procedure.slots or (procedure.may_be_walked and any(isinstance(each.exit, Call) for each in blocks)):
        return
    if procedure.has_second_returns:
        return
    _propagate_addresses(procedure)
    homes: dict[Term, Term] = {}
    for slot, cells in _private_cells(procedure).items():
        separate = _separate(sorted(cells), procedure.slots[slot].size, backend.storage.word // 4)
        for start, end in separate:
            home = procedure.new_temp(8 * (end - start))
            homes |= dict.fromkeys(cells[start, end], home)
        if len(separate) == len(cells):
            procedure.slots[slot] = procedure.slots[slot]._replace(size=0)
    if homes:
        for block in blocks:
            block.rewrite(lambda term: substitute(term, homes))
        # Bytes that were never written may still be copied about.
        procedure.entry.body[:0] = [assign(home, number(0, home.width)) for home in dict.fromkeys(homes.values())]


def _place_in_slot(address: Term) -> tuple[str, int] | None:
    """The slot and offset of an address in normal form."""
    if address.op != "add" or address.args[0].op != "frame":
        return None
    slot, offset = split_offset(address.args[1])
    return (slot.name, offset) if slot.op == "late" else None


def _propagate_addresses(procedure: Procedure) -> None:
    """Simplify, and replace each temporary that only ever holds one address in the frame."""
    definitions = Counter(temp for block in procedure.blocks.values() for temp in written_temps(block))
    addresses: dict[Term, Term] = {}

    def resolved(term: Term) -> Term:
        return simplify(term if addresses.keys().isdisjoint(usage(term).temps_read) else renamed(term, addresses))

    blocks = procedure.reverse_postorder()
    for block in blocks:
        kept = []
        for rtl in block.body:
            location, value = rtl.args[0].args
            if definitions[location] == 1 and _place_in_slot(resolved(value)):
                addresses[location] = resolved(value)
            else:
                kept.append(rtl)
        block.body = kept
    for block in blocks:
        block.body = [rtl for rtl in map(resolved, block.body) if rtl.args]
        block.exit = block.exit.rewritten(resolved)


def _private_cells(procedure: Procedure) -> dict[str, dict[Cell, list[Term]]]:
    """The references to each slot that is mentioned in no other way."""
    cells: dict[str, dict[Cell, list[Term]]] = defaultdict(lambda: defaultdict(list))
    escaped = set(procedure.continuations.values())
    stack, seen = procedure.terms(), set()
    while stack:
        term = stack.pop()
        if term in seen:
            continue
        seen.add(term)
        if term.op == "memory" and (place := _place_in_slot(term.args[0])):
            cells[place[0]][place[1], place[1] + term.width // 8].append(term)
        elif term.op == "late":
            escaped.add(term.name)
        else:
            stack += term.args
    return {slot: found for slot, found in cells.items() if slot not in escaped}


def _separate(cells: list[Cell], size: int, largest: int) -> list[Cell]:
    """Of cells in order, those that lie in the slot, overlap no other and fit a variable."""
    found, reached = [], 0
    for (start, end), following in zip(cells, [*(each[0] for each in cells[1:]), size]):
        if reached <= start and end <= min(following, size) and end - start <= largest:
            found.append((start, end))
        reached = max(reached, end)
    return found
