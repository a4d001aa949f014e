"""Replacing several instructions by the cheaper ones of a synthesized rule.

Requires the machine invariant, and substitution done: what is left is what the recognizer could not make one
instruction of. A pattern is matched against an instruction and the definitions that feed it in its block, which
may be shared. A rule is used only if its steps cost less than the instructions that then fall dead.
"""

from itertools import islice, takewhile

from tiler.rtl.matching import Bindings
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, effect_parts, leaves, parallel, substitute, with_args
from tiler.rtl.usage import usage
from tiler.select.peephole.code import NOTHING, Code, Node
from tiler.select.peephole.motion import holds_until
from tiler.target.recognizer import Match, without_clobbers
from tiler.target.rules import Rule, matching_rules, subject

_REGISTER_REACH = 4
"""How far back to look for the instruction that set a hardware register."""


def apply_rules(code: Code) -> bool:
    """Returns whether any rule was used. If so, more substitution may be possible."""
    used = False
    if code.backend.rules:
        # From the last, so that a large pattern is tried before its parts.
        for node in code.nodes[::-1]:
            if node.rtl is not NOTHING and (node.used.temps_read or node.next is None):
                used |= _Site(code, node).improve()
    return used


class _Site:
    """An instruction, and the values that reach it."""

    def __init__(self, code: Code, root: Node) -> None:
        self._code, self._root = code, root
        self._values: dict[Term, Term] = {}
        self._sources: dict[Term, Node] = {}
        self._setters: dict[Node, list[Node]] = {}
        """For each node looked at, those that set the hardware registers that it reads."""

    def improve(self) -> bool:
        code, root = self._code, self._root
        effect = self._effect(root)
        if effect is None or (effect.op == "when") != (root.next is None) or effect.args[0].op == "pc":
            return False
        location, value, _ = effect_parts(effect)
        matched = subject(effect)
        best: tuple[float, list[Term], list[Node]] | None = None
        for term in (matched, value) if matched is effect else (matched,):
            for rule, bindings in matching_rules(code.backend.rules, term, self._look):
                ends = effect_parts(rule.pattern.args[0])
                if ends[0].op != "memory":
                    bindings |= {ends[1]: value} if effect.op == "when" else {ends[0]: location}
                if matches := self._instructions(rule, bindings):
                    dying = self._dying(matches)
                    saving = sum(code.cost(each) * each.weight for each in dying)
                    saving -= sum(each.cost for each in matches) * root.weight
                    if saving > (best[0] if best else 0):
                        best = saving, [each.rtl for each in matches], dying
        if best:
            self._rewrite(*best[1:])
        return best is not None

    def _effect(self, node: Node) -> Term | None:
        """What a node does, with each hardware register that it reads replaced by what was put there."""
        effects = without_clobbers(node.rtl).args
        if len(effects) != 1:
            return None
        setters = self._setters[node] = []
        if not node.used.units_read & ~self._code.always:
            return effects[0]
        held = {}
        for register in leaves(subject(effects[0]), "register"):
            storage = register.register.units
            if storage & self._code.always:
                continue
            earlier = islice(node.preceding(), _REGISTER_REACH)
            setter = next((each for each in earlier if each.used.units_written & storage), None)
            if setter is None or setter.used.units_read:
                return None
            setting, *others = without_clobbers(setter.rtl).args or (NOTHING,)
            if others or setting.op != "set" or setting.args[0] is not register:
                return None
            if not holds_until(self._code, setting.args[1], setter, self._root):
                return None
            held[register] = setting.args[1]
            setters.append(setter)
        location = effects[0].args[0]
        if location.op in ("temp", "register"):
            return with_args(effects[0], (location, substitute(effects[0].args[1], held)))
        return substitute(effects[0], held)

    def _look(self, term: Term) -> Term:
        if term.op != "temp":
            return term
        if term not in self._values:
            self._values[term] = self._value(term)
        return self._values[term]

    def _value(self, temp: Term) -> Term:
        code, root = self._code, self._root
        node = code.sole_definition(temp)
        if node is None or node is root or node.used.stores or not code.dominates(node, root):
            return temp
        if node.block is not root.block and node.used.temps_read:
            return temp
        effect = self._effect(node)
        if effect is None or effect.op != "set":
            return temp
        value = effect.args[1]
        if value.op not in code.backend.rules and not value.is_constant:
            return temp
        if temp in usage(value).temps_read or not (value.is_constant or holds_until(code, value, node, root)):
            return temp
        self._sources[temp] = node
        return value

    def _instructions(self, rule: Rule, bindings: Bindings) -> list[Match] | None:
        """The rule's steps as instructions, if each is one and none harms a live register."""
        code, root = self._code, self._root
        fresh = [each for each in usage(parallel(rule.steps)).temps_written if each not in bindings]
        bindings = bindings | {each: code.procedure.new_temp(each.width) for each in fresh}
        *earlier, last = steps = [substitute(each, bindings) for each in rule.steps]
        if usage(parallel(earlier)).units_written & (root.live | code.always):
            return None
        matches: list[Match] = []
        live = root.live | code.always | usage(last).units_read
        for step in reversed(steps):
            forms = (simplify(step), step)
            found = (code.select(each, root) if step is last else code.recognizer.select(each, live) for each in forms)
            match = next(filter(None, found), None)
            if match is None:
                return None
            matches.insert(0, match)
            live |= usage(step).units_read
        return matches

    def _dying(self, matches: list[Match]) -> list[Node]:
        """The root, and the nodes that only it needs and these instructions do not."""
        code, needed = self._code, usage(parallel([each.rtl for each in matches])).temps_read
        dead = [self._root]
        for node in dead:
            sources = [each for each in self._setters[node] if _feeds_only(each, node)] if node in self._setters else []
            for temp in node.used.temps_read:
                if temp in self._sources and temp not in needed and all(use in dead for use in code.uses[temp]):
                    sources.append(self._sources[temp])
            dead += [each for each in sources if each not in dead]
        return dead

    def _rewrite(self, rtls: list[Term], dying: list[Node]) -> None:
        code, root = self._code, self._root
        for each in dying[1:]:
            code.delete(each)
        for rtl in rtls[:-1]:
            code.insert_before(root, rtl, root.live | usage(parallel(rtls)).units_read)
        code.replace(root, rtls[-1])


def _feeds_only(setter: Node, reader: Node) -> bool:
    storage = usage(without_clobbers(setter.rtl)).units_written
    between = takewhile(lambda each: each is not reader, setter.following())
    return not (reader.live & storage or any(each.used.units_read & storage for each in between))
