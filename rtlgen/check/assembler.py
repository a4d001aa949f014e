"""Assembling and linking a batch of cases with the description's own toolchain."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory

from rtlgen.check.programs import Program
from rtlgen.check.subject import Subject, link_command
from tiler.support.diagnostics import error
from tiler.support.processes import run_process

# The code is followed by this mark and a table of addresses, so no object-file format need be known.
_MARK = "the addresses of the cases are: "
_PADDING = 16
"""Zero bytes between cases. The emulator decodes what follows an instruction before it stops."""
_MOST_ROOM = 1 << 21
"""Bytes before the cases, for their labels. Some linkers misjudge the distance to one that lies before its section."""
_COMPLAINT = re.compile(r"cases\.s:(\d+): (.*)")


@dataclass(frozen=True)
class Image:
    address: int
    code: bytes
    places: dict[int, tuple[int, ...]]
    """For each program, by its index, the address of each case and then of its end."""
    rejected: dict[int, str]
    """What the assembler or the linker said against each of the other programs."""


class Assembler:
    def __init__(self, subject: Subject) -> None:
        self._storage = subject.storage
        self._conventions = subject.conventions
        self._command = link_command(subject.machine)

    def assemble(self, programs: Sequence[Program]) -> Image:
        """A warning counts as a rejection: it means that the assembler did something other than it was told."""
        accepted = dict(enumerate(programs))
        rejected: dict[int, str] = {}
        while True:
            linked, complaints, owners = self._link(accepted)
            if linked is not None:
                return self._image(linked, accepted, rejected)
            blamed = {owners[int(line)]: what for line, what in _COMPLAINT.findall(complaints) if int(line) in owners}
            for index, what in (blamed or self._bisect(accepted, complaints)).items():
                rejected[index] = what
                del accepted[index]

    def _bisect(self, programs: dict[int, Program], complaints: str) -> dict[int, str]:
        """One program to blame for complaints that name no line, as the linker's do not."""
        linked, about_nothing, _ = self._link({})
        if linked is None:
            raise error(None, f"the toolchain cannot link even an empty program:\n{about_nothing}")
        suspects = list(programs)
        while len(suspects) > 1:
            half = suspects[: len(suspects) // 2]
            linked, _, _ = self._link({index: programs[index] for index in half})
            suspects = half if linked is None else suspects[len(half) :]
        return {suspects[0]: self._link({suspects[0]: programs[suspects[0]]})[1].strip() or complaints}

    def _link(self, programs: dict[int, Program]) -> tuple[bytes | None, str, dict[int, int]]:
        """The executable unless there were complaints, the complaints, and the program that owns each line."""
        lines, owners = self._source(programs)
        # Symbols are defined in a file of their own, so that the linker and not the assembler applies relocations.
        cases = (each for program in programs.values() for case in program.steps for each in (case, *case.slots))
        symbols = dict(pair for each in cases for pair in each.symbols.items())
        definitions = [line for name, value in symbols.items() for line in (f".globl {name}", f".set {name}, {value}")]
        toolchain = self._conventions.toolchain
        with TemporaryDirectory(prefix="rtlgen-check-") as folder:
            for name, text in (("cases.s", lines), ("symbols.s", definitions)):
                Path(folder, name).write_text("\n".join([*text, '.section .note.GNU-stack, ""', ""]))
            command = [*self._command, "-o", "cases", "cases.s", "symbols.s", *toolchain.libraries]
            done = run_process(command, cwd=folder, env=os.environ | {"TMPDIR": folder}, stdout=DEVNULL, stderr=PIPE)
            output, complaints = Path(folder, "cases"), done.stderr.decode(errors="replace")
            linked = output.read_bytes() if output.is_file() else b""
            failed = done.returncode != 0 or _COMPLAINT.search(complaints) or _MARK.encode() not in linked
            return None if failed else linked, complaints, owners

    def _source(self, programs: dict[int, Program]) -> tuple[list[str], dict[int, int]]:
        backward = (-each for program in programs.values() for case in program.steps for each in case.labels.values())
        room = max((each for each in backward if 0 < each <= _MOST_ROOM), default=0)
        lines = [*self._conventions.preamble, ".text", ".globl main", *[f".skip {room}"] * bool(room)]
        lines += [f".balign {self._conventions.code_alignment}", "main:"]
        owners: dict[int, int] = {}
        table = ["main", "mark"]
        for index, program in programs.items():
            first = len(lines)
            for step, case in enumerate(program.steps):
                table.append(f"case_{index}_{step}")
                lines.append(f"{table[-1]}:")
                lines += [f".set {name}, {table[-1]} + {distance}" for name, distance in case.labels.items()]
                lines += (each.text for each in (case, *case.slots))
            table.append(f"end_{index}")
            lines += [f"{table[-1]}:", f".skip {_PADDING}"]
            owners |= dict.fromkeys(range(first + 1, len(lines) + 1), index)
        return [*lines, "mark:", f'.ascii "{_MARK}"', *(f".dc.a {name}" for name in table)], owners

    def _image(self, linked: bytes, programs: dict[int, Program], rejected: dict[int, str]) -> Image:
        size = self._storage.word // 8
        mark = linked.index(_MARK.encode())
        addresses = (
            int.from_bytes(linked[offset : offset + size], "big" if self._storage.big_endian else "little")
            for offset in range(mark + len(_MARK), len(linked), size)
        )
        start, end = next(addresses), next(addresses)
        if programs and start == end:
            raise error(None, 'the linker left addresses to the loader; add `link_options "-no-pie"` to `emulator:`')
        places = {index: tuple(next(addresses) for _ in range(len(each.steps) + 1)) for index, each in programs.items()}
        return Image(start, linked[mark - (end - start) : mark], places, rejected)
