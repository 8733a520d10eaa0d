"""Feasible points: local search, refinement, and curves to minus infinity."""
