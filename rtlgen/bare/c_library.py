"""The C library of one machine. A member is compiled when a link first needs it, and then comes from the cache."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from pathlib import Path

import tiler
from rtlgen.bare import sources, start_up
from rtlgen.bare.sources import INTEGER_PRINTF, Member
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.elf import write_elf
from rtlgen.binary.resolution import Object, read_object
from rtlgen.driver.clang import clang_command
from rtlgen.driver.commands import announce
from rtlgen.driver.front_ends import IR_SUFFIX, compile_source
from tiler.pipeline import Compilation
from tiler.support.cache import ResultStore, cache_folder
from tiler.support.diagnostics import Diagnostic, InputError, error
from tiler.support.parallel import forked_map, usable_cores
from tiler.support.processes import run_process
from tiler.target.backend import Backend

_ENTRY = Member(f"rtlgen/{start_up.ENTRY}")
_MOST_FAULTS = 3


class CLibrary:
    def __init__(
        self, backend: Backend, assembler: Assembler, jobs: int | None, progress: Callable[[str], None]
    ) -> None:
        self._backend, self._assembler, self._jobs, self._progress = backend, assembler, jobs, progress
        self.members = sources.members(backend) | {start_up.ENTRY: _ENTRY}
        """By symbol."""
        self._made: dict[Member, bytes] = {}

    def objects(self, symbols: Sequence[str], prints_floats: bool) -> Iterator[Object]:
        """Those that define any of the symbols."""
        members = self.members if prints_floats else self.members | {"vfprintf": INTEGER_PRINTF}
        wanted = {members[name]: name for name in symbols if name in members}
        for each in wanted.keys() - self._made.keys():
            if isinstance(text := self._store.recall(_key(each)), str):
                self._made[each] = bytes.fromhex(text)
        if new := [each for each in wanted if each not in self._made]:
            self._progress(", ".join(wanted[each] for each in new))
            workers = min(len(new), self._jobs or usable_cores())
            make = partial(self._make, wanted)
            made = forked_map(make, new, _size, workers) if workers > 1 else list(map(make, new))
            if faults := [each for each in made if isinstance(each, Diagnostic)]:
                raise InputError(faults[:_MOST_FAULTS])
            self._made |= {member: data for member, data in zip(new, made) if isinstance(data, bytes)}
        return (read_object(self._assembler.code, self._made[each], each.name) for each in wanted)

    @cached_property
    def _clang(self) -> list[str]:
        if flags := self._backend.conventions.c.flags:
            announce(self._backend.origin, ["clang", *flags])
        return [*clang_command(self._backend, is_hosted=False), *sources.header_flags(self._backend)]

    @cached_property
    def _store(self) -> ResultStore:
        clang = shutil.which(self._clang[0])
        facts = self._backend.checksum, _own_digest(), self._clang, clang and os.stat(clang).st_mtime_ns
        return ResultStore(cache_folder() / "libraries" / hashlib.sha256(repr(facts).encode()).hexdigest()[:32])

    def _make(self, symbols: dict[Member, str], member: Member) -> bytes | Diagnostic:
        backend = self._backend
        compilation = Compilation(backend, jobs=1, unwind_tables=False, is_bare=True)
        if member.source.startswith("rtlgen/"):
            compilation.after_pass = partial(start_up.add_moves, backend)
        try:
            if member is _ENTRY:
                assembly = compile_source(compilation, start_up.entry_source(backend), member.name)
            else:
                assembly = compile_source(compilation, self._ir(member), member.name + IR_SUFFIX)
            data = write_elf(self._assembler.assemble(assembly, member.name))
        except InputError as failure:
            position, message, _ = failure.diagnostics[0]
            if position and position.file == member.name and member is not _ENTRY:
                message += f"\n  {position.text.strip()}"
            return Diagnostic(None, f"cannot compile the C library's `{symbols[member]}` for {backend.name}: {message}")
        self._store.record(_key(member), data.hex())
        return data

    def _ir(self, member: Member) -> str:
        is_short = self._backend.storage.word == 16
        text = sources.mended(member.path, is_short) if member.source.startswith("compiler_rt/") else None
        words = [*self._clang, *sources.member_flags(member), "-Oz" if is_short else "-Os", "-S", "-emit-llvm"]
        words += ["-o", "-", "-x", "c", "-" if text else str(member.path)]
        finished = run_process(words, text.encode() if text else None, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        if finished.returncode:
            raise error(None, f"clang failed:\n{finished.stderr.decode(errors='replace').rstrip()}")
        return finished.stdout.decode()


def _key(member: Member) -> str:
    return hashlib.sha256(repr(member).encode()).hexdigest()[:32]


def _size(member: Member) -> int:
    """A guess at the work. Each `printf` is a short file that includes a long one."""
    return 0 if member is _ENTRY else sys.maxsize if "printf" in member.source else member.path.stat().st_size


@cache
def _own_digest() -> str:
    """Of the compiler, the assembler, and rtlgen's part of the library."""
    package = sources.FOLDER.parent
    folders = Path(tiler.__file__).parent, package / "binary", package / "encoding", package / "driver", sources.FOLDER
    files = (path for folder in folders for path in sorted(folder.rglob("*")) if path.suffix in (".py", ".c", ".h"))
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, files))).hexdigest()
