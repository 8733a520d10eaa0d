"""Checks of a cone against NumPy on whole matrices, for any team."""

import numpy as np

from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.projector import Exact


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
