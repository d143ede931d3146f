"""Choosing the kernel, alpha, k and the number of clusters from the spectra of candidate graphs.

Throughout, e holds the ascending eigenvalues of the normalised Laplacian I − D^-½ W D^-½. A graph
of c clean clusters has c of them near 0, and then a gap.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse
from sklearn.exceptions import ConvergenceWarning

from l2graph._checks import Array
from l2graph._kernels import FeatureMap, Kernel, factorize
from l2graph._parallel import progress
from l2graph._search import Options
from l2graph.graph import _Neighbors
from l2graph.representation import _Factor
from l2graph.spectral import _components, _eigenpairs

# In units of a sample's mean squared length in the kernel's space.
_LINEAR_ALPHAS = (10, 1, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)
_KERNEL_ALPHAS = (10, 1, 0.1)
_SAMPLES = 2500  # candidates are compared on a subsample of about this size


def relative_gap(e: Array, floor: float = 5e-4) -> float:
    """Return the last eigenvalue's lead over the mean of the others, relative to that mean.

    The floor keeps a graph that has merely fallen apart from winning by a division by zero.
    """
    return float(max(e[-1] - e[:-1].mean(), 0) / (e[:-1].mean() + floor))


def score(e: Array, freedom: float) -> float:
    """Rate a graph, favouring codes that use more of the data's directions.

    The few strongest directions often hold a nuisance, such as lighting, that forms clean
    clusters of its own; and fewer than two for each cluster cannot tell subspaces apart.
    """
    return relative_gap(e) * freedom**0.2 * min(freedom / (2 * (len(e) - 1)), 1)


@dataclass
class Selector:
    """Compares candidate graphs. Each kernel is factored once, and each alpha searched once."""

    X: Array
    kernels: Sequence[Kernel]
    alpha: float | None  # None: to be chosen
    k: int | None
    thresholding: str
    options: Options
    rng: np.random.RandomState
    n_clusters: int | None = None
    _factors: dict[int, tuple[_Factor, FeatureMap]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        n, c = len(self.X), self.n_clusters or 1
        size = max(_SAMPLES, min(12 * c, 5000), 2 * c)
        whole = n <= 1.2 * size
        self.sample = self.X if whole else self.X[np.sort(self.rng.choice(n, size, replace=False))]
        # XᵀX grows with the number of samples, and alpha must keep up with it.
        self.growth = n / len(self.sample)

    def factor(self, kernel: Kernel) -> tuple[_Factor, FeatureMap]:
        """Return the factorisation of all samples."""
        if self.sample is self.X:
            return self._sample_factor(kernel)
        return factorize(self.X, kernel, self.rng)

    def count_clusters(self) -> dict[str, Array]:
        """Rank numbers of clusters by their gaps, in root mean square over several graphs."""
        n = len(self.sample)
        if n < 6:
            warnings.warn(
                f"{n} distinct sample(s) are too few to count clusters in, so there is one. "
                "Set n_clusters.",
                stacklevel=4,
            )
            return {"n_clusters": np.array([1]), "score": np.array([0.0])}
        counts, gaps = np.arange(2, n // 3 + 1), []
        ks = [self.k] if self.k else sorted({min(6, n // 3), min(24, n // 3)})
        for _, _, _, neighbors in self._searches(self.kernels[:1], ks[-1]):
            for k in ks:
                e = _spectrum(neighbors.affinity(k))
                # Sparse graphs also fall apart by chance; where a dense one does, it counts more.
                floor = np.where((e[counts - 1] < 2e-6) & (k == ks[-1]), 1e-3, 1e-2)
                gaps.append(np.log((e[counts] + floor) / (e[counts - 1] + floor)))
        # Chance gaps shrink as the count grows, and this power puts all counts on one scale.
        scores = counts**0.75 * np.sqrt(np.square(gaps).mean(axis=0))
        order = np.argsort(-scores, kind="stable")[:20]
        if np.max(gaps, axis=0)[order[0]] < np.log(5):
            _warn_if_contested(counts[order], scores[order])
        return {"n_clusters": counts[order], "score": scores[order]}

    def candidates(self, c: int) -> Iterator[tuple[Kernel, float, int, float, Array, _Neighbors]]:
        """Yield each candidate's kernel, alpha, k, degrees of freedom, e₁ … e_{c+1} and lists."""
        n = len(self.sample)
        ks = [self.k] if self.k else _neighbor_counts(n, c, len(self.X))
        for kernel, alpha, freedom, neighbors in self._searches(self.kernels, max(ks)):
            for k in ks:
                W = neighbors.affinity(k)
                with warnings.catch_warnings():  # a rough spectrum is enough to rank by
                    warnings.simplefilter("ignore", ConvergenceWarning)
                    values = _eigenpairs(W, _components(W), min(c + 1, n), self.rng, rough=True)[0]
                yield kernel, alpha, k, freedom, np.r_[1 - values, 1][: c + 1], neighbors

    def choose(self, c: int) -> dict[str, Array]:
        """Return the table of candidates, with the best marked."""
        rows = [
            (kernel, alpha, k, score(e, freedom))
            for kernel, alpha, k, freedom, e, _ in self.candidates(c)
        ]
        return candidate_table(rows)

    def _sample_factor(self, kernel: Kernel) -> tuple[_Factor, FeatureMap]:
        key = self.kernels.index(kernel)
        if key not in self._factors:
            self._factors[key] = factorize(self.sample, kernel, self.rng)
        return self._factors[key]

    def _searches(
        self, kernels: Sequence[Kernel], k: int
    ) -> Iterator[tuple[Kernel, float, float, _Neighbors]]:
        k = max(min(k, len(self.sample) - 1), 1)
        options = replace(self.options, search="exact", verbose=False)
        for kernel in kernels:
            factor = self._sample_factor(kernel)[0]
            grid: Sequence[float] = _LINEAR_ALPHAS if kernel == "linear" else _KERNEL_ALPHAS
            if self.thresholding == "cosine":
                grid = grid[1:]  # rows that are hardly whitened all point the same way
            if self.alpha is None:
                alphas = _alphas(factor.values, len(self.sample), grid)
            else:
                alphas = [self.alpha / self.growth]
            for alpha in progress(alphas, "Comparing graphs", self.options.verbose):
                neighbors = _Neighbors.find(factor, alpha, k, self.thresholding, options)
                full = float(f"{alpha * self.growth:.12g}") if self.alpha is None else self.alpha
                # A kernel's extra directions are not the data's, so they earn no credit.
                yield kernel, full, min(_freedom(factor.values, alpha), self.X.shape[1]), neighbors


