"""A certificate as part of a result file or a checkpoint, in the layout of docs/internals/certificates.md."""

from collections.abc import Callable
from dataclasses import fields
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hpcpoly.certify.certificate import Certificate, Identity, Ratio
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.exact import Square
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Derivation
from hpcpoly.storage.problem import ratio_texts
from hpcpoly.storage.spool import Spool
from hpcpoly.storage.store import Share, Stored

_TOP, _SQUARES, _CORRECTIONS = "certificate/", "identity/squares/", "identity/corrections/"
_OWN_LAYOUT = ("derivation", "entries", "squares", "square_facts", "corrections", "components")
_PLAIN_FIELDS = [item.name for item in fields(Identity) if item.name not in _OWN_LAYOUT]
_RATIO_NUMBERS, _RATIO_PARTS = ("variable", "row", "sign", "level"), ("denominator", "excess")


def certificate_arrays(certificate: Certificate | None, prefix: str = _TOP) -> dict[str, Any]:
    if certificate is None:
        return {}
    arrays: dict[str, Any] = {
        "claim": np.array(certificate.claim.encode()),
        "bound": np.array(certificate.bound, dtype=float),
    }
    if certificate.cutoff is not None:
        arrays["cutoff"] = np.array(certificate.cutoff)
    if certificate.identity:
        arrays |= identity_arrays(certificate.identity)
    if certificate.tree:
        arrays |= {f"tree/{name}": array for name, array in certificate.tree.arrays().items()}
    if ratio := certificate.ratio:
        arrays |= {f"ratio/{name}": np.array(getattr(ratio, name)) for name in _RATIO_NUMBERS}
        for name in _RATIO_PARTS:
            arrays |= certificate_arrays(getattr(ratio, name), f"ratio/{name}/")
    return {prefix + name: array for name, array in arrays.items()}


def certificate_from(stored: Stored, team: Team, prefix: str = _TOP) -> Certificate | None:
    """Collective. Each rank gets its share of the entries."""
    read = partial(_item, stored, prefix)
    if prefix + "claim" not in stored:
        return None
    identity, ratio = identity_from(stored, prefix), None
    if prefix + "ratio/level" in stored:
        parts: dict[str, Any] = {
            name: certificate_from(stored, team, f"{prefix}ratio/{name}/") for name in _RATIO_PARTS
        }
        ratio = Ratio(**{name: read(f"ratio/{name}") for name in _RATIO_NUMBERS}, **parts)
    cutoff = read("cutoff") if prefix + "cutoff" in stored else None
    tree = Spool.copy_of(stored, prefix + "tree/", team) if stored.names(prefix + "tree/") else None
    return Certificate(read("claim").decode(), read("bound"), identity, cutoff, tree, ratio)


def identity_arrays(identity: Identity) -> dict[str, Any]:
    arrays: dict[str, Any] = {f"identity/{name}": np.asarray(getattr(identity, name)) for name in _PLAIN_FIELDS}
    arrays |= {f"identity/derivation/{name}": np.asarray(step) for name, step in vars(identity.derivation).items()}
    arrays["identity/entries"] = Share(identity.entries)
    arrays |= _square_arrays(identity.squares) if identity.squares else {}
    if identity.squares and identity.square_facts is not None:
        arrays[_SQUARES + "facts"] = identity.square_facts
    if identity.components is not None:
        arrays["identity/components"] = identity.components
    if identity.corrections:
        places, values = zip(*identity.corrections, strict=True)
        arrays |= {_CORRECTIONS + "places": np.array(places), _CORRECTIONS + "values": ratio_texts(values)}
    return arrays


def identity_from(stored: Stored, prefix: str) -> Identity | None:
    """Collective. Each rank gets its share of the entries."""
    if prefix + "identity/entries" not in stored:
        return None
    read = partial(_item, stored, prefix)
    derivation = Derivation(**{item.name: read(f"identity/derivation/{item.name}") for item in fields(Derivation)})
    plain = {name: read(f"identity/{name}") for name in _PLAIN_FIELDS}
    plain["squares"] = _squares_from(read) if f"{prefix}{_SQUARES}weights" in stored else ()
    plain["square_facts"] = read(_SQUARES + "facts") if f"{prefix}{_SQUARES}facts" in stored else None
    plain["components"] = read("identity/components") if prefix + "identity/components" in stored else None
    if f"{prefix}{_CORRECTIONS}places" in stored:
        places, values = read(_CORRECTIONS + "places").tolist(), ratios_of(read(_CORRECTIONS + "values"))
        plain["corrections"] = tuple(zip(places, values, strict=True))
    return Identity(derivation=derivation, entries=stored.share(prefix + "identity/entries"), **plain)


def ratios_of(texts: np.ndarray) -> list[Fraction]:
    return [Fraction(*(int(part, 16) for part in text.split(b"/"))) for text in texts.tolist()]


def _item(stored: Stored, prefix: str, name: str) -> Any:
    array = stored.array(prefix + name)
    return array if array.ndim else array.item()


def _square_arrays(squares: tuple[Square, ...]) -> dict[str, Any]:
    roots = Table.from_dicts(dict.fromkeys(square.root, 1.0) for square in squares)
    arrays = {
        "weights": ratio_texts(square.weight for square in squares),
        "offsets": roots.offsets,
        "monomials": roots.monomials,
        "coefficients": ratio_texts(value for square in squares for value in square.root.values()),
    }
    return {_SQUARES + name: array for name, array in arrays.items()}


def _squares_from(read: Callable[[str], Any]) -> tuple[Square, ...]:
    weights, values = (ratios_of(read(_SQUARES + name)) for name in ("weights", "coefficients"))
    terms = list(zip((tuple(filter(None, row)) for row in read(_SQUARES + "monomials").tolist()), values, strict=True))
    spans = pairwise(read(_SQUARES + "offsets").tolist())
    return tuple(Square(weight, dict(terms[a:b])) for weight, (a, b) in zip(weights, spans, strict=True))
