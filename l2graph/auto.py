"""Clustering with no choices left to the user: views, one graph, one geometry and one tree."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from l2graph import _legacy
from l2graph._base import Clusterer, fitting
from l2graph._checks import COUNT, Array, Seed, check, warn
from l2graph._compute.threads import without_blas_threads
from l2graph._input.categories import Categories, without
from l2graph._input.filling import Filler
from l2graph._input.intake import Intake
from l2graph._input.screening import Screen
from l2graph._pipeline import counting, mixture
from l2graph._pipeline.candidates import Candidate
from l2graph._pipeline.ensemble import Ensemble, voters_of
from l2graph._pipeline.geometry import Geometry
from l2graph._pipeline.outliers import Outliers, strangers_apart
from l2graph._pipeline.prediction import Labeller
from l2graph._pipeline.score import share_inside
from l2graph._pipeline.survey import Survey
from l2graph._pipeline.tree import Tree
from l2graph._pipeline.views import View
from l2graph._rows import fingerprints, sketch, unit_rows

__all__ = ["AutoClustering"]


@dataclass(repr=False, eq=False)
class AutoClustering(Clusterer):
    """Cluster tables, texts, images, counts, signals or features, with nothing to tune.

    It chooses views that suit X from its values alone, builds L2-Graphs on each, and weighs them
    into one graph. That gives a tree, of which the clusters are one level; `labels_at` gives the
    others. X may be sparse, a DataFrame with categories, a stack of images, a list of texts, or
    with an `encoder` a list of photographs. NaN and masked cells are filled from the graph's
    neighbours. A column of categories counts only as far as the other columns bear it out.

    Parameters
    ----------
    n_clusters : int, range or "auto"
        "auto" takes the count whose clusters score best, which may be 1, and warns if another
        comes close. A range, such as ``range(5, 31)``, limits that choice. With either, samples
        that resemble no other may each be alone in a cluster.
    image_shape : (height, width) or (height, width, channels), optional
        Says that the rows are images. A stack of shape (n, height, width[, channels]) needs none.
    encoder : str or path, optional
        A pretrained model for texts or photographs: "auto", its name on huggingface.co, or its
        folder. See `views.TextEncoder` and `views.ImageEncoder`. Without one nothing is
        downloaded, and texts are described by their words.
    n_jobs, verbose
        As in `l2_graph`. Above 100,000 samples the search is approximate, if Faiss is installed.
    random_state : int or RandomState, optional

    Attributes
    ----------
    labels_, confidence_, n_clusters_, n_clusters_candidates_, recall_
        As in `L2GraphClustering`, but multiples of a row are not its copies.
    outlier_scores_ : ndarray of shape (n_samples,)
        How far a sample lies from its neighbours, or from their span if that is further, in
        robust standard deviations above the median sample. Those above 4 deserve a look.
    affinity_matrix_ : scipy.sparse.csr_array of shape (n_samples, n_samples)
        The weighted mean of the graphs, scaled so that each sample's links sum to about 1.
    embedding_ : ndarray of shape (n_samples, n_clusters_)
        Its leading eigenvectors, with rows at unit length.
    eigenvalues_ : ndarray
        The 2 n_clusters_ + 10 largest of the mean graph's D^-½ W D^-½, if there are so many; from
        60,000 samples, at least n_clusters_ + 1.
    candidates_ : dict of arrays
        Each graph that was compared: ``view``, ``alpha``, ``n_neighbors``, ``gap``, ``balance``,
        ``score``, its share of the mean graph as ``weight``, and ``selected`` if that is above 0.
        An infinite alpha marks a graph of nearest neighbours.
    summary_ : str
        What X was taken for, which views decided, and which columns were set aside.
    image_shape_ : tuple or None

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from l2graph.metrics import clustering_accuracy
    >>> X, y = load_wine(return_X_y=True)
    >>> clustering_accuracy(y, AutoClustering(3, random_state=0).fit_predict(X)) > 0.9
    True
    """

    n_clusters: int | range | str = "auto"
    _: KW_ONLY
    image_shape: Sequence[int] | None = None
    encoder: str | os.PathLike[str] | None = None
    n_jobs: int | None = None
    verbose: bool | str = "auto"
    random_state: Seed = None

    # A model that an earlier release stored has none of these.
    _tree = None  # type: Tree | None
    _set_aside = ()  # type: Sequence[int]
    _categories = ()  # type: Sequence[list[int]]

    @fitting
    @without_blas_threads()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X: a matrix or table with a row a sample, images, or texts. y is ignored."""
        allowed = counting.allowed_counts(self.n_clusters)
        rng = check_random_state(self.random_state)
        seed = rng.randint(2**31)

        # Read X as numbers, fill its missing cells, and set aside categories that mean nothing.
        self._intake, X = Intake.of(X, self)
        self.image_shape_ = shape = self._intake.image_shape
        found = Categories.of(X, self._intake.encoding, allowed[0]) if not shape else ((), [], ())
        self._set_aside, names, self._categories = found
        filler, keys = Filler.of(X, shape), fingerprints(X)
        screen = Screen.of_keys(fingerprints(without(X, self._set_aside)), allowed[0])
        X = filler.fill(X)
        self._sketch, copies = sketch(X), np.bincount(screen.point)
        X = without(screen.select(X), self._set_aside)

        # Build graphs on several views of a sample, and count its clusters.
        survey = Survey(X, copies, shape, allowed, seed, self._categories)
        ranking = survey.count()
        c = int(ranking["n_clusters"][0])

        # Weigh the graphs into one, and grow its tree. One cluster is the top of the tree for two.
        candidates, plan = survey.candidates(min(max(c, 2), len(copies))), survey.plan
        graphs, features = survey.extend(candidates)
        levels = mixture.divided(graphs, features[plan.metric])
        W, tree = levels.W, levels.tree(levels.labels)
        outliers, scores = Outliers.of(features[plan.rows], features[plan.metric], survey.rows)
        if len(allowed) > 1 and c > 1:
            apart = strangers_apart(levels.labels, scores, levels.points, allowed)
            if apart.max() >= c:
                levels = replace(levels, c=(c := int(apart.max() + 1)))
                ranking, tree = counting.led_by(c, ranking), levels.tree(apart)
        self.n_clusters_, self.n_clusters_candidates_, labels = c, ranking, tree.level(c)
        if (unlinked := np.count_nonzero(np.diff(W.indptr) == 0)) and len(copies) > 1:
            strays = f"{unlinked} distinct sample(s) are all zeros or unlike all the others"
            warn(f"{strays}. They were put in the largest cluster, with confidence 0.")

        self._point, self._tree = screen.point, Tree(tree.leaf[screen.point], tree.merges)
        self._geometry = Geometry(levels.geometry.values, levels.geometry.vectors.astype("f4"))
        self.labels_ = labels[screen.point]
        watched, voters = [plan.rows, plan.metric], voters_of(graphs, labels)
        known, first = np.unique(keys, return_index=True)
        places = screen.point[first]
        self._predictor = Ensemble(
            filler, voters, outliers, watched, (known, labels[places]), places
        )
        self._labeller = Labeller.if_large(self._views(), X, labels)

        self.confidence_ = share_inside(W, labels)[screen.point]
        self.outlier_scores_ = scores[screen.point]
        self.affinity_matrix_ = screen.graph(W)
        self.embedding_ = unit_rows(levels.geometry.vectors[:, :c])[screen.point]
        self.eigenvalues_ = levels.geometry.values[: 2 * c + 10]
        self.recall_ = min(graph.links.neighbors.recall for graph in graphs)
        self.candidates_ = _table(candidates, X.shape[0] / len(survey.rows))
        self.summary_ = _summary(plan.kind, self.candidates_, voters[0][0], names)
        return self

    def labels_at(self, n_clusters: int) -> Array:
        """Return the fitted samples' labels at another level of the tree, with no refit.

        Levels are nested, and ``labels_at(n_clusters_)`` is `labels_`. There are as many levels as
        distinct samples, or about 2,000 if that is fewer. The tree is best near `n_clusters_`, so
        for a count far from it a new fit may do better.
        """
        tree = self._fitted_tree()
        check("n_clusters", n_clusters, COUNT)
        if n_clusters > tree.size:
            raise ValueError(f"The tree has at most {tree.size} clusters, not {n_clusters}.")
        return tree.level(int(n_clusters))

    def linkage_matrix(self) -> Array:
        """Return the tree as `scipy.cluster.hierarchy` takes it, of shape (n_samples − 1, 4).

        Heights give the order of the merges, and are no distances: one that leaves j clusters has
        the height 1 / j. Copies, and on large data the samples of one small piece, merge at 0.
        """
        return self._fitted_tree().linkage()

    def _fitted_tree(self) -> Tree:
        check_is_fitted(self, "labels_")
        if self._tree is None:
            raise ValueError("This model was stored by a release that kept no tree. Refit it.")
        return self._tree

    def _read(self, X: Any) -> Any:
        return self._intake.read(X, self)

    def _matrix(self, X: Any) -> tuple[Any, list[str] | None]:
        """Return X as complete numbers, and the names of its columns."""
        return self._predictor.filler.fill(self._read(X), quiet=True), self._intake.names

    def _views(self) -> list[View]:
        """Return the views that the fit kept, before any kernel. The last is its metric."""
        views = [view.before_kernel() for view, _ in self._predictor.voters]
        return [*views, *self._predictor.outlier_views]

    def _candidates(self, X: Any, copies: Array, c: int, seed: int) -> list[Candidate]:
        """Build on a `_matrix` the graphs that a fit would compare."""
        survey = Survey(X, copies, self.image_shape_, range(c, c + 1), seed, self._categories)
        return survey.candidates(c)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_legacy.upgraded_auto(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _table(candidates: list[Candidate], growth: float) -> dict[str, Array]:
    """Lay the candidates out in columns. All samples are `growth` times those that they link."""
    weights = np.array([each.weight for each in candidates])
    return {
        "view": np.array([each.links.view.name for each in candidates]),
        "alpha": np.array([each.links.alpha * growth for each in candidates]),
        "n_neighbors": np.array([each.k for each in candidates]),
        "gap": np.array([each.gap for each in candidates]),
        "balance": np.array([each.balance for each in candidates]),
        "score": np.array([each.trust for each in candidates]),
        "weight": weights / weights.sum(),
        "selected": weights > 0,
    }


def _summary(kind: str, table: dict[str, Array], closest: View, set_aside: list[str]) -> str:
    shares = {name: table["weight"][table["view"] == name].sum() for name in table["view"]}
    top = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])[:3]
    aside = f" Set aside, since no other column bears them out: {', '.join(set_aside)}."
    return (
        f"Took the data for {kind}, and compared {len(table['view'])} graphs on {len(shares)} "
        "view(s). Each weighs by how well its own clusters lie apart. Most weight: "
        f"{'; '.join(f'{name} ({shares[name]:.0%})' for name in top)}. "
        f"Closest to the result: {closest.name}.{aside if set_aside else ''}"
    )
