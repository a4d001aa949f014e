import pytest

from rtlgen.description.machine import Law
from rtlgen.proof import cache
from rtlgen.proof.cache import ProofCache
from rtlgen.proof.laws import prove_law
from rtlgen.proof.parallel import in_parallel
from tests.support.term_notation import op
from tiler.rtl.terms import variable

x, y = variable("x", 32), variable("y", 32)
TRUE_LAW = Law("xor", None, op.sub(op.or_(x, y), op.and_(x, y)), op.xor(x, y))
FALSE_LAW = Law("or", None, op.add(x, y), op.or_(x, y))


def prove_laws(laws, proofs):
    return in_parallel(lambda law: prove_law(law, proofs), laws)


@pytest.fixture
def decisions(monkeypatch):
    goals, decide = [], cache.decide
    monkeypatch.setattr(cache, "decide", lambda goal, is_quick: goals.append(goal) or decide(goal, is_quick))
    return goals


def test_only_new_goals_are_decided(tmp_path, decisions):
    first = prove_law(TRUE_LAW, ProofCache(tmp_path))
    both = prove_laws([TRUE_LAW, FALSE_LAW], ProofCache(tmp_path))
    assert prove_laws([TRUE_LAW, FALSE_LAW], ProofCache(tmp_path)) == both
    assert both[0] == first
    assert both[1].counterexample
    assert len(decisions) == 2


def test_a_changed_prover_proves_again(tmp_path, decisions, monkeypatch):
    prove_law(TRUE_LAW, ProofCache(tmp_path))
    monkeypatch.setattr(cache, "_prover", lambda: b"another")
    prove_law(TRUE_LAW, ProofCache(tmp_path))
    assert len(decisions) == 2


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-3], lambda data: data.replace(b"false", b"true"), bytes.swapcase]
)
def test_a_damaged_entry_is_replaced(tmp_path, damage):
    expected = prove_law(FALSE_LAW, ProofCache(tmp_path))
    (entry,) = tmp_path.iterdir()
    sound = entry.read_bytes()
    entry.write_bytes(damage(sound))
    assert prove_law(FALSE_LAW, ProofCache(tmp_path)) == expected
    assert entry.read_bytes() == sound


def test_an_entry_under_another_name_is_ignored(tmp_path):
    prove_law(TRUE_LAW, ProofCache(tmp_path / "true"))
    prove_law(FALSE_LAW, ProofCache(tmp_path / "false"))
    (true,), (false,) = (tmp_path / "true").iterdir(), (tmp_path / "false").iterdir()
    false.write_bytes(true.read_bytes())
    assert not prove_law(FALSE_LAW, ProofCache(tmp_path / "false")).proved


def test_a_folder_that_cannot_be_made_costs_only_time(tmp_path):
    (tmp_path / "file").write_text("")
    assert prove_law(TRUE_LAW, ProofCache(tmp_path / "file" / "proofs")).proved


def test_writers_of_one_entry_do_not_disturb_each_other(tmp_path):
    assert all(verdict.proved for verdict in prove_laws([TRUE_LAW] * 16, ProofCache(tmp_path)))
    assert len(list(tmp_path.iterdir())) == 1
