"""Why a proof stops."""


class UnprovedError(Exception):
    """The message says what could not be shown. `labels` are the blocks in hand, before the pass and after it."""

    labels: tuple[str, str] | None = None
    is_suspect = True
    """Whether the pass may be at fault, so that a counterexample is worth looking for."""


class NotModelledError(UnprovedError):
    is_suspect = False

    def __init__(self, subject: str) -> None:
        super().__init__(f"there is no model of {subject}")


class EscapeError(Exception):
    """Slots that were taken for private are not. The proof must start again."""

    def __init__(self, slots: list[str]) -> None:
        self.slots = slots
