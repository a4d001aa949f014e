"""What a simulation tells people: where it stopped, its trace and its profile."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from rtlgen.binary import elf
from rtlgen.encoding.machine_code import Instruction, MachineCode
from rtlgen.simulate.processor import Change, Decoded, Processor
from tiler.target.operands import ConstantOperand

_PROFILE_ROWS = 20
_TEXT_COLUMN = 32


class Listings:
    def __init__(self, code: MachineCode, symbols: Iterable[elf.Symbol]) -> None:
        self._code, self._digits = code, code.storage.word // 4
        self._symbols = sorted(filter(_names_code, symbols), key=lambda each: (each.value, each.binding, each.size))
        self._starts = [each.value for each in self._symbols]
        self._lines: dict[Decoded, str] = {}

    def _symbol_at(self, address: int) -> elf.Symbol | None:
        index = bisect_right(self._starts, address)
        symbol = self._symbols[index - 1] if index else None
        is_inside = (
            symbol
            and isinstance(symbol.section, elf.Section)
            and address < symbol.section.address + symbol.section.size
        )
        return symbol if is_inside else None

    def place(self, address: int) -> str:
        symbol = self._symbol_at(address)
        offset = f"+{address - symbol.value:#x}" if symbol and address > symbol.value else ""
        return f"{address:#x}" + (f" <{symbol.name}{offset}>" if symbol else "")

    def text(self, instruction: Instruction) -> str:
        operands = instruction.layout.variant.operands.items()
        labels = (term for term, each in operands if isinstance(each, ConstantOperand) and each.is_label)
        return self._code.text(instruction, {each: self.place(instruction.operands[each]) for each in labels})

    def stopping_place(self, processor: Processor) -> str:
        address, code = processor.pc, self._code
        data = processor.bus.fetch(address, code.layouts[0].size if code.layouts else 1)
        if instruction := code.decode(data, address) if address % code.alignment == 0 else None:
            return f"at {self.place(address)}: {self.text(instruction)}"
        return f"at {self.place(address)}" + f": the bytes {data.hex(' ')}" * bool(data)

    def trace_line(self, step: int, decoded: Decoded, changes: Sequence[Change]) -> str:
        if decoded not in self._lines:
            text, data = self.text(decoded.instruction), decoded.data[:: 1 if self._code.storage.big_endian else -1]
            self._lines[decoded] = (
                f"{decoded.instruction.address:0{self._digits}x} {data.hex()}  {text:<{_TEXT_COLUMN}}"
            )
        return f"{step} {self._lines[decoded]} {' '.join(map(self._change, changes))}".rstrip()

    def _change(self, change: Change) -> str:
        location, address, value = change
        if location.op == "memory":
            name = f"[{address:0{self._digits}x}]"
        else:
            name = location.register.name if location.op == "register" else location.op
        return f"{name}={value:0{-(-location.width // 4)}x}"

    def profile(self, executed: Sequence[Decoded]) -> Iterator[str]:
        def function(each: Decoded) -> str:
            symbol = self._symbol_at(each.instruction.address)
            return symbol.name if symbol else "?"

        def address(each: Decoded) -> str:
            return f"{self.place(each.instruction.address)}: {self.text(each.instruction)}"

        total = cost_of(executed) or 1
        for title, key in (
            ("Function", function),
            ("Instruction", lambda each: each.instruction.name),
            ("Address", address),
        ):
            runs, costs = Counter[str](), Counter[str]()
            for each in executed:
                runs[key(each)] += each.runs
                costs[key(each)] += cost_of([each])
            yield f"{'Cost':>14} {'Share':>6} {'Instructions':>14}  {title}"
            for name, cost in costs.most_common(_PROFILE_ROWS):
                yield f"{cost:14,} {cost / total:6.1%} {runs[name]:14,}  {name}"
            yield ""


def cost_of(executed: Iterable[Decoded]) -> int:
    """The sum of the described costs."""
    return sum(e.runs * part.cost for e in executed for part in e.instruction.layout.variant.constructors)


def _names_code(symbol: elf.Symbol) -> bool:
    return (
        isinstance(symbol.section, elf.Section)
        and bool(symbol.section.flags & elf.Flag.ALLOC)
        and symbol.name[:1] not in ("", "$")
    )
