"""What the compiler must know about delay slots, besides which instructions have them."""

from collections.abc import Sequence

from rtlgen.description.faults import Fault, suggestion
from rtlgen.description.machine import Constructor
from rtlgen.description.platform.settings import Key, Settings
from rtlgen.description.values import as_words
from tiler.target.conventions import DelaySlots

DELAY_KEYS = {"not_in_delay_slots": Key(as_words, repeats=True)}


def delay_slots(settings: Settings, instructions: Sequence[Constructor]) -> DelaySlots | None:
    names, lines = [each.name for each in instructions], settings.all("not_in_delay_slots")
    for line in lines:
        for name in (each for each in line.value if each not in names):
            raise Fault(f"no instruction is named `{name}`{suggestion(name, names)}", line.position)
    delayed, excluded = [each for each in instructions if each.delay], [name for each in lines for name in each.value]
    if not delayed:
        return None
    idle = (each for each in instructions if not each.effects and not each.operands and each.name not in excluded)
    texts = ("".join(map(str, each.template)) for each in idle)
    nop = next((each for each in texts if each != settings.get("fence")), None)
    if nop is None:
        message = 'a delay slot needs an instruction that does nothing, such as `"nop" is nothing`'
        raise Fault(message, delayed[0].position)
    return DelaySlots(nop, max(each.delay for each in delayed), tuple(excluded))
