"""From a problem with quotients, roots and either-or constraints to a polynomial one. See docs/internals/lifting.md."""

from hpcpoly.lifting.record import Record, lifted, plan

__all__ = ["Record", "lifted", "plan"]
