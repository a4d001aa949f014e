"""What names stand for."""

from dataclasses import dataclass
from enum import Enum

from tiler.cmm.report import Report, quoted
from tiler.cmm.syntax import Token
from tiler.rtl.terms import Term, make, private_op

INVALID = make(private_op("invalid"), 1)
"""Stands for whatever has had its error reported, so that nothing more is said about it."""


class Kind(Enum):
    TYPE = "a type"
    CONSTANT = "a constant"
    VARIABLE = "a variable"
    IMPORT = "an import"
    PROCEDURE = "a procedure"
    DATA_LABEL = "a data label"
    CODE_LABEL = "a code label"
    STACK_LABEL = "a stack label"
    CONTINUATION = "a continuation"
    AMBIGUOUS = "a label in several procedures"


@dataclass(slots=True, eq=False)
class Entity:
    kind: Kind
    at: int
    term: Term = INVALID
    """Its value or location. For a type, some term of that width."""
    place: str = ""
    """The block of a code label or continuation, or the section of a data label."""


class Scope:
    def __init__(self, report: Report, outer: "Scope | None" = None) -> None:
        self.report = report
        self.outer = outer
        self.names: dict[str, Entity] = {}

    def declare(self, name: Token, kind: Kind, term: Term = INVALID, place: str = "") -> Entity:
        """The new entity. If the name is taken, that is reported and the name keeps its first meaning."""
        entity = Entity(kind, name.at, term, place)
        first = self.names.setdefault(name.text, entity)
        if first is not entity:
            line = self.report.position(first.at).line
            self.report.error(name.at, f"{quoted(name.text)} is already {first.kind.value}, declared on line {line}")
        return entity

    def find(self, text: str) -> Entity | None:
        return self.names.get(text) or (self.outer.find(text) if self.outer else None)

    def resolve(self, name: Token, *kinds: Kind) -> Entity | None:
        """What a name stands for, or None after an error. If kinds are given, it must be one of them."""
        entity = self.find(name.text)
        if entity is None:
            if name.text not in self.report.skipped_names:
                self.report.error(name.at, f"{quoted(name.text)} is not declared")
        elif kinds and entity.kind not in kinds:
            self.report.error(name.at, f"{quoted(name.text)} is {entity.kind.value}, not {kinds[0].value}")
            return None
        return entity
