import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

from l2graph import L2GraphEmbedding
from l2graph.preprocessing import EnergyPCA


@pytest.mark.parametrize("objective", ["affinity", "reconstruction"])
def test_components_solve_the_generalised_eigenproblem(objective):
    X = normalize(np.random.default_rng(0).standard_normal((50, 6)))
    if objective == "affinity":
        M = -literal.graph(X, 0.1, 4, "symmetric")
    else:
        W = literal.graph(X, 0.1, 4, "symmetric")
        residual = np.eye(50) - (W / np.linalg.norm(W, axis=0)).T
        M = residual.T @ residual
    expected = normalize(linalg.eigh(X.T @ M @ X, X.T @ X)[1].T[:3])
    model = L2GraphEmbedding(3, alpha=0.1, n_neighbors=4, objective=objective).fit(X)
    assert_allclose(np.abs((model.components_ * expected).sum(axis=1)), 1, atol=1e-8)
    assert_allclose(model.transform(3 * X), X @ model.components_.T, atol=1e-12)


def test_more_components_than_the_rank_are_cut_with_a_warning():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 3)) @ rng.standard_normal((3, 10))
    with pytest.warns(UserWarning, match="rank 3"):
        assert L2GraphEmbedding(5).fit_transform(X).shape == (30, 3)


@pytest.mark.parametrize("shape", [(60, 12), (12, 60)])
@pytest.mark.parametrize("wanted", [0.9, 4])
def test_pca_step_projects_uncentred_data_on_the_centred_axes(shape, wanted):
    X = np.random.default_rng(0).standard_normal(shape) * np.linspace(1, 3, shape[1]) + 5
    axes = PCA(wanted, svd_solver="full").fit(X).components_
    assert_allclose(np.abs(EnergyPCA(wanted).fit_transform(X)), np.abs(X @ axes.T), atol=1e-8)
