"""Relaxations between the first order and the second. docs/internals/selective.md describes them."""
