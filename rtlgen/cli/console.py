"""What commands share in talking to the user: progress, lists in flags, and input and output files."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rtlgen.cli.signals import unwinding_on_signals
from tiler.support.cache import write_atomically
from tiler.support.diagnostics import error
from tiler.support.source import LARGEST_FILE, decode_source, read_source

_STANDARD_INPUT = "<stdin>"
_SOURCES = {
    ".cmm": "C-- source", ".c--": "C-- source", ".c": "C source", ".h": "a C header",
    ".rtl": "a description", ".rules": "a rule library",
}  # fmt: skip

_USUAL_COLUMNS = 80
_PATIENCE = 2
"""In seconds."""


def comma_list(text: str) -> tuple[str, ...]:
    return tuple(word for word in map(str.strip, text.split(",")) if word)


@contextmanager
def progress(subject: str) -> Iterator[Callable[[str], None]]:
    """A function that shows the current stage on a terminal, and does nothing elsewhere."""
    with ExitStack() as stack:

        def show(stage: str) -> None:
            stack.pop_all()
            stack.callback(_show_status, "")
            _show_status(f"{subject}: {stage}")

        yield show


def percentage() -> Callable[[float], None]:
    """A function that shows how far a compilation has got, once that has proved to be a long one."""
    start = time.monotonic()

    def show(share: float) -> None:
        if time.monotonic() > start + _PATIENCE:
            _show_status(f"compiling: {share:.0%}" if share < 1 else "")

    return show


def _show_status(text: str) -> None:
    """Whatever comes next writes over it. There is no spinner, since its thread would rule out forking workers."""
    if sys.stderr.isatty():
        width = os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
        print(f"\x1b[K{text[: width - 1]}\r", end="", file=sys.stderr, flush=True)


def refuse_to_overwrite(output: str | None, inputs: Iterable[str | Path], suffix: str = "") -> None:
    """Protects the inputs, and any source file unless the command's own product has its `suffix`."""
    if not output or not os.path.isfile(output):
        return
    if any(os.path.exists(each) and os.path.samefile(output, each) for each in inputs):
        raise error(None, f"the output {output} would overwrite an input")
    for each in (Path(output), Path(output).resolve()):
        if (found := each.suffix.lower()) in _SOURCES and found != suffix:
            raise error(None, f"the output {output} would overwrite {_SOURCES[found]}; choose another name")


def write_output(name: str, data: bytes, executable: bool = False) -> None:
    """Write a whole file or none of it. `-` is standard output."""
    path = Path(name)
    try:
        if name == "-":
            sys.stdout.buffer.write(data)
        elif not path.parent.is_dir():
            raise error(None, f"cannot write {name}: there is no folder {path.parent}")
        elif path.exists() and not path.is_file():
            path.write_bytes(data)  # A device or pipe must not be replaced.
        else:
            with unwinding_on_signals():
                write_atomically(path.resolve(), data)
            if executable:
                mode = path.stat().st_mode
                path.chmod(mode | (mode & 0o444) >> 2)  # Whoever may read it may run it.
    except BrokenPipeError:
        raise
    except OSError as failure:
        raise error(None, f"cannot write {name}: {failure.strerror}") from None


def read_unit(name: str) -> tuple[str, str]:
    """The text of a file, or of standard input for `-`, and what diagnostics call it."""
    if name == "-":
        return decode_source(sys.stdin.buffer.read(LARGEST_FILE + 1), _STANDARD_INPUT), _STANDARD_INPUT
    return read_source(name), name
