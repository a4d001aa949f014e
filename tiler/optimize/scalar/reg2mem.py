"""Register demotion (reg2mem), in a long procedure that has far more variables alive than registers.

Requires a widened procedure that is not in SSA form, and keeps it so. Liveness, SSA form and the interference
graph all grow as the blocks times what is live in each. This pass bounds the second factor, in linear time, by
giving up early on variables that the allocator would spill in the end.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tiler.analysis.costs import register_counts
from tiler.analysis.liveness import exit_usage, parameter_temps
from tiler.analysis.loops import Loops
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned, renamed
from tiler.rtl.terms import Term, assign, substitute_reads
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_AFFORDABLE = 20_000
"""Blocks times the variables that cross between blocks. Below this, the allocator is left to choose."""
_SURPLUS = 8
"""How many more variables than registers may stay alive in a block."""


@dataclass
class _Variable:
    exposed: list[str] = field(default_factory=list)
    """The blocks that read it before they write it."""
    mentions: Counter[str] = field(default_factory=Counter)
    """By block."""


def reg2mem(procedure: Procedure, backend: Backend) -> None:
    if len(procedure.blocks) * procedure.temp_count <= _AFFORDABLE:
        return
    variables = _crossing_variables(procedure)
    if len(procedure.blocks) * len(variables) <= _AFFORDABLE or len(variables) <= _SURPLUS:
        return
    surplus = _surplus(procedure, backend, variables)
    homes = {temp: procedure.new_home(temp.width, backend.storage.word) for temp in surplus}
    for block in procedure.blocks.values() if homes else ():
        _rewrite(procedure, block, homes)


def _crossing_variables(procedure: Procedure) -> dict[Term, _Variable]:
    """Those that some block reads before it writes them, in the blocks that can run."""
    found: dict[Term, _Variable] = defaultdict(_Variable)
    for block in procedure.reverse_postorder():
        for temp in parameter_temps(block):
            found[temp].mentions[block.label] += 1
        for used in (*map(usage, block.body), exit_usage(block.exit)):
            for temp in used.temps_read:
                if block.label not in found[temp].mentions:
                    found[temp].exposed.append(block.label)
            for temp in used.temps_read + used.temps_written:
                found[temp].mentions[block.label] += 1
    return {temp: variable for temp, variable in found.items() if variable.exposed}


def _surplus(procedure: Procedure, backend: Backend, variables: dict[Term, _Variable]) -> list[Term]:
    """The busiest variables claim room in the blocks that they are live into. These are the ones that find none."""
    loops = Loops(procedure)
    rank, predecessors = loops.dominators.rank, loops.dominators.predecessors
    room = {bank: dict.fromkeys(rank, count + _SURPLUS) for bank, count in register_counts(backend).items()}

    def worth(temp: Term) -> float:
        mentions = variables[temp].mentions
        places = [rank[label] for label in mentions]
        return sum(count * loops.frequency[label] for label, count in mentions.items()) / (places[-1] - places[0] + 1)

    def claim(variable: _Variable, left: dict[str, int]) -> bool:
        # Room is not given back on failure, so no block is walked through more often than it has room.
        live = list(variable.exposed)
        seen = set(variable.mentions)
        for label in live:
            if not left[label]:
                return False
            left[label] -= 1
            live += [each for each in predecessors[label] if each not in seen]
            seen.update(predecessors[label])
        return True

    by_worth = sorted(variables, key=worth, reverse=True)
    return [temp for temp in by_worth if not claim(variables[temp], room[temp.bank])]


def _rewrite(procedure: Procedure, block: Block, homes: dict[Term, Term]) -> None:
    """A new temporary stands in at each mention, so that every value stays in its bank."""
    body: list[Term] = []

    def stand_ins(temps: tuple[Term, ...]) -> dict[Term, Term]:
        return {temp: procedure.new_temp(temp.width, temp.bank) for temp in temps if temp in homes}

    def loaded(temps: tuple[Term, ...]) -> dict[Term, Term]:
        names = stand_ins(temps)
        body.extend(assign(name, homes[temp]) for temp, name in names.items())
        return names

    arriving = stand_ins(tuple(parameter_temps(block)))
    block.parameters = tuple(each.rewritten(lambda term: renamed(term, arriving)) for each in block.parameters)
    body += (assign(homes[temp], name) for temp, name in arriving.items())
    for rtl in block.body:
        if homes.keys().isdisjoint(mentioned(rtl)):
            body.append(rtl)
            continue
        rtl = substitute_reads(rtl, loaded(usage(rtl).temps_read))
        results = stand_ins(usage(rtl).temps_written)
        body += (renamed(rtl, results), *(assign(homes[temp], name) for temp, name in results.items()))
    if leaving := loaded(exit_usage(block.exit).temps_read):
        block.exit = block.exit.rewritten(lambda term: renamed(term, leaving))
    block.body = body
