"""Checks the certificate of a branch-and-cut tree. docs/tree-certificates.md gives the format and the argument.

The steps of a record are written once. Compiled, they round outwards; run by Python, they are exact.
"""
