"""Clustering with a few labels, by regression on the graph's geometry."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import count, islice
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from l2graph._base import Estimator, fitting, with_resources
from l2graph._checks import COUNT, Array, Seed, check, is_auto
from l2graph._pipeline.geometry import Geometry
from l2graph._pipeline.inspection import averaged, geometry_of, tree_of
from l2graph._regression import Regression, features_of
from l2graph._rows import first_of_each, membership, subsample
from l2graph.auto import AutoClustering

__all__ = ["GuidedClustering"]

_SHARPNESS = 6  # turns scores into probabilities
_DOUBT = 0.25  # by which another class must lead at a labelled row, to make its label a suspect
_VECTORS, _ENTRIES = 40, 3_000_000  # eigenvectors at least, unless they have more entries than this
_BORDER = 4  # a row is worth exp(−this × its margin), so questions go where classes meet
_CANDIDATES = 5000  # rows among which questions are chosen
_SEEDS = 3  # labels, for which the mean row of a group that nobody named stands


@dataclass(repr=False, eq=False)
class GuidedClustering(Estimator):
    """Spread a few known labels over any data, and say which rows to label next.

    It builds the graph of `AutoClustering` once. Labels are then regressed on that graph's
    eigenvectors, which is so quick that they can be added and corrected one at a time.

    Parameters
    ----------
    n_clusters : int, "auto" or None
        None takes the classes that the labels name. A larger number, or "auto", also finds groups
        that nobody named. While no label is known, this is `AutoClustering`.
    image_shape, encoder, n_jobs, verbose, random_state
        As in `AutoClustering`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        In the user's own labels. A given label is never changed.
    classes_ : ndarray
        The named classes, sorted, and then `new_classes_`.
    new_classes_ : ndarray
        Of the groups that nobody named: "new 1", "new 2" and so on beside words, and the numbers
        after the largest beside numbers.
    label_distributions_ : ndarray of shape (n_samples, n_classes)
        The probability of each of `classes_`. It is only roughly calibrated.
    suspects_ : ndarray
        The positions of the given labels that the other evidence contradicts, most doubtful first.
    answers_ : dict
        The label given to each position. ``teach(list(answers), list(answers.values()))`` repeats
        them on another fit.
    clustering_ : AutoClustering
        The fit without labels, for `assess`, its tree and its outlier scores.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = GuidedClustering(random_state=0).fit(X)
    >>> rows = model.questions(6)
    >>> bool((model.teach(rows, y[rows]).labels_ == y).mean() > 0.9)
    True
    """

    n_clusters: int | str | None = None
    _: KW_ONLY
    image_shape: Sequence[int] | None = None
    encoder: str | os.PathLike[str] | None = None
    n_jobs: int | None = None
    verbose: bool | str = "auto"
    random_state: Seed = None

    @fitting
    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X, given a label for each row in y: −1, None or NaN where it is unknown."""
        check("n_clusters", self.n_clusters, COUNT, "auto", None)
        labels = [] if y is None else _as_labels(y, "y")
        if y is not None and len(labels) != (n := X.shape[0] if hasattr(X, "shape") else len(X)):
            raise ValueError(f"y has {len(labels)} labels, but X has {n} samples.")
        answers = {row: label for row, label in enumerate(labels) if label is not None}
        named = len(self._named(answers))
        if named == 1 and self.n_clusters is None:
            raise ValueError(
                "y names only one class, which every row would get. Label a second class, or set "
                'n_clusters to a number or to "auto".'
            )
        options = self.get_params() | {"n_clusters": self.n_clusters or named or "auto"}
        self.clustering_ = AutoClustering(**options).fit(X)
        for name in {"n_features_in_", "feature_names_in_"} & vars(self.clustering_).keys():
            setattr(self, name, getattr(self.clustering_, name))
        geometry, self._point = geometry_of(self.clustering_)
        self._distinct = distinct = first_of_each(self._point)[0]  # the first copy of each row
        # A large fit keeps no more eigenvectors than clusters, but labels can tell more apart.
        wanted = min(_VECTORS, _ENTRIES // len(distinct), len(distinct))
        if wanted > len(geometry.values):
            W = self.clustering_.affinity_matrix_[distinct][:, distinct]
            geometry = Geometry.of(W, wanted, 0)
        self._features = features_of(geometry, self.clustering_.labels_[distinct])
        return self._spread(answers)

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """Fit, and return `labels_`."""
        return self.fit(X, y).labels_

    @fitting
    def teach(self, rows: Any, labels: Any) -> Self:
        """Add or correct the labels of the rows at these positions, with no new graph.

        A label may name a new class, and None takes one back. A lone label, outside any list,
        goes to all the rows.
        """
        check_is_fitted(self, "labels_")
        rows, n = np.ravel(rows), len(self.labels_)
        labels = _as_labels(labels, "labels") * (len(rows) if np.ndim(labels) == 0 else 1)
        if len(rows) != len(labels):
            raise ValueError(f"There are {len(rows)} rows, but {len(labels)} labels.")
        if len(rows) and rows.dtype.kind not in "iu":
            raise ValueError(f"rows must be positions, as whole numbers, not {rows.dtype} values.")
        if len(outside := rows[(rows < 0) | (rows >= n)] if len(rows) else rows):
            raise ValueError(f"Row {outside[0]} is out of range: positions run from 0 to {n - 1}.")
        answers = self.answers_ | dict(zip(rows.tolist(), labels, strict=True))
        return self._spread({row: label for row, label in answers.items() if label is not None})

    @with_resources
    def questions(self, n: int = 10) -> Array:
        """Return the positions of the n unlabelled rows whose labels would help most, best first.

        They are chosen together, so that each asks something else. Copies count once, and if fewer
        than n rows are left, all of those are returned.
        """
        check_is_fitted(self, "labels_")
        check("n", n, COUNT)
        F, known = self._features, np.unique(self._point[list(self.answers_)])
        rows = np.setdiff1d(np.arange(len(F)), known)
        rows = rows[subsample(len(rows), max(_CANDIDATES, 2 * n), np.random.RandomState(0))]
        # Only named classes have borders: a group that nobody named is well worth a question.
        best = np.sort(self._scores[rows, : len(self.classes_) - len(self.new_classes_)])[:, -2:]
        worth = np.exp(-_BORDER * np.diff(best).sum(axis=1))
        asked = rows[Regression(F[known]).most_telling(F[rows], F[rows], n, worth)]
        return self._distinct[asked]

    def predict(self, X: Any) -> Array:
        """Label new samples, by the most probable of `classes_`."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    @with_resources
    def predict_proba(self, X: Any) -> Array:
        """Return for new samples the mean of their neighbours' `label_distributions_`."""
        check_is_fitted(self, "labels_")
        return averaged(self.clustering_, X, self.label_distributions_[self._distinct])

    def _spread(self, answers: dict[int, Any]) -> Self:
        """Set the fitted attributes from the labels that are known."""
        point, named = self._point, self._named(answers)
        code = {label: i for i, label in enumerate(named)}
        rows = np.array(list(answers), int)
        codes = np.array([code[label] for label in answers.values()], int)
        given = np.full(point.max() + 1, -1)
        given[point[rows]] = codes
        if len(clash := rows[given[point[rows]] != codes]):
            copies = rows[point[rows] == point[clash[0]]]
            found = ", ".join(f"row {row} is {answers[row]!r}" for row in copies[:10])
            raise ValueError(f"Copies of one sample have different labels: {found}. Correct them.")

        F, known = self._features, np.flatnonzero(given >= 0)
        groups = self._unnamed_groups(F, known, len(named))
        c = len(named) + len(groups)
        targets = np.r_[given[known], np.arange(len(named), c).repeat(_SEEDS)]
        regression = Regression(np.vstack([F[known], groups.repeat(_SEEDS, axis=0)]))
        self._scores, held_out = regression.scores(F, np.eye(c)[targets])

        # The ridge shrinks the scores of k labels a class to about k / (k + 1) of their size.
        probabilities = softmax(_SHARPNESS * (1 + c / len(targets)) * self._scores, axis=1)
        probabilities[known] = np.eye(c)[given[known]]
        if not answers:  # The clusters stand as they are, and the scores only say how firmly.
            own = point, self.clustering_.labels_
            probabilities[own] = np.nextafter(probabilities.max(axis=1), 2)[point]
            probabilities /= probabilities.sum(axis=1, keepdims=True)
        self.classes_ = _with_new_labels(named, len(groups))
        self.new_classes_, self.answers_ = self.classes_[len(named) :], answers
        self.label_distributions_ = probabilities[point]
        self.labels_ = self.classes_[probabilities.argmax(axis=1)[point]]

        # The only label of a class has nothing to bear it out, so it is above suspicion.
        others = held_out[known.searchsorted(point[rows])]
        lead = others.max(axis=1, initial=-np.inf) - others[np.arange(len(rows)), codes]
        lead[np.bincount(given[known], minlength=1)[codes] < 2] = 0
        self.suspects_ = rows[np.argsort(-lead, kind="stable")[: np.sum(lead > _DOUBT)]]
        return self

    def _named(self, answers: dict[int, Any]) -> list[Any]:
        """Sort the classes that have a label, numbers before words."""
        named = set(answers.values())
        if isinstance(self.n_clusters, Real) and self.n_clusters < len(named):
            raise ValueError(
                f"n_clusters={self.n_clusters} is fewer than the {len(named)} classes that the "
                "labels name. Raise it, or set it to None."
            )
        return sorted(named, key=lambda x: (0, x) if isinstance(x, Real) else (1, str(x)))

    def _unnamed_groups(self, F: Array, known: Array, named: int) -> Array:
        """Return the mean row of features of each cluster that stands for a class with no label.

        With an open count, these are the fit's clusters that hold no labelled row. A count asks for
        so many, and they are chosen as questions are: the clusters, of the fit or of a level twice
        as fine, whose class would tell most beside the labels.
        """
        model, distinct = self.clustering_, self._distinct
        if self.n_clusters is None and named > 1:
            return F[:0]

        def means(level: int) -> Array:
            members = membership(model.labels_at(level)[distinct], level)
            return members @ F / members.sum(axis=1)[:, None]

        c = model.n_clusters_
        if not named or self.n_clusters is None or is_auto(self.n_clusters):
            return np.delete(means(c), model.labels_[distinct[known]], axis=0)
        clusters = np.unique(np.vstack([means(c), means(min(2 * c, tree_of(model).size))]), axis=0)
        return clusters[Regression(F[known]).most_telling(clusters, F, c - named, labels=_SEEDS)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.input_tags.allow_nan = "clusterer", True
        return tags


def _as_labels(labels: Any, name: str) -> list[Any]:
    """List labels as plain values, with None for each way to say that one is unknown."""
    values = np.array(labels.tolist() if hasattr(labels, "tolist") else labels, object, ndmin=1)
    if values.shape[1:] == (1,):  # a table of one column
        values = values[:, 0]
    if values.ndim > 1:
        raise ValueError(f"{name} must have one label a row, not the shape {values.shape}.")
    # Beside words, NumPy turns −1 and NaN into words too.
    values[pd.isna(values) | pd.Series(values).isin([-1, "-1", "nan", ""]).to_numpy()] = None
    return [x.item() if isinstance(x, np.generic) else x for x in values]


def _with_new_labels(named: list[Any], new: int) -> Array:
    """Follow the user's labels with so many others of their kind."""
    if all(isinstance(label, Real) for label in named):
        start = int(max(named, default=-1)) + 1
        return np.array([*named, *range(max(start, 0), max(start, 0) + new)])
    unused = (name for name in map("new {}".format, count(1)) if name not in named)
    return np.array([*named, *islice(unused, new)], object)
