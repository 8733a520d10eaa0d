"""Checks a tree's certificate. docs/internals/tree-certificates.md gives the format and the argument.

The steps of a record are written once. Compiled, they round outwards; run by Python, they are exact.
"""
