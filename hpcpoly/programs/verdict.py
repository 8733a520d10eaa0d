"""What a program's findings amount to, and how that is said."""

from dataclasses import dataclass

from hpcpoly.certify.findings import Findings, Witness
from hpcpoly.programs.form import Form
from hpcpoly.settings import Settings
from hpcpoly.tuning import programs as tuning


@dataclass(frozen=True)
class Verdict:
    """The status and figures of an answer. `witness` names the findings' field that it shows."""

    status: str
    message: str
    proven: bool = False
    witness: str | None = None
    value: float | None = None
    back_off: float | None = None


def value_of(form: Form, witness: Witness) -> float:
    return float(form.objective_at(witness.unknowns))


def back_off_of(form: Form, findings: Findings, witness: Witness | None) -> float | None:
    if witness is None or findings.optimum is None:
        return None
    return max(0.0, form.program.written.sign * (value_of(form, witness) - findings.optimum))


def is_near_optimum(form: Form, findings: Findings, share: float) -> bool:
    """Of the proven solution."""
    back_off = back_off_of(form, findings, findings.solution)
    return back_off is not None and back_off <= share * max(1.0, abs(findings.optimum or 0.0))


def verdict_of(form: Form, findings: Findings, settings: Settings) -> Verdict:
    if findings.refutation:
        orders = sorted({claim.order for claim in form.claims if len(claim.facts)})
        why = "a checked linear functional is nonnegative on all squares, and negative on the constraints"
        at = f" at order {' and '.join(map(str, orders))}, though a higher one may have one" if orders else ""
        return Verdict("not-sos", f"The program has no solution in sums of squares{at}: {why}.", True)
    if findings.solution and findings.ray:
        message = "The objective improves without limit, along a proven ray from the unknowns given."
        return Verdict("unbounded", message, True, "solution", value_of(form, findings.solution))

    # A proof is worth a small loss in value, but not a large one.
    is_far = findings.optimum is not None and not is_near_optimum(
        form, findings, 2 * max(tuning.COARSE_HAIR, settings.gap_tol)
    )
    approximation = None if settings.require_proof else findings.approximation
    witness = approximation if approximation and (is_far or not findings.solution) else findings.solution
    if witness is None:
        found = "A solution was found to within rounding, but no proof" if findings.approximation else None
        return Verdict("unknown", f"{found or 'Neither a solution nor evidence against one was found'}.")
    message = (
        "Every constraint holds at these unknowns; that is proven."
        if witness.is_proven
        else f"The constraints appear to hold, to within {witness.residual:.0e} of their coefficients; "
        "that is numerical evidence only, and unproven."
    )
    name = "solution" if witness.is_proven else "approximation"
    if not form.program.has_objective:
        return Verdict("sos", message, witness.is_proven, name)
    if (back_off := back_off_of(form, findings, witness)) is None:
        message += " The solver did not reach the optimum, so the value may be far from the best."
    elif witness.is_proven:
        message += f" For the proof, the value backs off by about {back_off:.0e} from the numerical optimum."
    return Verdict("sos", message, witness.is_proven, name, value_of(form, witness), back_off)
