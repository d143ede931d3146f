"""The fast linear algebra and k-means, against their plain forms."""

import ast
import graphlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import KMeans

import l2graph
from l2graph._compute.kmeans import kmeans, spread_centres
from l2graph._compute.linear import column_products, leading_axes, scaled_inverse


@pytest.mark.parametrize("density", [0.01, 1])
def test_column_products(density):
    X = sparse.random_array((500, 420), density=density, rng=0).toarray()
    X[:3] = 1
    assert_allclose(column_products(X), X.T @ X, atol=1e-10)


@pytest.mark.parametrize("n", [5, 300])
def test_scaled_inverse(n):
    X = np.random.default_rng(n).standard_normal((n, 20))
    expected = 0.3 * np.linalg.inv(X @ X.T + 0.3 * np.eye(n))
    assert_allclose(scaled_inverse(X @ X.T, 0.3, np.float64), expected, atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(200, 12), (200, 60), (60, 200), (12, 200)])
def test_leading_axes_are_singular_vectors(shape, form):
    rng = np.random.RandomState(0)
    X = (
        rng.standard_normal((shape[0], 12))
        * 0.6 ** np.arange(12)
        @ rng.standard_normal((12, shape[1]))
    )
    expected = np.linalg.svd(X)[2][:5]
    assert_allclose(np.abs(leading_axes(form(X), 5, rng) @ expected.T), np.eye(5), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_starts_drawn_together_end_where_scikit_learn_does(seed):
    rng = np.random.RandomState(seed)
    Y = rng.standard_normal((300, 4)) + 2 * rng.standard_normal((6, 4))[rng.randint(6, size=300)]
    starts = spread_centres(Y + 9, 6, 3, np.random.RandomState(seed))
    expected = KMeans(6, n_init=3, random_state=seed).fit_predict(Y + 9)
    assert_array_equal(kmeans(Y + 9, *starts), expected)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_start_wins_among_those_of_equal_cost(seed):
    corners = np.linalg.qr(np.random.RandomState(seed).standard_normal((3, 3))).Q
    starts = [np.array([corner, corners.sum(axis=0) - corner]) for corner in corners]
    assert_array_equal(kmeans(corners.repeat(7, axis=0), *starts), np.repeat([0, 1, 1], 7))


def test_modules_import_in_no_circle_and_take_no_private_names():
    root, imports = Path(l2graph.__file__).parent, {}
    files = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    for module, path in files.items():
        nodes = [n for n in ast.walk(ast.parse(path.read_bytes())) if type(n) is ast.ImportFrom]
        names = [f"{n.module}.{a.name}" for n in nodes for a in n.names if "l2graph" in n.module]
        taken = [name.rpartition(".") for name in names if name not in files]
        assert not [name for *_, name in taken if name[0] == "_" and name[1] != "_"], module
        imports[module] = {*names, *(source for source, *_ in taken)} & set(files)
    graphlib.TopologicalSorter(imports).prepare()  # raises on a circle
