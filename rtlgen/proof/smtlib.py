"""Formulas as SMT-LIB text. Z3 reads text many times faster than its Python classes build terms."""

from fractions import Fraction

from rtlgen.proof.formulas import EXTRACT, F2I_FITS, nodes
from tiler.rtl import floats
from tiler.rtl.terms import BOOL, Term

_SPELLINGS = {
    "add": "bvadd", "sub": "bvsub", "mul": "bvmul", "neg": "bvneg", "and": "bvand", "or": "bvor", "xor": "bvxor",
    "com": "bvnot", "shl": "bvshl", "shrl": "bvlshr", "shra": "bvashr", "concat": "concat", "eq": "=", "lt": "bvslt",
    "ltu": "bvult", "not": "not", "conjoin": "and", "disjoin": "or", "select": "ite",
}  # fmt: skip
_EXTENSIONS = {"sx": "sign_extend", "zx": "zero_extend"}
_DIVISIONS = {"quotx": ("bvsdiv", "sx"), "divux": ("bvudiv", "zx")}
_MODES = {floats.NEAREST: "RNE", floats.DOWN: "RTN", floats.UP: "RTP", floats.ZERO: "RTZ"}


def assertion(formula: Term) -> str:
    """Commands that declare a formula's variables and assert it."""
    names: dict[Term, str] = {}
    declarations, bindings = [], []
    for node in nodes(formula):
        if node.op == "number":
            names[node] = _number(node.value, node.width)
        elif node.op == "variable":
            names[node] = node.name
            sort = "Bool" if node.width == BOOL else f"(_ BitVec {node.width})"
            declarations.append(f"(declare-const {node.name} {sort})\n")
        else:
            names[node] = f"n{len(names)}"
            bindings.append(f"(let (({names[node]} {_application(node, [names[arg] for arg in node.args])}))\n")
    return f"{''.join(declarations)}(assert {''.join(bindings)}{names[formula]}{')' * len(bindings)})\n"


def _number(value: int, width: int) -> str:
    return ("false", "true")[value] if width == BOOL else f"(_ bv{value} {width})"


def _extended(extension: str, x: str, extra: int) -> str:
    return f"((_ {_EXTENSIONS[extension]} {extra}) {x})"


def _extracted(x: str, lowest: int, width: int) -> str:
    return f"((_ extract {lowest + width - 1} {lowest}) {x})"


def _application(node: Term, args: list[str]) -> str:
    op, width = node.op, node.width
    if op in _SPELLINGS:
        return f"({_SPELLINGS[op]} {' '.join(args)})"
    if op in _EXTENSIONS:
        return _extended(op, args[0], width - node.args[0].width)
    if op == EXTRACT:
        return _extracted(args[0], node.value, width)
    if op == "mulhu":
        return _extracted(f"(bvmul {' '.join(_extended('zx', arg, width) for arg in args)})", width, width)
    if op in _DIVISIONS:
        division, extension = _DIVISIONS[op]
        return _extracted(f"({division} {args[0]} {_extended(extension, args[1], width)})", 0, width)
    return _float_application(node, args)


def _to_float(width: int) -> str:
    return f"(_ to_fp {floats.exponent_bits(width)} {floats.PRECISION[width]})"


def _from_bits(x: str, width: int) -> str:
    """SMT-LIB's formats hide the leading bit. Where the exponent is zero, a leading one counts as an exponent of 1."""
    if width != floats.EXTENDED:
        return f"({_to_float(width)} {x})"
    precision, size = floats.PRECISION[width], floats.exponent_bits(width)
    sign, exponent = _extracted(x, width - 1, 1), _extracted(x, precision, size)
    leading, fraction = _extracted(x, precision - 1, 1), _extracted(x, 0, precision - 1)
    small = f"(fp {sign} {_extended('zx', leading, size - 1)} {fraction})"
    large = f"(ite (= {leading} #b1) (fp {sign} {exponent} {fraction}) (_ NaN {size} {precision}))"
    return f"(ite (= {exponent} {_number(0, size)}) {small} {large})"


def _to_bits(x: str, width: int) -> str:
    if width != floats.EXTENDED:
        return f"(fp.to_ieee_bv {x})"
    fraction, size = floats.PRECISION[width] - 1, floats.exponent_bits(width)
    leading = f"(ite (= {_extracted('b', fraction, size)} {_number(0, size)}) #b0 #b1)"
    pieces = f"{_extracted('b', fraction, size + 1)} {leading} {_extracted('b', 0, fraction)}"
    return f"(let ((b (fp.to_ieee_bv {x}))) (concat {pieces}))"


def _float_application(node: Term, args: list[str]) -> str:
    op, width, source = node.op, node.width, node.args[0].width
    if op in ("feq", "flt"):
        return f"(fp.{op[1:]} {_from_bits(args[0], source)} {_from_bits(args[1], source)})"
    *operands, code = args
    mode = _MODES[floats.NEAREST]
    for value in (floats.DOWN, floats.UP, floats.ZERO):
        mode = f"(ite (= {code} {_number(value, 2)}) {_MODES[value]} {mode})"
    if op != "i2f":
        operands = [_from_bits(operand, source) for operand in operands]
    if op == "f2i":
        return f"((_ fp.to_sbv {width}) {mode} {operands[0]})"
    if op == F2I_FITS:
        limit = _power_of_two(node.value - 1, source)
        whole = f"(fp.roundToIntegral {mode} {operands[0]})"
        return f"(and (fp.leq (fp.neg {limit}) {whole}) (fp.lt {whole} {limit}) (not (fp.isInfinite {whole})))"
    function = _to_float(width) if op in ("i2f", "f2f") else "fp.fma" if op == "fma" else f"fp.{op[1:]}"
    result = f"({function} {mode} {' '.join(operands)})"
    return f"(let ((r {result})) (ite (fp.isNaN r) {_number(floats.quiet_nan(width), width)} {_to_bits('r', width)}))"


def _power_of_two(exponent: int, width: int) -> str:
    return _from_bits(_number(floats.from_rational(Fraction(1 << exponent), width), width), width)
