"""What a back end is built from, and where shipped descriptions are."""

import hashlib
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import tiler
from rtlgen.description.includes import SHIPPED, source_files
from tiler.support.diagnostics import error

_PACKAGE = Path(__file__).parent

LAWS = SHIPPED / "laws.rtl"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.rtl") if path != LAWS)


def find_description(name_or_path: str | Path) -> Path:
    if name_or_path in shipped_names():
        return SHIPPED / f"{name_or_path}.rtl"
    if not os.path.exists(name_or_path):
        raise error(None, f"'{name_or_path}' is neither a file nor a shipped machine ({', '.join(shipped_names())})")
    return Path(name_or_path)


@dataclass(frozen=True)
class BuildOptions:
    description: Path
    groups: tuple[str, ...] = ()
    """Optional feature groups to turn on."""
    without: tuple[str, ...] = ()
    """Globs for the names and groups of instructions to leave out."""
    laws: Path = LAWS
    rules: tuple[Path, ...] = ()
    """Libraries of synthesized rules to take in."""

    def digest(self) -> str:
        """A hash of everything that the back end depends on."""
        digest = hashlib.sha256(repr((self.description.stem, sorted(self.groups), sorted(self.without))).encode())
        digest.update(_generator_digest() + b"%d" % len(self.rules))
        for path in (*source_files(self.description), *source_files(self.laws), *self.rules):
            try:
                digest.update(hashlib.sha256(path.read_bytes()).digest())
            except OSError:
                continue  # The build will say which file it cannot read, and where that is included.
        return digest.hexdigest()[:32]


@cache
def _generator_digest() -> bytes:
    compiler = Path(tiler.__file__).parent
    folders = [compiler / "rtl", compiler / "target"]
    folders += [_PACKAGE / name for name in ("description", "analysis", "encoding", "search", "proof", "synthesis")]
    sources = [path for folder in folders for pattern in ("*.py", "*.lark") for path in sorted(folder.rglob(pattern))]
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, [*sources, _PACKAGE / "build.py"]))).digest()
