"""The first look at any data: its views, and their links among a sample of the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from l2graph._checks import Array
from l2graph._compute.threads import on_threads, progress
from l2graph._pipeline.candidates import LOCAL, Candidate, Links, candidates_of, rebuilt
from l2graph._pipeline.consensus import leaders
from l2graph._pipeline.counting import Ranking, count_clusters, first_guess
from l2graph._pipeline.kernels import Samples
from l2graph._pipeline.recipes import plan_for, view_sizes
from l2graph._pipeline.refinement import links_needed
from l2graph._pipeline.views import Given, View, describe, fit_views
from l2graph._rows import subsample

_COMPARED = 2500, 5000  # samples on which the graphs are compared, by the number of clusters
_PER_CLUSTER = 12
_LEARNT_FROM = 10_000, 50_000  # samples on which the views are fitted, if dense and if sparse
_GRAPH_ROWS = 60_000  # samples × graphs that are built on data too large to compare on
_MOST_NEIGHBORS, _LINKS = 100, 500_000  # up to which k grows: for a sample, and in a graph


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
    _sizes: tuple = ()  # of the last look

    def candidates(self, c: int) -> list[Candidate]:
        """Return the graphs for c clusters, from views that are wide enough for so many."""
        self._look(c)
        return self._graphs(c)

    def count(self) -> Ranking:
        """Rank the allowed numbers of clusters."""
        self._look(first_guess(self.allowed))
        X, copies = self.X[self.rows], self.copies[self.rows]
        return count_clusters(self._graphs, X, copies, self.allowed, self.plan.recipe.weights)

    def extend(self, voters: list[Candidate]) -> tuple[list[Candidate], dict[View, Array]]:
        """Return the voters and their views' features on all of X.

        If only a sample was compared, the leaders are built again, and the others lose their vote.
        """
        n, plan = self.X.shape[0], self.plan
        if n == len(self.rows):
            return voters, self.features
        # Only the search for coefficients can be approximate, so the largest data needs it.
        quick = [voter for voter in voters if n <= _GRAPH_ROWS or voter.links.alpha != LOCAL]
        kept = leaders(quick or voters, -(-_GRAPH_ROWS // n))
        for voter in set(voters) - set(kept):
            voter.weight = 0
        most = max(_LINKS // n, *plan.recipe.n_neighbors)
        kept = [replace(voter, k=min(voter.k, most)) for voter in kept]
        features = describe(self.X, [plan.rows, plan.metric, *(voter.links.view for voter in kept)])
        length = links_needed(n) if plan.recipe.refine else 0
        return rebuilt(kept, features, self.copies, length), features

    def _look(self, c: int) -> None:
        """Fit the views for about c clusters and link their rows, unless that would be a repeat."""
        n, rng = self.X.shape[0], np.random.RandomState(self.seed)
        size = max(int(np.clip(_PER_CLUSTER * c, *_COMPARED)), 2 * c)
        learnt = subsample(n, max(_LEARNT_FROM[sparse.issparse(self.X)], size), rng)
        compared = subsample(len(learnt), size, rng)
        if self._sizes == (sizes := (len(compared), view_sizes(c, n))):
            return
        part, known = self.X if len(learnt) == n else self.X[learnt], dict[View, Array]()
        given = View("given", [Given(all_columns=bool(self.image_shape))])
        rows = given.features(part, known, fit=True)
        self.plan = plan = plan_for(given, rows, self.image_shape, c, n, self.seed)
        self.rows, self._sizes = learnt[compared], sizes
        features = fit_views(part, [*plan.alphas, plan.rows, plan.metric], known)
        self.features = {view: F[compared] for view, F in features.items()}
        found = progress(on_threads(self._link, plan.alphas), "Building graphs", len(plan.alphas))
        self._links = [links for each in found for links in each]

    def _link(self, view: View) -> list[Links]:
        """Link a view's rows at each of its alphas. They share one factorisation."""
        recipe, n = self.plan.recipe, len(self.rows)
        samples = Samples(self.features[view], self.copies[self.rows] if recipe.copies else None)
        length = max(*self._ks(self.allowed[0]), links_needed(n) if recipe.refine else 0)
        return [Links.find(view, a * n / 1000, samples, length) for a in self.plan.alphas[view]]

    def _ks(self, c: int) -> tuple[int, int]:
        """Return two k for c clusters: a small one finds details, and a large one broad groups."""
        small, large = self.plan.recipe.n_neighbors
        grown = self.plan.recipe.growth * len(self.rows) / c
        return small, int(np.clip(grown, large, _MOST_NEIGHBORS))

    def _graphs(self, c: int) -> list[Candidate]:
        return candidates_of(self._links, self._ks(c), c, self.seed)
