"""Cases: instructions with every operand chosen, as assembly text and as effects on real registers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count
from random import Random

from rtlgen.check.constants import Constants, legal_constants, satisfies
from rtlgen.description.machine import Constructor, Machine
from rtlgen.proof.sampling import draw_bits
from tiler.rtl.evaluate import evaluate
from tiler.rtl.terms import (
    Term,
    effect_parts,
    formal,
    goto,
    make,
    number,
    parallel,
    private_op,
    signed,
    substitute,
    with_args,
)
from tiler.rtl.usage import usage
from tiler.target.operands import ConstantOperand, ModeOperand, RegisterOperand, Template

_LEAST_CASES = 12
_FARTHEST_JUMP = 1 << 30


@dataclass
class Case:
    """The effects mention only registers, memory, numbers, `next` and `here`."""

    constructors: list[Constructor] = field(default_factory=list)
    """The instruction, then the alternatives of its modes."""
    text: str = ""
    effects: list[Term] = field(default_factory=list)
    registers: list[Term] = field(default_factory=list)
    """Those that its operands name."""
    symbols: dict[str, int] = field(default_factory=dict)
    """The link-time constants that the text mentions."""
    labels: dict[str, int] = field(default_factory=dict)
    """The labels that the text mentions, each with its distance from the instruction."""
    slots: "list[Case]" = field(default_factory=list)
    """What is in its delay slots."""


def _written(case: Case) -> int:
    return usage(parallel(case.effects)).units_written


def here(width: int) -> Term:
    """The address of a case's instruction."""
    return make(private_op("here"), width)


def alternatives_of(constructor: Constructor, machine: Machine) -> Iterator[Constructor]:
    """The alternatives of its modes, and of theirs."""
    for operand in constructor.operands:
        if isinstance(operand, ModeOperand):
            for alternative in machine.modes[operand.mode]:
                yield alternative
                yield from alternatives_of(alternative, machine)


