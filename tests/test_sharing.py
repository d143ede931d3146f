"""Fits beside other work: in threads, under Dask, and interrupted."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from clusters import local_client
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from l2graph import AutoClustering, L2GraphClustering, L2GraphEmbedding, cluster, spectral
from l2graph._compute import threads
from l2graph._pipeline import kernels
from l2graph.datasets import make_subspaces

X, Y = make_subspaces(3, 60, 20, 3, noise=0.1, random_state=0)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_grid_search_on_dask_workers_ends():
    model = L2GraphClustering(3, n_neighbors=6, search="exact", random_state=0)
    search = GridSearchCV(
        model, {"alpha": [0.1, 1]}, scoring="adjusted_rand_score", n_jobs=-1, cv=2
    )
    with local_client(1, processes=False), joblib.parallel_config("dask"):
        scores = search.fit(X, Y).cv_results_["mean_test_score"]
    assert_array_equal(scores, search.set_params(n_jobs=1).fit(X, Y).cv_results_["mean_test_score"])


@pytest.mark.parametrize(
    "model", [L2GraphClustering(3), AutoClustering(3), L2GraphEmbedding(3)], ids=type
)
def test_an_interrupted_refit_leaves_the_earlier_fit(model, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = vars(model.fit(X)).copy()
    monkeypatch.setattr(cluster.Neighbors, "affinity", interrupt)
    monkeypatch.setattr(cluster.Neighbors, "unit_columns", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X[:100, :9])
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())


@pytest.mark.parametrize("clusterer", [L2GraphClustering, AutoClustering])
def test_fits_in_threads_leave_the_process_as_it_was(clusterer):
    def fit(n_jobs):
        return clusterer(3, n_jobs=n_jobs, random_state=0).fit_predict(X)

    expected = fit(1)
    with threadpool_limits(2):
        before = blas_threads(), list(warnings.filters)
        with ThreadPoolExecutor(3) as pool:
            results = list(pool.map(fit, [1, 2, None] * 3))
        assert (blas_threads(), list(warnings.filters)) == before
    assert_array_equal(results, np.tile(expected, (9, 1)))


@pytest.mark.parametrize(
    ("module", "name"), [(spectral, "leading_eigenpairs"), (kernels, "_evaluate")]
)
def test_the_eigensolver_and_the_kernel_map_keep_to_n_jobs(module, name, monkeypatch):
    seen, original = set(), getattr(module, name)

    def watched(*args):
        seen.update(blas_threads(), [threads.n_threads()])
        return original(*args)

    monkeypatch.setattr(module, name, watched)
    monkeypatch.setattr(kernels, "_EXACT_UP_TO", 100)
    monkeypatch.setattr(kernels, "_LANDMARKS", 50)
    with threadpool_limits(2):
        L2GraphClustering(3, alpha=1, n_neighbors=20, kernel="rbf", n_jobs=1).fit(X)
    assert seen == {1}
