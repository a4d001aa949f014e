"""A finished procedure as the machine will run it: each RTL replaced by what its instruction is described to do."""

from dataclasses import replace
from functools import cache

from rtlgen.validate.failures import UnprovedError
from tiler.analysis.effects import is_marker
from tiler.emit.transfers import transfer_instruction
from tiler.rtl.graph import Block, Branch, Goto, Procedure, Transfer
from tiler.rtl.terms import TRUE, Term, effect_parts, goto, leaves, parallel, symbol, with_args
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
        block.body = list(map(meaning, block.body))
        if leaves(parallel(block.body), "pc"):
            raise UnprovedError(f"an instruction in {block.label} sets the pc")
        match block.exit:
            case Branch(condition, if_true, _) if following:
                block.exit = Branch(jump(block, if_true, condition), if_true, following)
            case Goto(target) if target != following and jump(block, target) is not TRUE:
                raise UnprovedError(f"the instruction that goes to {target} may not")
            case Transfer(rtl) as leaving if not leaving.is_barrier:
                block.exit = replace(leaving, rtl=_meaning(rtl, transfer_instruction(leaving, backend)))
    return described


def _meaning(rtl: Term, match: Match | None) -> Term:
    if match is None:
        raise UnprovedError(f"{rtl} is not one instruction")
    return _unconditional(match.meaning)


def _unconditional(term: Term) -> Term:
    """An instruction that is always executed does not read its destination."""
    if term.op == "select" and term.args[0] is TRUE:
        return _unconditional(term.args[1])
    return with_args(term, tuple(map(_unconditional, term.args)))
