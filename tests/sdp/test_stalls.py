"""What is said of an SDP that is not solved to the tolerance."""

import pytest
from support import close_to, expectations

import hpcpoly as hp
from hpcpoly.sdp.schur import SchurComplement

# Minimise x where [x, 1; 1, x] is semidefinite: the value is 1.
SMALL = "1\n1\n2\n1\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n"


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.dat-s").write_text(SMALL)
    return hp.read(tmp_path / "small.dat-s")


def test_a_stall_near_the_optimum_gives_an_estimate(small):
    result = hp.solve(small, tol=1e-300)
    assert (result.status, result.value, result.bound) == ("stalled", close_to(1), None)
    assert "only an estimate" in result.message


def test_a_stall_far_from_it_gives_none(tmp_path):
    """[x, 1; 1, 0] is never semidefinite, though it comes arbitrarily close."""
    (tmp_path / "weak.dat-s").write_text("1\n1\n2\n1\n0 1 1 2 -1\n1 1 1 1 1\n")
    result = hp.solve(hp.read(tmp_path / "weak.dat-s"))
    assert result.status in ("stalled", "infeasible") and result.value is None


def test_a_late_lack_of_memory_leaves_a_run_that_can_be_resumed(small, tmp_path, monkeypatch):
    factorise, calls = SchurComplement.factorise, iter(range(3))

    def for_start_and_two_steps(*arguments):
        if next(calls, None) is None:
            raise MemoryError
        return factorise(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(SchurComplement, "factorise", for_start_and_two_steps)
        stopped = hp.solve(small, checkpoint=tmp_path / "c.h5")
    assert (stopped.status, stopped.stop_reason) == ("stopped", "memory-limit")
    resumed = hp.resume(tmp_path / "c.h5")
    assert (resumed.status, resumed.value, resumed.resumed_from) == ("optimal", close_to(1, 1e-5), 2)


def test_hinf1(corpus):
    published = float(expectations(corpus / "sdplib")["hinf1.dat-s"]["optimum"])
    assert hp.solve(hp.read(corpus / "sdplib" / "hinf1.dat-s")).value == close_to(published, 1e-4)


def test_no_proof_can_be_required(small):
    with pytest.raises(hp.InputError, match="require-proof"):
        hp.solve(small, require_proof=True)
