"""The tables of a MATPOWER case, checked and cut to what is in service. Columns have the names of its manual."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.formats.matlab_literals import Cells, Field, Matrix, read_struct
from hpcpoly.formats.origin import is_from_pglib
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.substitution import MAX_DEGREE

# For each table, the columns that it must have, and those that count as 0 where it ends before them.
_COLUMNS = {
    "bus": ("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN", ""),
    "gen": ("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", "PC1 PC2"),
    "branch": ("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS", "ANGMIN ANGMAX"),
    "gencost": ("MODEL STARTUP SHUTDOWN NCOST", ""),
}
REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_HARMLESS = ("version", "baseMVA", *_COLUMNS, "areas", "gentype", "genfuel", "f", "et", "success", "iterations")
_LABELS = ("_name", "_names", "_geo", "_coords")
_UNSUPPORTED = {
    **dict.fromkeys(("dcline", "dclinecost"), "DC lines"),
    **dict.fromkeys(("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"), "DC grids"),
    **dict.fromkeys(("A", "l", "u", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
    "storage": "storage units",
    "switch": "switches",
    "reserves": "reserves",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "userfcn": "callbacks",
    "ne_branch": "candidate branches",
}
_VERSION_1 = "version 1 case files are not supported; MATPOWER's loadcase and savecase turn one into version 2"


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. `kept` holds their places in the file, from 0."""

    source: Source
    label: str
    columns: list[str]
    matrix: Matrix
    kept: Ints

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, column: str) -> Floats:
        values = self.limit(column)
        self.refuse(np.isinf(values), column, f"{column} must be finite")
        return values

    def limit(self, column: str) -> Floats:
        """A column that may hold Inf."""
        place, values = self.columns.index(column), self.matrix.values
        found: Floats = values[self.kept, place] if place < values.shape[1] else np.zeros(len(self))
        self.refuse(np.isnan(found), column, f"{column} is NaN")
        return found

    def limits(self, lower: str, upper: str) -> tuple[Floats, Floats]:
        low, high = self.limit(lower), self.limit(upper)
        self.refuse((low > high) | (low == np.inf) | (high == -np.inf), lower, f"nothing lies from {lower} to {upper}")
        return low, high

    def where(self, keep: Bools | Ints) -> Rows:
        return replace(self, kept=self.kept[keep])

    def refuse(self, faulty: Bools, column: str, cause: str) -> None:
        if faulty.any():
            row = int(self.kept[faulty.argmax()])
            position = self.matrix.position(row, min(self.columns.index(column), self.matrix.values.shape[1] - 1))
            raise self.source.error(position, f"row {row + 1} of {self.label}: {cause}")


@dataclass(frozen=True)
class Case:
    """The parts in service, in the file's units. `sites` and `ends` are places in `buses`."""

    base: float
    buses: Rows
    generators: Rows
    branches: Rows
    sites: Ints  # of the generators
    ends: Ints  # a row of from-buses and a row of to-buses
    costs: Rows  # a row for each generator's active power, and then perhaps one for its reactive power
    coefficients: Floats  # of each cost, from the constant up


def read_case(source: Source) -> Case:
    fields = read_struct(source, _VERSION_1)
    _refuse_extensions(source, fields)
    _check_version(source, fields)
    base = _base(source, fields)
    buses, generators, branches, costs = (_table(source, fields, name) for name in _COLUMNS)
    if len(costs) not in (len(generators), 2 * len(generators)):
        cause = f"{costs.label} has {len(costs)} rows, but needs one or two for each of {len(generators)} generators"
        raise source.error(fields["gencost"].position, cause)

    is_live = _live_buses(buses)
    if not is_live.any():
        raise source.error(fields["bus"].position, "no bus is in service")
    sites = _places(buses, generators, "GEN_BUS")
    ends = np.array([_places(buses, branches, "F_BUS"), _places(buses, branches, "T_BUS")])
    branches.refuse(~np.isin(branches["BR_STATUS"], (0, 1)), "BR_STATUS", "BR_STATUS must be 0 or 1")
    is_running = (generators["GEN_STATUS"] > 0) & is_live[sites]
    is_closed = (branches["BR_STATUS"] == 1) & is_live[ends].all(axis=0)
    costs = costs.where(np.resize(is_running, len(costs)))
    generators, places = generators.where(is_running), np.cumsum(is_live) - 1
    _refuse_coupled_powers(generators)
    return Case(
        base=base,
        buses=buses.where(is_live),
        generators=generators,
        branches=branches.where(is_closed),
        sites=places[sites[is_running]],
        ends=places[ends[:, is_closed]],
        costs=costs,
        coefficients=_cost_coefficients(costs),
    )


