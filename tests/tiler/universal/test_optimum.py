"""On tiny procedures the model's optimum is that of trying every cover, every placement and every block order.

The evaluation here shares no constraint with the model. It walks a candidate's code and works out what is live.
"""

from collections import defaultdict
from itertools import pairwise, permutations, product

import pytest

from tests.support.universal import problem_of
from tiler.rtl.exits import Goto
from tiler.universal.graph.frequencies import block_weight
from tiler.universal.model.block_order import jump_weight, next_blocks
from tiler.universal.model.constraints import SelectionModel, price
from tiler.universal.model.pressure import callee_saved, saving_price

PROCEDURES = {
    "shared address": "f(word p, word i) { word[p + i * 4] = word[p + i * 4] + 1; return (p + i * 4); }",
    "partly dead": "f(word a, word b) { word x; x = a * b; if a == 0 { return (b); } return (x); }",
    "hammock": "f(word a, word b) { if %lt(a, b) { a = word[b]; } return (a); }",
    "selection": "f(word a, word b, word c) { return (c + %zxword(%bit(a != b))); }",
    "loop": "f(word p) { word x; loop: x = word[p]; p = p + 4; if x != 0 { goto loop; } return (p); }",
    "across a call": 'f(word a) { word x; x = a + 1; foreign "C" printf(a); return (x + a); }',
    "rival operands": "f(word a, word b) { word x; x = a * b; if a != 0 { word[a] = x; x = b; } return (x); }",
    "flags": "f(word a, word b) { word x; x = a - b; word[a] = b + 1; if x == 0 { return (1); } return (x); }",
}


def covers(problem):
    """Every set of placements that covers no operation twice, and covers each that has an effect."""
    operations = problem.graph.operations
    options = {each: [p for p in problem.placements if each in p.match.covers] for each in operations}

    def extend(index, chosen, decided):
        if index == len(operations):
            yield chosen
            return
        operation = operations[index]
        if operation in decided or operation.value or operation.phi or operation.edge:
            yield from extend(index + 1, chosen, decided | {operation})
        for each in options[operation]:
            if decided.isdisjoint(each.match.covers):
                yield from extend(index + 1, [*chosen, each], decided.union(each.match.covers))

    return extend(0, [], frozenset())


