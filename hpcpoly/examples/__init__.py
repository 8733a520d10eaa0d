"""The paper's problems and a few sparse ones, at any size. Importing this loads no numerical library."""

from hpcpoly.examples.catalogue import EXAMPLES, Example, find, listing
from hpcpoly.examples.instances import assess, build

__all__ = ["EXAMPLES", "Example", "assess", "build", "find", "listing"]
