"""The symbols of a module: what each is called in assembly, and what the linker is told of it."""

import re

from tiler.llvm.metadata import string_text
from tiler.llvm.syntax import BlockAddress, Function, Global, Module
from tiler.llvm.types import Refusal, Unsupported
from tiler.rtl.terms import Term, symbol
from tiler.rtl.unit import Attributes, Unit

_LOCAL = frozenset({"private", "internal"})
_WEAK = frozenset({"weak", "weak_odr", "linkonce", "linkonce_odr", "extern_weak"})
_UNWRITABLE = re.compile(r'^$|^\.(text|data|rodata|bss)?$|[\x00-\x1f\x7f"\\\udc80-\udcff]')


def is_defined(each: Global) -> bool:
    has_body = each.blocks if isinstance(each, Function) else each.initializer or each.aliasee
    return bool(has_body) and "available_externally" not in each.keywords


def is_local(each: Global) -> bool:
    return not _LOCAL.isdisjoint(each.keywords)


def is_reserved(each: Global) -> bool:
    """An intrinsic, or one of the variables by which a module speaks to the back end."""
    return each.name.startswith("@llvm.")


class Linkage:
    def __init__(self, module: Module, unit: Unit, word: int) -> None:
        self._module, self._unit, self._word = module, unit, word
        self.symbols: dict[str, Term] = {}
        self.thread_local: set[Term] = set()
        self.indirect: set[str] = set()
        """The symbols that may turn out to be in another shared object, or nowhere."""
        self._prefixes: dict[str, str] = {}
        self._block_numbers: dict[str, dict[str, int]] = {}

    def declare(self, each: Global) -> None:
        name = string_text(f'"{each.name[1:]}"').removeprefix("\x01")
        if "private" in each.keywords or (is_local(each) and name.startswith(".")):
            name = ".L." + re.sub(r"[^\w.]|[^ -~]", lambda odd: f".{ord(odd[0]):02x}", name)
        elif _UNWRITABLE.search(name) or name.startswith(".L"):
            raise Unsupported(f"the name {each.name}, which an assembler cannot take,")
        if name in self._unit.attributes:
            raise Refusal(f"two symbols have the name {name}")
        self.symbols[each.name] = symbol(name, self._word)
        self._prefixes[each.name] = f".L{len(self._prefixes)}_"
        visibility = next((word for word in ("hidden", "protected") if word in each.keywords), "")
        is_near = is_local(each) or bool(visibility) or "dso_local" in each.keywords
        if not is_near or "extern_weak" in each.keywords:
            self.indirect.add(name)
        if "thread_local" in each.keywords:
            self.thread_local.add(self.symbols[each.name])
        self._unit.attributes[name] = Attributes(
            is_weak=not _WEAK.isdisjoint(each.keywords),
            visibility=visibility,
            is_function=each.type.kind == "function",
            is_thread_local="thread_local" in each.keywords,
            is_preemptible=not is_near,
        )
        if not is_defined(each):
            self._unit.imports.append(name)
        elif not is_local(each) and "common" not in each.keywords:
            self._unit.exports[name] = name

    def routine(self, name: str) -> Term:
        """A library function that the lowering itself calls."""
        if name not in self._unit.attributes:
            self._unit.attributes[name] = Attributes(is_function=True, is_preemptible=True)
            self._unit.imports.append(name)
            self.indirect.add(name)
        return symbol(name, self._word)

    def prefix(self, function: str) -> str:
        return self._prefixes[function]

    def label(self, block: BlockAddress) -> str:
        if block.function not in self._block_numbers:
            function = self._module.globals.get(block.function)
            labels = function.blocks if isinstance(function, Function) and is_defined(function) else ()
            self._block_numbers[block.function] = {label: index for index, label in enumerate(labels)}
        index = self._block_numbers[block.function].get(block.label)
        if not index:
            raise Refusal(f"{block.label} is not a block of {block.function}, other than its first")
        return f"{self.prefix(block.function)}b{index}"
