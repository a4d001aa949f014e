"""Getting a back end: from a file, from the cache, or by building it."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from rtlgen.build_options import BuildOptions, find_description, shipped_names
from rtlgen.description.includes import source_files
from tiler.support.cache import cache_folder, store
from tiler.support.diagnostics import error
from tiler.support.source import read_source, source_bytes
from tiler.target import file_format
from tiler.target.backend import Backend

Progress = Callable[[str], None]


def _silent(stage: str) -> None:
    pass


def load_backend(target: str | Path, progress: Progress = _silent) -> Backend:
    """The back end for a shipped machine's name, a description's path or a built file's path."""
    if target not in shipped_names() and _is_built(target):
        try:
            return _loaded(file_format.decode(_contents(target)), str(target))
        except file_format.FormatError as fault:
            raise error(None, f"cannot use the back end {target}: {fault}; make it again with `rtlgen build`") from None
    return built(BuildOptions(find_description(target)), progress=progress)[0]


def files_of(target: str | None) -> Iterator[Path]:
    """The files that a target is read from."""
    if target and target not in shipped_names() and os.path.isfile(target):
        yield from [Path(target)] if _is_built(target) else source_files(target)


def built(options: BuildOptions, force: bool = False, progress: Progress = _silent) -> tuple[Backend, bytes]:
    """The back end and its file's contents, built only if the cache has no sound copy."""
    backend, data = _cached_or_built(options, force, progress)
    name = options.description.stem
    is_shipped = name in shipped_names() and options.description == find_description(name)
    return _loaded(backend, name if is_shipped else str(options.description)), data


def _loaded(backend: Backend, origin: str) -> Backend:
    @cache
    def assemble() -> Callable[[str], bytes | None]:
        from rtlgen.binary.assembler import Assembler  # Here, since only -Os asks.
        from rtlgen.encoding.machine_code import MachineCode

        return Assembler(MachineCode.of(backend)).bytes_of

    def size_of(text: str) -> int | None:
        return len(assemble()(text) or b"") or None

    return replace(backend, origin=origin, size_of=size_of if backend.encodings else None)


def _cached_or_built(options: BuildOptions, force: bool, progress: Progress) -> tuple[Backend, bytes]:
    path = cache_folder() / "backends" / f"{options.digest()}.backend"
    if not force and (cached := _read_cached(path)):
        return cached
    with _only_builder(path):
        # Another process may have built it while this one waited.
        if not force and (cached := _read_cached(path)):
            return cached
        from rtlgen.build import build

        data = file_format.encode(build(options, None if force else cache_folder() / "proofs", progress))
        store(path, data)
    return file_format.decode(data), data


def unproved_warning(backend: Backend) -> str | None:
    """What to tell whoever compiles with this back end."""
    if names := ", ".join(backend.unproved_tiles):
        return f"{backend.name} has unproved tiles, so code that uses them may be wrong: {names}"
    return None


def _is_built(path: str | Path) -> bool:
    """Whether a file is meant as a built back end, even a damaged one, rather than as a description."""
    suffix = Path(path).suffix.lower()
    if not os.path.isfile(path) or suffix == ".rtl":
        return False
    return file_format.MAGIC.startswith(_contents(path)[: len(file_format.MAGIC)]) or suffix == ".backend"


def _contents(path: str | Path) -> bytes:
    """A back-end file is text, so an editor or a shell may have changed its encoding or the space around it."""
    return source_bytes(read_source(path).strip())


def _read_cached(path: Path) -> tuple[Backend, bytes] | None:
    try:
        data = path.read_bytes()
        return file_format.decode(data), data
    except (OSError, file_format.FormatError):
        return None


@contextmanager
def _only_builder(path: Path) -> Iterator[None]:
    """Saves a parallel `make` from building one back end many times. The lock dies with its process."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(open(path.with_suffix(".lock"), "wb")), fcntl.LOCK_EX)
        yield
