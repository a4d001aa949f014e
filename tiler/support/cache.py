"""The user's cache folder, and writing files so that no reader ever sees half of one."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiler.support.diagnostics import Diagnostic

_unwritable: set[Path] = set()


def cache_folder() -> Path:
    if chosen := os.environ.get("RTLGEN_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("rtlgen")


def write_atomically(path: Path, data: bytes) -> None:
    """Raises OSError. If it fails or is killed, the path holds what it held before."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def store(path: Path, data: bytes) -> None:
    """Write a file of the cache. Without one rtlgen is slower but no less right, so a failure is only a warning."""
    try:
        write_atomically(path, data)
    except OSError as failure:
        if (folder := cache_folder()) not in _unwritable:
            _unwritable.add(folder)
            message = f"cannot write to the cache {folder} ({failure.strerror}), so every run repeats this work"
            print(Diagnostic(None, f"{message}; set RTLGEN_CACHE to another folder", "warning"), file=sys.stderr)


class ResultStore:
    """Results as JSON, one file each. Any fault in reading or writing costs only the time to compute one again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def recall(self, name: str) -> Any:
        with suppress(OSError):
            checksum, _, entry = (self.folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(name, entry):
                return json.loads(entry)
        return None

    def record(self, name: str, result: Any) -> None:
        entry = json.dumps(result).encode()
        store(self.folder / name, _checksum(name, entry) + b"\n" + entry)


def _checksum(name: str, entry: bytes) -> bytes:
    return hashlib.sha256(name.encode() + entry).hexdigest().encode()
