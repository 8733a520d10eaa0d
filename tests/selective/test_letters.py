"""The form that selective relaxations work on, against the problem's own values at random points."""

import numpy as np
import pytest
from selective.networks import flows, products

import hpcpoly as hp
from hpcpoly.api import _data_of
from hpcpoly.parallel.team import Team
from hpcpoly.selective.recognition import quadratic_form
from hpcpoly.selective.relaxation import SelectiveRelaxation, Solution
from hpcpoly.selective.rounding import rounded_point


def program_of(problem):
    form = quadratic_form(_data_of(problem))
    return form and form.program()


def values(table, letters):
    terms = table.coefficients * letters[table.monomials].prod(axis=1)
    return table.sums(terms.real) + 1j * table.sums(terms.imag)


@pytest.mark.parametrize("seed", range(6))
def test_shuffled_and_conjugated_pairs_are_found_and_no_term_keeps_a_charge(seed):
    program = program_of(flows(seed=seed))
    assert np.count_nonzero(program.alphabet.charges > 0) == 5
    for table in (program.objective, program.rows, program.roots):
        assert not program.alphabet.charges_of(table.monomials).any()


@pytest.mark.parametrize("problem", [flows(), products()], ids=["flows", "products"])
def test_rows_in_letters_have_the_written_values(problem):
    written, program = _data_of(problem), program_of(problem)
    x = np.random.default_rng(0).normal(size=len(written.names))
    letters = program.alphabet.letters_at(x)
    letters[program.first_name :] = values(program.roots, letters) ** 2
    kept = program.is_constraint[2:]
    expected = np.append(program.model.inequalities(x), program.model.equalities(x))
    assert len(program.roots) == 24
    assert values(program.rows, letters)[2:][kept] == pytest.approx(expected[kept])
    assert values(program.objective, letters) == pytest.approx(written.sign * written.expanded_objective(x))


def discs(rows=lambda e, f: [], radius=1.0, **bounds):
    e, f = hp.variables("e f", 3, **bounds)
    return hp.Problem((e[:-1] * e[1:] + f[:-1] * f[1:]).sum(), [e**2 + f**2 <= radius, *rows(e, f)])


@pytest.mark.parametrize(
    ("problem", "pairs"),
    [
        (discs(), 3),
        (discs(lambda e, f: [f[1] == 0, e[1] >= 0]), 3),
        (discs(lambda e, f: [e[0] >= 0, e[2] >= 0.5]), 0),
        (discs(lambda e, f: [e[0] + f[1] <= 1]), 0),
        (discs(lambda e, f: [e[0] * e[2] - f[0] * f[2] <= 0.5]), 0),
        (discs(radius=2.0, lower=-1, upper=1), 0),
    ],
    ids=["free", "one angle fixed", "two angles fixed", "linear row", "odd cycle", "box inside the disc"],
)
def test_the_symmetry_is_used_only_where_it_loses_nothing(problem, pairs):
    assert np.count_nonzero(program_of(problem).alphabet.charges > 0) == pairs


def test_only_convex_squares_of_quadratics_on_a_bounded_set_are_named():
    x, y = hp.variables("x y", lower=-1, upper=1)
    z, k = hp.variables("z"), hp.variables("k", domain="binary")
    square = (x * y - x) ** 2
    assert program_of(hp.Problem(square + x, [square <= 0.5]))
    assert program_of(hp.Problem(x - square, sense="max"))
    for objective, rows in [
        (x, [square >= 0.5]),
        (x, [square == 0.5]),
        (x - square, []),
        (x * square, []),
        (x**3, [square <= 0.5]),
        (z * x, [square <= 0.5]),
        (k * x, [square <= 0.5]),
    ]:
        assert not program_of(hp.Problem(objective, rows))


def test_the_moments_of_a_turned_point_round_to_that_point():
    problem = flows()
    program, written = program_of(problem), _data_of(problem)
    point = np.array(list(hp.solve(problem, quiet=True).points[0].values()))
    letters = program.alphabet.letters_at(point) * np.exp(2j * program.alphabet.charges)

    class AtPoint(Solution):
        def moments(self, monomials):
            return letters[monomials].prod(axis=1) * (program.alphabet.charges_of(monomials) == 0)

    cliques = SelectiveRelaxation(program, (), Team()).cliques
    assert len(cliques) > 1 and len(written.names) == len(point)
    assert rounded_point(program, cliques, AtPoint(*[None] * 6)) == pytest.approx(point, abs=1e-9)