def candidate_table(rows: Sequence[tuple[Kernel, float, int | None, float]]) -> dict[str, Array]:
    """Lay (kernel, alpha, k, score) out in columns. Ties go to more neighbours."""
    kernels, alphas, ks, scores = zip(*rows, strict=True)
    best = max(range(len(rows)), key=lambda i: (scores[i], ks[i]))
    return {
        "kernel": np.array([name if isinstance(name, str) else "callable" for name in kernels]),
        "alpha": np.array(alphas, float),
        "n_neighbors": np.array(ks),
        "score": np.array(scores),
        "selected": np.arange(len(rows)) == best,
    }


def _freedom(values: Array, alpha: float) -> float:
    """Return the trace of the hat matrix: how many directions the codes use."""
    e = values[values > 0]
    return float((e / (e + alpha)).sum())


def _alphas(values: Array, n: int, grid: Sequence[float]) -> list[float]:
    """Descend the grid until the codes stop changing, or start to fit each sample's noise."""
    unit, rank = float(f"{values.sum() / n:.3g}") or 1.0, np.count_nonzero(values)
    alphas = []
    for step in grid:
        alphas.append(unit * step)
        freedom = _freedom(values, alphas[-1])
        if freedom > 0.995 * rank or (freedom > n / 2 and step < 0.1):
            break
    return alphas


def _neighbor_counts(n: int, c: int, n_all: int) -> list[int]:
    """List the k to try: none beyond a cluster's mean size, and short lists for large data."""
    size = n / c
    lowest = int(np.clip(0.6 * size, 1, 6))
    return [lowest, *(k for k in (10, 16, 25, 40) if k <= min(size, max(10, 500_000 / n_all)))]


def _spectrum(W: sparse.csr_array) -> Array:
    degree = W.sum(axis=1)
    scale = sparse.diags_array(np.where(degree > 0, degree, 1) ** -0.5)
    A = (scale @ W @ scale).astype(np.float32).toarray()
    return np.maximum(1 - linalg.eigvalsh(A, overwrite_a=True, check_finite=False)[::-1], 0)


def _warn_if_contested(counts: Array, scores: Array) -> None:
    rivals = np.flatnonzero(np.abs(counts - counts[0]) > 0.1 * counts[0])
    if not len(rivals) or scores[rivals[0]] >= 0.6 * scores[0]:
        warnings.warn(
            f"The evidence for {counts[0]} clusters is weak; next best are "
            f"{', '.join(map(str, counts[1:4])) or 'none'}. Set n_clusters if you know it.",
            stacklevel=5,
        )
