"""One run of a program, by the description and by the processor, and how the two differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

from rtlgen.check.prediction import Prediction, predict
from rtlgen.check.processor import Outcome, Processor, ProcessorError, Registers, data_offset
from rtlgen.check.programs import Program
from rtlgen.check.state import Start
from rtlgen.check.subject import Subject
from tiler.rtl.operators import OPERATORS, UndefinedError
from tiler.rtl.terms import FLOAT, Term, leaves, mask, parallel, subterms

_TRIES_PER_STATE = 10
_TRIES_FOR_FIRST = 100
_MACRO_STACK = 16
"""The bytes that a macro may push and pop. Nothing is kept below the stack pointer."""


@dataclass(frozen=True)
class Difference:
    state: dict[str, str]
    """The registers and the memory that the program started from."""
    results: list[tuple[str, str, str]]
    """Each place that differs, with what the description says and what the processor did."""


def run_trials(
    subject: Subject, processor: Processor, program: Program, places: Sequence[int], wanted: int, random: Random
) -> tuple[int, Difference | None]:
    """Try the program from up to `wanted` states. Gives how many ran, and the first difference."""
    effects = parallel(each for case in program.steps for each in case.effects)
    near = [each.value for each in leaves(effects, "number")]
    floating = any(_concerns_floats(part, subject) for part in subterms(effects))
    costs = [case.constructors[0].cost + len(case.slots) for case in program.steps]
    ran = 0
    for tried in range(wanted * _TRIES_PER_STATE + _TRIES_FOR_FIRST):
        if ran and tried >= wanted * _TRIES_PER_STATE:
            break
        start = Start(subject, random, near, processor.background_memory, floating=floating)
        try:
            prediction = predict(subject, program, places, start)
        except UndefinedError:
            continue
        ran += 1
        # Flags and the like always vary, because a description may forget that an instruction reads them.
        registers = {each: start.register(each) for each in subject.special} | prediction.start
        try:
            outcome = processor.run(places, costs, registers, start.memory)
            results = list(_differences(subject, prediction, processor.background | registers, start, outcome))
        except ProcessorError as failure:
            if any(bits & subject.ignored.get(each, 0) for each, (bits, _) in prediction.registers.items()):
                ran -= 1  # The control bits that are not modelled may ask for a trap.
                continue
            results = [("the outcome", "no trap", str(failure))]
        if results:
            before = processor.background | registers
            shown = [*(subject.homes[each].parent for case in program.steps for each in case.registers), *registers]
            state = {each.register.name: _hex(before[each], each.width) for each in shown if each in before}
            state |= {f"bits{width}[{at:#x}]": _hex(value, width) for (at, width), value in start.fetched.items()}
            return ran, Difference(state, results)
        if ran == wanted:
            break
    return ran, None


def _concerns_floats(term: Term, subject: Subject) -> bool:
    if term.op in OPERATORS:
        return "N" in OPERATORS[term.op].operands
    stack = subject.conventions.register_stack
    return subject.conventions.bank_of(term) == FLOAT or (stack is not None and term in stack.registers)


def _differences(
    subject: Subject, prediction: Prediction, before: Registers, start: Start, outcome: Outcome
) -> Iterator[tuple[str, str, str]]:
    if outcome.pc != prediction.pc:
        yield "pc", f"{prediction.pc:#x}", f"{outcome.pc:#x}"
    for register, actual in outcome.registers.items():
        expected, known = prediction.registers.get(register) or (before[register], -1)
        known &= ~subject.ignored[register]
        if (expected ^ actual) & known:
            yield register.register.name, _hex(expected, register.width, known), _hex(actual, register.width)
    memory, stack = bytearray(start.memory), subject.conventions.stack_pointer
    if stack in before and stack not in prediction.registers:
        for depth in range(1, _MACRO_STACK + 1):
            offset = data_offset((before[stack] - depth) & mask(stack.width))
            memory[offset] = outcome.memory[offset]
    for offset, (expected, known) in prediction.memory.items():
        memory[offset] = expected & known | outcome.memory[offset] & ~known
    if memory != outcome.memory:
        for offset, (expected, actual) in enumerate(zip(memory, outcome.memory)):
            if expected != actual:
                address = start.addresses.get(offset)
                place = "a byte elsewhere in memory" if address is None else f"bits8[{address:#x}]"
                yield place, _hex(expected, 8), _hex(actual, 8)


def _hex(value: int, width: int, known: int = -1) -> str:
    digits = -(-width // 4)
    text = f"0x{value & known:0{digits}x}"
    return text if ~known & mask(width) == 0 else f"{text} under the mask 0x{known & mask(width):0{digits}x}"
