"""The name under which a procedure's verdict is cached: a hash of all that its proof reads."""

import dataclasses
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import rtlgen.proof
import tiler.abi
import tiler.rtl
import tiler.target
from rtlgen.proof import solver
from rtlgen.validate.history import Snapshot
from rtlgen.validate.steps import Surroundings, meaning_of, symbols_of
from tiler.rtl.terms import Term


def digest(snapshots: Sequence[Snapshot], surroundings: Surroundings) -> str:
    source = snapshots[0].procedure

    @cache
    def of_term(term: Term) -> str:
        return _hash(spelled((term.op, term.width, term.args, term.payload)))

    def spelled(part: object) -> str:
        if isinstance(part, Term):
            return of_term(part)
        if isinstance(part, str):
            # The prefix tells only where in its unit the procedure stands.
            return repr(("", part.removeprefix(source.prefix)) if part.startswith(source.prefix) else part)
        if isinstance(part, tuple | list | dict):
            return f"({','.join(map(spelled, part.items() if isinstance(part, dict) else part))})"
        if dataclasses.is_dataclass(part):
            return type(part).__name__ + spelled([value for name, value in vars(part).items() if name != "line"])
        return repr(part) if part is None or isinstance(part, int) else type(part).__name__

    steps, last = [], None
    for each in snapshots:
        meaning = meaning_of(each.procedure)
        steps.append((each.name, each.stage, None if meaning == last else meaning))
        last = meaning
    names = dict.fromkeys(symbols_of(source))
    callees = []
    for name in (waiting := list(names)):
        if name != source.name and (callee := surroundings.callees.get(name)):
            callees.append((meaning_of(callee), sorted(callee.addressed)))
            waiting += (each for each in symbols_of(callee) if each not in names)
            names.update(dict.fromkeys(waiting))
    names.update(dict.fromkeys(symbols_of(snapshots[-1].procedure)))
    tables = surroundings.labels, surroundings.variables, surroundings.tables
    facts = [(name, *(each.get(name) for each in tables)) for name in names]
    own = source.name, source.may_be_walked, source.stack_labels
    return _hash(_validator() + surroundings.backend.checksum + spelled((own, steps, callees, facts)))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


@cache
def _validator() -> str:
    modules = rtlgen.proof, tiler.abi, tiler.rtl, tiler.target
    folders = Path(__file__).parent, *(Path(str(each.__file__)).parent for each in modules)
    sources = (path.read_text(encoding="utf-8") for folder in folders for path in sorted(folder.rglob("*.py")))
    return _hash("\0".join((solver.VERSION, *sources)))
