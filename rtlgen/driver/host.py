"""Which shipped description is this computer's."""

import os
import re

from rtlgen.build_options import find_description, shipped_names
from tiler.support.diagnostics import error

_NATIVE_ON = re.compile(r"^ +native_on ([^#\n]*)", re.MULTILINE)


def host_target() -> str:
    """The description that lists this processor earliest in its `native_on`.

    The line is found as text, because loading every description would take longer than most compilations.
    """
    processor = os.uname().machine
    ranked = []
    for name in shipped_names():
        line = _NATIVE_ON.search(find_description(name).read_text(encoding="utf-8"))
        processors = re.findall(r'"([^"]*)"', line[1]) if line else []
        if processor in processors:
            ranked.append((processors.index(processor), name))
    if not ranked:
        choices = ", ".join(shipped_names())
        raise error(None, f"no shipped description matches this {processor} computer; name a target ({choices})")
    return min(ranked)[1]
