"""Looking for inputs on which the interpreter shows that a pass has changed what a procedure does.

A small program calls the procedure, and prints its results and the buffer that some arguments point to. The unit's own
`main` is tried too. An input counts only if the source runs on it without a fault.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from random import Random
from typing import NamedTuple

from rtlgen.driver.front_ends import lower_source
from rtlgen.proof.sampling import draw_bits, draw_float
from rtlgen.simulate.programs import described_effects
from rtlgen.validate.history import EMIT, History, Snapshot
from tiler.interpreter.run import Outcome, interpret
from tiler.rtl.exits import NATIVE, Return, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import InputError

_TRIALS = 32
_FUEL, _MAIN_FUEL = 10_000, 200_000
_SLACK = 50
"""How many times as long the code after a pass may run. Running out proves nothing, so it is never reported."""
_BUFFER = 64
_LARGEST_UNIT = 5000
"""In blocks. Each trial loads the whole unit."""

Histories = dict[str, list[Snapshot]]


class Counterexample(NamedTuple):
    culprit: str
    inputs: list[str]
    """The procedure's arguments, or those of the program if `call` runs `main`."""
    call: str
    before: str
    after: str


class Refuter:
    def __init__(self, history: History) -> None:
        self._history, self._backend = history, history.compilation.backend

    @cached_property
    def _histories(self) -> Histories:
        return _compiled(self._history)

    def refute(self, name: str, suspects: Sequence[str]) -> Counterexample | None:
        if sum(len(each.blocks) for each in self._history.sources.values()) > _LARGEST_UNIT:
            return None
        return next((found for each in suspects for found in self._counterexamples(name, each)), None)

    def _counterexamples(self, name: str, culprit: str) -> Iterator[Counterexample]:
        source, unit = self._history.sources[name], self._history.unit
        snapshots = self._histories[name]
        index = max(at for at, each in enumerate(snapshots) if each.name == culprit)
        # A procedure can call another only if both have their conventions applied, or their frames, or neither has.
        is_alone = snapshots[index - 1].stage == snapshots[index].stage

        def versions(unit: Unit, histories: Histories, sources: Sequence[Procedure]) -> list[Unit]:
            def at(procedure: str, is_after: bool) -> Procedure:
                history = histories[procedure]
                place = max((at for at, each in enumerate(history) if each.name == culprit), default=0)
                return history[place - (not is_after) if place else 0].procedure

            dropped = [each for each in sources if each.name not in histories and not snapshots[index].stage]
            before = [at(each, False) for each in histories]
            after = [at(each, each == name or not is_alone) for each in histories]
            return [replace(unit, procedures=list(each)) for each in (sources, before + dropped, after + dropped)]

        own = versions(unit, self._histories, list(self._history.sources.values()))
        if "main" in unit.exports:
            for words in ([b"program"], [b"program", b"1"]):
                if found := self._compare(culprit, [[each] for each in own], words, _MAIN_FUEL):
                    shown = [each.decode() for each in words[1:]]
                    yield Counterexample(culprit, shown, " ".join(("main", *shown)), *map(_summary, found))
        results = next((each.exit.arguments for each in source.blocks.values() if isinstance(each.exit, Return)), ())
        if name == "main" or any(
            each.aggregate or each.term.width > 64 for each in (*source.entry.parameters, *results)
        ):
            return
        rows = _arguments(source.entry.parameters, self._backend.storage.word)
        try:
            compilation = replace(self._history.compilation, warn=lambda warning: None)
            caller = History(compilation, lower_source(compilation, _caller(source, results, rows), "caller.cmm"))
            callers = versions(caller.unit, _compiled(caller), list(caller.sources.values()))
        except InputError:
            return
        programs = [[one, replace(other, exports={"subject": name})] for one, other in zip(callers, own)]
        for count, row in enumerate(rows, 1):
            if found := self._compare(culprit, programs, [b""] * count, _FUEL):
                call = f"{source.source_name or name}({', '.join(row)})"
                yield Counterexample(
                    culprit, row, call, *(_results(each, results, self._backend.storage.big_endian) for each in found)
                )

    def _compare(
        self, culprit: str, programs: list[list[Unit]], words: list[bytes], fuel: int
    ) -> tuple[Outcome, Outcome] | None:
        def seen(outcome: Outcome) -> object:
            return outcome.status, outcome.output

        source = interpret(programs[0], self._backend, words, fuel=fuel, strict=True)
        if source.fault:
            return None
        before = interpret(programs[1], self._backend, words, fuel=fuel * _SLACK)
        if seen(before) != seen(source):
            return None
        meaning = partial(described_effects, self._backend) if culprit == EMIT else None
        limit = fuel + _SLACK * before.instructions
        after = interpret(programs[2], self._backend, words, fuel=limit, meaning=meaning)
        return None if seen(after) == seen(before) or "fuel" in (after.fault or "") else (before, after)


