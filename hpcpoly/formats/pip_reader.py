"""PIP files: the LP layout, with monomials of any degree outside brackets."""

from hpcpoly.formats import lp_reader
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.written import WrittenProblem


def read(source: Source) -> WrittenProblem:
    return lp_reader.read(source, any_degree=True)
