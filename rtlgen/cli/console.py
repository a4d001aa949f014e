"""What commands share in talking to the user: progress, lists in flags, and output files."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tiler.support.cache import write_atomically
from tiler.support.diagnostics import error


def comma_list(text: str) -> tuple[str, ...]:
    return tuple(word for word in map(str.strip, text.split(",")) if word)


@contextmanager
def progress(subject: str) -> Iterator[Callable[[str], None]]:
    """A function that shows the current stage on a terminal, and does nothing elsewhere."""
    with ExitStack() as stack:
        spinner: list[Any] = []

        def show(stage: str) -> None:
            if not sys.stderr.isatty():
                return
            from rich.console import Console
            from rich.text import Text

            if not spinner:
                spinner.append(stack.enter_context(Console(stderr=True).status("")))
            spinner[0].update(Text(f"{subject}: {stage}"))

        yield show


def refuse_to_overwrite(output: str | None, inputs: Iterable[str | Path]) -> None:
    for each in inputs if output and os.path.exists(output) else ():
        if output and os.path.exists(each) and os.path.samefile(output, each):
            raise error(None, f"the output {output} would overwrite an input")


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
            write_atomically(path.resolve(), data)
            if executable:
                mode = path.stat().st_mode
                path.chmod(mode | (mode & 0o444) >> 2)  # Whoever may read it may run it.
    except BrokenPipeError:
        raise
    except OSError as failure:
        raise error(None, f"cannot write {name}: {failure.strerror}") from None
