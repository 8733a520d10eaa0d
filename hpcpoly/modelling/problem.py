"""An objective, its sense and its constraints."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.errors import InputError
from hpcpoly.modelling import graph, operators, rotations
from hpcpoly.modelling.collecting import flattened, native
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.compiler import Lifted, compile_terms
from hpcpoly.modelling.constraint import Constraint, Rows
from hpcpoly.modelling.declaration import as_declared
from hpcpoly.modelling.expression import Polynomial, PolynomialArray, wrap
from hpcpoly.modelling.grid import Grid, shaped
from hpcpoly.modelling.matrices import MatrixInequality
from hpcpoly.modelling.naming import SECONDS
from hpcpoly.modelling.printing import display_problem
from hpcpoly.modelling.symbols import ANGLE, ROTATION, UNKNOWN, Variables, new_serials
from hpcpoly.modelling.terms import Terms
from hpcpoly.modelling.values import real_of
from hpcpoly.polynomial.matrices import order_of, square_places
from hpcpoly.polynomial.operations import POWER, QUOTIENT, SEMIDEFINITE, hidden_names
from hpcpoly.polynomial.written import DEFINED, REAL, SINE, Sense, WrittenProblem


class Problem:
    """An expression to minimise or maximise, and its constraints.

    Constraints may be nested in lists. True is dropped, and False makes the problem infeasible.
    """

    written: WrittenProblem
    _serials: Ints | None
    _rotating: Ints | None = None  # the variables that are entries of rotations

    def __init__(self, objective: Any, constraints: Any = (), sense: Sense = "min") -> None:
        if not isinstance(sense, str) or sense not in ("min", "max"):
            raise InputError(f'sense must be "min" or "max", not {sense!r}')
        objective = native(objective)
        if isinstance(objective, (Constraint, bool, np.bool_)):
            raise InputError("the objective is a comparison; constraints go in the second argument")
        goal = real_of(objective)
        if goal.size != 1:
            raise InputError(f"the objective must be one polynomial, not an array of shape {goal.shape}; sum it?")
        rows = Rows.of(list(flattened(() if constraints is None else constraints)))
        compiled, bodies = compile_terms([goal.terms, rows.bodies])
        if ROTATION in compiled.variables.domains:
            rows = rows.with_equations(rotations.equations(compiled.variables))
            compiled, bodies = compile_terms([goal.terms, rows.bodies])
        variables, hidden = compiled.variables, len(compiled.operations)
        _refuse_bare_angles(variables)
        for k in np.flatnonzero(variables.domains == UNKNOWN)[:1].tolist():
            raise InputError(f"{variables.names[k]} is an unknown, which only sos_program can choose; use variables()")
        self._serials, self._rotating = variables.serials, np.flatnonzero(variables.domains == ROTATION)
        self.written = WrittenProblem(
            names=(*variables.names, *hidden_names(variables.names if hidden else (), hidden)),
            domains=np.append(
                np.where(variables.domains == ROTATION, REAL, variables.domains), np.full(hidden, DEFINED)
            ),
            lower=np.append(variables.lower, np.full(hidden, -np.inf)),
            upper=np.append(variables.upper, np.full(hidden, np.inf)),
            sense=sense,
            symbols=compiled.symbols,
            objective=compiled.table,
            constraints=bodies.table,
            equalities=rows.equalities,
            operations=compiled.operations,
            flipped=rows.flipped,
        )

    @classmethod
    def from_written(cls, written: WrittenProblem) -> Problem:
        problem = cls.__new__(cls)
        problem.written, problem._serials = written, None
        return problem

    def __getstate__(self) -> dict[str, Any]:
        return {"written": self.written, "_serials": self._serials, "_rotating": self._rotating}

    @property
    def sense(self) -> Sense:
        return self.written.sense

    @cached_property
    def variables(self) -> PolynomialArray:
        return wrap(as_declared(self._compiled.variables))

    @cached_property
    def objective(self) -> Polynomial:
        if self.written.sharded:
            raise InputError("this objective is shared out among the ranks, and none of them holds all of it")
        terms = self._lift(self.written.objective)
        if len(unused := self._unused_operations()):
            zeros = operators.nothing_of(Grid(self._lift.images.take(unused - 1), unused.shape))
            terms = Terms.stack([terms, zeros.terms]).summed(np.array([0, 1 + len(unused)]))
        return wrap(shaped(terms, ()))

    @property
    def constraints(self) -> list[Constraint]:
        """One for each scalar constraint or matrix inequality. Bounds belong to the variables, and are not listed."""
        rows = self._rows
        bodies = wrap(Grid(rows.bodies, rows.equalities.shape))
        listed = [Constraint(*row) for row in zip(bodies, rows.equalities.tolist(), rows.flipped.tolist(), strict=True)]
        operations = self.written.operations
        for row, k in self.written.matrix_constraints.items():
            places = operations.starts[k] + square_places(order_of(len(operations.span(k))))
            listed[row] = MatrixInequality(
                wrap(Grid(self._lift(operations.operands.take(places.ravel())), places.shape))
            )
        return listed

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
        return display_problem(self.written, self._compiled, latex=False)

    def _repr_latex_(self) -> str:
        return display_problem(self.written, self._compiled, latex=True)

    @cached_property
    def _compiled(self) -> Compiled:
        """The objective."""
        written, count = self.written, self.written.visible
        if self._serials is None:
            self._serials = new_serials(count)
        domains, places = written.domains[:count].astype(np.int64), np.arange(count)
        if self._rotating is not None:
            domains[self._rotating] = ROTATION
        # The two coordinates of a variable have one age, and those of an angle have the cosine's limits.
        limits, serials = places - (domains == SINE), self._serials[places - np.isin(domains, SECONDS)]
        variables = Variables(written.names[:count], domains, written.lower[limits], written.upper[limits], serials)
        return Compiled(variables, written.symbols, written.objective, written.operations)

    @cached_property
    def _lift(self) -> Lifted:
        return Lifted(self._compiled)

    @property
    def _rows(self) -> Rows:
        written = self.written
        flipped = np.zeros_like(written.equalities) if written.flipped is None else written.flipped
        return Rows(self._lift(written.constraints), written.equalities, flipped)

    def _unused_operations(self) -> Ints:
        """The symbols of those that nothing uses, but that still rule out the points where they are undefined."""
        compiled, written = self._compiled, self.written
        if not written.operations:
            return np.zeros(0, dtype=np.int64)
        symbols = compiled.node_symbols
        used = graph.reached(compiled.nodes, symbols, compiled.depths, [written.objective, written.constraints])
        return symbols[~used & np.isin(compiled.nodes.kinds, (QUOTIENT, POWER, SEMIDEFINITE))]


def _refuse_bare_angles(variables: Variables) -> None:
    for k in np.flatnonzero(variables.domains == ANGLE)[:1].tolist():
        name = variables.names[k]
        raise InputError(
            f"the angle {name} may appear only inside cos and sin. To limit it, give variables() a lower and an upper "
            f"bound in radians. To keep it near an angle a, use 1 - cos({name} - a)"
        )
