"""Whether a certificate proves its own claim."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcpoly.checker.identity import shown_bound
from hpcpoly.checker.intervals import interval_bound, tight_interval_bound
from hpcpoly.checker.lifted import lifted
from hpcpoly.checker.limits import Rejected, allow, require
from hpcpoly.checker.polynomials import round_down
from hpcpoly.checker.ratio import has_ratio, ratio_bound
from hpcpoly.checker.reading import Arrays, Identity, Problem, doubles, has_tree, texts
from hpcpoly.checker.semidefinite import require_exact_size
from hpcpoly.checker.stated import Stated


@dataclass(frozen=True)
class Verdict:
    """Whether a certificate is valid, why, and the bound that it shows."""

    valid: bool
    reason: str
    bound: float  # shown for the minimised objective, rounded down; -inf if none; for f = 0 if infeasibility is shown


def check(problem: Arrays, certificate: Arrays, exact: bool = False) -> Verdict:
    """Whether the certificate proves its claim about the problem. Only `exact` can raise: TooLargeForExact."""
    return check_read(lambda: Stated(problem), certificate, exact)


def check_read(read: Callable[[], Stated], certificate: Arrays, exact: bool) -> Verdict:
    """`check` on the problem that `read` gives. A cutoff is added to it."""

    def verdict() -> Verdict:
        stated = read()
        problem = lifted(stated, certificate) if stated.needs_lifting else stated
        return _verdict(problem, certificate, exact, _claims_infeasibility(certificate))

    return unless_faulty(verdict, "the identity's residual is beyond the range of doubles")


def unless_faulty(verdict: Callable[[], Verdict], on_overflow: str) -> Verdict:
    """That verdict, or an invalid one that names the fault which kept the check from it."""
    try:
        with np.errstate(all="ignore"):
            return verdict()
    except Rejected as fault:
        return Verdict(False, str(fault), -math.inf)
    except OverflowError:
        return Verdict(False, on_overflow, -math.inf)
    except MemoryError:
        return Verdict(False, "the check ran out of memory", -math.inf)


def written_bound(problem: Arrays) -> float:
    """A lower bound of the minimised objective by interval arithmetic; -inf if none, or if the problem is malformed."""
    try:
        with np.errstate(all="ignore"):
            return interval_bound(Stated(problem))
    except Rejected:
        return -math.inf


def _verdict(problem: Problem, certificate: Arrays, exact: bool, infeasible: bool) -> Verdict:
    claimed = float(doubles(certificate, "bound", (), (math.inf,) if infeasible else ()))
    cutoff = float(doubles(certificate, "cutoff", ())) if "cutoff" in certificate else math.inf
    require(cutoff == math.inf or not infeasible, "a proof of infeasibility may not use a cutoff")
    if has_tree(certificate):
        # Only a tree needs numba, which is slow to import.
        from hpcpoly.checker.tree.replay import tree_bound

        bound, cause = tree_bound(problem, certificate, cutoff, exact, partial(_leaf_bound, exact=exact))
        if infeasible:
            require(bound == math.inf, f"the tree shows no infeasibility, but only the bound {bound!r}: {cause}")
            return Verdict(True, "no point is feasible", bound)
        return _against_claim(problem, min(bound, sys.float_info.max), claimed, f": {cause}")
    if has_ratio(certificate):
        require(not infeasible, "a ratio's certificate shows no infeasibility")
        return _against_claim(problem, ratio_bound(problem, certificate, partial(_leaf_bound, exact=exact)), claimed)
    if cutoff < math.inf:
        problem.add_cutoff(cutoff)
    if infeasible or any(str(key).startswith("identity") for key in certificate):
        identity = Identity(certificate, problem.variables)
        if exact:
            require_exact_size(identity)
        numbers = len(identity.bound_values) + len(identity.free_coefficients) + len(identity.gram)
        numbers += sum(len(terms) for _, terms in identity.squares)
        allow(problem.term_count, problem.variables + numbers)
        bound = min(cutoff, round_down(shown_bound(problem, identity, not infeasible, exact)))
    else:
        bound = interval_bound(problem)
        if bound < claimed:
            bound = max(bound, tight_interval_bound(problem))

    if infeasible:
        require(bound > 0, f"the identity shows only that 0 ≥ {bound!r}, which is no contradiction")
        return Verdict(True, "no point is feasible", bound)
    return _against_claim(problem, bound, claimed)


def _leaf_bound(problem: Problem, certificate: Arrays, exact: bool) -> float:
    """What an ordinary certificate within another shows; inf if that is infeasibility."""
    infeasible = _claims_infeasibility(certificate)
    verdict = _verdict(problem, certificate, exact, infeasible)
    require(verdict.valid, verdict.reason)
    return math.inf if infeasible else verdict.bound


def _claims_infeasibility(certificate: Arrays) -> bool:
    return texts(certificate, "claim", (), rb"bound|infeasible") == [b"infeasible"]


def _against_claim(problem: Problem, bound: float, claimed: float, cause: str = "") -> Verdict:
    # The messages are in the problem's own sense.
    shown = f"the objective is at {'least' if problem.sign > 0 else 'most'} {problem.sign * bound + 0.0!r}"
    if bound >= claimed:
        return Verdict(True, shown, bound)
    claim = problem.sign * claimed + 0.0
    return Verdict(False, f"the claim is {claim!r}, but it is shown only that {shown}{cause}", bound)
