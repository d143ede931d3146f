from pathlib import Path

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from l2graph import l2_coefficients, l2_graph

REFERENCE = Path(__file__).parent / "fixtures" / "reference"
RULES = ["symmetric", "per_sample", "cosine"]
SHAPES = [(40, 7), (15, 40), (20, 20)]


def draw(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_graph_equals_that_of_the_authors_program():
    X, W = (np.loadtxt(REFERENCE / f"{n}.csv", delimiter=",") for n in ("samples", "affinity"))
    assert_allclose(l2_graph(X, 0.1, 4).toarray(), W, rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("alpha", [1e-4, 0.1, 300])
def test_coefficients_are_ridge_regressions(shape, alpha):
    X = draw(shape)
    assert_allclose(l2_coefficients(X, alpha), literal.coefficients(X, alpha), atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("k", [1, 4, None, 1000])
def test_graph_follows_each_rule(shape, rule, k):
    X = draw(shape)
    W = l2_graph(X, 0.3, k, thresholding=rule).toarray()
    assert_allclose(W, literal.graph(X, 0.3, k, rule), atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_graph_is_symmetric_and_follows_rotation_order_sign_and_scale(seed):
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(10, 400), rng.integers(3, 30), rng.integers(1, 9)
    X, rule = draw((n, m), seed), RULES[seed % 3]
    order, signs = rng.permutation(n), rng.choice([-1, 1], (n, 1))
    moved = 5 * (signs * X)[order] @ np.linalg.qr(draw((m, m), seed + 1))[0]
    W = l2_graph(X, 0.2, k, thresholding=rule).toarray()
    assert (W == W.T).all()
    assert not W.diagonal().any()
    assert (np.count_nonzero(W > 0, axis=1) >= k).all()
    same = l2_graph(moved, 0.2 * 25, k, thresholding=rule).toarray()
    assert_allclose(same, W[order][:, order], atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("alpha", [0, 1e-12])
def test_vanishing_alpha_gives_least_squares(shape, alpha):
    X = draw(shape)
    limit = [np.insert(X[i] @ np.linalg.pinv(np.delete(X, i, 0)), i, 0) for i in range(len(X))]
    assert_allclose(l2_coefficients(X, alpha), limit, atol=1e-8)


def test_vanishing_alpha_is_refused_where_rounding_would_decide():
    X = np.pad(draw((30, 3)), [(0, 0), (0, 1)])
    X[0, 3] = 1
    with pytest.raises(ValueError, match="alpha=0 is too small"):
        l2_coefficients(X, 0)


def test_float32_stays_float32():
    X = draw((200, 8))
    W = l2_graph(X.astype(np.float32), 0.1, 5)
    assert W.dtype == np.float32
    assert_allclose(W.toarray(), l2_graph(X, 0.1, 5).toarray(), atol=1e-4)


def test_requests_beyond_memory_are_refused_with_size_and_alternative():
    X = np.ones((1_000_000, 1))
    with pytest.raises(MemoryError, match=r"8,000\.0 GB.*l2_graph"):
        l2_coefficients(X, 1)
    with pytest.raises(MemoryError, match=r"GB.*n_neighbors"):
        l2_graph(X, 1, None)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -1),
        ("alpha", "auto"),
        ("n_neighbors", 0),
        ("n_neighbors", 2.5),
        ("thresholding", "top"),
        ("search", "fast"),
        ("n_jobs", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        l2_graph(draw((9, 3)), **{"alpha": 1, "n_neighbors": 2, name: value})
