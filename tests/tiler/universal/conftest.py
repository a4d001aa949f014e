import pytest

from tiler.select.peephole import code


@pytest.fixture
def plain_combiner(monkeypatch):
    """One that makes no guarded instructions, which leaves the solver a small and certain gain to find."""
    monkeypatch.setattr(code, "_as_guarded", lambda rtl: ())
