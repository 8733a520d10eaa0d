"""An SOS program and its findings as part of a file, in the layout of docs/internals/sos-programs.md."""

import hashlib
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpcpoly.certify.findings import Findings, Refutation, Witness
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.program import LOWEST_ORDER, Program
from hpcpoly.polynomial.table import Table
from hpcpoly.storage.certificate import identity_arrays, identity_from, ratios_of
from hpcpoly.storage.problem import problem_arrays, problem_digest, problem_from, ratio_texts
from hpcpoly.storage.store import DamagedFileError, Share, Stored

_FIELDS = ("unknowns", "sizes", "orders", "set_offsets", "listed", "has_objective", "multiplies_bounds")
_WITNESSES, _REFUTATION, _OPTIMUM = (
    ("solution", "approximation", "ray"),
    "certificate/refutation/",
    "certificate/optimum",
)


def holds_program(stored: Stored) -> bool:
    return "program/sizes" in stored


def program_arrays(program: Program) -> dict[str, Any]:
    own = {f"program/{name}": np.asarray(getattr(program, name)) for name in _FIELDS}
    return problem_arrays(program.written, Team()) | own


def program_digest(program: Program) -> str:
    parts = (np.asarray(getattr(program, name), dtype=np.int64).tobytes() + b"|" for name in _FIELDS)
    return hashlib.sha256(problem_digest(program.written, Team()).encode() + b"".join(parts)).hexdigest()


def program_from(stored: Stored, team: Team) -> Program:
    written, arrays = problem_from(stored, team), {name: stored.array(f"program/{name}") for name in _FIELDS}
    ranks = [(array.ndim, array.dtype.kind) for array in arrays.values()]
    if ranks == [(0, "i"), (1, "i"), (1, "i"), (1, "i"), (1, "b"), (0, "b"), (0, "b")]:
        parts: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
        program = Program(written, **parts)
        ends, count = program.set_offsets, len(program.sizes)
        if (
            0 <= program.unknowns <= len(written.names)
            and len(program.orders) == len(program.listed) == len(ends) - 1 == count
            and (
                (program.sizes > 0) & (program.sizes <= len(written.constraints)) & (program.orders >= LOWEST_ORDER)
            ).all()
            and (ends[0], ends[-1]) == (program.entry_offsets[-1], len(written.constraints))
            and (np.diff(ends) >= 0).all()
        ):
            return program
    raise DamagedFileError(f"{stored.path} holds a malformed SOS program")


def findings_arrays(findings: Findings, team: Team) -> dict[str, Any]:
    arrays: dict[str, Any] = {} if findings.optimum is None else {_OPTIMUM: np.array(findings.optimum)}
    for name in _WITNESSES:
        if witness := getattr(findings, name):
            share = team.share(len(witness.identity.entries))
            own = identity_arrays(witness.identity)
            own["identity/entries"] = Share(witness.identity.entries[share.start : share.stop])
            own |= {"unknowns": ratio_texts(witness.unknowns), "residual": np.array(witness.residual)}
            arrays |= {f"certificate/{name}/{key}": array for key, array in own.items()}
    if refutation := findings.refutation:
        table = Table.from_dicts(dict.fromkeys(functional, 1.0) for functional in refutation.functionals)
        values = ratio_texts(value for functional in refutation.functionals for value in functional.values())
        own = {"offsets": table.offsets, "monomials": table.monomials, "values": values, "orders": refutation.orders}
        arrays |= {_REFUTATION + key: array for key, array in own.items()}
    return arrays


def findings_from(stored: Stored) -> Findings:
    findings = Findings(optimum=float(stored.array(_OPTIMUM)) if _OPTIMUM in stored else None)
    for name in _WITNESSES:
        if identity := identity_from(stored, prefix := f"certificate/{name}/"):
            identity = replace(identity, entries=stored.array(prefix + "identity/entries"))
            unknowns, residual = ratios_of(stored.array(prefix + "unknowns")), float(stored.array(prefix + "residual"))
            setattr(findings, name, Witness(tuple(unknowns), identity, name != "approximation", residual))
    if _REFUTATION + "values" in stored:
        offsets, monomials, values, orders = (
            stored.array(_REFUTATION + key) for key in ("offsets", "monomials", "values", "orders")
        )
        terms = list(zip((tuple(filter(None, row)) for row in monomials.tolist()), ratios_of(values), strict=True))
        findings.refutation = Refutation(tuple(dict(terms[a:b]) for a, b in pairwise(offsets.tolist())), orders)
    return findings
