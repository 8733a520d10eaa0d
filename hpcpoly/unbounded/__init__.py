"""Proofs that an objective is unbounded: feasible curves along which it falls, checked in exact arithmetic."""
