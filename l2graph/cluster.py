"""Subspace clustering with the L2-Graph: the paper's Algorithm 2."""

from typing import Any, Self

from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state

from l2graph._checks import Seed, check_alpha, check_count, check_samples
from l2graph._preparation import prepare_rows
from l2graph.graph import _check_options, _list_length, _Neighbors
from l2graph.representation import _Factor
from l2graph.spectral import _cluster

__all__ = ["L2GraphClustering"]


class L2GraphClustering(ClusterMixin, BaseEstimator):
    """Cluster samples that lie near a union of subspaces."""

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        alpha: float = 0.1,
        n_neighbors: int | None = 6,
        thresholding: str = "symmetric",
        normalize: bool = True,
        affine: bool = False,
        search: str = "auto",
        n_jobs: int | None = None,
        verbose: bool | str = "auto",
        random_state: Seed = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.n_neighbors = n_neighbors
        self.thresholding = thresholding
        self.normalize = normalize
        self.affine = affine
        self.search = search
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X, of shape (n_samples, n_features); y is ignored."""
        check_count("n_clusters", self.n_clusters)
        check_alpha(self.alpha)
        options = _check_options(self.thresholding, self.search, self.n_jobs, self.verbose)
        X = prepare_rows(check_samples(X, self), normalize=self.normalize, affine=self.affine)
        k = _list_length(self.n_neighbors, len(X))
        codes = _Factor.of_samples(X).codes(self.alpha)
        neighbors = _Neighbors.find(codes, k, self.thresholding, options)
        self.affinity_matrix_ = neighbors.affinity(k)
        self.labels_, self.embedding_, self.eigenvalues_ = _cluster(
            self.affinity_matrix_,
            self.n_clusters,
            check_random_state(self.random_state),
            neighbors.evidence,
        )
        return self