def _compiled(history: History) -> Histories:
    return {each.name: history.compile(each)[0] for each in history.unit.procedures}


def _arguments(parameters: Sequence[Value], word: int) -> list[list[str]]:
    random = Random(0)

    def drawn(value: Value) -> str:
        width, way = value.term.width, random.randrange(4)
        if width == word and (value.kind == "address" or way == 0):
            return "buffer"
        if value.kind == "float" and width in (32, 64):
            return hex(draw_float(random, width))
        return hex(draw_bits(random, width) if way == 1 else random.getrandbits(width if way == 2 else min(width, 3)))

    return [list(map(drawn, parameters)) for _ in range(_TRIALS if parameters else 1)]


def _caller(procedure: Procedure, results: Sequence[Value], rows: list[list[str]]) -> str:
    """The number of the program's arguments chooses the row."""
    convention = "" if procedure.convention == NATIVE else f'foreign "{procedure.convention}" '
    homes = ", ".join(f'"{each.kind}" r{index}' for index, each in enumerate(results)) + " = " * bool(results)
    lines = [f"bits{each.term.width} r{index};" for index, each in enumerate(results)]
    for count, row in enumerate(rows, 1):
        typed = (
            text if text == "buffer" else f"{text}::bits{each.term.width}"
            for text, each in zip(row, procedure.entry.parameters)
        )
        passed = ", ".join(f'"{each.kind}" {text}' for text, each in zip(typed, procedure.entry.parameters))
        lines.append(f"if count == {count} {{ {homes}{convention}subject({passed}); }}")
    for index in range(len(results)):
        lines.append(f"bits64[buffer + {_BUFFER + 8 * index}] = %zx64(r{index});")
    contents = ", ".join(f"{byte % 7 * (byte % 4 == 0)}::bits8" for byte in Random(0).randbytes(_BUFFER))
    return f"""
        import subject, putchar; export main;
        section "data" {{ align 8; buffer: bits8[] {{ {contents} }}; bits64[{len(results) + 1}]; }}
        foreign "C" main(word count) {{
            word at;
            {" ".join(lines)}
            at = 0;
          more:
            foreign "C" putchar(%zxword(bits8[buffer + at]));
            at = at + 1;
            if at < {_BUFFER + 8 * len(results)} {{ goto more; }}
            foreign "C" return (0);
        }}"""


def _summary(outcome: Outcome) -> str:
    return (
        f"stops: {outcome.fault}"
        if outcome.fault
        else f"exits with {outcome.status} and prints {_tail(outcome.output)}"
    )


def _tail(output: bytes) -> str:
    return repr(output[-200:])[1:]


def _results(outcome: Outcome, results: Sequence[Value], big_endian: bool) -> str:
    size = 8 * len(results)
    if outcome.fault or len(outcome.output) < _BUFFER + size:
        return _summary(outcome)
    end = len(outcome.output) - size
    values = (
        hex(int.from_bytes(outcome.output[at : at + 8], "big" if big_endian else "little"))
        for at in range(end, end + size, 8)
    )
    printed = outcome.output[: end - _BUFFER]
    text = f"returns ({', '.join(values)}), leaves the buffer as {outcome.output[end - _BUFFER : end].hex()}"
    return text + f" and prints {_tail(printed)}" * bool(printed)
