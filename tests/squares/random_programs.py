"""Small random SOS programs, and their values by Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
import pytest
from scipy import sparse
from support import ONE, add, ball, degree_of, monomials, multiply

import hpcpoly as hp


@dataclass
class Claim:
    """parts[0] + Σ cⱼ·parts[j] is semidefinite on a set. A part is {(i, j): polynomial}, for i ≤ j."""

    size: int
    parts: list
    inequalities: list
    equalities: list
    least: int = 0  # the bases' least degree, which Clarabel needs to be told to be accurate

    @property
    def order(self):
        polynomials = [*(p for part in self.parts for p in part.values()), *self.inequalities, *self.equalities]
        return (max(map(degree_of, polynomials)) + 1) // 2


def sample(seed):
    """The variables' number, the claims and the cost. The origin may be a zero of all, and signs a symmetry."""
    random = np.random.default_rng(seed)
    n, unknowns = int(random.integers(1, 4)), int(random.integers(1, 5))
    lowest, is_even, is_boxed = 2 * (random.random() < 0.3), random.random() < 0.3, random.random() < 0.7
    variables, claims = range(1, n + 1), []

    def noise(degree, size):
        terms = [t for t in monomials(n, degree, lowest) if not (is_even and len(t) % 2) and random.random() < 0.7]
        return {term: size * random.normal() for term in terms}

    for _ in range(random.integers(1, 4)):
        size, half = int(random.choice([1, 1, 2])), int(random.integers(1, 3))
        places = [(i, j) for j in range(size) for i in range(j + 1)]
        inside = {tuple(sorted(term * 2)): 1.0 for term in monomials(n, half, lowest // 2)}
        fixed = {(i, j): add(inside if i == j else {}, noise(2 * half, random.choice([0.1, 0.6]))) for i, j in places}
        parts = [fixed, *({place: noise(2 * half, 1.0) for place in places} for _ in range(unknowns))]
        sets = [([], []), ([ball(variables)], []), ([], [ball(variables)]), ([{(v,): 1} for v in variables], [])]
        inequalities, equalities = sets[random.integers(4)]
        claims.append(Claim(size, parts, inequalities, equalities, 0 if equalities else lowest // 2))
    for j, sign in ((j, sign) for j in range(unknowns * is_boxed) for sign in (1, -1)):
        parts = [{(0, 0): {(): 2.0}}, *({(0, 0): {(): sign} if k == j else {}} for k in range(unknowns))]
        claims.append(Claim(1, parts, [], []))
    return n, claims, random.normal(size=unknowns)


def reference(n, claims, cost):
    """Clarabel's status and value."""
    rows, cells, sides, cones, column = {}, [], {}, [], len(cost)

    def put(claim, place, polynomial, unknown):
        for term, c in polynomial.items():
            row = rows.setdefault((claim, tuple(sorted(place)), term), len(rows))
            cells.append((row, unknown, c)) if unknown >= 0 else sides.update({row: c})

    in_cones = []
    for k, claim in enumerate(claims):
        for j, part in enumerate(claim.parts):
            for place, polynomial in part.items():
                put(k, place, multiply(polynomial, {(): -1 if j else 1}), j - 1)
        for g in (ONE, *claim.inequalities):
            own = monomials(n, claim.order - (degree_of(g) + 1) // 2, claim.least)
            basis = [(i, m) for i in range(claim.size) for m in own]
            cones += [clarabel.PSDTriangleConeT(len(basis))] if basis else []
            for a, b in ((a, b) for right, b in enumerate(basis) for a in basis[: right + 1]):
                weight = 1 if a == b else 2**0.5 if a[0] == b[0] else 0.5**0.5
                put(k, (a[0], b[0]), multiply(g, {a[1]: weight}, {b[1]: 1}), column)
                in_cones.append(column)
                column += 1
        for h in claim.equalities:
            for place, m in ((place, m) for place in claim.parts[0] for m in monomials(n, 2 * claim.order - 2)):
                put(k, place, multiply(h, {m: 1}), column)
                column += 1
    row, unknown, value = np.transpose(cells)
    equations = sparse.coo_array((value, (row.astype(int), unknown.astype(int))), (len(rows), column))
    matrix = sparse.csc_matrix(sparse.vstack((equations, -sparse.eye(column).tocsr()[in_cones])))
    right = np.array([sides.get(row, 0.0) for row in range(matrix.shape[0])])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    data = np.pad(cost, (0, column - len(cost))), matrix, right, [clarabel.ZeroConeT(len(rows)), *cones]
    solution = clarabel.DefaultSolver(sparse.csc_matrix((column, column)), *data, settings).solve()
    return str(solution.status), solution.obj_val


def solve(n, claims, cost, **options):
    x, c = hp.variables("x", n), hp.unknowns("c", len(cost))

    def built(polynomial):
        exponents = np.array([[term.count(v + 1) for v in range(n)] for term in polynomial]).reshape(-1, n)
        return hp.Polynomial.from_exponents(exponents, list(polynomial.values()), x)

    def constraint(claim):
        entries = {place: hp.array([built(part[place]) for part in claim.parts]) for place in claim.parts[0]}
        entries = {place: parts[0] + parts[1:] @ c for place, parts in entries.items()}
        matrix = [[entries[min(i, j), max(i, j)] for j in range(claim.size)] for i in range(claim.size)]
        on = [built(g) >= 0 for g in claim.inequalities] + [built(h) == 0 for h in claim.equalities]
        return hp.nonnegative(matrix, on=on)

    return hp.sos_program(list(map(constraint, claims)), minimize=cost @ c, **options)


def check(seed, folder, comm=None):
    """Returns the status."""
    program, path = sample(seed), folder / f"{seed}.h5"
    found, (status, value) = solve(*program, output=path, comm=comm), reference(*program)
    expected = {"Solved": "sos", "PrimalInfeasible": "not-sos", "DualInfeasible": "unbounded"}
    assert (found.status, found.proven) == (expected[status.removeprefix("Almost")], True), (seed, status, str(found))
    assert found.status != "sos" or found.value == pytest.approx(value, abs=1e-5, rel=1e-5), (
        seed,
        status,
        value,
        str(found),
    )
    assert (verdict := hp.verify(path)), verdict.message
    return found.status
