"""Nodes that are bounded by a linear program."""
