"""Linking a bare program, with start-up code and as much of the C library as it needs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from rtlgen.bare.c_library import CLibrary
from rtlgen.bare.start_up import ENTRY
from rtlgen.binary import elf
from rtlgen.binary.linker import Executable, link
from rtlgen.binary.resolution import Inputs, Object, Resolution
from rtlgen.driver.front_ends import PRINTS_FLOATS, PRINTS_NO_FLOATS
from rtlgen.encoding.machine_code import MachineCode
from tiler.support.diagnostics import error
from tiler.target.board import Board

BUILT_IN_LIBRARIES = ("c", "m", "g", "gcc", "atomic", "pthread", "nosys")
"""What `-l` may name, since the C library holds it all."""

_WITH_VALUE = {
    "-e": "entry", "--entry": "entry", "-u": "undefined", "--undefined": "undefined", "--defsym": "defsym",
    "-Map": "map", "--Map": "map", "-L": "folder", "-l": "library", "-z": "ignored", "-O": "ignored",
}  # fmt: skip
_HARMLESS = re.compile(
    r"-static.*|-no-pie|-pthread|-s|-S|-Bstatic|-rdynamic|--(no-)?(relax|as-needed)|--gc-sections|--(start|end)-group"
    r"|--no-undefined|--strip-(all|debug)|--fatal-warnings|--build-id.*|-[()]"
)


@dataclass
class LinkOptions:
    entry: str = ENTRY
    undefined: list[str] = field(default_factory=list)
    """Symbols to link in, although nothing may refer to them."""
    defined: dict[str, int | str] = field(default_factory=dict)
    folders: list[str] = field(default_factory=list)
    libraries: list[str] = field(default_factory=list)
    map_file: str | None = None
    has_start_up: bool = True
    has_library: bool = True


def parse_options(words: Sequence[str]) -> LinkOptions:
    """As gcc and GNU ld spell them. Raises InputError."""
    plain = (part for word in words for part in (word.split(",")[1:] if word.startswith("-Wl,") else [word]))
    options, remaining = LinkOptions(), (each for each in plain if each != "-Xlinker")
    for word in remaining:
        flag, _, value = (word[:2], "", word[2:]) if word[:2] in ("-l", "-L", "-O") else word.partition("=")
        if word in ("-nostdlib", "-nostartfiles", "-nodefaultlibs"):
            options.has_start_up &= word == "-nodefaultlibs"
            options.has_library &= word == "-nostartfiles"
        elif flag in _WITH_VALUE:
            if not (value := value or next(remaining, "")):
                raise error(None, f"{flag} needs a value")
            _set(options, _WITH_VALUE[flag], value)
        elif not _HARMLESS.fullmatch(word):
            advice = "; give the memories with --rom and --ram" * word.startswith(("-T", "--script"))
            raise error(None, f"rtlgen's own linker, which bare programs use, has no option {word}{advice}")
    return options


def _set(options: LinkOptions, kind: str, value: str) -> None:
    match kind:
        case "entry":
            options.entry = value
        case "map":
            options.map_file = value
        case "undefined":
            options.undefined.append(value)
        case "folder":
            options.folders.append(value)
        case "library":
            options.libraries.append(value)
        case "defsym":
            found = re.fullmatch(r"([^=]+)=(?:(0[xX][0-9a-fA-F]{1,16}|0|[1-9][0-9]{0,18})|([A-Za-z_.$][\w.$]*))", value)
            if found is None:
                raise error(None, f"--defsym takes NAME=ADDRESS or NAME=SYMBOL, not {value}")
            options.defined[found[1]] = found[3] or int(found[2], 0)


def link_program(
    code: MachineCode, inputs: Inputs, options: LinkOptions, board: Board, library: CLibrary
) -> Executable:
    """Raises InputError."""

    def objects(prints_floats: bool, symbols: Sequence[str]) -> list[Object]:
        # The start-up code is no use without the library's `exit`.
        wanted = [each for each in symbols if options.has_start_up or (options.has_library and each != ENTRY)]
        return list(library.objects(wanted, prints_floats))

    def resolved(prints_floats: bool) -> Resolution:
        return Resolution(inputs, [options.entry, *options.undefined], options.defined, partial(objects, prints_floats))

    prints_floats = any(map(_may_print_floats, inputs.objects))
    resolution = resolved(prints_floats)
    if not prints_floats and any(map(_may_print_floats, resolution.objects)):
        resolution = resolved(True)
    return link(code, resolution, board, options.entry)


def _may_print_floats(loaded: Object) -> bool:
    """An object that rtlgen did not compile for a bare machine does not say, so it may if it prints at all."""
    names = {each.name for each in loaded.file.symbols if each.section == elf.UNDEFINED}
    return PRINTS_FLOATS in names or (PRINTS_NO_FLOATS not in names and any("printf" in each for each in names))
