"""The user's cache folder, and writing files so that no reader ever sees half of one."""

import os
from pathlib import Path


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
