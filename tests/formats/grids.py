"""Small MATPOWER cases, and their physics in complex numbers with no code of hpcpoly."""

import cmath
import math

import numpy as np


def bus(number, kind=1, pd=0, qd=0, gs=0, bs=0, va=0, vmax=1.1, vmin=0.9):
    return [number, kind, pd, qd, gs, bs, 1, 1, va, 230, 1, vmax, vmin]


def gen(at, pmin=0, pmax=300, qmin=-200, qmax=200, status=1):
    return [at, 0, 0, qmax, qmin, 1, 100, status, pmax, pmin]


def branch(start, end, r=0.02, x=0.2, b=0, rate=0, tap=0, shift=0, status=1, angles=(-360, 360)):
    return [start, end, r, x, b, rate, 0, 0, tap, shift, status, *angles]


def cost(*coefficients, width=4):
    return [2, 500, 700, len(coefficients), *coefficients] + [9] * (width - len(coefficients))


def text(base=100, **tables):
    rows = {name: "".join("\t".join(map(str, row)) + ";\n" for row in table) for name, table in tables.items()}
    fields = "".join(f"mpc.{name} = [\n{body}];\n" for name, body in rows.items())
    return f"function mpc = small\nmpc.version = '2';\nmpc.baseMVA = {base};\n{fields}"


def two_buses(**changes):
    """A lossless line of 40 MVA, between a cheap generator and a load with a dear one. Both voltages are 1."""
    tables = {
        "bus": [bus(1, 3, vmin=1, vmax=1), bus(2, pd=90, qd=20, vmin=1, vmax=1)],
        "gen": [gen(1), gen(2)],
        "branch": [branch(1, 2, r=0, x=0.25, rate=40)],
        "gencost": [cost(0.02, 10, 100), cost(0.05, 30, 0)],
    }
    return text(**tables | changes)


def end_powers(row, voltages):
    """What enters a branch at its two ends: an ideal transformer, then a line with half its charging at each end."""
    start, end, r, x, b, _, _, _, tap, shift = row[:10]
    behind, far = voltages[start] / cmath.rect(tap or 1, math.radians(shift)), voltages[end]
    current = (behind - far) / complex(r, x)
    return behind * np.conj(current + 0.5j * b * behind), far * np.conj(0.5j * b * far - current)


def mismatches(base, buses, outputs, branches, voltages):
    """For each bus, the power that is left over, in per unit. `outputs` lists (bus, complex power)."""
    left = {
        row[0]: -(complex(row[2], row[3]) + complex(row[4], -row[5]) * abs(voltages[row[0]]) ** 2) / base
        for row in buses
    }
    for at, power in outputs:
        left[at] += power
    for row in branches:
        for at, power in zip(row[:2], end_powers(row, voltages), strict=True):
            left[at] -= power
    return np.array(list(left.values()))
