"""Clustering more rows than memory holds: fit a well-chosen sample, and label the rest in place."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

from l2graph._base import Clusterer, fitting
from l2graph._checks import COUNT, Array, check
from l2graph._pipeline.inspection import matrix_of, use_landmarks, votes_of
from l2graph._pipeline.scouting import Scout
from l2graph.auto import AutoClustering

__all__ = ["ChunkedClustering"]

_GROUP = 10  # rows that the scan must find; fewer cannot be a cluster, and are worth no second fit
_VOTE = [("cluster", np.intp), ("confidence", np.float64)]


@dataclass(repr=False, eq=False)
class ChunkedClustering(ClusterMixin, BaseEstimator):
    """Cluster rows that lie in chunks, on Dask's threads or on the active Dask client.

    `fit` reads X twice. It draws a sample across all chunks and clusters it. It then scans for
    the rows that the sample explains worst, and if some of them form a group, it adds those and
    clusters again. All other rows are labelled from landmarks, chunk by chunk, when you ask for
    them. This process never holds more than the sample and the model.

    X may be a Dask array with dense or sparse chunks, a Dask DataFrame, a Zarr array, a
    `numpy.memmap`, or a matrix or frame in memory. Texts are a frame of one column. It needs the
    ``dask`` extra.

    Parameters
    ----------
    estimator : AutoClustering or L2GraphClustering, optional
        Clusters the sample; by default ``AutoClustering()``. Its ``random_state`` also seeds the
        draws, and gives the same result for the same chunks on any number of workers.
    sample_size : int, default=10_000
        Rows to draw. The scan adds up to a fifth as many.
    verbose : bool, default=False
        Show the progress of each pass over X.

    Attributes
    ----------
    labels_, confidence_, outlier_scores_ : Dask array, or Dask Series if X is a frame
        What `estimator_` gives for each row, chunked as X is. They are lazy: each computation
        reads X again, so compute them together, or store what you need twice.
    n_clusters_ : int
    estimator_ : AutoClustering or L2GraphClustering
        The clusterer, fitted on `sample_`, which labels new rows from landmarks. It is the part to
        store, since the lazy attributes hold on to X.
    sample_ : ndarray, sparse matrix or pandas.DataFrame
        The rows that were drawn, followed by those that the scan added.
    sample_indices_ : ndarray
        Their positions in X.

    Examples
    --------
    >>> from l2graph.datasets import make_subspaces
    >>> X, y = make_subspaces(3, 2000, noise=0.02, random_state=0)
    >>> model = ChunkedClustering(AutoClustering(3, random_state=0), sample_size=300).fit(X)
    >>> model.labels_.shape, model.cluster_sizes().tolist()
    ((6000,), [2000, 2000, 2000])
    """

    estimator: Any = None
    _: KW_ONLY
    sample_size: int = 10_000
    verbose: bool = False

    @fitting
    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X, of shape (n_samples, n_features) or a stack of images; y is ignored."""
        from l2graph._input.chunks import as_chunks, draw, for_each_row, stack, take

        check("sample_size", self.sample_size, COUNT)
        model = clone(AutoClustering() if self.estimator is None else self.estimator)
        if not isinstance(model, Clusterer) or get_tags(model).input_tags.pairwise:
            raise ValueError(f"estimator must be l2graph's and take features, unlike {model}.")
        X, seed = as_chunks(X), check_random_state(model.random_state).randint(2**31)

        sample, indices, _, total = draw(X, self.sample_size, seed, self.verbose)
        model.fit(sample)
        if total > self.sample_size:
            scout = Scout(model, sample)
            pool = draw(X, self.sample_size, seed + 1, self.verbose, scout.weights)
            rare = scout.members(pool.rows)
            if len(rare := rare[~np.isin(pool.positions[rare], indices)]) >= _GROUP:
                sample = stack(sample, take(pool.rows, rare))
                indices = np.r_[indices, pool.positions[rare]]
                model.fit(sample)
        use_landmarks(model, sample)

        self.estimator_, self.n_clusters_ = model, model.n_clusters_
        self.sample_, self.sample_indices_ = sample, indices
        votes, scores = (for_each_row(f, X, dtype) for f, dtype in row_functions(model, sample))
        self.labels_, self.confidence_ = votes["cluster"], votes["confidence"]
        self.outlier_scores_ = scores["outlier_score"]
        return self

    def predict(self, X: Any) -> Any:
        """Label other rows. The result is a lazy Dask collection, chunked as X is.

        The columns of a frame are matched with the fitted ones by their names.
        """
        from l2graph._input.chunks import as_chunks, for_each_row

        check_is_fitted(self)
        X, fitted = as_chunks(X), getattr(self.sample_, "columns", None)
        if fitted is not None and hasattr(X, "columns"):
            if odd := list(fitted.symmetric_difference(X.columns, sort=False)):
                raise ValueError(f"X must have the fitted columns, but differs in {odd!r:.200}.")
            X = X[list(fitted)]
        return for_each_row(partial(_vote, self.estimator_), X, _VOTE)["cluster"]

    def cluster_sizes(self) -> Array:
        """Count the rows of each cluster in all of the fitted data, which takes one pass."""
        labels = getattr(self.labels_, "values", self.labels_)
        return np.asarray(np.bincount(labels, minlength=self.n_clusters_))  # which Dask computes


def row_functions(model: Any, sample: Any) -> list[tuple[Callable, Any]]:
    """Return what gives rows their votes and what their outlier scores, each with its record."""
    scores = pd.Series(model.outlier_scores_, _keys(model, sample))
    score = partial(_score, model, scores[~scores.index.duplicated()])
    return [(partial(_vote, model), _VOTE), (score, [("outlier_score", np.float64)])]


def _score(model: Clusterer, fitted: pd.Series, X: Any) -> Array:
    """Score rows as new ones. Those of the sample would rebuild themselves, so keep their score."""
    # An index builds its lookup table on first use, unsafely, so each thread takes a new one.
    known = fitted.set_axis(fitted.index.to_numpy()).reindex(_keys(model, X)).to_numpy()
    return np.where(np.isnan(known), model.outlier_score(X), known)


def _keys(model: Clusterer, X: Any) -> Array:
    """Return a number that identifies each row. A sparse product rounds alike in any chunk."""
    X = sparse.csr_array(matrix_of(model, X)[0], dtype=float)
    return X @ np.random.default_rng(0).random(X.shape[1])


def _vote(model: Clusterer, X: Any) -> Array:
    votes = votes_of(model, X)
    return np.rec.fromarrays([votes.argmax(axis=1), votes.max(axis=1)], _VOTE)
