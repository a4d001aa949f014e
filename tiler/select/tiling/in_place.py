"""Finding registers for the temporaries of a short sequence that is made after allocation."""

from collections.abc import Sequence

from tiler.rtl.terms import Term, substitute
from tiler.rtl.usage import usage
from tiler.target.backend import Backend


def reuse_registers(
    code: list[Term], rtl: Term, spare: Sequence[Term], live: int, backend: Backend
) -> list[Term] | None:
    """`code`, which implements `rtl`, with its destination and `spare` for temporaries; None if too few."""
    destinations = [each.args[0] for each in rtl.args if each.args[0].op == "register"]
    busy = usage(rtl).units_read | backend.conventions.always_live
    candidates = [each for each in (*destinations, *spare) if not each.register.units & busy]
    last_reads = {each: index for index, step in enumerate(code) for each in usage(step).temps_read}
    bank_of = backend.conventions.bank_of

    def search(index: int, homes: dict[Term, Term]) -> list[Term] | None:
        if index == len(code):
            return []
        homeless = [each for each in usage(code[index]).temps_written if each not in homes]
        taken = 0
        for each, home in homes.items():
            if last_reads.get(each, 0) > index and each not in usage(code[index]).temps_written:
                taken |= home.register.units
        if homeless:
            for home in candidates:
                fits = home.width == homeless[0].width and bank_of(home) == bank_of(homeless[0])
                if fits and (found := search(index, homes | {homeless[0]: home})) is not None:
                    return found
            return None
        step = substitute(code[index], homes)
        # A temporary may hide the destination's value from a later step, or the reverse.
        for later in code[index + 1 :]:
            taken |= usage(later).units_read & ~usage(code[index]).units_written
        match = backend.recognizer.select(step, live | taken)
        if match is None or usage(step).units_written & taken or any(x is not y for x, y in match.ties):
            return None
        rest = search(index + 1, homes)
        return None if rest is None else [match.rtl, *rest]

    return search(0, {})