class Candidate:
    def __init__(self, graph, chosen):
        self.graph, self.chosen = graph, sorted(chosen, key=lambda each: each.point)
        self.spanned = {each.hammock for each in chosen if each.spanned}

    def is_valid(self):
        graph, chosen = self.graph, self.chosen
        joining = {each.match.covers[0].phi for each in chosen if not each.spanned}
        covered = {operation for each in chosen for operation in each.match.covers}
        return (
            all((each in covered) == (each.edge.phi in joining) for each in graph.operations if each.edge)
            and all(each.spanned or each.hammock not in self.spanned for each in chosen)
            and all(self.definers(value, each.point) for each in chosen for value in each.match.uses)
            and not any(map(self.is_spoiled, graph.registers))
        )

    def definers(self, value, point):
        return [each for each in self.chosen if value in each.match.defines and self.graph.precedes(each.point, point)]

    def is_spoiled(self, flags):
        storage = self.graph.registers[flags].register.units
        joins = [label for label, sources in self.graph.dominators.predecessors.items() if len(sources) > 1]
        return any(self.is_live(flags, label) for label in joins) or any(
            each.match.clobbers & storage and flags not in each.match.defines and self.is_live_after(flags, each.point)
            for each in self.chosen
        )

    def is_live_after(self, value, point):
        return self.is_live(value, point.block, point)

    def is_live(self, value, label, after=None):
        waiting, seen = [(label, after)], set()
        for label, after in waiting:
            later = (
                each.match for each in self.chosen if each.point.block == label and (not after or each.point > after)
            )
            match = next((each for each in later if value in each.uses or value in each.defines), None)
            if match and value in match.uses:
                return True
            successors = () if match else self.graph.procedure.blocks[label].exit.successors()
            waiting += [(each, None) for each in successors if each not in seen]
            seen.update(successors)
        return False

    def overlaps(self, other, value, point):
        """Whether the register that ends up with a value is taken while another value is live."""
        definers = self.definers(value, point)
        operands = [(each.match.overwritten, each.point) for each in definers]
        definers += [found for operand, at in operands if operand is not other for found in self.definers(operand, at)]
        return any(self.is_live_after(other, each.point) for each in definers)

    def edge_copies(self):
        """The blocks of each set of copies that would let the phi functions share registers with their operands."""
        taken, needed, shared = set(), [], []
        for each in self.chosen:
            if (edge := each.match.covers[0].edge) and (value := each.match.uses[0]) is not edge.phi:
                key = (each.point.block, edge.join, value)
                is_copied = key in taken or self.is_live(value, edge.join) or self.overlaps(edge.phi, value, each.point)
                (needed if is_copied else shared).append((edge.phi, value, each.point))
                taken.add(key)
        rivals = [
            (one, other)
            for one, other in permutations(shared, 2)
            if one[0] is other[0] and one[1] is not other[1] and self.overlaps(one[1], *other[1:])
        ]
        return [[point.block for _, _, point in {*needed, *losers}] for losers in product(*rivals)]

    def cost_of_code(self, probes, edge_copies):
        graph, copies = self.graph, list(edge_copies)
        for each in self.chosen:
            copies += [
                each.point.block for tie in each.match.ties if all(self.is_live_after(v, each.point) for v in tie)
            ]
        cost = sum(price(graph, each) for each in self.chosen)
        cost += sum(graph.backend.tiles["move"].cost * block_weight(graph.loops, label) for label in copies)
        for bank, saved in callee_saved(graph).items():
            needs = defaultdict(int)
            for point, values, room, penalty in probes:
                if penalty.bank == bank:
                    needs[penalty] = max(needs[penalty], sum(self.is_live_after(each, point) for each in values) - room)
            cost += min(
                taken * saving_price(graph) + sum(each.price * max(0, need - taken) for each, need in needs.items())
                for taken in range(saved + 1)
            )
        return cost

    def cost_of_jumps(self, order, edge_copies):
        graph, following, total = self.graph, dict(pairwise(order)), 0
        heads = {each.head: each.join for each in self.spanned}
        busy = {each.point.block for each in self.chosen if each.match.cost} | {order[0], *edge_copies}
        fallen_into = {b for a, b in following.items() if b in next_blocks(graph.procedure.blocks[a], graph.backend)}
        for label in order:
            block = graph.procedure.blocks[label]
            if label in heads:
                total += block_weight(graph.loops, label) * (following.get(label) != heads[label])
            elif following.get(label) not in next_blocks(block, graph.backend):
                is_bypassed = isinstance(block.exit, Goto) and label not in busy | fallen_into
                total += 0 if is_bypassed else jump_weight(block, graph.loops, graph.backend)
        return total * graph.backend.tiles["jump"].cost

    def cost(self, probes):
        entry, *rest = self.graph.dominators.order
        rest = [label for label in rest if not any(label in each.arms for each in self.spanned)]
        return min(
            self.cost_of_code(probes, copies)
            + min(self.cost_of_jumps([entry, *order], copies) for order in permutations(rest))
            for copies in self.edge_copies()
        )


@pytest.mark.parametrize("target", ["x86", "arm", "ppc"])
@pytest.mark.parametrize("name", PROCEDURES)
def test_the_optimum_is_that_of_brute_force(name, target):
    problem = problem_of(PROCEDURES[name], target)
    model = SelectionModel(problem)
    solution = model.solve(work=5.0)
    candidates = (Candidate(problem.graph, chosen) for chosen in covers(problem))
    assert solution.is_optimal
    assert solution.cost == min(each.cost(model.probes) for each in candidates if each.is_valid())
