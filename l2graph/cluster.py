"""Subspace clustering with the L2-Graph: the paper's Algorithm 2, and its automatic form."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from l2graph import _refinement
from l2graph._checks import (
    Array,
    Seed,
    check_alpha,
    check_choice,
    check_count,
    check_samples,
    is_auto,
)
from l2graph._kernels import Kernel, precomputed_basis
from l2graph._prediction import SPAN, Predictor, distance_from_span, share_inside
from l2graph._preparation import prepare_rows, unit_rows
from l2graph._screening import Screen
from l2graph._search import Options
from l2graph._selection import Selector, candidate_table
from l2graph.graph import _RULES, _check_options, _list_length, _Neighbors
from l2graph.spectral import _cluster

__all__ = ["L2GraphClustering"]


class L2GraphClustering(ClusterMixin, BaseEstimator):
    """Cluster samples that lie near a union of subspaces.

    With numbers for `alpha` and `n_neighbors`, and the other defaults, this is exactly the
    paper's method. Whatever is "auto" is chosen from X alone.

    Parameters
    ----------
    n_clusters : int or "auto"
        "auto" looks for a gap in the spectra of several graphs, and warns if it is faint.
    alpha : float or "auto"
        The paper's λ, the ridge penalty of the coefficients.
    n_neighbors : int, None or "auto"
        The paper's k, the coefficients kept for each sample. None keeps all.
    kernel : {"auto", "linear", "rbf", "precomputed"} or callable
        "auto" compares "linear" and "rbf" if `alpha` is "auto" and `affine` is not set, and is
        "linear" otherwise. "rbf" is exp(−d² / mean d²). A callable takes two arrays of rows and
        returns their matrix of inner products. Both are approximated above 4,000 samples. With
        "precomputed", X is that matrix: square in `fit`, new by fitted samples in `predict`.
    thresholding : {"auto", "symmetric", "per_sample", "cosine"}
        As in `l2_graph`. "auto" is "symmetric", the paper's, unless `alpha` is "auto" and
        `normalize` is off: then it is "cosine".
    refine : bool or "auto"
        Improve the clusters with the coefficients that thresholding discards, and with more
        eigenvectors where the spectrum has no gap. "auto" does so if `alpha` or `n_neighbors`
        is "auto".
    normalize : bool, default=True
        Scale rows to unit length.
    affine : bool, default=False
        Append a constant 1 to each row first, for subspaces that miss the origin.
    search, n_jobs, verbose
        As in `l2_graph`.
    random_state : int or RandomState, optional

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Copies and multiples of a row share a label.
    confidence_ : ndarray of shape (n_samples,)
        The share of a sample's edge weight that stays in its cluster. It ranks samples, and
        is not a probability.
    outlier_scores_ : ndarray of shape (n_samples,)
        The sine of the angle between a sample and the span of its strongest neighbours.
    affinity_matrix_ : scipy.sparse.csr_array of shape (n_samples, n_samples)
        The graph that was clustered. A copy has one edge, to the row that it repeats.
    embedding_ : ndarray of shape (n_samples, n_clusters_)
        The leading eigenvectors, with rows at unit length.
    eigenvalues_ : ndarray
        At least the n_clusters_ + 1 largest of D^-½ W D^-½, if there are so many; descending.
    n_clusters_, alpha_, n_neighbors_, kernel_, thresholding_, refine_
        The values that were used. Passing all six repeats the fit without the search.
    candidates_ : dict of arrays
        Each graph that was compared: ``kernel``, ``alpha``, ``n_neighbors``, ``score`` and
        ``selected``. If nothing was chosen there is one, and its score is NaN.
    n_clusters_candidates_ : dict of arrays
        ``n_clusters`` and ``score``, best first; likewise one row if the number was given.
    recall_ : float
        The estimated share of true neighbours that the search found; 1 if it was exact.

    Examples
    --------
    >>> from l2graph.datasets import make_subspaces
    >>> from l2graph.metrics import clustering_accuracy
    >>> X, y = make_subspaces(4, noise=0.02, random_state=0)
    >>> model = L2GraphClustering(random_state=0).fit(X)
    >>> model.n_clusters_, clustering_accuracy(y, model.labels_)
    (4, 1.0)
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        alpha: float | str = "auto",
        n_neighbors: int | str | None = "auto",
        kernel: Kernel = "auto",
        thresholding: str = "auto",
        refine: bool | str = "auto",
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
        self.kernel = kernel
        self.thresholding = thresholding
        self.refine = refine
        self.normalize = normalize
        self.affine = affine
        self.search = search
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X, of shape (n_samples, n_features); y is ignored."""
        options, rng = self._check_parameters(), check_random_state(self.random_state)
        X = check_samples(X, self)
        self._basis = precomputed_basis(X) if self.kernel == "precomputed" else None
        X = self._prepare(X)
        given = None if isinstance(self.n_clusters, str) else int(self.n_clusters)
        linear = self.normalize or (not self.affine and self._kernels()[0] == "linear")
        screen = Screen.of(X, given, linear=linear, normalized=self.normalize)
        lines, X = unit_rows(X[screen.kept[screen.lines]]), screen.select(X)
        # The fit keeps these rows for `predict`, and they may still be the caller's own.
        X = X if self.normalize or self.affine else X.copy()

        selector = self._select(X, given, len(lines), options, rng)
        c, k = self.n_clusters_ - len(lines), _list_length(self.n_neighbors_, len(X))
        reweights = self.refine_ and len(X) <= _refinement.REWEIGHT_UP_TO
        spare = _refinement.LIST_LENGTH if reweights else SPAN
        factor, features = selector.factor("linear" if self._basis is not None else self.kernel_)
        length = _list_length(max(k, spare), len(X))
        neighbors = _Neighbors.find(factor, self.alpha_, length, self.thresholding_, options)
        W = neighbors.affinity(k)
        clusters = _cluster(W, c, rng, neighbors.evidence, self.verbose)
        if self.refine_:
            clusters = _refinement.widen(W, clusters, rng)
        if reweights:
            W, clusters = _refinement.reweight(X, neighbors, k, W, clusters, rng)

        labels, own = clusters.labels, np.arange(c, self.n_clusters_)
        embedding = np.pad(clusters.embedding, [(0, 0), (0, len(lines))])
        scores = distance_from_span(X, X, neighbors.weights, neighbors.indices)
        self.labels_ = screen.spread(labels, own, int(np.bincount(labels).argmax()))
        self.confidence_ = screen.spread(share_inside(W, labels), 1, 0)
        self.outlier_scores_ = screen.spread(scores, 0, 1)
        self.affinity_matrix_ = screen.spread_graph(W)
        self.embedding_ = screen.spread(embedding, own[:, None] == np.arange(self.n_clusters_), 0)
        self.eigenvalues_ = np.r_[np.ones(len(lines)), clusters.eigenvalues]
        self.recall_ = neighbors.recall
        self._predictor = Predictor(X, features, neighbors.projector, neighbors.Z, labels, k, lines)
        return self

    def predict(self, X: Any) -> Array:
        """Label new samples, without a refit, by the vote of their largest coefficients."""
        return self._votes(X).argmax(axis=1)

    def confidence(self, X: Any) -> Array:
        """Return the winning share of each new sample's vote: its counterpart of `confidence_`."""
        return self._votes(X).max(axis=1)

    def outlier_score(self, X: Any) -> Array:
        """Return for new samples what `outlier_scores_` holds for the fitted ones."""
        X = self._prepare_new(X)
        return self._predictor.outlier_scores(X)

    def _votes(self, X: Any) -> Array:
        X = self._prepare_new(X)
        return self._predictor.votes(X, self.n_clusters_)

    def _check_parameters(self) -> Options:
        check_count("n_clusters", self.n_clusters, "auto")
        check_alpha(self.alpha, auto=True)
        check_count("n_neighbors", self.n_neighbors, None, "auto")
        if not callable(self.kernel):
            check_choice("kernel", self.kernel, ("auto", "linear", "rbf", "precomputed"))
        check_choice("thresholding", self.thresholding, ("auto", *_RULES))
        check_choice("refine", self.refine, ("auto", True, False))
        check_choice("normalize", self.normalize, (True, False))
        check_choice("affine", self.affine, (True, False))
        return _check_options(self.search, self.n_jobs, self.verbose)

    def _kernels(self) -> list[Kernel]:
        if is_auto(self.kernel) and is_auto(self.alpha) and not self.affine:
            return ["linear", "rbf"]
        return ["linear" if self.kernel in ("auto", "precomputed") else self.kernel]

    def _prepare(self, X: Array) -> Array:
        X = X if self._basis is None else X @ self._basis
        return prepare_rows(X, normalize=self.normalize, affine=self.affine)

    def _prepare_new(self, X: Any) -> Array:
        check_is_fitted(self, "labels_")
        return self._prepare(check_samples(X, self, reset=False))

    def _select(
        self, X: Array, c: int | None, n_lines: int, options: Options, rng: np.random.RandomState
    ) -> Selector:
        """Set the attributes that say which parameters are used."""
        alpha = None if isinstance(self.alpha, str) else float(self.alpha)
        k = None if isinstance(self.n_neighbors, str) else _list_length(self.n_neighbors, len(X))
        rule = "cosine" if alpha is None and not self.normalize else "symmetric"
        self.thresholding_ = rule if is_auto(self.thresholding) else self.thresholding
        kernels = self._kernels()
        selector = Selector(X, kernels, alpha, k, self.thresholding_, options, rng, c)
        if c is None:
            counts = selector.count_clusters()
            counts["n_clusters"] += n_lines
        else:
            counts = {"n_clusters": np.array([c]), "score": np.array([np.nan])}
        self.n_clusters_candidates_, self.n_clusters_ = counts, int(counts["n_clusters"][0])
        searched = alpha is None or k is None
        self.refine_ = searched if is_auto(self.refine) else bool(self.refine)
        if alpha is None or k is None:
            table = selector.choose(self.n_clusters_ - n_lines)
        else:
            table = candidate_table([(kernels[0], alpha, k, np.nan)])
        best = table["selected"].argmax()
        self.candidates_, self.alpha_ = table, float(table["alpha"][best])
        chosen = int(table["n_neighbors"][best])
        self.n_neighbors_ = chosen if isinstance(self.n_neighbors, str) else self.n_neighbors
        self.kernel_ = str(table["kernel"][best]) if is_auto(self.kernel) else self.kernel
        if self._basis is not None:
            table["kernel"] = np.full(len(table["kernel"]), "precomputed")
        return selector

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags
