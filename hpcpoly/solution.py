"""What `sos_program` returns."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from html import escape
from typing import Any

from hpcpoly.certify.findings import Findings, Witness
from hpcpoly.decomposition import Decomposition, decompositions
from hpcpoly.errors import InputError, printable
from hpcpoly.modelling.points import value_named
from hpcpoly.modelling.unknown import plain_numbers, with_values
from hpcpoly.polynomial.exact import Number
from hpcpoly.polynomial.program import Program
from hpcpoly.programs.form import Form
from hpcpoly.result import Result
from hpcpoly.storage.program import findings_from
from hpcpoly.storage.store import Stored

_NO_MEANING = ("points", "violation", "bound", "bound_proven", "proven_bound", "gap", "tree", "multipliers", "grid")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """The answer to an SOS program, and what it cost. docs/sos-programs.md describes each attribute."""

    proven: bool = False
    back_off: float | None = None
    # Internal.
    form: Form | None = field(default=None, compare=False)
    witness: Witness | None = field(default=None, compare=False)
    exact: bool = False

    @staticmethod
    def of(result: Result, form: Form | None, findings: Findings, exact: bool = False) -> "Solution":
        """From the result of a program's job, whose `evidence` holds the verdict."""
        verdict = result.evidence or {}
        parts = _parts(result)
        parts |= {"status": verdict.get("status", "unknown"), "evidence": form and _evidence(form, findings)}
        witness = getattr(findings, verdict["witness"]) if verdict.get("witness") else None
        proven, back_off = verdict.get("proven", False), verdict.get("back_off")
        return Solution(**parts, proven=proven, back_off=back_off, form=form, witness=witness, exact=exact)

    @staticmethod
    def from_stored(result: Result, program: Program, stored: Stored, exact: bool = False) -> "Solution":
        return Solution.of(result, Form(program), findings_from(stored), exact)

    @cached_property
    def decompositions(self) -> list[Decomposition]:
        """One for each `nonnegative` or `psd`, in their order; none without a solution."""
        if self.form is None or self.witness is None:
            return []
        return decompositions(self.form, self.witness, self.message, self.exact and self.witness.is_proven)

    def evaluate(self, expression: Any, point: int = 0) -> Any:
        """With the unknowns' exact values put in. A number is a float, or a fraction if no float equals it."""
        if self.witness is None:
            raise InputError(f"this answer, with status {self.status!r}, has no values for the unknowns")
        if not isinstance(expression, str):
            return with_values(expression, self._values)
        named = value_named(expression, self._values)
        return (
            plain_numbers(named.ravel().tolist(), named.shape)
            if hasattr(named, "shape")
            else plain_numbers([named], ())
        )

    @property
    def exit_code(self) -> int:
        return 75 if self.stop_reason else 3 if self.status == "unknown" else 0

    def to_dict(self) -> dict[str, Any]:
        """The JSON object. The unknowns are rounded to doubles there."""
        plain = replace(Result(**_parts(self)), evidence=None).to_dict()
        own = {key: item for key, item in plain.items() if key not in (*_NO_MEANING, "evidence")}
        unknowns = {name: float(value) for name, value in self._values.items()}
        return own | {"proven": self.proven, "back_off": self.back_off, "unknowns": unknowns}

    def __bool__(self) -> bool:
        return self.status == "sos"

    def __eq__(self, other: object) -> bool:
        return self.status == other if isinstance(other, str) else self is other

    def __str__(self) -> str:
        status = self.status + " (unproven)" * (self.status == "sos" and not self.proven)
        return f"{status}{'' if self.value is None else f', value {self.value:.12g}'}: {printable(self.message)}"

    def __repr__(self) -> str:
        return f"Solution(status={self.status!r}, value={self.value!r}, proven={self.proven!r})"

    def _repr_html_(self) -> str:
        return f"<p>{escape(str(self))}</p>"

    @cached_property
    def _values(self) -> dict[str, Number]:
        if self.form is None or self.witness is None:
            return {}
        return dict(zip(self.form.program.unknown_names, self.witness.unknowns, strict=True))


def _parts(result: Result) -> dict[str, Any]:
    return {item.name: getattr(result, item.name) for item in fields(Result)}


def _evidence(form: Form, findings: Findings) -> dict[str, Any] | None:
    names, tags = form.program.written.names, form.program.tag_offsets
    if findings.ray:
        return {"ray": dict(zip(form.program.unknown_names, findings.ray.unknowns, strict=True))}
    if findings.refutation is None:
        return None

    def described(monomial: tuple[int, ...], value: Number) -> dict[str, Any]:
        *factors, i, j = monomial
        claim = int(tags.searchsorted(j, side="right")) - 1
        entry, powers = (i - int(tags[claim]), j - int(tags[claim])), {names[v - 1]: factors.count(v) for v in factors}
        return {"constraint": claim, "entry": entry, "monomial": powers, "value": value}

    return {"functionals": [[described(*term) for term in own.items()] for own in findings.refutation.functionals]}
