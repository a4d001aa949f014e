"""The table of value numbering: gives each computation a name, or finds the one that it has.

Blocks must be visited in a preorder of the dominator tree. An entry that does not dominate the current
block then belongs to a finished subtree, and may be overwritten.
"""

import operator
from collections.abc import Hashable

from tiler.analysis.dominators import Dominators
from tiler.analysis.side_effects import FLOAT_RESULTS
from tiler.analysis.ssa import can_replace, is_atom
from tiler.optimize.scalar.available_loads import Contents
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import COMMUTATIVE, MIRRORED, NEGATED, OPERATORS, apply
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import BOOL, FALSE, FLOAT, INTEGER, TRUE, Op, Term, assign, is_described, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_ORDERS = ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1))
"""How two words may compare: signed, and unsigned."""
_RELATIONS: dict[Op, frozenset[tuple[int, int]]] = {
    op: frozenset(each for each in _ORDERS if getattr(operator, op[:2])(each[op.endswith("u")], 0)) for op in MIRRORED
}
_MOST_FACTS = 4
_FURTHEST_REUSE = 200
"""In blocks. A value that is reused stays live in between, so without a limit liveness could be quadratic."""


class Values:
    def __init__(self, procedure: Procedure, backend: Backend, tree: Dominators, handed_on: set[Term]) -> None:
        self._procedure, self._backend, self._tree = procedure, backend, tree
        self._word = backend.storage.word
        self._handed_on = handed_on
        """The temporaries that carriers take."""
        self._replacements: dict[Term, Term] = {}
        self._meanings: dict[Term, Term] = {}
        """The definitions that depend only on atoms."""
        self._table: dict[Hashable, tuple[Term, str]] = {}
        self._orders: dict[tuple[Term, ...], list[tuple[frozenset[tuple[int, int]], str]]] = {}
        """How two operands may compare in the blocks that a label dominates."""
        self._label = ""
        self._body: list[Term] = []
        self.contents = Contents()

    def start(self, label: str, contents: Contents) -> list[Term]:
        """Returns the list to which the block's statements will be added."""
        self._label, self._body, self.contents = label, [], contents
        return self._body

    def read(self, term: Term) -> Term:
        replacements = self._replacements
        return simplify(term if replacements.keys().isdisjoint(usage(term).temps_read) else renamed(term, replacements))

    # Statements.

    def define(self, temp: Term, value: Term) -> None:
        found = self.atom(self.read(value), temp.bank, temp)
        if found is not temp:
            self._replacements[temp] = found

    def join(self, temp: Term, carrier: Term, arriving: tuple[Term, ...]) -> None:
        first, *others = dict.fromkeys(each for each in arriving if each is not temp)
        if not others and first is not carrier and can_replace(first, temp.bank):
            self._replacements[temp] = first
        elif same := self._find((self._label, temp.bank, arriving)):
            self._replacements[temp] = same
        else:
            self._table[self._label, temp.bank, arriving] = temp, self._label
            self._body.append(assign(temp, carrier))

    def store(self, location: Term, value: Term) -> None:
        location, value = self._flat(self.read(location)), self.operand(self.read(value))
        if value.op == "memory":
            value = self._already_extended(value) or value
        if location.op != "memory":
            self.contents = Contents(self.contents.values)
        elif self.contents.values.get(location) is value:
            return
        elif usage(value).loads or usage(value).units_read:
            self.contents.store(location, location, self._backend)
        else:
            self.contents.store(location, value, self._backend)
        self._body.append(assign(location, value))

    def condition(self, term: Term) -> Term:
        term = self.operand(self.read(term))
        return self._outcome(term) or term

    def assume(self, condition: Term, holds: bool) -> None:
        if usage(condition).loads or usage(condition).units_read:
            return
        if condition.op in MIRRORED:
            op = condition.op if holds else NEGATED[condition.op]
            self._orders.setdefault(condition.args, []).append((_RELATIONS[op], self._label))
        else:
            self._table[self._key(condition, INTEGER)] = TRUE if holds else FALSE, self._label
            self._table[self._key(negate(condition), INTEGER)] = FALSE if holds else TRUE, self._label

    def _outcome(self, condition: Term) -> Term | None:
        """TRUE or FALSE, if a branch on the way here has decided the condition."""
        if condition.op not in MIRRORED:
            return self._find(self._key(condition, INTEGER))
        for op, operands in ((condition.op, condition.args), (MIRRORED[condition.op], condition.args[::-1])):
            for possible, label in self._orders.get(operands, ())[-_MOST_FACTS:]:
                is_decided = possible <= _RELATIONS[op] or possible.isdisjoint(_RELATIONS[op])
                if is_decided and self._tree.dominates(label, self._label):
                    return TRUE if possible <= _RELATIONS[op] else FALSE
        return None

    # Expressions, which are in normal form and mention no replaced temporary.

    def operand(self, term: Term, is_float: bool = False) -> Term:
        if is_atom(term) or not term.args or is_described(term):
            return term
        if is_float or term.op in FLOAT_RESULTS:
            return self.atom(term, FLOAT)
        if term.width == self._word:
            return self.atom(term, INTEGER)
        flat = self._flat(term)
        better = self._improved(flat)
        return self.operand(better) if better else flat

    def atom(self, term: Term, wanted: str, name: Term | None = None) -> Term:
        """An atom that has the term's value: `name`, or a new temporary, if there is none yet."""
        if can_replace(term, wanted):
            return term
        term = self._flat(term, wanted == FLOAT)
        if can_replace(term, wanted):
            return term
        if better := self._forwarded(term, wanted) or self._improved(term):
            return self.atom(better, wanted, name)
        key, used = self._key(term, wanted), usage(term)
        if not used.loads and (found := self._find(key)):
            return found
        name = name or self._procedure.new_temp(term.width, wanted)
        self._body.append(assign(name, term))
        if not used.loads:
            self._table[key] = name, self._label
            if not used.units_read and wanted == INTEGER and term.args and not is_atom(term):
                self._meanings[name] = term
        elif not used.units_read:
            self.contents.remember(term, name)
        return name

    def _flat(self, term: Term, is_float: bool = False) -> Term:
        """The term with its operands named."""
        if is_atom(term) or not term.args or is_described(term):
            return term
        if term.op == "memory":
            return with_args(term, (self._address(term.args[0]),))
        letters = "bNN" if is_float and term.op == "select" else OPERATORS[term.op].operands
        args = tuple([self.operand(arg, letter.isupper()) for arg, letter in zip(term.args, letters)])
        if args == term.args:
            return term
        # Naming may reveal a constant, and the simplifier may then nest operators again.
        named = with_args(term, args)
        normal = simplify(named)
        return named if normal is named else self._flat(normal, is_float)

    def _address(self, term: Term) -> Term:
        if is_atom(term):
            base, offset = term, None
        elif term.op == "add" and term.args[1].is_constant:
            base, offset = self.atom(term.args[0], INTEGER), term.args[1]
        else:
            base, offset = self.atom(term, INTEGER), None
        meaning = self._meanings.get(base)
        if meaning and meaning.op == "add" and meaning.args[1].is_constant and base not in self._handed_on:
            base = meaning
        return simplify(apply("add", base, offset)) if offset else base

    def _forwarded(self, term: Term, wanted: str) -> Term | None:
        """What a load would fetch, if that is known."""
        if not usage(term).loads:
            return None
        known = self.contents.values
        if (held := known.get(term)) and can_replace(held, wanted):
            return held
        if term.op == "memory" and term.width > self._word:
            return self.contents.number_in_halves(term, self._backend)
        if term.op in ("sx", "zx") and (held := known.get(term.args[0])) and not usage(held).loads:
            return simplify(with_args(term, (held,))) if held.op in ("lobits", "number") else None
        return None

    def _already_extended(self, load: Term) -> Term | None:
        """A narrow value in memory, as the low bits of a word that it has been loaded into."""
        for op in ("sx", "zx") if load.width < self._word else ():
            if held := self.contents.values.get(apply(op, load, width=self._word)):
                return simplify(apply("lobits", held, width=load.width))
        return None

    def _improved(self, term: Term) -> Term | None:
        """What the simplifier makes of a term once it sees the operands' definitions, if that is no more work."""
        if term.op == "select" and (outcome := self._outcome(term.args[0])):
            return term.args[1 if outcome.value else 2]
        used = usage(term)
        meanings = {each: self._meanings[each] for each in used.temps_read if each in self._meanings}
        if not meanings or used.loads:
            return None
        opened = renamed(term, meanings)
        result = simplify(opened)
        if result is opened or result is term:
            return None
        if is_atom(result):
            return result
        # Reaching past the step of a variable would keep its old value alive beside the new one.
        if any(
            value.op == "add" and (term.width == BOOL or each in self._handed_on) for each, value in meanings.items()
        ):
            return None
        named = with_args(result, tuple([self._known(arg) for arg in result.args]))
        if not all(map(self._needs_no_name, named.args)):
            return None
        # The result must read older temporaries than the term does, or two forms could turn into each other.
        return simplify(named) if not meanings.keys() <= set(usage(named).temps_read) else None

    def _known(self, term: Term) -> Term:
        return term if is_atom(term) else self._find(self._key(term, INTEGER)) or term

    def _needs_no_name(self, term: Term) -> bool:
        return is_atom(term) or (term.width != self._word and all(map(self._needs_no_name, term.args)))

    def _key(self, term: Term, wanted: str) -> Hashable:
        if term.op in COMMUTATIVE and term.args[0].op == term.args[1].op == "temp":
            first, second, *rest = term.args
            if (first.bank, first.index) > (second.bank, second.index):
                term = with_args(term, (second, first, *rest))
        return (term, wanted, self.contents.era) if usage(term).units_read else (term, wanted)

    def _find(self, key: Hashable) -> Term | None:
        found = self._table.get(key)
        if not found or not self._tree.dominates(found[1], self._label):
            return None
        is_near = self._tree.rank[self._label] - self._tree.rank[found[1]] <= _FURTHEST_REUSE
        return found[0] if is_near or found[0].is_constant else None
