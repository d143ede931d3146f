"""Choosing one kernel, alpha and k for `L2GraphClustering`, from the spectra of their graphs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from l2graph._checks import Array
from l2graph._compute.threads import on_threads, progress
from l2graph._pipeline.candidates import (
    SMALL_CLUSTER,
    Candidate,
    Links,
    measured,
    rough_codes,
    shortlist,
)
from l2graph._pipeline.counting import Ranking, count_clusters, given_count
from l2graph._pipeline.kernels import Samples, kernel_rank
from l2graph._pipeline.mixture import weighed
from l2graph._pipeline.views import View
from l2graph._rows import subsample
from l2graph.graph import Neighbors
from l2graph.representation import Codes, Factor, InverseCodes

# In units of a sample's mean squared length in the kernel's space.
_LINEAR_ALPHAS = (10, 1, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)
_KERNEL_ALPHAS = (10, 1, 0.1)
_SATURATED = 0.995  # of the rank: codes that use so many directions have stopped changing
_NEIGHBORS = (6, 10, 16, 25, 40)
_COUNTED, _COUNTING_NEIGHBORS = 2500, 10  # samples and k, with which clusters are counted
_LINKS = 500_000  # in a graph; large data gets the first two k only
_FINALISTS = 2  # pairs of kernel and alpha that go on from the smallest k to the others
_ALL_GO_ON_UP_TO = 600  # samples; so few cost little, and often fall apart at the smallest k
_DEAR_ABOVE = 20_000  # samples, from which the search, and so the number of features, sets the time
_DEAR_LEAD = 2  # a kernel that widens so many rows must score this many times as much


@dataclass(frozen=True)
class Grid:
    """The graphs that the given parameters leave open. None is to be chosen."""

    samples: Samples
    views: Sequence[View]  # the rows themselves, under each kernel that may be chosen
    alpha: float | None
    k: int | None
    thresholding: str
    growth: float = 1  # XᵀX grows with the samples that were left out, and alpha must keep up

    def on_subsample(self, size: int, rng: np.random.RandomState) -> "Grid":
        X = self.samples.X
        rows = subsample(len(X), size, rng)
        if len(rows) == len(X):
            return self
        return replace(self, samples=Samples(X[rows]), growth=len(X) / len(rows))

    def searches(self, k: int, rng: np.random.RandomState) -> list[Links]:
        """Return each kernel's and alpha's neighbour lists. A kernel is evaluated only once."""
        n, m = self.samples.X.shape
        k = max(min(k, n - 1), 1)

        def search(step: tuple[View, float, float, Codes]) -> Links:
            view, alpha, freedom, codes = step
            neighbors = Neighbors.find(codes, k, self.thresholding)
            # A kernel's extra directions are not the data's, so they earn no credit.
            return Links(view, alpha, self.samples, neighbors, min(freedom, m))

        factors = [(view, self._factor(view, rng)) for view in self.views]
        steps = ((view, *step) for view, f in factors for step in self._descend(view, f))
        return list(progress(on_threads(search, steps), "Comparing graphs"))

    def _factor(self, view: View, rng: np.random.RandomState) -> Factor:
        space, (n, m) = self.samples.space(view.kernel, rng), self.samples.X.shape
        if space.function is None and m < n < 2 * m and (G := self.samples.gram) is not None:
            return Factor(G, None, G.dtype)  # a few inverses cost less than the eigenvectors
        return space.factor

    def _descend(self, view: View, factor: Factor) -> Iterator[tuple[float, float, Codes]]:
        """Lower alpha until the codes stop changing, or start to fit each sample's noise."""
        (n, m), linear = self.samples.X.shape, view.kernel in ("linear", "precomputed")
        if self.alpha is not None:
            alpha = self.alpha / self.growth
            yield alpha, *rough_codes(factor, alpha, self.thresholding)
            return
        grid, most = (_LINEAR_ALPHAS, min(n, m)) if linear else (_KERNEL_ALPHAS, n)
        unit = float(f"{factor.product.trace() / n:.3g}") or 1.0
        # Under the cosine, rows that are hardly whitened all point the same way.
        for step in grid[1:] if self.thresholding == "cosine" else grid:
            freedom, codes = rough_codes(factor, unit * step, self.thresholding)
            yield unit * step, freedom, codes
            rank = most if isinstance(codes, InverseCodes) else np.count_nonzero(factor.values)
            if freedom > _SATURATED * rank or (freedom > n / 2 and step < 0.1):
                return

    def count(self, allowed: range, lines: int, rng: np.random.RandomState) -> Ranking:
        """Rank the `allowed` numbers of clusters, of which `lines` are outside the graph."""
        if len(allowed) == 1:
            return given_count(allowed[0])
        grid = replace(self, views=self.views[:1]).on_subsample(_COUNTED, rng)
        k = self.k or _COUNTING_NEIGHBORS
        graphs = partial(weighed, grid.searches(k, rng), [k], seed=rng.randint(2**31))
        X, inside = grid.samples.X, [c - lines for c in allowed if c > lines]
        ranking = count_clusters(graphs, X, np.ones(len(X), int), inside, X)
        return ranking | {"n_clusters": ranking["n_clusters"] + lines}

    def compare(self, c: int, rng: np.random.RandomState) -> dict[str, Array]:
        """Score every kernel and alpha at the smallest k, and the best of them at the others.

        Returns a table with a row for each graph. If nothing is open, it has one, with no score.
        """
        if self.alpha is not None and self.k is not None:
            return _table([self.views[0]], [self.alpha], [self.k], np.array([np.nan]))
        n, m = self.samples.X.shape
        grid = self.on_subsample(comparison_size(n, c), rng)
        ks = [self.k] if self.k else neighbor_counts(len(grid.samples.X), c, n)
        links, seed = grid.searches(max(ks), rng), rng.randint(2**31)
        lead = _DEAR_LEAD if n > _DEAR_ABOVE and kernel_rank(n) > m else 1

        def merit(graph: Candidate) -> float:
            """Favour a wide gap, clusters that are no splinters, and codes that see enough."""
            handicap = 1 if graph.links.view is self.views[0] else lead
            return graph.gap * graph.balance * graph.enough / handicap

        finalists = len(links) if n <= _ALL_GO_ON_UP_TO else _FINALISTS
        graphs = shortlist(links, ks, c, seed, merit, finalists)
        alphas = [self.alpha or float(f"{each.links.alpha * grid.growth:.12g}") for each in graphs]
        views, ks = [each.links.view for each in graphs], [each.k for each in graphs]
        return _table(views, alphas, ks, measured(graphs, merit))


def _table(
    views: list[View], alphas: list[float], ks: list[int], scores: Array
) -> dict[str, Array]:
    """Lay graphs out in columns, and select the highest score. Ties go to more neighbours."""
    best = max(range(len(ks)), key=lambda i: (scores[i], ks[i]))
    return {
        "kernel": np.array([view.name for view in views]),
        "alpha": np.array(alphas, float),
        "n_neighbors": np.array(ks),
        "score": scores,
        "selected": np.arange(len(ks)) == best,
    }


def comparison_size(n: int, c: int) -> int:
    """Return on how many samples graphs are compared: half, but enough for each cluster."""
    return max(int(np.clip(max(n // 2, 50 * c), 1000, 2500)), min(12 * c, 5000), 2 * c)


def neighbor_counts(n: int, c: int, n_all: int) -> list[int]:
    """List the k to try on n of `n_all` samples: none beyond a cluster's mean size."""
    lowest = int(np.clip(SMALL_CLUSTER * n / c, 1, _NEIGHBORS[0]))
    most = min(n / c, max(_NEIGHBORS[1], _LINKS / n_all))
    return [lowest, *(k for k in _NEIGHBORS[1:] if k <= most)]
