"""Terms as text, for dumps and messages."""

from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import BOOL, FLOAT, Term, signed

_INFIX = {
    "add": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^", "shl": "<<", "eq": "==", "ne": "!=",
}  # fmt: skip


def show(term: Term) -> str:
    op, args = term.op, term.args
    if op in _INFIX:
        left, right = (f"({show(arg)})" if arg.op in _INFIX else show(arg) for arg in args)
        return f"{left} {_INFIX[op]} {right}"
    match op:
        case "number":
            return _show_number(term)
        case "symbol" | "parameter" | "variable":
            return term.name
        case "late":
            return f"<{term.name}>"
        case "temp":
            return f"{'f' if term.bank == FLOAT else 't'}{term.index}"
        case "register":
            return f"${term.register.name}"
        case "memory":
            return f"bits{term.width}[{show(args[0])}{f' aligned {term.alignment}' if term.alignment else ''}]"
        case "set":
            return f"{show(args[0])} := {show(args[1])}"
        case "when":
            return f"if {show(args[0])} then {show(args[1])}"
        case "rtl":
            return "; ".join(map(show, args)) or "nothing"
    suffix = term.width if op in OPERATORS and OPERATORS[op].names_width else ""
    return f"{op.lstrip('@')}{suffix}({', '.join(map(show, args))})" if args else op


def _show_number(term: Term) -> str:
    if term.width == BOOL:
        return "true" if term.value else "false"
    value = signed(term.value, term.width) if term.width >= 16 else term.value
    return str(value) if abs(value) < 4096 else hex(term.value)