def _refuse_extensions(source: Source, fields: dict[str, Field]) -> None:
    """A field of unknown meaning may change the problem, unless it is empty or holds only text."""
    for name, field in fields.items():
        value, outer = field.value, name.partition(".")[0]
        if name in _HARMLESS or name.endswith(_LABELS) or (isinstance(value, Matrix) and not value.values.size):
            continue
        if outer in _UNSUPPORTED:
            raise source.error(field.position, f"{_UNSUPPORTED[outer]} ({field.label}) are not supported")
        if isinstance(value, Matrix) or (isinstance(value, Cells) and value.has_numbers):
            cause = f"the field {field.label} is not supported; remove it if it is no part of the problem"
            raise source.error(field.position, cause)


def _check_version(source: Source, fields: dict[str, Field]) -> None:
    if version := fields.get("version"):
        number = version.value.values.tolist() if isinstance(version.value, Matrix) else version.value
        if number not in ("2", [[2]]):
            raise source.error(version.position, _VERSION_1 if number in ("1", [[1]]) else "the version must be '2'")
    elif _matrix(source, fields, "gen").values.shape[1] < 21:  # MATPOWER's own test
        cause = "with no `version` field and under 21 columns here, this is a version 1 case, which is not supported"
        raise source.error(fields["gen"].position, cause)


def _base(source: Source, fields: dict[str, Field]) -> float:
    values = _matrix(source, fields, "baseMVA").values
    if values.size != 1 or not 0 < values.item() < np.inf:
        raise source.error(fields["baseMVA"].position, "baseMVA must be one positive number")
    return float(values.item())


def _matrix(source: Source, fields: dict[str, Field], name: str) -> Matrix:
    if name not in fields:
        why = ", so there is no cost to minimise" if name == "gencost" else ", which a MATPOWER case needs"
        raise InputError(f"{source.name} has no field `{name}`{why}")
    field = fields[name]
    if not isinstance(field.value, Matrix):
        raise source.error(field.position, f"{field.label} must hold numbers")
    return field.value


def _table(source: Source, fields: dict[str, Field], name: str) -> Rows:
    matrix, (needed, optional) = _matrix(source, fields, name), map(str.split, _COLUMNS[name])
    (count, width), label = matrix.values.shape, fields[name].label
    if count and width < len(needed):
        cause = f"{label} has {width} columns, but needs {len(needed)}, up to {needed[-1]}"
        raise source.error(fields[name].position, cause)
    return Rows(source, label, needed + optional, matrix, np.arange(count))


def _live_buses(buses: Rows) -> Bools:
    numbers, kinds = buses["BUS_I"], buses["BUS_TYPE"]
    is_odd = (numbers < 0) | (numbers >= 2**53) | (numbers != np.floor(numbers))
    buses.refuse(is_odd, "BUS_I", "a bus number must be whole, not negative, and below 2^53")
    is_repeated = np.ones(len(buses), dtype=bool)
    is_repeated[np.unique(numbers, return_index=True)[1]] = False
    buses.refuse(is_repeated, "BUS_I", "an earlier bus has this number")
    buses.refuse(~np.isin(kinds, (1, 2, REFERENCE, _ISOLATED)), "BUS_TYPE", "BUS_TYPE must be 1, 2, 3 or 4")
    return np.asarray(kinds != _ISOLATED)


def _places(buses: Rows, rows: Rows, column: str) -> Ints:
    numbers, wanted = buses["BUS_I"], rows[column]
    order = np.argsort(numbers)
    places: Ints = order[np.searchsorted(numbers, wanted, sorter=order) % len(order)]
    rows.refuse(numbers[places] != wanted, column, f"{column} names a bus that is not in {buses.label}")
    return places


def _refuse_coupled_powers(generators: Rows) -> None:
    has_curve = generators["PC1"] != generators["PC2"]
    generators.refuse(has_curve, "PC1", "capability curves (PC1, PC2) are not supported")
    is_load = (generators.limit("PMIN") < 0) & (generators.limit("PMAX") == 0)
    # MATPOWER takes the power factor from the one reactive limit that is not 0. PGLib's model has none.
    has_factor = (generators.limit("QMIN") == 0) != (generators.limit("QMAX") == 0)
    cause = "dispatchable loads (PMIN < PMAX = 0) with a constant power factor (one Q limit of 0) are not supported"
    if not is_from_pglib(generators.source):
        generators.refuse(is_load & has_factor, "PMIN", cause)


def _cost_coefficients(costs: Rows) -> Floats:
    costs.refuse(costs["MODEL"] == _PIECEWISE, "MODEL", "piecewise-linear costs are not supported")
    costs.refuse(costs["MODEL"] != _POLYNOMIAL, "MODEL", "MODEL must be 2, for a polynomial cost")
    counts, listed = costs["NCOST"], costs.matrix.values[costs.kept, len(costs.columns) :]
    most = min(listed.shape[1], MAX_DEGREE + 1)
    costs.refuse(~np.isin(counts, np.arange(most + 1)), "NCOST", f"NCOST must be a whole number from 0 to {most}")
    # The file lists the highest power first.
    places = counts.astype(np.int64)[:, None] - 1 - np.arange(int(counts.max(initial=0)))
    return np.where(places >= 0, np.take_along_axis(listed, places, axis=1), 0.0)
