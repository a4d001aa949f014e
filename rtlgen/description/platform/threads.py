"""The settings that say how a thread-local variable is found."""

from rtlgen.description.faults import Fault
from rtlgen.description.platform.settings import Key, Settings, one
from rtlgen.description.values import Value, as_register, as_string, as_truth, flatten, mismatch
from tiler.rtl.terms import Term
from tiler.target.conventions import ThreadStorage


def _as_pointer(value: Value) -> Term:
    if not isinstance(value, Term) or (value.args[0] if value.op == "memory" else value).op != "register":
        raise mismatch("a register, or the memory that one points to", value)
    return value


THREAD_KEYS = {
    "thread_pointer": Key(one(_as_pointer)),
    "tls_literal": Key(one(as_string), {"relative": one(as_truth)}),
    "tls_load": Key(lambda values: "\n\t".join(map(as_string, flatten(values))), {"into": one(as_register)}, ["into"]),
}


def thread_storage(settings: Settings, integers: tuple[Term, ...], word: int) -> ThreadStorage | None:
    if not any(map(settings.all, THREAD_KEYS)):
        return None
    settings.require("thread_pointer")
    pointer, literal, load = (settings.get(name, "") for name in THREAD_KEYS)
    options = {name: value for key in THREAD_KEYS for each in settings.all(key) for name, value in each.options.items()}
    if pointer.width != word:
        raise Fault(f"the thread pointer must have {word} bits", settings.where("thread_pointer"))
    if ThreadStorage.SYMBOL not in literal + load:
        raise Fault(
            "this needs a `tls_literal` or a `tls_load` that mentions `{symbol}`", settings.where("thread_pointer")
        )
    if load and options["into"] not in integers:
        raise Fault("`into` must be one of the integer registers", settings.where("tls_load"))
    return ThreadStorage(pointer, literal, options.get("relative", False), load, options.get("into"))
