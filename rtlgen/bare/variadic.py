"""Variadic calls in a bare program whose description names no C ABI."""

from dataclasses import replace

from tiler.rtl.exits import C
from tiler.target.backend import Backend
from tiler.target.stages import VARIADIC_ARGUMENT, Choice, Overflow


def with_variadic_arguments_on_stack(backend: Backend) -> Backend:
    """A borrowed triple's `va_list` is one pointer, which could not follow arguments through just any registers."""
    conventions = backend.conventions
    if conventions.c.triple:
        return backend
    old = conventions.calling[C]
    new = replace(old, arguments=(Choice((Overflow(),), (VARIADIC_ARGUMENT,)), *old.arguments), list_fields=())
    return replace(backend, conventions=replace(conventions, calling={**conventions.calling, C: new}))
