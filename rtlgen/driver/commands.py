"""The commands of a description's `toolchain` block: finding them, and showing them to the user."""

import hashlib
import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence

from rtlgen.build_options import shipped_names
from rtlgen.description.includes import SHIPPED, source_files
from tiler.support.cache import cache_folder, store
from tiler.support.diagnostics import Diagnostic, InputError, error
from tiler.support.source import read_source
from tiler.target.backend import Backend
from tiler.target.conventions import Toolchain


def installed(backend: Backend, command: tuple[str, ...], setting: str) -> list[str]:
    if command and shutil.which(command[0]):
        return list(command)
    if command:
        problem = not_installed(backend.conventions.toolchain, command[0])
    else:
        problem = f"the description of {backend.name} has no `{setting}` command in a `toolchain:` block"
    raise error(None, f"{problem}\n  `rtlgen run --simulate` runs a program without it")


def not_installed(toolchain: Toolchain, tool: str) -> str:
    packages = " ".join(toolchain.packages)
    if toolchain.native_on[:1] == (os.uname().machine,):
        packages = re.sub(r"-\w+-cross\b", "", packages)  # On the machine itself, the C library is the system's own.
    advice = f"; on Debian or Ubuntu, run: sudo apt-get install {packages}" if packages else ""
    return f"{tool} is not installed{advice}"


def announce(origin: str, command: Sequence[str]) -> None:
    """Print a command before its first run, unless rtlgen shipped the file that names it."""
    if _is_shipped(origin):
        return
    key = hashlib.sha256(ascii((os.path.realpath(origin), *command)).encode()).hexdigest()[:32]
    mark = cache_folder() / "commands" / key
    if not os.path.exists(mark):
        words = (shlex.quote(each) if each.isprintable() else ascii(each) for each in command)
        message = f"{origin or 'the back end'} names this command, which will now run: {' '.join(words)}"
        print(Diagnostic(None, message, "note"), file=sys.stderr, flush=True)
        store(mark, b"")


def _is_shipped(origin: str) -> bool:
    """Whether the `toolchain` block is in a shipped description. A back-end file has that word too."""
    if origin in shipped_names():
        return True
    try:
        own = [each for each in source_files(origin) if not each.resolve().is_relative_to(SHIPPED.resolve())]
        return not any("toolchain" in read_source(each) for each in own)
    except InputError:
        return False
