"""The first look at any data: its views, and their links among a sample of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from l2graph._checks import Array
from l2graph._compute.threads import on_threads, progress
from l2graph._pipeline.candidates import LOCAL, Candidate, Links, rebuilt
from l2graph._pipeline.catalog import plan_for, view_sizes
from l2graph._pipeline.counting import Ranking, count_clusters, first_guess
from l2graph._pipeline.kernels import Samples
from l2graph._pipeline.mixture import heaviest, most_typical, weighed
from l2graph._pipeline.refinement import links_needed
from l2graph._pipeline.views import BorneOut, Given, View, describe, fit_views
from l2graph._rows import subsample

_COMPARED = 2500, 5000  # samples on which the graphs are compared, by the number of clusters
_PER_CLUSTER = 12
_LEARNT_FROM = 10_000, 50_000  # samples on which the views are fitted, if dense and if sparse
_GRAPH_ROWS = 60_000  # samples × graphs that are built on data too large to compare on
_NEIGHBORS = 15, 5  # k at which all views are compared, and one that finds finer detail
_NEIGHBORS_OF_POINTS = 15, 6  # in up to three columns, fewer than 6 leave gaps by chance
_GROWTH = 0.25  # share of a cluster's mean size for a third k, which finds broad groups in noise
_MOST_NEIGHBORS, _LINKS = 100, 500_000  # up to which it grows: for a sample, and in a graph


@dataclass(eq=False)
class Survey:
    """Fitted views of X, and their features and links on the `rows` that are compared.

    X holds distinct rows, and `copies` says how often each of them was given. The links serve any
    of the `allowed` numbers of clusters.
    """

    X: Any
    copies: Array
    image_shape: tuple | None
    allowed: range
    seed: int
    categories: Sequence[list[int]] = ()  # the features of each column whose gaps are narrowed
    _sizes: tuple = ()  # of the last look
    _weighed: dict[int, list[Candidate]] = field(default_factory=dict)  # by the count

    def candidates(self, c: int) -> list[Candidate]:
        """Return the weighed graphs for c clusters, from views that are wide enough for so many."""
        self._look(c)
        return self._graphs(c)

    def count(self) -> Ranking:
        """Rank the allowed numbers of clusters."""
        self._look(first_guess(self.allowed))
        X, copies = self.X[self.rows], self.copies[self.rows]
        points = self.features[self.plan.metric]
        return count_clusters(self._graphs, X, copies, self.allowed, points)

    def extend(self, graphs: list[Candidate]) -> tuple[list[Candidate], dict[View, Array]]:
        """Return the graphs that have a weight, and their views' features, on all of X.

        If only a sample was compared, the heaviest are built again, and the others lose theirs.
        Time grows with the links, so the more rows there are, the fewer graphs and links they get.
        """
        n, plan, graphs = self.X.shape[0], self.plan, heaviest(graphs)
        if n == len(self.rows):
            return graphs, self.features
        # Only the search for coefficients can be approximate, so the largest data needs it.
        quick = [each for each in graphs if each.links.alpha != LOCAL] or graphs
        kept = graphs[: -(-_GRAPH_ROWS // n)] if n <= _GRAPH_ROWS else [most_typical(quick)]
        for each in set(graphs) - set(kept):
            each.weight = 0
        most = max(_LINKS // n, min(_NEIGHBORS_OF_POINTS))
        kept = [replace(each, k=min(each.k, most)) for each in kept]
        features = describe(self.X, [plan.rows, plan.metric, *(each.links.view for each in kept)])
        return rebuilt(kept, features, self.copies, links_needed(n)), features

    def _look(self, c: int) -> None:
        """Fit the views for about c clusters and link their rows, unless that would be a repeat."""
        n, rng = self.X.shape[0], np.random.RandomState(self.seed)
        size = max(int(np.clip(_PER_CLUSTER * c, *_COMPARED)), 2 * c)
        learnt = subsample(n, max(_LEARNT_FROM[sparse.issparse(self.X)], size), rng)
        compared = subsample(len(learnt), size, rng)
        if self._sizes == (sizes := (len(compared), view_sizes(c, n))):
            return
        part, known = self.X if len(learnt) == n else self.X[learnt], dict[View, Array]()
        narrowed = [BorneOut(self.categories)] if self.categories else []
        given = View("given", [*narrowed, Given(all_columns=bool(self.image_shape))])
        rows = given.features(part, known, fit=True)
        self.plan = plan = plan_for(given, rows, self.image_shape, c, n, self.seed)
        self.rows, self._sizes, self._weighed = learnt[compared], sizes, {}
        features = fit_views(part, [*plan.alphas, plan.rows, plan.metric], known)
        self.features = {view: F[compared] for view, F in features.items()}
        found = progress(on_threads(self._link, plan.alphas), "Building graphs", len(plan.alphas))
        self._links = [links for each in found for links in each]

    def _link(self, view: View) -> list[Links]:
        """Link a view's rows at each of its alphas. They share one factorisation."""
        n, copies = len(self.rows), self.copies[self.rows] if self.plan.copies else None
        samples = Samples(self.features[view], copies)
        length = max(*self.neighbor_counts(self.allowed[0]), links_needed(n))
        found = [Links.find(view, a * n / 1000, samples, length) for a in self.plan.alphas[view]]
        favour = self.plan.favour if view is self.plan.rows else 1
        return [replace(links, favour=favour) for links in found]

    def neighbor_counts(self, c: int) -> tuple[int, ...]:
        """List the k to try for c clusters."""
        if not self.plan.noisy:
            return _NEIGHBORS_OF_POINTS
        grown = np.clip(_GROWTH * len(self.rows) / c, max(_NEIGHBORS), _MOST_NEIGHBORS)
        return *_NEIGHBORS, int(grown)

    def _graphs(self, c: int) -> list[Candidate]:
        if c not in self._weighed:
            self._weighed[c] = weighed(self._links, self.neighbor_counts(c), c, self.seed)
        return self._weighed[c]
