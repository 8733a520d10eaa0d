"""Checks of a cone against NumPy on whole matrices, for any team."""

import numpy as np

from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.filtering import Filter
from hpcpoly.sdp.iterate import Guess, Monitor
from hpcpoly.sdp.projector import Exact
from hpcpoly.sdp.tracking import Tracker


def packed(free, matrices):
    triangles = [(m * np.where(np.eye(len(m)), 1, np.sqrt(2)))[np.triu_indices(len(m))] for m in matrices]
    return np.concatenate([free, *triangles])


def with_spectrum(random, values):
    vectors = np.linalg.qr(random.normal(size=(len(values), len(values))))[0]
    return (vectors * values) @ vectors.T


def projected(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def check_cone(team, blocks, free=2):
    """Each block is given as its order and its number of negative eigenvalues. Returns the cone."""
    random = np.random.default_rng(np.ravel(blocks))
    spectra = [random.uniform(0.1, 2, size) * np.where(np.arange(size) < minus, -1, 1) for size, minus in blocks]
    points = [with_spectrum(random, values) for values in spectra]
    directions = [with_spectrum(random, random.normal(size=size)) for size, _ in blocks]
    numbers, cone = random.normal(size=free), Cone(team, free, np.array([size for size, _ in blocks]))
    mine = np.concatenate([cone.layout.positions(*pair) for _, *pair in cone.layout.entries()])

    def local(matrices):
        return packed(numbers, matrices)[mine]

    for single, tolerance in ((True, 1e-4), (False, 1e-11)):
        cone.project(vector := local(points), Exact(single))
        np.testing.assert_allclose(vector, local(map(projected, points)), atol=tolerance)

    derivatives = cone.project(vector := local(points), differentiable=True)
    np.testing.assert_allclose(vector, local(map(projected, points)), atol=1e-11)
    cone.differentiate(derivatives, image := local(directions))
    slopes = [
        (projected(w + 1e-5 * h) - projected(w - 1e-5 * h)) / 2e-5 for w, h in zip(points, directions, strict=True)
    ]
    np.testing.assert_allclose(image, local(slopes), atol=1e-7)

    smallest = np.array([values.min() for values in spectra])
    np.testing.assert_allclose(cone.smallest_eigenvalues(local(points)), smallest, atol=1e-9)
    margins = np.concatenate([np.zeros(free), np.repeat(smallest, cone.layout.sizes)])
    assert cone.is_definite(local(points), margins - 1e-8)
    for start, stop in zip(cone.layout.index_offsets, cone.layout.index_offsets[1:], strict=False):
        raised = margins - 1e-8
        raised[start:stop] += 2e-8
        assert not cone.is_definite(local(points), raised)

    whole, share = packed(numbers, points), team.share(cone.layout.total)
    assert (cone.layout.to_contiguous(local(points)) == whole[share.start : share.stop]).all()
    assert (cone.layout.from_contiguous(whole[share.start : share.stop]) == local(points)).all()
    return cone


def check_square(cone):
    """The last block's, against NumPy's, on whichever rows and columns this rank holds."""
    block, random = cone.parts[-1], np.random.default_rng(0)
    matrix, other = (with_spectrum(random, random.normal(size=block.size)) for _ in range(2))
    pieces = block.products.pieces
    piece, result = (pieces.unpacked(own_entries(block, m), 0.5**0.5, float, m.diagonal()) for m in (matrix, other))
    block.products.add_square(piece, -2.0, result, lambda: None)
    np.testing.assert_allclose(piece, matrix[np.ix_(pieces.rows, pieces.columns)], atol=1e-14)
    pieces.add_to_packed(result, 2**0.5, 1.0, total := own_entries(block, matrix))
    np.testing.assert_allclose(total, own_entries(block, matrix + matrix @ matrix - 2 * other), atol=1e-12)


def own_entries(block, matrix):
    held = block.products.pieces.triangle
    start = held.first * held.order - held.first * (held.first - 1) // 2
    return packed([], [matrix])[start : start + held.length].copy()


def distance(block, entries, matrix):
    return block.team.norm(entries - own_entries(block, matrix))


def check_filter(block, values, error, exactly=False):
    """Its error is measured against the smaller side, less any outliers."""
    matrix, exact = with_spectrum(np.random.default_rng(1), values), Noted()
    Filter(error, 0.0, exact, Monitor())(block, entries := own_entries(block, matrix), False)
    smaller = min(np.linalg.norm(np.minimum(values, 0)), np.linalg.norm(np.maximum(values, 0)))
    assert distance(block, entries, projected(matrix)) <= 4 * error * smaller + 1e-3 * np.abs(values).max()
    assert bool(exact.calls) == exactly


class Noted:
    """The exact projector, counting its calls."""

    calls = 0

    def __call__(self, *arguments):
        self.calls += 1
        return Exact()(*arguments)


def check_tracker(block, values):
    """From the eigenvectors of a nearby matrix, against NumPy's projection and its finite differences."""
    random, number = np.random.default_rng(2), int(block.blocks[0])
    matrix, direction = with_spectrum(random, values), with_spectrum(random, random.normal(size=len(values)))
    positive = np.median(values) < 0
    nearby, vectors = np.linalg.eigh(matrix + 1e-3 * direction)
    tracker = Tracker({number: Guess(bool(positive), vectors[:, nearby > 0 if positive else nearby < 0])}, 1e-9, 1)
    derivative = tracker(block, entries := own_entries(block, matrix), True)
    assert tracker.guesses[number].failures == 0, "it was projected exactly"
    assert distance(block, entries, projected(matrix)) <= 1e-8
    derivative(image := own_entries(block, direction))
    slope = (projected(matrix + 1e-6 * direction) - projected(matrix - 1e-6 * direction)) / 2e-6
    # Only the entries that join the two sides are approximated.
    joining = np.sqrt(2 * min(np.sum(values < 0), np.sum(values > 0)))
    assert distance(block, image, slope) <= 0.04 * joining + 1e-6
