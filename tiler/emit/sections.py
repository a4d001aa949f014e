"""A section for each procedure and each variable, so that a linker can drop those that nothing uses."""

from tiler.rtl.unit import Align, DataLabel, Unit

_USUAL_DATA = ("data", "bss", "rodata", "data.rel.ro")


def separate_procedures(unit: Unit) -> None:
    for each in unit.procedures:
        if each.section == "text":
            each.section = f"text.{each.name}"


def separate_variables(unit: Unit) -> None:
    """Requires a unit in which no address leads from one variable to another, as in C but not in C--."""
    for section in _USUAL_DATA:
        data, name = unit.sections.pop(section, []), section
        for datum, following in zip(data, [*data[1:], None]):
            if isinstance(datum, Align) and isinstance(following, DataLabel):
                name = f"{section}.{following.name}"
            unit.sections.setdefault(name, []).append(datum)
