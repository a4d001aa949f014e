"""The widener's dispatch: which rule rewrites each expression and statement."""

from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import Branch, Value
from tiler.rtl.operators import MIRRORED, OPTIONAL, apply
from tiler.rtl.terms import FLOAT, INTEGER, ROUNDING_MODE, Term, assign, number, with_args
from tiler.rtl.usage import usage
from tiler.select.tiling.covering import ARITHMETIC, FLOAT_TESTS, TESTS
from tiler.select.tiling.cursor import may_fault
from tiler.select.widening import access, bits, derived, floating, narrow, rounding, soft_floats, wide
from tiler.select.widening.variables import KIND_FILLS
from tiler.select.widening.widener import Fill, Widener
from tiler.target.shapes import SHIFTS


class Legalizer(Widener):
    # Expressions.

    def word(self, term: Term) -> Term:
        op, args = term.op, term.args
        if op in ARITHMETIC and not bits.lacks_tile(self, term):
            return with_args(term, tuple([self.word(arg) for arg in args]))
        if self.is_float(term):
            return self.bits_of(term)
        if not args:
            return term
        if op == "memory" and self.is_direct(term):
            return access.located(self, term)
        if op in ("sx", "zx") and args[0].width < self.width:
            return self._extension(term)
        if op == "lobits":
            return self.word(narrow.low_part(self, args[0], self.width))
        if op == "select" and not self.needs_branches(term):
            return with_args(term, (self.condition(args[0]), self.word(args[1]), self.word(args[2])))
        if op in ("addc", "subb") and (operands := self.covering.carry_operands(term)):
            return wide.with_carry(op, *map(self.word, operands))
        if op == "f2i" and not soft_floats.is_soft(self, term):
            return floating.to_word(self, term)
        return self.word(self.reduce(term))

    def _extension(self, term: Term) -> Term:
        inner = term.args[0]
        if inner.op == "memory" and self.is_direct(inner):
            return with_args(term, (access.located(self, inner),))
        if inner.op == "lobits" and inner.args[0].width == self.width and inner.width in self.covering.narrow_widths:
            return with_args(term, (with_args(inner, (self.word(inner.args[0]),)),))
        if term.op == "zx" and inner.op == "bit":
            return with_args(term, (with_args(inner, (self.condition(inner.args[0]),)),))
        if term.op == "zx" and self.covering.is_cheap_rotation(inner):
            words = (self.word(narrow.extend(self, each, Fill.GARBAGE)) for each in inner.args)
            return with_args(term, (with_args(inner, tuple(low_bits(each, inner.width) for each in words)),))
        if term.op == "zx" and inner is not ROUNDING_MODE and self.covering.is_special(inner):
            return term
        return self.word(narrow.extend(self, inner, Fill.SIGN if term.op == "sx" else Fill.ZERO))

    def words(self, term: Term) -> list[Term]:
        if term.width == self.width:
            return [self.word(term)]
        low, high = wide.halves(self, term)
        return self.words(low) + self.words(high)

    def halves(self, term: Term) -> tuple[Term, Term]:
        return wide.halves(self, term)

    def floating(self, term: Term) -> Term:
        return floating.widen(self, term)

    def condition(self, term: Term) -> Term:
        op, args = term.op, term.args
        if op in TESTS and args[0].width == self.width and not self.covering.needs_definition(term):
            return with_args(term, (self.word(args[0]), self.word(args[1])))
        if op in MIRRORED:
            is_wide = self.container(args[0].width) == args[0].width
            return self.condition(wide.compare(self, term) if is_wide else narrow.compare(self, term))
        if op in FLOAT_TESTS and not soft_floats.is_soft(self, term):
            floating.require_floats(self, op, args[0].width)
            return with_args(term, (self.floating(args[0]), self.floating(args[1])))
        if op in ("conjoin", "disjoin") and may_fault(args[1]):
            # Parts of the second operand may be computed ahead, which must not happen if it is skipped.
            one, zero = number(1, self.width), number(0, self.width)
            return build("ne", self._choose(apply("select", term, one, zero)), 0)
        if op in ("not", "conjoin", "disjoin", "number"):
            return with_args(term, tuple(map(self.condition, args)))
        return self.condition(self.reduce(term))

    def reduce(self, term: Term) -> Term:
        if term is ROUNDING_MODE:
            return rounding.read_mode(self)
        if term.op == "select":
            return self._choose(term)
        if term.op == "memory":
            return access.fetch_in_pieces(self, term)
        if soft_floats.is_soft(self, term):
            return soft_floats.reduce(self, term)
        if term.op in SHIFTS:
            return bits.shift_by_loop(self, term)
        if term.op == "f2i":
            return floating.to_integer(self, term)
        return bits.reduce(self, term) if term.op in OPTIONAL or term.op == "popcnt" else derived.reduce(self, term)

    def _choose(self, selection: Term) -> Term:
        result = self.procedure.new_temp(selection.width)
        for arm in self.cursor.arms(selection, self._test):
            self.assign(result, arm)
        return result

    def share(self, term: Term) -> Term:
        if term.op in ("number", "symbol", "late", "frame"):
            return term
        if term.op == "temp" and not self.is_float(term):
            return term
        if term.width != self.container(term.width):
            whole, fill = narrow.promote(self, term, Fill.GARBAGE)
            result = self.procedure.new_temp(term.width)
            self._homes[result], self.fills[result] = self.share(whole), fill
            return result
        if term.width > self.width:
            low, high = wide.halves(self, term)
            return build("concat", self.share(high), self.share(low))
        value = self.word(term)
        if not value.args and value.op != "register":
            return value
        result = self.procedure.new_temp(self.width)
        self.emit(assign(result, value))
        return result

    def argument(self, term: Term, kind: str) -> list[Value]:
        if self.travels_as_float(term.width, kind):
            return [Value(self.floating(term), kind)]
        is_extended = term.width == self.backend.conventions.sign_extended and kind != "float"
        fill = Fill.SIGN if is_extended else KIND_FILLS.get(kind, Fill.ZERO)
        return self.passed(self.words(narrow.extend(self, term, fill)), kind)

    # Statements.

    def statement(self, rtl: Term) -> None:
        """Widen parallel effects into a sequence. Whatever an earlier one would spoil is copied first."""
        if len(rtl.args) == 1:
            self.assign(*rtl.args[0].args)
            return
        temps: set[Term] = set()
        units, stores = 0, False

        def preserved(term: Term) -> Term:
            read = usage(term)
            spoiled = read.units_read & units or (read.loads and stores) or not temps.isdisjoint(read.temps_read)
            return self._copy(term) if spoiled else term

        assignments = []
        for each in rtl.args:
            location, value = each.args
            assignments.append((with_args(location, tuple(map(preserved, location.args))), preserved(value)))
            temps.update(usage(each).temps_written)
            units, stores = units | usage(each).units_written, stores or usage(each).stores
        for location, value in assignments:
            self.assign(location, value)

    def _copy(self, term: Term) -> Term:
        if term.op == "memory" and access.is_block(self, term):
            copy = access.new_block(self, term)
        else:
            copy = self.procedure.new_temp(term.width, FLOAT if self.is_float(term) else INTEGER)
        self.assign(copy, term)
        return copy

    def assign(self, location: Term, value: Term) -> None:
        if location.op == "memory":
            access.store(self, location, value)
        elif self.is_float(location):
            floating.assign_float(self, self.float_homes.get(location, location), value)
        elif location.width == self.width:
            self.emit(assign(location, self.word(value)))
        elif location is ROUNDING_MODE:
            rounding.write_mode(self, value)
        elif location.op == "register":
            whole = self.word(narrow.extend(self, value, Fill.GARBAGE))
            self.emit(assign(location, apply("lobits", whole, width=location.width)))
        elif location.width != self.container(location.width):
            self.assign(self.home(location), narrow.extend(self, value, self.fills.get(location, Fill.GARBAGE)))
        else:
            self._assign_words(self.words(location), self.words(value))

    def _assign_words(self, locations: list[Term], values: list[Term]) -> None:
        """Assign at once. High words go first, since they tend to read the low ones."""
        pending = dict(zip(reversed(locations), reversed(values)))
        while pending:
            for location in pending:
                if not any(location in usage(pending[other]).temps_read for other in pending if other is not location):
                    self.emit(assign(location, pending.pop(location)))
                    break
            else:
                location = next(
                    each for each in pending if not pending.keys().isdisjoint(usage(pending[each]).temps_read)
                )
                copy = self.procedure.new_temp(self.width)
                self.emit(assign(copy, pending[location]))
                pending[location] = copy

    def branch(self, condition: Term, if_true: str, if_false: str) -> None:
        self.cursor.branch(condition, if_true, if_false, self._test)

    def _test(self, comparison: Term, if_true: str, if_false: str) -> None:
        self.cursor.branch(self.condition(comparison), if_true, if_false, self.test or self._finish_with_branch)

    def _finish_with_branch(self, condition: Term, if_true: str, if_false: str) -> None:
        self.cursor.finish(Branch(condition, if_true, if_false))
