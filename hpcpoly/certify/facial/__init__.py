"""Proofs by numerical facial reduction and rational rounding, where every Gram matrix is singular."""

from hpcpoly.certify.facial.bound import exact_identity, is_affordable

__all__ = ["exact_identity", "is_affordable"]
