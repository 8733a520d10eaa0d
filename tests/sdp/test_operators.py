"""A, its adjoint and the Hessian, on real relaxations."""

import numpy as np
import pytest
from support import random_sample

from hpcpoly.bounding import Hierarchy
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.planning import RelaxationSpec
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.newton_cg import evaluate, hessian_product
from hpcpoly.settings import Settings, Structure

KINDS = ["unconstrained", "sphere", "cut-ball", "surface", "spin"]


@pytest.fixture(params=[*((kind, 4) for kind in KINDS), ("unconstrained", 13), ("surface", 13)], ids=str)
def sdp(request):
    """With 13 variables, the moment block is a large one."""
    model = presolve(random_sample(*request.param).problem().written, Team(), False)
    raw = Relaxation(
        Hierarchy(model, Control(Settings(), Team())).plan(RelaxationSpec(2, Structure.NONE)).plan, Team()
    ).sdp
    return raw.scaled(np.random.default_rng(0).uniform(0.5, 2, len(raw.mapped)))


def test_adjoint_and_preconditioner(sdp):
    random, matrix = np.random.default_rng(1), sdp.operator.matrix()
    x, y = random.normal(size=matrix.shape[1]), random.normal(size=matrix.shape[0])
    assert sdp.operator(x) @ y == pytest.approx(x @ sdp.operator.adjoint(y), rel=1e-11)
    np.testing.assert_allclose(sdp.operator(x), matrix @ x, atol=1e-11)
    np.testing.assert_allclose(sdp.diagonal, (matrix @ matrix.T).diagonal(), rtol=1e-12)
    np.testing.assert_allclose(matrix @ (matrix.T @ sdp.solve_normal(y, 1e-11, Monitor(), 5000)), y, atol=1e-6)


def test_every_form_of_the_operator_against_its_matrix(sdp):
    random, operator, matrix = np.random.default_rng(1), sdp.operator, sdp.operator.matrix()
    x, y = random.normal(size=matrix.shape[1]), random.normal(size=matrix.shape[0])
    np.testing.assert_allclose(operator.normal(y), matrix @ (matrix.T @ y), atol=1e-10)
    for kind, tolerance in ((np.float64, 1e-11), (np.float32, 1e-3)):
        base, out = x.astype(kind), np.full(len(x), np.nan, dtype=kind)
        np.testing.assert_allclose(operator(base), matrix @ x, atol=tolerance)
        assert operator.adjoint(y, out=out) is out
        np.testing.assert_allclose(out, matrix.T @ y, atol=tolerance)
        operator.adjoint(y, out=out, base=base, factor=-0.3)
        np.testing.assert_allclose(out, x - 0.3 * matrix.T @ y, atol=tolerance)
        np.testing.assert_allclose(operator.adjoint(y, onto=base), x + matrix.T @ y, atol=tolerance)


@pytest.mark.parametrize("shift", [0, 1.6, -1.6], ids=["half negative", "few negative", "mostly negative"])
def test_gradient_and_hessian_against_finite_differences(sdp, shift):
    random, sigma, step = np.random.default_rng(2), 0.7, 1e-6
    y, direction = 0.01 * random.normal(size=len(sdp.b)), random.normal(size=len(sdp.b)) / np.sqrt(len(sdp.b))
    x = random.normal(size=sdp.cone.layout.length) * np.sqrt(2 / sdp.cone.layout.sizes.max())
    iterate = Iterate(x + shift * sdp.cone.identity(), y, sdp.cone.zeros(), sigma)
    behind, here, ahead = (evaluate(sdp, iterate, y + t * direction, Monitor()) for t in (-step, 0, step))
    assert (ahead.value - behind.value) / (2 * step) == pytest.approx(here.gradient @ direction, abs=1e-6)
    product = sigma * hessian_product(sdp, here.derivatives, direction, sdp.cone.zeros())
    np.testing.assert_allclose(product, (behind.gradient - ahead.gradient) / (2 * step), atol=1e-6)
