"""Polynomials and problems as flat arrays."""
