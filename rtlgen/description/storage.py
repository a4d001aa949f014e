"""Elaborates the declarations of register spaces."""

from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import MOST_REGISTERS, Fault, count, suggestion
from rtlgen.description.operators import check_reads
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.registers import DeclaredSpace
from rtlgen.description.templates import check_text
from rtlgen.description.values import Scope, Value, as_integer, as_string, as_width, as_words
from tiler.rtl.terms import formal


def declare_space(evaluator: Evaluator, node: Node, scope: Scope) -> None:
    name, *sizes, width, options = node.parts
    size = evaluator.expect(sizes[0], scope, lambda value: as_integer(value, 1, MOST_REGISTERS)) if sizes else 1
    if size + sum(each.size for each in evaluator.registers.declared.values()) > MOST_REGISTERS:
        raise Fault(f"the machine has more than the limit of {MOST_REGISTERS} registers")
    space = DeclaredSpace(name.text, size, evaluator.expect(width, scope, as_width), not sizes, name.text)
    space.spellings[""] = tuple(f"{name.text}{cell}" for cell in range(size)) if sizes else (name.text,)
    seen = set()
    for option in options.parts:
        style = option.parts[0].text if option.kind == "style" else ""
        if (option.kind, style) in seen:
            raise Fault(f"`{style or option.kind}` is given twice", option.position)
        seen.add((option.kind, style))
        if option.kind == "called":
            space.title = evaluator.expect(option.parts[0], scope, as_string)
        elif option.kind == "overlays":
            _overlay(evaluator, space, option, scope)
        else:
            space.spellings[style] = _spellings(evaluator, option.parts[-1], scope, size, is_partial=bool(style))
    evaluator.registers.declare(space)


def _spellings(evaluator: Evaluator, node: Node, scope: Scope, size: int, *, is_partial: bool) -> tuple[str, ...]:
    def convert(value: Value) -> tuple[str, ...]:
        words = as_words(value)
        if len(words) > size or (len(words) < size and not is_partial):
            raise Fault(f"this gives {count(len(words), 'spelling')} for {count(size, 'register')}")
        check_text("".join(words))
        return words + ("",) * (size - len(words))

    return evaluator.expect(node, scope, convert)


def _overlay(evaluator: Evaluator, space: DeclaredSpace, option: Node, scope: Scope) -> None:
    parent, encoding = option.parts
    declared = evaluator.registers.declared
    if parent.text not in declared:
        hint = suggestion(parent.text, declared)
        raise evaluator.unknown("registers", f"there is no space `{parent.text}`{hint}", parent.position)
    space.parent = parent.text
    if encoding:
        held = formal(0, space.width)
        space.encoding = evaluator.term(encoding, Scope(scope, {"it": held}), declared[parent.text].width)
        check_reads(space.encoding, [held], "an encoding may read only `it`", encoding.position)
