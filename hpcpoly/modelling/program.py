"""From `nonnegative` and the other constraints of an SOS program to its written form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np

from hpcpoly.arrays import offsets_of
from hpcpoly.errors import InputError
from hpcpoly.modelling import numbers, rotations
from hpcpoly.modelling.collecting import flattened, is_collection, native
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.compiler import compile_terms
from hpcpoly.modelling.constraint import Constraint, Rows
from hpcpoly.modelling.declaration import declared, named
from hpcpoly.modelling.expression import wrap
from hpcpoly.modelling.graph import renamed
from hpcpoly.modelling.grid import Grid
from hpcpoly.modelling.matrices import MatrixInequality, symmetric_matrix
from hpcpoly.modelling.symbols import ANGLE, ROTATION, UNKNOWN, Variables, new_serials
from hpcpoly.modelling.terms import Terms, compose
from hpcpoly.modelling.unknown import check_coefficients, unknowns_in
from hpcpoly.modelling.values import real_of, rows_of, value_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.program import LOWEST_ORDER, MULTIPLIER_PREFIX, Program, check_order, set_depends_error
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import DEFINED, INTEGER, REAL, Sense, WrittenProblem, is_wide

ONLY_POLYNOMIALS = (
    "only polynomials in real variables, with no quotient, root, abs, max, min, either-or, angle or complex variable"
)


@dataclass(frozen=True, eq=False, repr=False)
class Nonnegative:
    """The constraint that a matrix of polynomials is semidefinite on a set; or that each element of a vector is."""

    body: Grid
    on: tuple[Any, ...] = ()
    order: int | None = None
    is_equation: bool = False
    is_listed: bool = True

    def __repr__(self) -> str:
        on = f", on={list(self.on)}" if self.on else ""
        return f"nonnegative({wrap(self.body)}{on}{'' if self.order is None else f', order={self.order}'})"

    def __bool__(self) -> bool:
        raise InputError("nonnegative(...) is a constraint for sos_program; to test one polynomial, use sos")


def nonnegative(polynomial: Any, on: Any = (), order: int | None = None) -> Nonnegative:
    """A polynomial is ≥ 0, or a symmetric matrix of them is semidefinite: everywhere, or where `on` holds.

    That is shown by sums of squares, whose products with the set's constraints have a degree of at most 2·order.
    """
    if isinstance(polynomial, Constraint | MatrixInequality | bool | np.bool_):
        raise InputError("nonnegative takes a polynomial or a matrix, not a comparison: for p >= q, give p - q")
    if order is not None and (isinstance(order, bool) or not isinstance(order, Integral) or int(order) < 0):
        raise InputError(f"order must be a whole number, 0 or more, not {numbers.describe(order)}")
    check_order(order or 0)
    body = real_of(native(polynomial))
    conditions = tuple(_constraints_in(() if on is None else on))
    if any(isinstance(condition, Nonnegative) for condition in conditions):
        raise InputError("`on` takes comparisons such as x**2 <= 1, or psd(...), and no nonnegative(...)")
    return Nonnegative(real_of(symmetric_matrix(body)) if len(body.shape) > 1 else body, conditions, order)


def program_of(constraints: Any, objective: Any, sense: Sense, order: int | None) -> Program:
    """`order` is for the constraints that name none."""
    check_order(order or 0)
    cost = real_of(0 if objective is None else native(objective))
    if cost.size != 1:
        raise InputError(f"the objective must be one number, not an array of shape {cost.shape}; sum it?")
    labels = count(1)
    claims = [part for item in _constraints_in(constraints) for part in _with_scalar_sets(_claim(item, order), labels)]
    compiled, written, sets = _compiled(cost, claims, [Rows.of(claim.on) for claim in claims])
    if ROTATION in compiled.variables.domains:
        compiled, written, sets = _compiled(cost, claims, list(map(_with_rotations, claims, sets)))

    # A vector stands for a claim about each element, and each of those has its own copy of the set.
    copies = np.array([_copies(claim) for claim in claims], dtype=np.int64)
    sizes = np.repeat([claim.body.shape[0] if len(claim.body.shape) == 2 else 1 for claim in claims], copies)
    orders = np.repeat([LOWEST_ORDER if claim.order is None else claim.order for claim in claims], copies)
    set_offsets = offsets_of(np.repeat([len(rows.bodies) for rows in sets], copies)) + int(np.sum(sizes**2))
    return Program(
        replace(written, sense=sense),
        int(np.count_nonzero(compiled.variables.domains == UNKNOWN)),
        sizes.astype(np.int64),
        orders.astype(np.int64),
        set_offsets,
        np.repeat([claim.is_listed for claim in claims], copies).astype(bool),
        objective is not None,
    )


def variables_of(program: Program) -> Variables:
    """Without the unknowns. They are the user's own, as a name is one variable."""
    written, n = program.written, program.variables
    domains = written.domains[:n].astype(np.int64)
    return Variables(written.names[:n], domains, written.lower[:n], written.upper[:n], new_serials(n))


def _constraints_in(given: Any) -> Iterator[Any]:
    if isinstance(given, Nonnegative | MatrixInequality):
        yield given
    elif is_collection(given) and not isinstance(given, Constraint):
        for item in given.flat if isinstance(given, np.ndarray) else given:
            yield from _constraints_in(item)
    else:
        yield from flattened(given)


