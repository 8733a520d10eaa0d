"""Relaxations between the first order and the second. docs/selective.md describes them."""
