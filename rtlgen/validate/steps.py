"""Validating one pass on one procedure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from rtlgen.proof.cache import ProofCache
from rtlgen.validate.deciding.prover import Prover
from rtlgen.validate.deciding.solver import Solver
from rtlgen.validate.expansion import (
    expand_for_lowering,
    expand_inlined,
    expand_last_calls,
    expand_routines,
    expand_tables,
    expand_variadic,
)
from rtlgen.validate.failures import EscapeError, NotModelledError, UnprovedError
from rtlgen.validate.history import EMIT, Snapshot
from rtlgen.validate.instructions import as_described, without_delays
from rtlgen.validate.simulation.contracts import Contract
from rtlgen.validate.simulation.hints import LoopHint
from rtlgen.validate.simulation.product import Effort, Product
from rtlgen.validate.simulation.transfers import Transfers
from rtlgen.validate.symbolic.addresses import Addresses, Label
from rtlgen.validate.symbolic.formulas import forget
from rtlgen.validate.symbolic.machine import Machine, Registers
from rtlgen.validate.symbolic.regions import Graph, Side
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import leaves, parallel
from tiler.target.backend import Backend
from tiler.verify import Stage

_FIRST_EFFORTS = {
    "redundant-extensions": Effort.HASTY,
    "constant-division": Effort.HASTY,
    "strength-reduction": Effort.COUNTING,
}
"""Only a hint, which saves time."""


@dataclass
class Surroundings:
    """What the proofs of a unit's procedures share."""

    backend: Backend
    proofs: ProofCache | None
    labels: Mapping[str, Label]
    variables: Mapping[str, int]
    """The size of each global variable."""
    callees: Mapping[str, Procedure] = field(default_factory=dict)
    """Those that a call may be replaced by."""
    tables: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The jump tables that passes have added."""

    @cached_property
    def registers(self) -> Registers:
        return Registers(self.backend)


def symbols_of(procedure: Procedure) -> list[str]:
    terms = dict.fromkeys((*procedure.terms(), *procedure.literals.values()))
    return [each.name for each in leaves(parallel(terms), "symbol")]


def meaning_of(procedure: Procedure) -> object:
    """All that a proof reads of it."""
    blocks = [(each.label, each.parameters, each.body, each.exit, each.delayed) for each in procedure.blocks.values()]
    frame = procedure.frame.is_laid_out, procedure.frame.offsets
    declared = procedure.convention, procedure.is_variadic, procedure.slots, procedure.literals, procedure.base
    return blocks, frame, declared, procedure.continuations


class Validator:
    """Takes one procedure through its passes, in order, since each proof hands something to the next."""

    def __init__(self, source: Procedure, surroundings: Surroundings) -> None:
        self._surroundings, self._backend = surroundings, surroundings.backend
        self._solver = Solver(surroundings.proofs)
        """Its own, so that a verdict does not depend on what was proved before it."""
        self._named = set(symbols_of(source))
        self._contract: Contract | None = None
        self._public = set(source.continuations.values())
        if source.may_be_walked:
            self._public.update(each.name for each in leaves(parallel(source.stack_labels), "late"))
        self._unnamed: int | None = None
        self._is_never_defined = False
        self._hints: dict[str, LoopHint] = {}
        self._last: tuple[Procedure, Graph] | None = None

    def validate(self, before: Snapshot, after: Snapshot) -> None:
        """Raises UnprovedError."""
        if self._is_never_defined:
            return
        is_placed = after.stage >= Stage.PLACED
        if after.name == EMIT:
            after = after._replace(procedure=as_described(after.procedure, self._backend))
        if is_placed == (before.stage >= Stage.PLACED) and meaning_of(before.procedure) == meaning_of(after.procedure):
            return
        if before.procedure.has_second_returns:
            raise NotModelledError("calls that return twice")
        if after.procedure.base and after.procedure.address_table is not None:
            raise NotModelledError("tables of addresses")
        graphs = self._graphs(before, after)
        effort = _FIRST_EFFORTS.get(after.name, Effort.PLAIN)
        is_patient = False
        while True:
            try:
                self._contract = self._attempt(*graphs, is_placed, effort, is_patient)
                return
            except EscapeError as escape:
                self._public.update(escape.slots)
            except RecursionError:
                raise NotModelledError("expressions so deep") from None
            except UnprovedError as failure:
                if is_patient or not failure.is_suspect:
                    raise
                if self._hints and effort != Effort.HASTY:
                    self._hints = {}
                    continue
                effort, is_patient = Effort.THOROUGH if after.stage == Stage.LOWERED else effort, True

    def _graphs(self, before: Snapshot, after: Snapshot) -> tuple[Graph, Graph]:
        backend, surroundings = self._backend, self._surroundings
        old, new = without_delays(before.procedure), without_delays(after.procedure)
        if after.stage < Stage.PLACED:
            if after.name == "inline":
                expand_inlined(old, new, surroundings.callees, backend.storage.word)
            expand_last_calls(old, new)
            if after.name == "jump-tables":
                expand_tables(new, surroundings.tables)
            for each in (old, new):
                expand_routines(each, backend, self._named)
        elif before.stage < Stage.PLACED:
            self._unnamed = expand_variadic(old, new, backend)
            expand_for_lowering(old, new, backend)
        last = self._last
        graphs = (
            last[1] if last and meaning_of(last[0]) == meaning_of(old) else Graph(old, backend),
            Graph(new, backend),
        )
        self._last = new, graphs[1]
        return graphs

    def _attempt(self, old: Graph, new: Graph, is_placed: bool, effort: Effort, is_patient: bool) -> Contract | None:
        forget()
        backend, surroundings = self._backend, self._surroundings
        sizes = surroundings.variables
        variables = {name: sizes[name] for name in symbols_of(old.procedure) if name in sizes} if sizes else {}
        addresses = Addresses(backend.storage.word, surroundings.labels, variables, self._public, self._unnamed)
        addresses.add_slots(old.procedure, new.procedure, backend.conventions.stack_alignment)
        prover = Prover(self._solver)
        prover.is_patient = is_patient
        ours, theirs = (
            Side(each, Machine(each.procedure, backend, surroundings.registers, addresses, prover.folded))
            for each in (old, new)
        )
        transfers = Transfers(ours, theirs, backend, prover, self._contract, is_placed)
        product = Product(ours, theirs, transfers, prover, effort, self._hints)
        product.prove()
        self._hints = product.hints()
        self._is_never_defined = product.is_vacuous
        if transfers.contract and theirs.machine.highest > transfers.contract.ceiling:
            raise UnprovedError("a store may reach the caller's frame")
        return transfers.contract
