"""A certificate as part of a result file or a checkpoint, in the layout of docs/certificates.md."""

from dataclasses import fields
from typing import Any

import numpy as np

from hpcpoly.certify.certificate import Certificate, Identity
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.model import Derivation
from hpcpoly.storage.spool import Spool
from hpcpoly.storage.store import Share, Stored

_IDENTITY, _DERIVATION = "certificate/identity/", "certificate/identity/derivation/"
TREE = "certificate/tree/"
_PLAIN_FIELDS = [item.name for item in fields(Identity) if item.name not in ("derivation", "entries")]


def certificate_arrays(certificate: Certificate | None) -> dict[str, Any]:
    if certificate is None:
        return {}
    arrays: dict[str, Any] = {
        "certificate/claim": np.array(certificate.claim.encode()),
        "certificate/bound": np.array(certificate.bound, dtype=float),
    }
    if certificate.cutoff is not None:
        arrays["certificate/cutoff"] = np.array(certificate.cutoff)
    if identity := certificate.identity:
        arrays |= {_IDENTITY + name: np.asarray(getattr(identity, name)) for name in _PLAIN_FIELDS}
        arrays |= {_DERIVATION + name: np.asarray(steps) for name, steps in vars(identity.derivation).items()}
        arrays[_IDENTITY + "entries"] = Share(identity.entries)
    if certificate.tree:
        arrays |= {TREE + name: array for name, array in certificate.tree.arrays().items()}
    return arrays


def certificate_from(stored: Stored, team: Team) -> Certificate | None:
    """Collective. Each rank gets its share of the entries."""

    def read(name: str) -> Any:
        array = stored.array(name)
        return array if array.ndim else array.item()

    if "certificate/claim" not in stored:
        return None
    identity = None
    if _IDENTITY + "entries" in stored:
        derivation = Derivation(**{item.name: read(_DERIVATION + item.name) for item in fields(Derivation)})
        plain = {name: read(_IDENTITY + name) for name in _PLAIN_FIELDS}
        identity = Identity(derivation=derivation, entries=stored.share(_IDENTITY + "entries"), **plain)
    cutoff = read("certificate/cutoff") if "certificate/cutoff" in stored else None
    tree = Spool.copy_of(stored, TREE, team) if stored.names(TREE) else None
    return Certificate(read("certificate/claim").decode(), read("certificate/bound"), identity, cutoff, tree)
