"""Proofs by numerical facial reduction and rational rounding, for small relaxations whose solutions are all singular."""

from hpcpoly.certify.facial.reduction import exact_identity, is_affordable

__all__ = ["exact_identity", "is_affordable"]
