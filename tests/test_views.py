"""The transformers that describe images, counts and distances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.preprocessing import normalize

from l2graph._pipeline.views import Distances
from l2graph.views import CountFeatures, GradientFeatures

RNG = np.random.default_rng(0)
IMAGES, COUNTS = RNG.random((4, 9, 12)), RNG.poisson(0.7, (30, 12))


def literal_gradients(image, grid):
    dy, dx = np.gradient(image)
    rows, columns = np.indices(image.shape) + 0.5
    cells = np.empty((grid, grid, 8))
    for i, j, direction in np.ndindex(cells.shape):
        part = np.maximum(np.cos(np.arctan2(dy, dx) - direction * np.pi / 4), 0) ** 4
        offsets = (rows * grid / 9 - i - 0.5) ** 2 + (columns * grid / 12 - j - 0.5) ** 2
        cells[i, j, direction] = np.average(np.hypot(dx, dy) * part, weights=np.exp(-2 * offsets))
    norms = np.linalg.norm(cells, axis=2, keepdims=True)
    return np.sqrt(cells / (norms + norms.mean() / 2)).ravel()


@pytest.mark.parametrize("grid", [2, 5])
def test_gradient_features_follow_their_definition(grid):
    expected = normalize([literal_gradients(image, grid) for image in IMAGES])
    assert_allclose(GradientFeatures(grids=[grid]).fit_transform(IMAGES), expected, atol=1e-8)


def test_gradient_features_ignore_brightness_and_contrast():
    flat = GradientFeatures((9, 12)).fit_transform(3 * IMAGES.reshape(4, -1) + 7)
    assert_allclose(flat, GradientFeatures().fit_transform(IMAGES), atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
def test_count_features_follow_their_definition(form):
    weighted = normalize(np.log1p(COUNTS) * (1 + np.log(31 / (1 + (COUNTS > 0).sum(axis=0)))))
    expected = normalize(weighted @ np.linalg.svd(weighted)[2][:5].T)
    found = CountFeatures(5).fit_transform(form(COUNTS))
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-8)


@pytest.mark.parametrize(("landmarks", "error"), [(200, 1e-5), (60, 0.01)])
def test_distance_features_multiply_to_the_gaussian_kernel(landmarks, error):
    points = np.random.default_rng(0).random((100, 3)).repeat(2, axis=0)
    squares = cdist(points, points, "sqeuclidean")
    found = Distances(landmarks, 0).fit_transform(points)
    assert_allclose(found @ found.T, np.exp(-squares / squares.mean()), atol=error)
