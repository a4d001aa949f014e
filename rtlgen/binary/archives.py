"""Archives of objects, as `ar` writes them for GNU and for BSD. Their index is not needed."""

import re
from collections.abc import Iterator

from tiler.support.diagnostics import error

MAGIC, THIN_MAGIC = b"!<arch>\n", b"!<thin>\n"

_HEADER = re.compile(rb"(?P<name>.{16}).{32}(?=.{10}`\n)(?P<size>\d+) *`\n", re.DOTALL)
_INDICES = (b"/", b"/SYM64/", b"__.SYMDEF", b"__.SYMDEF SORTED")


def members(data: bytes, file: str) -> Iterator[tuple[str, bytes]]:
    """Each as `libfoo.a(bar.o)` and its contents. Raises InputError."""
    if data.startswith(THIN_MAGIC):
        raise error(None, f"{file} is a thin archive; make it again without ar's modifier T")
    at, long_names = len(MAGIC), b""
    while at < len(data):
        header = _HEADER.match(data, at)
        if header is None or header.end() + (size := int(header["size"])) > len(data):
            raise error(None, f"{file} is damaged: the member at {at:#x} has a bad header, or is cut short")
        name, contents = header["name"].rstrip(), data[header.end() : header.end() + size]
        at = header.end() + size + size % 2
        if name[:1] == b"/" and name[1:].isdigit():
            name = long_names[int(name[1:]) :].partition(b"\n")[0]
        elif name[:3] == b"#1/" and name[3:].isdigit():
            name, contents = contents[: int(name[3:])].rstrip(b"\0"), contents[int(name[3:]) :]
        if name == b"//":
            long_names = contents
        elif name not in _INDICES:
            yield f"{file}({name.removesuffix(b'/').decode(errors='replace')})", contents
