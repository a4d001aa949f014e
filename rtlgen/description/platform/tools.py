"""Elaborates the `toolchain`, `c` and `emulator` blocks."""

from dataclasses import fields

from rtlgen.description.faults import WIDEST, Fault, count
from rtlgen.description.machine import EmulatedRegister, Emulator
from rtlgen.description.platform.settings import Key, Setting, Settings, one
from rtlgen.description.values import as_integer, as_registers, as_string, as_truth, as_words, flatten
from tiler.rtl.terms import Term, mask
from tiler.target.conventions import CTarget, Toolchain

TOOLCHAIN_KEYS = {each.name: Key(as_words) for each in fields(Toolchain)}

C_KEYS = {
    "triple": Key(one(as_string)),
    "flags": Key(as_words),
    "layout": Key(one(as_string)),
    "headers": Key(as_words),
}
_CONTENTS = one(lambda value: as_integer(value, 0, mask(WIDEST)))
EMULATOR_KEYS = {
    "architecture": Key(one(as_string)),
    "modes": Key(as_words),
    "cpu": Key(one(as_string)),
    "pc": Key(one(as_string)),
    "link": Key(as_words),
    "link_options": Key(as_words),
    "finite_floats": Key(one(as_truth)),
    "map": Key(
        as_registers,
        {
            "to": as_words,
            "bits": lambda values: tuple(as_integer(each, 0, WIDEST - 1) for each in flatten(values)),
            "ignored": _CONTENTS,
        },
        repeats=True,
    ),
    "setup": Key(one(as_string), {"value": _CONTENTS}, required=["value"], repeats=True),
}


def toolchain(settings: Settings) -> Toolchain:
    return Toolchain(**{name: settings.get(name, ()) for name in TOOLCHAIN_KEYS})


def c_target(settings: Settings) -> CTarget:
    return CTarget(**{name: settings.get(name) for name in C_KEYS if settings.all(name)})


def emulator(settings: Settings) -> Emulator:
    settings.require("architecture", "pc")
    registers: dict[Term, EmulatedRegister] = {}
    settings.each("map", lambda setting: _map(setting, registers))
    return Emulator(
        settings.get("architecture"),
        settings.get("modes", ()),
        settings.get("cpu"),
        settings.get("pc"),
        tuple(each for each in registers.values() if each.name),
        {each.value: each.options["value"] for each in settings.all("setup")},
        settings.get("link_options", ()),
        settings.get("link", ()),
        {each.register: each.ignored for each in registers.values()},
        settings.get("finite_floats", False),
    )


def _map(setting: Setting, mapped: dict[Term, EmulatedRegister]) -> None:
    if not setting.options.keys() & {"to", "ignored"}:
        raise Fault("`map` needs `to`")
    registers = setting.value
    names = setting.options.get("to", ("",) * len(registers))
    if len(names) != len(registers):
        raise Fault(f"this maps {count(len(registers), 'register')} to {count(len(names), 'name')}")
    for register, name in zip(registers, names):
        bits = setting.options.get("bits", tuple(range(register.width)))
        ignored = setting.options.get("ignored", 0)
        if not register.width == len(bits) == len(set(bits)):
            raise Fault(f"`bits` must give {count(register.width, 'different bit')}, for {register}")
        if ignored > mask(register.width):
            raise Fault(f"`ignored` names bits that {register} does not have")
        if register in mapped:
            raise Fault(f"{register} is mapped twice")
        mapped[register] = EmulatedRegister(register, name, bits, ignored)
