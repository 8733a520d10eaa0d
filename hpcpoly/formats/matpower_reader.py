"""MATPOWER cases, as PGLib's AC optimal power flow (arXiv:1908.02788) in rectangular voltages and per unit.

Flows are definitions, not variables. `GridLayout` gives the order of the variables and of the first constraints.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.formats import limits
from hpcpoly.formats.grid import GridLayout
from hpcpoly.formats.matpower_case import REFERENCE, Case, Rows, read_case
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, Symbols, WrittenProblem

_NO_RATING = 1e10  # MATPOWER ignores a rating from here up
_OVERFLOW = "in per unit, this is beyond double precision"

# A term for each of several polynomials: their coefficients, and their two symbols. The symbol 0 stands for 1.
_Terms = tuple[ArrayLike, ArrayLike, ArrayLike]


class _Constraints(NamedTuple):
    table: Table
    is_equality: Bools | bool = False
    is_flipped: bool = False


def read(source: Source) -> WrittenProblem:
    case = read_case(source)
    buses = abs(case.buses["BUS_I"])  # -0 names bus 0
    layout = GridLayout(np.array([case.base]), buses, case.generators.kept + 1.0, buses[case.sites])
    names = layout.names()
    # By active and reactive power, by the branch's end, and by branch.
    flows = len(names) + 1 + np.arange(4 * len(case.branches)).reshape(2, 2, -1)
    with np.errstate(all="ignore"):
        lower, upper = _bounds(case)
        definitions, objective = _flows(case), _cost(case)
        groups = [_balances(case, flows), *_voltage_limits(case), _ratings(case, flows), *_angle_limits(case)]
    return WrittenProblem(
        names=names,
        domains=np.full(len(names), REAL),
        lower=lower,
        upper=upper,
        sense="min",
        symbols=Symbols(len(names), (), definitions),
        objective=objective,
        constraints=Table.stack([group.table for group in groups]),
        equalities=np.concatenate([np.broadcast_to(group.is_equality, len(group.table)) for group in groups]),
        flipped=np.concatenate([np.full(len(group.table), group.is_flipped) for group in groups]),
        notes=layout.notes(),
    )


def _bounds(case: Case) -> tuple[Floats, Floats]:
    most, is_reference = case.buses.limits("VMIN", "VMAX")[1], _references(case)
    case.buses.refuse(most <= 0, "VMAX", "VMAX must be positive")
    stated = np.array([case.generators.limits("PMIN", "PMAX"), case.generators.limits("QMIN", "QMAX")])
    case.generators.refuse((np.isinf(stated / case.base) != np.isinf(stated)).any(axis=(0, 1)), "QMAX", _OVERFLOW)
    powers = np.hstack(list(stated)) / case.base
    least = np.where(is_reference, 0.0, -most)
    return np.concatenate([least, least, powers[0]]), np.concatenate([most, np.where(is_reference, 0, most), powers[1]])


def _references(case: Case) -> Bools:
    """The buses of angle 0. An island can be turned as a whole, so one that has none takes its first bus."""
    count, is_reference = len(case.buses), case.buses["BUS_TYPE"] == REFERENCE
    graph = coo_array((np.ones(len(case.branches)), tuple(case.ends)), shape=(count, count))
    islands = connected_components(graph, directed=False)[1]
    order = np.argsort(~is_reference, kind="stable")
    leaders = order[np.unique(islands[order], return_index=True)[1]]
    stated = case.buses.where(is_reference)
    differs = stated["VA"] != case.buses.where(leaders[islands[is_reference]])["VA"]
    stated.refuse(differs, "VA", "reference buses at different angles in one island are not supported")
    is_reference[leaders] = True
    return np.asarray(is_reference)


def _cost(case: Case) -> Table:
    rows, powers = np.nonzero(case.coefficients)
    coefficients = case.coefficients[rows, powers] * case.base**powers
    case.costs.where(rows).refuse(~np.isfinite(coefficients), "NCOST", "a coefficient is not finite in per unit")
    width = int(powers.max(initial=1))
    limits.require_table(len(rows), width, case.costs.source.name)
    symbols = 2 * len(case.buses) + 1 + rows
    return Table.single(np.where(np.arange(width) >= width - powers[:, None], symbols[:, None], 0), coefficients)


def _flows(case: Case) -> Table:
    """The power that enters each branch at each end: S = conj(Y_ii)·|V_i|² + conj(Y_ij)·V_i·conj(V_j)."""
    branches = case.branches
    branches.refuse(case.ends[0] == case.ends[1], "T_BUS", "this branch joins a bus to itself")
    impedance = branches["BR_R"] + 1j * branches["BR_X"]
    branches.refuse(impedance == 0, "BR_R", "branches of zero impedance are not supported")
    series, ratio = 1 / impedance, np.where(branches["TAP"] == 0, 1.0, branches["TAP"])
    tap, charged = ratio * np.exp(1j * np.radians(branches["SHIFT"])), series + 0.5j * branches["BR_B"]
    own, mutual = np.conj([charged / ratio**2, charged]), np.conj([-series / tap.conj(), -series / tap])
    branches.refuse(~np.isfinite([own, mutual]).all(axis=(0, 1)), "BR_R", _OVERFLOW)
    own, mutual, near, far = own.ravel(), mutual.ravel(), case.ends.ravel(), case.ends[::-1].ravel()
    active = _squares(case, near, own.real) + _products(case, near, far, mutual.real, -mutual.imag)
    reactive = _squares(case, near, own.imag) + _products(case, near, far, mutual.imag, mutual.real)
    return Table.stack([_polynomials(active), _polynomials(reactive)])


def _balances(case: Case, flows: Ints) -> _Constraints:
    """Generation − flows − shunt = demand. With the demand on the right, a multiplier is a price."""
    count, every = len(case.buses), np.arange(len(case.buses))
    outputs = 2 * count + 1 + np.arange(2 * len(case.generators)).reshape(2, -1)
    owners, tables = np.concatenate([case.sites, case.ends.ravel(), every]), []
    for part, (demand, shunt, sign) in enumerate([("PD", "GS", -1), ("QD", "BS", 1)]):
        drawn, admittance = (_finite(case.buses, name, case.buses[name] / case.base) for name in (demand, shunt))
        fixed = [*_squares(case, every, sign * admittance), (-drawn, 0, 0)]
        sums: list[list[_Terms]] = [[(1.0, 0, outputs[part])], [(-1.0, 0, flows[part].ravel())], fixed]
        tables.append(Table.stack([_polynomials(terms) for terms in sums]).regrouped(owners, count))
    return _Constraints(Table.stack(tables), is_equality=True)


def _voltage_limits(case: Case) -> list[_Constraints]:
    least, most = case.buses.limits("VMIN", "VMAX")
    floored, capped = np.flatnonzero(least > 0), np.flatnonzero((least < most) & (most < np.inf))
    floor = _finite(case.buses.where(floored), "VMIN", least[floored] ** 2)
    cap = _finite(case.buses.where(capped), "VMAX", most[capped] ** 2)
    return [
        _Constraints(_polynomials([*_squares(case, floored, 1.0), (-floor, 0, 0)]), (least == most)[floored]),
        _Constraints(_polynomials([(cap, 0, 0), *_squares(case, capped, -1.0)]), is_flipped=True),
    ]


def _ratings(case: Case, flows: Ints) -> _Constraints:
    ratings = case.branches.limit("RATE_A")
    case.branches.refuse(ratings < 0, "RATE_A", "RATE_A must not be negative")
    is_rated = (ratings > 0) & (ratings < _NO_RATING)
    squares = _finite(case.branches.where(is_rated), "RATE_A", (ratings[is_rated] / case.base) ** 2)
    p, q = (part[:, is_rated].ravel() for part in flows)
    return _Constraints(_polynomials([(np.tile(squares, 2), 0, 0), (-1.0, p, p), (-1.0, q, q)]), is_flipped=True)


def _angle_limits(case: Case) -> list[_Constraints]:
    """W = V_i·conj(V_j) lies in a sector of at most half a turn, which is where two half-planes meet."""
    branches = case.branches
    low, high = branches.limits("ANGMIN", "ANGMAX")
    is_limited = ((low != 0) | (high != 0)) & ((low > -180) | (high < 180))
    branches.refuse((low > 180) | (high < -180), "ANGMIN", "these angle limits leave nothing between ±180°")
    low, high = np.maximum(low, -180), np.minimum(high, 180)
    cause = "angle limits that are over 180° apart, or on one side only, are not supported; ±360 means no limit"
    branches.refuse(is_limited & (high - low > 180), "ANGMIN", cause)

    # Each side is θ ≥ edge, as seen from one end: θ_ij ≤ high is θ_ji ≥ −high. So parallel branches repeat a side,
    # whichever way they run. Equal limits give a line, of which a side at a right angle keeps one half.
    start, end = case.ends
    is_fixed, is_open = is_limited & (low == high), is_limited & (low < high)
    lines = np.where(start < end, [start, end, low], [end, start, -low])[:, is_fixed]
    sides = [np.array([start, end, low])[:, is_open], np.array([end, start, -high])[:, is_open & (high - low < 180)]]
    return [
        _Constraints(_half_planes(case, np.hstack([*sides, lines - [[0], [0], [90]]]))),
        _Constraints(_half_planes(case, lines), is_equality=True),
    ]


def _half_planes(case: Case, sides: Floats) -> Table:
    """Im W − tan(edge)·Re W for each distinct column (i, j, edge), or cos(edge) times that from a right angle on."""
    near, far, edge = np.unique(sides + 0.0, axis=1)
    angle, is_acute = np.radians(edge), abs(edge) < 90
    sine, cosine = np.where(edge % 180 == 0, 0.0, np.sin(angle)), np.where(edge % 180 == 90, 0.0, np.cos(angle))
    real, imaginary = -np.where(is_acute, np.tan(angle), sine), np.where(is_acute, 1.0, cosine)
    return _polynomials(_products(case, near.astype(np.int64), far.astype(np.int64), real, imaginary))


def _squares(case: Case, buses: Ints, weight: Floats | float) -> list[_Terms]:
    """weight·|V|²"""
    return [(weight, part, part) for part in (buses + 1, buses + 1 + len(case.buses))]


def _products(case: Case, near: Ints, far: Ints, real: Floats, imaginary: Floats) -> list[_Terms]:
    """real·Re W + imaginary·Im W, where W = V_near·conj(V_far)."""
    vr, vi = 1, 1 + len(case.buses)
    return [
        (real, vr + near, vr + far),
        (real, vi + near, vi + far),
        (imaginary, vi + near, vr + far),
        (-imaginary, vr + near, vi + far),
    ]


def _polynomials(terms: list[_Terms]) -> Table:
    """Polynomial k is the sum of entry k of each of the terms, without those that are zero."""
    columns = np.column_stack(np.broadcast_arrays(*(part for term in terms for part in term))).reshape(-1, 3)
    monomials = np.sort(columns[:, 1:].astype(np.int32), axis=1)
    table = Table(np.arange(0, len(columns) + 1, len(terms)), monomials, columns[:, 0])
    return table.where(table.coefficients != 0)


def _finite(rows: Rows, column: str, values: Floats) -> Floats:
    rows.refuse(~np.isfinite(values), column, _OVERFLOW)
    return values