def _claim(item: Any, order: int | None) -> Nonnegative:
    if isinstance(item, MatrixInequality):
        item = Nonnegative(real_of(item.matrix))
    if isinstance(item, Nonnegative):
        return replace(item, order=order) if item.order is None else item
    body = rows_of(value_of(item.body))
    return Nonnegative(Grid(body.terms, (body.size,)), (), order, item.equality, is_listed=False)


def _copies(claim: Nonnegative) -> int:
    return claim.body.size if len(claim.body.shape) == 1 else 1


def _compiled(cost: Grid, claims: list[Nonnegative], sets: list[Rows]) -> tuple[Compiled, WrittenProblem, list[Rows]]:
    copied = [rows for claim, rows in zip(claims, sets, strict=True) if len(rows.bodies) for _ in range(_copies(claim))]
    bodies = Terms.stack([*(claim.body.terms for claim in claims), *(rows.bodies for rows in copied)])
    compiled, rows = compile_terms([cost.terms, bodies])
    given = compiled.variables
    if compiled.operations or ((given.domains >= DEFINED) | (given.domains == ANGLE)).any():
        raise InputError(f"an SOS program takes {ONLY_POLYNOMIALS}")
    places = np.argsort(given.domains == UNKNOWN, kind="stable")
    variables, symbols = given.take(places), compiled.symbols
    numbers = np.arange(symbols.first_definition + len(symbols.definitions))
    numbers[places + 1] = np.arange(1, len(places) + 1)
    equations = np.repeat([claim.is_equation for claim in claims], [claim.body.size for claim in claims])
    written = WrittenProblem(
        names=tuple(variables.names),
        domains=np.maximum(variables.domains, REAL),
        lower=variables.lower,
        upper=variables.upper,
        sense="min",
        symbols=replace(symbols, definitions=renamed(symbols.definitions, numbers)),
        objective=renamed(compiled.table, numbers),
        constraints=renamed(rows.table, numbers),
        equalities=np.concatenate([equations, *(rows.equalities for rows in copied)]).astype(bool),
    )
    return compiled, written, sets


def _with_rotations(claim: Nonnegative, rows: Rows) -> Rows:
    variables = compile_terms([claim.body.terms, rows.bodies])[0].variables
    has_rotation = ROTATION in variables.domains and not claim.is_equation
    return rows.with_equations(rotations.equations(variables)) if has_rotation else rows


def _with_scalar_sets(claim: Nonnegative, labels: Iterator[int]) -> list[Nonnegative]:
    """P ⪰ 0 where G ⪰ 0 follows from P − Σ Gₐᵦ·Sₐᵦ ⪰ 0, if the unknown blocks Sₐᵦ make a semidefinite S."""
    matrices = [item.matrix for item in claim.on if isinstance(item, MatrixInequality)]
    if not matrices:
        return [claim]
    if len(claim.body.shape) == 1:
        elements = (replace(claim, body=claim.body.at(place)) for place in claim.body.places)
        return [part for element in elements for part in _with_scalar_sets(element, labels)]
    scalars = tuple(item for item in claim.on if not isinstance(item, MatrixInequality))
    parts = compile_terms([claim.body.terms, Rows.of(scalars).bodies, *(real_of(g).terms for g in matrices)])
    own = parts[0].variables
    for unknown in (name for g in matrices for name in unknowns_in(real_of(g))):
        raise set_depends_error(unknown)
    is_variable = np.append(False, own.domains != UNKNOWN)
    halves = [(int(is_variable[part.expanded.monomials].sum(axis=1).max(initial=0)) + 1) // 2 for part in parts]
    order = max(*halves, (_domain_degree(own) + 1) // 2, claim.order or 0)
    variables = declared(own.take(np.flatnonzero(is_variable[1:])), (int(is_variable.sum()),))
    size, rest, multipliers = int(np.prod(claim.body.shape[:1])), wrap(claim.body), []
    for g, half in zip(matrices, halves[2:], strict=True):
        s = _unknown_matrix(f"{MULTIPLIER_PREFIX}{next(labels)}", len(g) * size, variables, 2 * (order - half))
        weighted = s.reshape(len(g), size, len(g), size) * g.reshape(len(g), 1, len(g), 1)
        rest = rest - weighted.sum(axis=(0, 2)).reshape(claim.body.shape)
        multipliers.append(Nonnegative(real_of(s), is_listed=False))
    return [replace(claim, body=real_of(rest), on=scalars), *multipliers]


def _domain_degree(variables: Variables) -> int:
    """The highest among the equations of the integer domains, which join the set and so may raise its order."""
    is_narrow = (variables.domains == INTEGER) & ~is_wide(variables.lower, variables.upper)
    return int((np.floor(variables.upper[is_narrow]) - np.ceil(variables.lower[is_narrow]) + 1).max(initial=0))


def _unknown_matrix(name: str, order: int, variables: Grid, degree: int) -> Any:
    """It is symmetric."""
    check_coefficients(variables.size, degree, order * (order + 1) // 2)
    monomials, (rows, columns) = mono.up_to_degree(variables.size, degree), np.tril_indices(order)
    basis = compose(Terms(Table.constants(np.ones(len(monomials)))), monomials, variables.terms)
    labels: Sequence[str] = [f"{name}[{k}]" for k in range(len(rows) * len(monomials))]
    coefficients = declared(replace(named(labels), domains=np.full(len(labels), UNKNOWN)), (len(rows), len(monomials)))
    places = np.zeros((order, order), dtype=np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return (wrap(coefficients) @ wrap(Grid(basis, (len(monomials),))))[places]
