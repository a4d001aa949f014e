"""Building a back end: analyse the description, prove the laws and forms, find and prove the tiles, then the rules."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from textwrap import shorten

from rtlgen.analysis.instruction_set import analyse, choose_instructions, conventions_for
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.memory_map import memory_map
from rtlgen.build_options import BuildOptions
from rtlgen.description.load import load_laws, load_machine
from rtlgen.description.machine import GraphLaw, Law, Machine
from rtlgen.encoding.derivation import machine_code
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.forms import require_forms
from rtlgen.proof.laws import prove_law, require_laws
from rtlgen.proof.parallel import in_parallel
from rtlgen.proof.tiles import TileProver
from rtlgen.search.rounds import search
from rtlgen.synthesis.default_library import default_rules
from rtlgen.synthesis.installing import rule_index, rules_from_file
from rtlgen.synthesis.proving import Prover
from rtlgen.synthesis.tiles import synthesize_tiles
from tiler.rtl.terms import BOOL, Term
from tiler.support.diagnostics import InputError, Position, error
from tiler.support.parallel import in_background
from tiler.target.backend import Backend, ConditionLaw, Summary
from tiler.target.encodings import Encodings

_LONGEST_STATEMENT = 120


def build(
    options: BuildOptions, proofs: Path | None = None, progress: Callable[[str], None] = lambda _: None
) -> Backend:
    """`proofs` is the folder of the proof cache, and `progress` hears of each stage as it starts."""
    cache = ProofCache(proofs) if proofs else None
    progress("reading the description")
    machine = load_machine(options.description)
    storage, conventions = machine.storage, machine.conventions
    if conventions is None:
        message = "a back end needs a `conventions:` block, with at least `stack_pointer` and `calling C`"
        raise error(Position(str(options.description), 1, 1), message)
    if storage.word == 8:
        message = "a word is as wide as an address, and 256 bytes hold no compiled program and its stack"
        advice = "for an 8-bit processor, say `word 16 bits` and describe its pairs of registers"
        raise error(machine.word_position, f"{message}\n  {advice}")
    try:
        memory_map(machine.board, storage.word)
    except InputError as failure:
        raise error(machine.board_position, failure.diagnostics[0].message) from None
    instructions = choose_instructions(machine, options.groups, options.without)
    conventions = conventions_for(instructions, conventions)

    progress("making the recognizer")
    analysed = analyse(machine, instructions, conventions)
    storage, conventions = analysed.storage, analysed.conventions

    progress("proving the laws and the forms")
    low_widths = {each.low_width for each in machine.relocations.values()} - {0}
    laws = [*load_laws(options.laws, storage.word, tuple(sorted(low_widths))), *machine.laws]
    with in_background(partial(require_forms, analysed.origins, storage, cache)) as forms:
        proved = [law for law, verdict in zip(laws, require_laws(laws, cache)) if verdict.proved]
        unproved_forms = forms()

    prover, rules = Prover(storage, cache), []
    for path in options.rules:
        progress(f"proving the rules of {path}")
        rules += rules_from_file(path, machine, analysed, prover)

    def as_described(step: Term) -> Term:
        match = analysed.recognizer.match(step)
        assert match, f"the search made {step}, which is not an instruction"
        return match.meaning

    progress("searching for tiles")
    relocations = {op: each.application for op, each in machine.relocations.items()}
    second_resort = partial(synthesize_tiles, prover)
    # The search can use only one core, so the other does all that does not depend on it.
    with in_background(lambda: (_encodings(machine, options, cache), default_rules(analysed, prover))) as the_rest:
        found = search(analysed, proved, relocations, lambda law: prove_law(law, cache).proved, second_resort)
        progress("proving the tiles")
        tiles = in_parallel(TileProver(storage, conventions, as_described, cache).prove, found.tiles.values())
        progress("proving the encodings, and synthesizing rules")
        encodings, usual_rules = the_rest()
    refuted = {each.name: (f"the sequence that it found is wrong: {each.evidence}",) for each in tiles if each.refuted}
    tiles = [each for each in tiles if not each.refuted]
    summary = Summary(
        instructions=len(instructions),
        laws=len(proved) + len(found.derived_laws),
        unproved_laws=tuple(law.name for law in laws if law not in proved),
        law_statements={law.name: _statement(law) for law in proved if any(law.name in each.laws for each in tiles)},
        location_sets=analysed.location_sets(),
        moves=found.moves,
        pool_sizes=found.pool_sizes,
        missing=found.missing | refuted,
        forms_proved=len(analysed.origins) - len(unproved_forms),
        unproved_forms=tuple(unproved_forms),
    )
    conditions = [
        ConditionLaw(law.implementation, law.result) for law in found.derived_laws if law.result.width == BOOL
    ]
    by_name = {each.name: each for each in tiles}

    index = rule_index([*usual_rules, *rules], analysed, by_name, prover)
    parts = analysed.tables, by_name, conditions, summary, index, encodings, machine.board
    return Backend(machine.name, storage, conventions, *parts)


def _encodings(machine: Machine, options: BuildOptions, cache: ProofCache | None) -> Encodings | None:
    code = machine_code(machine, options.groups, options.without, cache)
    if code and machine.machine_code:
        Assembler(code).check_settings(machine.machine_code.positions)
    return code.encodings if code else None


def _statement(law: Law | GraphLaw) -> str:
    if isinstance(law, GraphLaw):
        steps = (f"{step}:" if step.op == "parameter" else f"{step};" for step in law.steps)
        return f"{{ {' '.join(steps)} }} = {law.result}"
    return f"{shorten(str(law.implementation), _LONGEST_STATEMENT, placeholder=' ...')} = {law.result}"
