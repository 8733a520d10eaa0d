"""An objective, its sense and its constraints."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hpcpoly.arrays import Bools, Ints
from hpcpoly.errors import InputError
from hpcpoly.modelling import nodes, numbers
from hpcpoly.modelling.compiler import Lifted, compile_terms
from hpcpoly.modelling.constraint import Constraint
from hpcpoly.modelling.declaration import declared
from hpcpoly.modelling.expression import Polynomial, PolynomialArray, wrap
from hpcpoly.modelling.grid import Grid, Wrapper, grid_of, shaped
from hpcpoly.modelling.printing import display_problem
from hpcpoly.modelling.symbols import Variables, new_serials
from hpcpoly.modelling.terms import Terms
from hpcpoly.polynomial.written import Sense, WrittenProblem


class Problem:
    """A polynomial to minimise or maximise, and its constraints.

    Constraints may be nested in lists. True is dropped, and False makes the problem infeasible.
    """

    written: WrittenProblem
    _serials: Ints | None

    def __init__(self, objective: Any, constraints: Any = (), sense: Sense = "min") -> None:
        if not isinstance(sense, str) or sense not in ("min", "max"):
            raise InputError(f'sense must be "min" or "max", not {sense!r}')
        if isinstance(objective, (Constraint, bool, np.bool_)):
            raise InputError("the objective is a comparison; constraints go in the second argument")
        goal = grid_of(objective)
        if goal.size != 1:
            raise InputError(f"the objective must be one polynomial, not an array of shape {goal.shape}; sum it?")
        rows, equalities = _rows(() if constraints is None else constraints)
        variables, symbols, (table, bodies) = compile_terms([goal.terms, rows])
        declarations = (tuple(variables.names), variables.domains, variables.lower, variables.upper)
        self.written = WrittenProblem(*declarations, sense, symbols, table, bodies, equalities)
        self._serials = variables.serials

    @classmethod
    def from_written(cls, written: WrittenProblem) -> Problem:
        problem = cls.__new__(cls)
        problem.written, problem._serials = written, None
        return problem

    def __getstate__(self) -> dict[str, Any]:
        return {"written": self.written, "_serials": self._serials}

    @property
    def sense(self) -> Sense:
        return self.written.sense

    @cached_property
    def variables(self) -> PolynomialArray:
        return wrap(declared(self._declarations, (len(self.written.names),)))

    @cached_property
    def objective(self) -> Polynomial:
        if self.written.sharded:
            raise InputError("this objective is shared out among the ranks, and none of them holds all of it")
        return wrap(shaped(self._lift(self.written.objective), ()))

    @property
    def constraints(self) -> list[Constraint]:
        """One for each scalar constraint. Bounds belong to the variables, and are not listed."""
        bodies = wrap(Grid(self._lift(self.written.constraints), self.written.equalities.shape))
        return [Constraint(*pair) for pair in zip(bodies, self.written.equalities.tolist(), strict=True)]

    def write(self, path: str | os.PathLike[str]) -> None:
        """As HDF5 if the name ends in .h5, and otherwise as problem text."""
        if Path(path).suffix.lower() == ".h5":
            from hpcpoly.storage.problem import write_problem

            write_problem(self.written, Path(path))
        else:
            from hpcpoly.formats.pop_writer import write_pop
            from hpcpoly.storage.keeping import protect_saved_work

            protect_saved_work(path)
            write_pop(self.written, Path(path))

    def __repr__(self) -> str:
        return display_problem(self.written, latex=False)

    def _repr_latex_(self) -> str:
        return display_problem(self.written, latex=True)

    @cached_property
    def _declarations(self) -> Variables:
        written = self.written
        if self._serials is None:
            self._serials = new_serials(len(written.names))
        return Variables(written.names, written.domains, written.lower, written.upper, self._serials)

    @cached_property
    def _lift(self) -> Lifted:
        return Lifted(self._declarations, self.written.symbols)


def _rows(constraints: Any) -> tuple[Terms, Bools]:
    listed = list(_flattened(constraints))
    parts = []
    for are_arrays, run in groupby((grid_of(item.body) for item in listed), key=lambda body: bool(body.shape)):
        if are_arrays:
            parts += [body.terms for body in run]
        else:
            parts.append(nodes.gather([nodes.leaves(body.node) for body in run]))
    kinds = np.array([item.equality for item in listed], dtype=bool)
    return Terms.stack(parts), np.repeat(kinds, np.array([item.body.size for item in listed], dtype=np.int64))


def _flattened(constraints: Any) -> Iterator[Constraint]:
    if isinstance(constraints, Constraint):
        yield constraints
    elif isinstance(constraints, (bool, np.bool_)):
        if not constraints:
            yield Polynomial(-1) >= 0
    elif isinstance(constraints, Wrapper):
        raise InputError("a polynomial alone is not a constraint: compare it with >=, <= or ==")
    elif isinstance(constraints, Iterable) and not isinstance(constraints, (str, bytes, Mapping)):
        for item in constraints.flat if isinstance(constraints, np.ndarray) else constraints:
            yield from _flattened(item)
    else:
        raise InputError(f"expected a constraint such as x + y <= 1, not {numbers.describe(constraints)}")
