"""Compiling handlers with this computer's C compiler, keeping them in the cache, and calling them.

A machine with few variants gets all of its handlers at once. One with many gets them in batches, as programs need them.
"""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rtlgen.encoding.layouts import Variant
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.simulate.c_source import MOST_OPERANDS, fused_body, handler_body
from tiler.support.cache import cache_folder, store
from tiler.support.diagnostics import InputError
from tiler.support.processes import run_process

BUCKETS, OUTPUT, _PENDING = 1 << 16, 1 << 12, 16
PC_CELL = (1 << 64) - 1

_HEADER = Path(__file__).with_name("handlers.h")
_COMPILERS = ("cc", "gcc", "clang")
_FLAGS = ("-O2", "-w", "-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-stack-protector", "-s")
_FEW_VARIANTS = 400
_WORD, _POINTER = ctypes.c_uint64, ctypes.c_void_p


class Op(ctypes.Structure):
    _fields_ = (
        *(("run", _POINTER), ("runs", _WORD), ("pc", _WORD), ("target", _POINTER), ("chain", _POINTER)),
        ("operands", _WORD * MOST_OPERANDS),
    )


class Window(ctypes.Structure):
    _fields_ = (("start", _WORD), ("size", _WORD), ("quick", _WORD), ("bytes", _POINTER))


class Pending(ctypes.Structure):
    _fields_ = tuple((name, _WORD) for name in ("steps", "cell", "kept", "bits"))


class State(ctypes.Structure):
    _fields_ = (
        *(("loads", Window * 2), ("stores", Window * 2)),
        *((name, _WORD) for name in ("pc", "console", "written", "waiting")),
        *(("op", _POINTER), ("pending", Pending * _PENDING), ("output", _WORD * OUTPUT)),
        ("buckets", _POINTER * BUCKETS),
    )


class NoCompiler(Exception):
    """Why handlers cannot be made."""


class Handlers:
    def __init__(self, code: MachineCode) -> None:
        self._code, storage = code, code.storage
        has_delays = any(each.delay for each in code.encodings.instructions)
        macros = {"OPERANDS": MOST_OPERANDS, "BUCKETS": BUCKETS, "OUTPUT": OUTPUT, "PENDING": _PENDING}
        macros |= {"ALIGNMENT": code.alignment, "BIG_ENDIAN_TARGET": storage.big_endian, "HAS_DELAYS": has_delays}
        self._header = "".join(f"#define {name} {value:d}\n" for name, value in macros.items()) + _HEADER.read_text()
        # A handler is named after its text, so those that an edit of the description has left alone still serve.
        self._folder = cache_folder() / "simulators" / _digest(f"{code.name} {os.uname().machine} {self._header}")
        self.libraries: list[ctypes.CDLL] = []
        for path in sorted(self._folder.glob("*.so")):
            with suppress(OSError):
                if path.stem == _digest(path.read_bytes()):  # Loading a damaged one could kill this process.
                    self.libraries.append(ctypes.CDLL(str(path)))
        self._bodies: dict[Variant, str | None] = {}
        self._addresses: dict[Variant, int | None] = {}

    def named(self, name: str) -> int | None:
        found = next((getattr(each, name) for each in self.libraries if hasattr(each, name)), None)
        return found and ctypes.cast(found, _POINTER).value

    def address(self, variant: Variant) -> int | None:
        if variant not in self._addresses:
            body = self._body(variant) if self.libraries else None
            self._addresses[variant] = self.named(_name(body)) if body else None
        return self._addresses[variant]

    def _body(self, variant: Variant) -> str | None:
        if variant not in self._bodies:
            self._bodies[variant] = handler_body(variant, self._code.storage, variant.constructor.delay)
        return self._bodies[variant]

    def add(self, variants: Iterable[Variant]) -> bool:
        """Whether any was lacking and can be had. Raises NoCompiler."""
        wanted = [each for each in dict.fromkeys(variants) if self._body(each) and not self.address(each)]
        if not wanted:
            return False
        everything = dict.fromkeys(each.variant for each in self._code.layouts if each.variant.effects is not None)
        if len(everything) <= _FEW_VARIANTS:
            wanted = [each for each in everything if not self.address(each)]
        bodies = dict.fromkeys(body for each in wanted if (body := self._body(each)))
        self._compile(bodies, is_kept=True)
        self._addresses.clear()
        return True

    def fuse(self, blocks: Sequence[Sequence[tuple[Variant, Sequence[int]]]]) -> list[int | None]:
        """A handler for each block of instructions that have handlers, given with their operands. Raises NoCompiler."""
        parts = [[(self._body(variant) or "", operands) for variant, operands in block] for block in blocks]
        bodies = [fused_body(each, _name(each[0][0])) for each in parts]
        self._compile(dict.fromkeys([*(each[0][0] for each in parts), *bodies]), is_kept=False)
        return [self.named(_name(each)) for each in bodies]

    def _compile(self, bodies: Iterable[str], is_kept: bool) -> None:
        source = self._header + "".join(f"\nHANDLER({_name(each)}) {{\n{each}}}\n" for each in bodies)
        with TemporaryDirectory(prefix="rtlgen-") as folder:
            command, output = _host_compiler(), Path(folder) / "handlers.so"
            words = [*command, *_FLAGS, "-x", "c", "-", "-o", str(output), "-lm"]
            try:
                finished = run_process(words, source.encode(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
                if finished.returncode:
                    said = finished.stdout.decode(errors="replace").strip().partition("\n")[0]
                    raise NoCompiler(f"{command[0]} failed" + f" ({said})" * bool(said))
                data = output.read_bytes()
                kept = self._folder / f"{_digest(data)}.so"
                if is_kept:
                    store(kept, data)
                self.libraries.append(ctypes.CDLL(str(kept if kept.is_file() else output)))
            except InputError as failure:
                raise NoCompiler(failure.diagnostics[0].message) from None
            except OSError:
                raise NoCompiler(f"what {command[0]} makes cannot be loaded on this computer") from None


def _host_compiler() -> list[str]:
    """Not $CC, which under `make` may well be rtlgen's own for the machine."""
    if chosen := os.environ.get("RTLGEN_HOST_CC", "").strip():
        with suppress(ValueError):
            return shlex.split(chosen)
    if found := next(filter(shutil.which, _COMPILERS), None):
        return [found]
    raise NoCompiler(f"this computer has no C compiler on PATH ({', '.join(_COMPILERS)})")


def _digest(contents: str | bytes) -> str:
    return hashlib.sha256(contents.encode() if isinstance(contents, str) else contents).hexdigest()[:32]


def _name(body: str) -> str:
    return f"handler_{_digest(body)}"