class CaseMaker:
    """The cases of an instruction depend only on the seed and on what it and its modes say."""

    def __init__(self, machine: Machine, seed: int) -> None:
        self._machine = machine
        self._seed = seed
        self._legal: dict[int, tuple[list[Constants], list[Constants]]] = {}
        self._random = Random()
        self._pinned: Term | None = None
        self._turns: dict[int, Iterator[int]] = {}

    def cases(self, instruction: Constructor, pinned: Term | None = None) -> list[Case]:
        """Enough for every alternative of each mode to come up, most of them twice.

        An operand that can be the `pinned` register is.
        """
        self._pinned = pinned
        self._random = Random(f"{self._seed} {instruction.position.line} {instruction.name}")
        self._turns = {}
        wanted = max(_LEAST_CASES, 2 * self._variants(instruction)) if instruction.operands else 4
        cases: list[Case] = []
        for _ in range(4 * wanted):
            case = Case()
            built = self._build(instruction, case)
            if built is not None and not self._jumps_to_stack(case):
                case.text = built[0]
                self._fill_slots(case, len(cases))
                cases.append(case)
                if len(cases) == wanted:
                    break
        return cases

    def _fill_slots(self, case: Case, turn: int) -> None:
        """Every other case of a jump ends in an instruction whose effect shows that the last slot has been run."""
        instruction, conventions = case.constructors[0], self._machine.conventions
        if not instruction.delay or not conventions or not conventions.delay_slots:
            return
        case.slots = [Case(text=conventions.delay_slots.nop)] * instruction.delay
        if turn % 2 and usage(parallel(case.effects)).jumps and (witness := self._witness):
            filler = Case()
            if (built := self._build(witness, filler)) and not _written(filler) & _written(case):
                filler.text, case.slots[-1] = built[0], filler

    @cached_property
    def _witness(self) -> Constructor | None:
        """The first instruction that only puts a number in a register, and that a slot may hold."""
        slots = self._machine.conventions and self._machine.conventions.delay_slots
        for each in self._machine.instructions:
            has_label = any(isinstance(operand, ConstantOperand) and operand.is_label for operand in each.operands)
            if slots and len(each.effects) == 1 and not (each.delay or has_label or each.name in slots.excluded):
                location, value, _ = effect_parts(each.effects[0])
                if location.op == "variable" and value.is_constant:
                    return each
        return None

    def _jumps_to_stack(self, case: Case) -> bool:
        """No compiled code does, and emulators disagree with hardware on whether a call's push comes first."""
        conventions = self._machine.conventions
        return conventions is not None and goto(conventions.stack_pointer).args[0] in case.effects

    def _variants(self, constructor: Constructor) -> int:
        """How many cases bring up every alternative, given that all modes take turns at once."""
        modes = [self._machine.modes[each.mode] for each in constructor.operands if isinstance(each, ModeOperand)]
        return max((sum(map(self._variants, alternatives)) for alternatives in modes), default=1)

    def _turn(self, owner: object) -> int:
        return next(self._turns.setdefault(id(owner), count()))

    def _build(self, constructor: Constructor, case: Case) -> tuple[str, Term | None] | None:
        """Add a constructor to the case. Gives its text and value, or None if the operands drawn are illegal."""
        case.constructors.append(constructor)
        constants = self._constants(constructor)
        if constants is None:
            return None
        meanings: dict[Term, Term] = {}
        texts: dict[Term, str] = {}
        for operand in constructor.operands:
            term = operand.term
            if isinstance(operand, RegisterOperand):
                meanings[term] = self._register(operand, case)
            elif isinstance(operand, ModeOperand):
                built = self._build(self._alternative(operand), case)
                if built is None:
                    return None
                texts[term], value = built
                meanings[term] = value or term
            elif operand.is_label:
                texts[term], meanings[term] = self._label(operand, case)
            else:
                texts[term] = self._constant_text(operand, constructor, constants, case)
                meanings[term] = number(constants[term], term.width)
        if any(meanings.get(first, first) is meanings.get(second, second) for first, second in constructor.distinct):
            return None
        case.effects += [substitute(each, meanings) for each in constructor.effects]
        text = self._fill(constructor.template, texts, meanings)
        return text, constructor.value and substitute(constructor.value, meanings)

    def _constants(self, constructor: Constructor) -> Constants | None:
        """The extremes first, then any."""
        if id(constructor) not in self._legal:
            self._legal[id(constructor)] = legal_constants(constructor, Random(f"{self._seed} {constructor.name}"))
        extremes, sample = self._legal[id(constructor)]
        if not sample:
            return None
        turn = self._turn(constructor)
        return dict(extremes[turn] if turn < len(extremes) else self._random.choice(sample))

    def _alternative(self, operand: ModeOperand) -> Constructor:
        alternatives = self._machine.modes[operand.mode]
        weighted = list(chain.from_iterable([each] * self._variants(each) for each in alternatives))
        turn = self._turn(operand)
        return weighted[turn] if turn < len(weighted) else self._random.choice(weighted)

    def _register(self, operand: RegisterOperand, case: Case) -> Term:
        """Often one that another operand names, or an end of the range."""
        if self._pinned and self._pinned in operand.registers:
            case.registers.append(self._pinned)
            return self._pinned
        again = [each for each in case.registers if each in operand.registers]
        ends = (operand.registers[0], operand.registers[-1])
        chance = self._random.random()
        chosen = self._random.choice(ends if chance < 0.2 else again if again and chance < 0.3 else operand.registers)
        case.registers.append(chosen)
        return chosen

    def _label(self, operand: ConstantOperand, case: Case) -> tuple[str, Term]:
        used, conventions = usage(parallel(case.constructors[0].effects)), self._machine.conventions
        # An instruction that only takes an address may be given that of any byte of data.
        step = conventions.code_alignment if conventions and (used.jumps or used.loads or used.stores) else 1
        width = operand.term.width
        farthest = (min(operand.reach or _FARTHEST_JUMP, 1 << (width - 1)) - 1) // step
        edges = (farthest, -farthest, 0)
        turn = self._turn(operand)
        distance = step * (edges[turn] if turn < len(edges) else self._random.randint(-farthest, farthest))
        name = self._fresh_name("label")
        case.labels[name] = distance
        address = make("add", width, (here(width), number(distance, width)))
        if relocation := self._machine.relocations.get(operand.relocations[0]):
            text = self._fill(relocation.template, {formal(0, width): name}, {})
            return text, with_args(relocation.application, (address,))
        return name, address

    def _constant_text(
        self, operand: ConstantOperand, constructor: Constructor, constants: Constants, case: Case
    ) -> str:
        """A number or, at times, a relocation of a new symbol, whose value then goes into `constants`."""
        term = operand.term
        if operand.relocations and self._turn(operand) % 3 == 2:
            relocation = self._machine.relocations.get(self._random.choice(operand.relocations))
            word = self._machine.storage.word
            name, address = self._fresh_name("symbol"), draw_bits(self._random, word)
            value = evaluate(relocation.application, lambda _: address) if relocation else address
            if satisfies(constructor, constants | {term: value}):
                constants[term], case.symbols[name] = value, address
                return self._fill(relocation.template, {formal(0, word): name}, {}) if relocation else name
        return str(signed(constants[term], term.width) if operand.signed else constants[term])

    def _fresh_name(self, kind: str) -> str:
        return f"{kind}_{self._random.getrandbits(48):012x}"

    def _fill(self, template: Template, texts: dict[Term, str], meanings: dict[Term, Term]) -> str:
        parts = []
        for part in template:
            if isinstance(part, str):
                parts.append(part)
            elif part.term in texts and not part.style:
                parts.append(texts[part.term])
            elif (meaning := substitute(part.term, meanings)).op == "register":
                parts.append(
                    self._machine.storage.spaces[meaning.register.space].spellings[part.style][meaning.register.cell]
                )
            else:
                value = evaluate(meaning, lambda leaf: leaf.value)
                parts.append(str(signed(value, meaning.width) if part.style == "signed" else value))
        return "".join(parts)
