"""Thread-local storage (TLS), in the initial-exec model of Drepper, "ELF Handling For Thread-Local Storage".

A variable lies at the same offset from the thread pointer in every thread. The linker or the loader supplies the
offset, in a literal or in the global offset table. The description says which.
"""

from tiler.abi.pic import literal_address
from tiler.rtl.building import build
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import SymbolKind, Term, memory, symbol
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.conventions import ThreadStorage


def thread_storage(procedure: Procedure, backend: Backend) -> ThreadStorage:
    if backend.conventions.thread_storage is None:
        message = f"{procedure.name} uses a thread-local variable, and {backend.name} states no `thread_pointer`"
        raise error(procedure.position, message)
    return backend.conventions.thread_storage


def from_literal(procedure: Procedure, storage: ThreadStorage, variable: Term) -> Term:
    """What the variable's literal leads to: the operand of the machine's `load` or, if it has none, the offset."""
    address = literal_address(procedure, symbol(variable.name, variable.width, SymbolKind.THREAD_LITERAL))
    contents = memory(address, variable.width)
    if not storage.is_relative:
        return contents
    target = build("add", contents, address)
    return target if storage.load else memory(target, variable.width)
