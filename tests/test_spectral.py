import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from l2graph._compute import eigensolver
from l2graph.metrics import clustering_accuracy
from l2graph.spectral import spectral_clustering, spectral_embedding


def blocks(count, size, bridge, seed=0):
    """Make identical random blocks, so that eigenvalues repeat, and chain them weakly."""
    rng = np.random.default_rng(seed)
    block = rng.random((size, size)) * (rng.random((size, size)) < 0.15) + np.eye(size, k=1)
    W = np.kron(np.eye(count), block)
    starts = np.arange(count) * size
    W[starts, np.roll(starts, 1)] += bridge
    return W + W.T, np.repeat(np.arange(count), size)


@pytest.mark.parametrize("bridge", [0, 1e-12, 1e-6, 1e-2, 3])
def test_repeated_eigenvalues_are_all_found(bridge):
    W, _ = blocks(12, 50, bridge)
    values, V = spectral_embedding(sparse.csr_array(W), 12, random_state=0)
    true_values, U = literal.spectrum(W)
    assert_allclose(values, true_values[:12], atol=1e-7)
    assert_allclose(V @ V.T, U[:, :12] @ U[:, :12].T, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_eigenvalues_of_a_graph_without_clusters(seed):
    W, _ = blocks(1, 500, 0, seed)
    values, _ = spectral_embedding(sparse.csr_array(W), 9, random_state=seed)
    assert_allclose(values, literal.spectrum(W)[0][:9], atol=1e-6)


def test_renumbering_a_large_graph_changes_no_eigenvector(monkeypatch):
    monkeypatch.setattr(eigensolver, "_REORDER_ABOVE", 0)
    order = np.random.default_rng(0).permutation(700)
    W = linalg.block_diag(blocks(12, 50, 0.1)[0], blocks(1, 100, 0)[0])[order][:, order]
    values, V = spectral_embedding(sparse.csr_array(W), 13, random_state=0)
    true_values, U = literal.spectrum(W)
    assert_allclose(values, true_values[:13], atol=1e-7)
    assert_allclose(V @ V.T, U[:, :13] @ U[:, :13].T, atol=1e-4)


@pytest.mark.parametrize("threads", [2, 7])
def test_sharing_the_rows_among_threads_changes_no_bit(monkeypatch, threads):
    monkeypatch.setattr(eigensolver, "_THREAD_WORK", 1)
    W = sparse.csr_array(blocks(12, 50, 0.1)[0])
    monkeypatch.setattr(eigensolver, "n_threads", lambda: 1)
    alone = spectral_embedding(W, 13, random_state=0)[1]
    monkeypatch.setattr(eigensolver, "n_threads", lambda: threads)
    assert_array_equal(spectral_embedding(W, 13, random_state=0)[1], alone)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_many_nearly_separate_clusters_are_recovered(convert):
    W, y = blocks(60, 12, 1e-3)
    assert clustering_accuracy(y, spectral_clustering(convert(W), 60, random_state=0).labels) == 1


def test_surplus_components_stay_whole():
    W, y = blocks(5, 10, 0)
    with pytest.warns(UserWarning, match="5 connected components for 3 clusters"):
        labels = spectral_clustering(W, 3).labels
    assert len(set(labels)) == 3
    assert len(set(zip(y, labels, strict=True))) == 5


@pytest.mark.parametrize("W", [[[0, 1], [0, 0]], [[0, -1], [-1, 0]], [[0, 1, 1], [1, 0, 1]]])
def test_what_is_no_affinity_is_refused(W):
    with pytest.raises(ValueError, match="square, symmetric and non-negative"):
        spectral_clustering(W, 1)
