"""A finished procedure as the machine will run it: each RTL replaced by what its instruction is described to do."""

from dataclasses import replace
from functools import cache, partial
from itertools import permutations

from rtlgen.validate.failures import UnprovedError
from tiler.analysis.effects import is_marker
from tiler.emit.transfers import exit_instruction, jump_label, transfer_instruction
from tiler.rtl.exits import Branch, Goto, Transfer
from tiler.rtl.graph import NOP, Block, Procedure
from tiler.rtl.terms import TRUE, Term, Usage, effect_parts, goto, leaves, parallel, symbol, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import Match


def as_described(procedure: Procedure, backend: Backend) -> Procedure:
    """Raises UnprovedError."""

    @cache
    def meaning(rtl: Term) -> Term:
        return rtl if is_marker(rtl) else _meaning(rtl, backend.recognizer.match(rtl))

    def jump(block: Block, label: str, condition: Term = TRUE) -> Term:
        """The condition on which the instruction goes to the label. Its other effects join the block."""
        address = symbol(label, backend.storage.word)
        effects = meaning(goto(address, condition)).args
        jumps = [effect_parts(each) for each in effects if effect_parts(each)[0].op == "pc"]
        others = [each for each in effects if effect_parts(each)[0].op != "pc"]
        if len(jumps) != 1 or jumps[0][1] is not address or (others and jumps[0][2] is not TRUE):
            raise UnprovedError(f"the instruction that goes to {label} is not a plain branch")
        block.body += [parallel(others)] * bool(others)
        return jumps[0][2]

    described = procedure.copy()
    for block, following in described.in_sequence():
        if backend.conventions.delay_slots:
            _check_delays(block, following, backend)
        block.body = list(map(meaning, block.body))
        block.delayed = tuple(meaning(each) for each in block.delayed if each is not NOP)
        if leaves(parallel((*block.body, *block.delayed)), "pc"):
            raise UnprovedError(f"an instruction in {block.label} sets the pc")
        match block.exit:
            case Branch(condition, if_true, _) if following:
                block.exit = Branch(jump(block, if_true, condition), if_true, following)
            case Goto(target) if target != following and jump(block, target) is not TRUE:
                raise UnprovedError(f"the instruction that goes to {target} may not")
            case Transfer(rtl) as leaving if not leaving.is_barrier:
                block.exit = replace(leaving, rtl=_meaning(rtl, transfer_instruction(leaving, backend)))
    return described


def _check_delays(block: Block, following: str | None, backend: Backend) -> None:
    """Only a block's last instruction has slots, and it has as many as its description says."""
    matches = [None if is_marker(each) else backend.recognizer.match(each) for each in (*block.delayed, *block.body)]
    if leaving := exit_instruction(block, following, backend):
        matches.append(leaving)
    *others, last = (each.delay if each else 0 for each in (None, *matches))
    jumps_after = isinstance(block.exit, Transfer) and jump_label(block, following)
    if any(others) or last != len(block.delayed) or jumps_after:
        raise UnprovedError(f"the delay slots of {block.label} are not as the description says")


def without_delays(procedure: Procedure) -> Procedure:
    """The slots of a branch go on its edges. Any others go before their instruction, which they must not affect."""
    plain = procedure.copy()
    if not any(block.delayed for block in plain.blocks.values()):
        return plain
    jumps = (each for each in plain.blocks.values() if isinstance(each.exit, Goto) and not each.delayed)
    edges = {(*each.body, *each.exit.successors()): each.label for each in jumps}

    def through(slots: list[Term], target: str) -> str:
        """A slot that was filled from a target leads back to the block that it copies, so loops keep their headers."""
        label = edges.setdefault((*slots, target), f"{target}'{len(edges)}")
        plain.blocks.setdefault(label, Block(label, slots, Goto(target)))
        return label

    for block, following in plain.in_sequence():
        slots, block.delayed, leaving = [each for each in block.delayed if each is not NOP], (), block.exit
        if not slots:
            continue
        if isinstance(leaving, Branch) or (isinstance(leaving, Goto) and leaving.target != following):
            block.exit = leaving.retargeted(partial(through, slots))
        else:
            is_exit = isinstance(leaving, Transfer) and not leaving.is_barrier
            last = list(leaving.operands()) if is_exit else block.body[-1:]
            if any(_affects(*pair) for pair in permutations((usage(parallel(last)), usage(parallel(slots))))):
                raise UnprovedError(f"a delay slot of {block.label} depends on its instruction")
            block.body[len(block.body) - (not is_exit) :] = slots + last * (not is_exit)
    return plain


def _affects(one: Usage, other: Usage) -> bool:
    shares_register = one.units_written & (other.units_read | other.units_written)
    return bool(shares_register) or (one.stores and (other.loads or other.stores))


def _meaning(rtl: Term, match: Match | None) -> Term:
    if match is None:
        raise UnprovedError(f"{rtl} is not one instruction")
    return _unconditional(match.meaning)


def _unconditional(term: Term) -> Term:
    """An instruction that is always executed does not read its destination."""
    if term.op == "select" and term.args[0] is TRUE:
        return _unconditional(term.args[1])
    return with_args(term, tuple(map(_unconditional, term.args)))
