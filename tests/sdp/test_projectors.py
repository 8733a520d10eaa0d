"""Projections of a large block without its tridiagonal form, against NumPy's eigendecomposition."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from sdp.whole import check_filter, check_square, check_tracker, distance, own_entries, projected, with_spectrum

from hpcpoly.parallel.pool import kernel_threads
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.filtering import Filter
from hpcpoly.sdp.glances import glance
from hpcpoly.sdp.iterate import Guess, Monitor
from hpcpoly.sdp.lanczos import lanczos
from hpcpoly.sdp.projector import Exact
from hpcpoly.sdp.ramp import cheapest_ramp, ramps
from hpcpoly.sdp.tracking import Tracker
from hpcpoly.stopping import Stopped
from hpcpoly.tuning import projections as tuning

ORDER = 200


@pytest.fixture(autouse=True)
def small_blocks_count_as_large(monkeypatch):
    for name, value in {
        "LEAST_FILTERED": 100,
        "LEAST_TRACKED": 100,
        "TRACKING_BUDGET": 5.0,
        "EXACT_WORK": 10.0,
    }.items():
        monkeypatch.setattr(tuning, name, value)


@pytest.fixture
def cone():
    return Cone(Team(), 0, np.array([ORDER]))


@pytest.fixture
def block(cone):
    return cone.parts[0]


def spectrum(low, high, *outliers):
    return np.concatenate((outliers, np.linspace(low, high, ORDER - len(outliers))))


def test_each_ramp_has_its_error_in_single_precision_and_is_near_the_best_polynomial_of_its_degree():
    t = 2 * np.cos((np.arange(2000) + 0.5) * np.pi / 2000)
    for ramp in (ramp for step in ramps().values() for ramp in step):
        z, older = (t + ramp.shift).astype(np.float32), np.float32(0)
        for b, c in ramp.squares:
            z, older = z * z + np.float32(b) * older + np.float32(c), z
        target, degree = np.maximum(ramp.kink - t, 0), 2 ** len(ramp.squares)
        best = np.linalg.norm(chebyshev.chebval(t / 2, chebyshev.chebfit(t / 2, target, degree)) - target)
        error = np.linalg.norm(ramp.weight * z + ramp.slope * t - target)
        assert error / np.linalg.norm(target) <= 1.1 * ramp.error and error < (1.1 if degree <= 4 else 5) * best, ramp


@pytest.mark.parametrize("ratio", [1.0, 0.8, 0.5, 0.26, 0.01])
def test_a_ramp_has_room_for_both_sides(ratio):
    kink = cheapest_ramp(ratio, 0.5).kink
    assert ratio * (1 - 1e-12) <= (kink + 2) / (2 - kink) < 1.27 * ratio


@pytest.mark.parametrize("threads", [1, 3])
def test_square_and_thin_products_against_numpy(threads):
    random, cone = np.random.default_rng(0), Cone(Team(), 0, np.array([901]))
    matrix, block = with_spectrum(random, random.normal(size=901)), cone.parts[0]
    with kernel_threads(threads):
        check_square(cone)
        for width in (1, 5, 40):
            thin, packed = random.normal(size=(901, width)), block.matrix(own_entries(block, matrix))
            np.testing.assert_allclose(packed.times(thin), matrix @ thin, atol=1e-11)
            np.testing.assert_allclose(packed.in_single(2.0).times(thin), 2 * matrix @ thin, atol=1e-3)
            packed.add_outer(thin, -thin)
            assert distance(block, packed.entries, matrix - thin @ thin.T) < 1e-10


def test_lanczos_encloses_the_spectrum(block):
    matrix = with_spectrum(np.random.default_rng(0), spectrum(-1, 3, 10))
    *_, pairs = lanczos(block.matrix(own_entries(block, matrix)), 32)
    assert -1.3 < pairs.ends[0] <= -1 <= pairs.values[0] and pairs.values[-1] == pytest.approx(10, abs=1e-12)


@pytest.mark.parametrize("error", [0.45, 0.12, 0.05])
@pytest.mark.parametrize(
    "values",
    [
        spectrum(-1, 1),
        spectrum(-0.3, 1, 40, -25),
        spectrum(-0.3, 1, 9, 9, 9),
        spectrum(-1, 0.3, 7, -7),
        1e120 * spectrum(-0.5, 1),
        1e-120 * spectrum(-0.5, 1),
    ],
)
def test_filter_meets_its_error(block, values, error):
    check_filter(block, values, error)


@pytest.mark.parametrize("values", [spectrum(0.1, 1), spectrum(-1, -0.1), spectrum(0, 0), spectrum(1, 1, -1, -1, 5)])
def test_filter_needs_no_product_where_only_outliers_cross_zero(block, values):
    check_filter(block, values, 0.0)


def test_filter_gives_way_to_the_exact_projection(block):
    check_filter(block, spectrum(-1, 1), 1e-6, exactly=True)


def test_filter_notices_an_eigenvalue_beyond_its_interval(block, monkeypatch):
    monkeypatch.setattr(tuning, "LANCZOS_STEPS", 2)
    check_filter(block, spectrum(-1, 1, 4), 0.03, exactly=True)


def test_a_stop_ends_a_long_filter(block, monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_STOPPABLE", 100)
    monitor, entries = Monitor(), own_entries(block, with_spectrum(np.random.default_rng(0), spectrum(-1, 1)))
    monitor.stop_reason = "SIGTERM"
    with pytest.raises(Stopped, match="SIGTERM"):
        Filter(0.1, 0.0, Exact(), monitor)(block, entries, False)


@pytest.mark.parametrize(
    "values",
    [
        spectrum(0.1, 1),
        spectrum(0.1, 1, -1e4),
        spectrum(0.05, 1, -3, -3, -0.05, 6),
        spectrum(0, 1, -2),
        spectrum(-1, -0.1, 2, 0.3),
    ],
)
def test_tracker_and_its_derivative(block, values):
    check_tracker(block, values + 1e-4 * (values == 0))


@pytest.mark.parametrize("hidden", [-0.5, -1e-3, -1e-7])
@pytest.mark.parametrize("search_steps", [1, 24])
def test_tracker_misses_no_eigenvalue_that_its_guess_lacks(block, monkeypatch, hidden, search_steps):
    monkeypatch.setattr(tuning, "SEARCH_STEPS", search_steps)
    matrix = with_spectrum(np.random.default_rng(0), spectrum(1e-4, 1, -2, hidden))
    tracker = Tracker({0: Guess(False, np.linalg.eigh(matrix)[1][:, :1])}, 1e-10, 1)
    tracker(block, entries := own_entries(block, matrix), True)
    assert distance(block, entries, projected(matrix)) < 1e-9
    assert tracker.guesses[0].vectors.shape == (ORDER, 2)


@pytest.mark.parametrize(("second", "passes"), [(0.3, True), (-1e-3, False)])
def test_a_postponed_test_finds_what_was_missed(block, monkeypatch, second, passes):
    monkeypatch.setattr(tuning, "SEARCH_STEPS", 1)
    matrix, tests = with_spectrum(np.random.default_rng(0), spectrum(0.1, 1, -2, second)), []
    tracker = Tracker({0: Guess(False, np.linalg.eigh(matrix)[1][:, :1])}, 1e-10, 1, tests)
    tracker(block, own_entries(block, matrix), True)
    assert [test() for test in tests] == [passes]


def test_tracker_leaves_a_large_side_to_the_exact_projection(block):
    matrix, tracker = with_spectrum(np.random.default_rng(0), spectrum(-1, 2)), Tracker({}, 1e-6, 1)
    for _ in range(2):
        tracker(block, entries := own_entries(block, matrix), True)
        assert distance(block, entries, projected(matrix)) < 1e-11
    assert (tracker.guesses[0].failures, tracker.squared_error) == (1, 0), "only the first projection tries"


@pytest.mark.parametrize(("low", "verdicts"), [(0.3, [True]), (-0.1, [False]), (-1e-5, [None, False])])
def test_a_glance_at_definiteness_ignores_the_kernel(cone, block, low, verdicts):
    matrix = with_spectrum(np.random.default_rng(0), spectrum(low, 2, 0))
    values, vectors = np.linalg.eigh(matrix)
    face = Face(cone, vectors[:, np.abs(values) < 1e-12])
    assert glance(cone, face, own_entries(block, matrix), 1.0, 0.1).is_definite in verdicts


def test_a_glance_lifts_stray_eigenvalues_but_no_crowd(cone, block):
    face = Face(cone, np.zeros((ORDER, 0)))
    strays, crowd = (
        with_spectrum(np.random.default_rng(0), values) for values in (spectrum(0.4, 2, -0.09, 0.01), spectrum(-0.4, 2))
    )
    ((_, lift),) = glance(cone, face, own_entries(block, strays), 1.0, 0.1).lifts
    np.testing.assert_allclose(np.linalg.eigvalsh(strays + lift @ lift.T)[:3], [0.1, 0.1, 0.4], atol=2e-3)
    assert glance(cone, face, own_entries(block, crowd), 1.0, 0.1).lifts is None
