"""A relaxation in, a bound out. Nothing here reads the clock, writes a file or decides what a bound means."""

from hpcpoly.bounding.bounder import Aim, bound
from hpcpoly.bounding.built import BuiltRelaxation, build
from hpcpoly.bounding.hierarchy import Hierarchy
from hpcpoly.bounding.result import BoundResult, Bracket, Ending, Source

__all__ = ["Aim", "BoundResult", "Bracket", "BuiltRelaxation", "Ending", "Hierarchy", "Source", "bound", "build"]
