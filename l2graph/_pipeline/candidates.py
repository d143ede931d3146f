"""A candidate is one graph and its own cut: a view, an alpha and a k.

The search for neighbours is the dear part, so it is made once for each view and alpha. Its `Links`
then serve every k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from l2graph._checks import Array
from l2graph._compute.lazy import lazy
from l2graph._compute.linear import scaled_inverse
from l2graph._compute.threads import on_threads, progress
from l2graph._pipeline.geometry import Geometry
from l2graph._pipeline.kernels import Samples
from l2graph._pipeline.score import (
    Quality,
    cut_and_modularity,
    effective_count,
    parts_of,
    share_inside,
)
from l2graph._pipeline.views import View
from l2graph.graph import Neighbors, codes_for
from l2graph.representation import Codes, Factor, FactoredCodes, InverseCodes

# As alpha grows, the coefficients approach the kernel itself. So the graph of the nearest
# neighbours is the L2-Graph of a narrow kernel at this alpha.
LOCAL = np.inf
_SCALE_NEIGHBOR = 7  # whose distance is the width of a sample's own kernel
_FAINTEST = 1e-3  # local link; it keeps a stray sample tied to its nearest cluster
SMALL_CLUSTER = 0.6  # k is at most this share of a cluster's mean size
_GAP_FLOOR = 5e-4  # keeps a graph that has merely fallen apart from an infinite gap
_SINGLE_CONDITION = 1e5  # up to which an inverse in float32 ranks the coefficients rightly
_SINGLE_FROM = 500  # samples; for fewer, float32 saves no time


@dataclass(frozen=True, eq=False)
class Links:
    """Each sample's strongest links under one view and alpha."""

    view: View
    alpha: float
    samples: Samples
    neighbors: Neighbors
    freedom: float  # the trace of the hat matrix: how many directions the codes use
    favour: float = 1  # times the trust that its graphs earn

    @classmethod
    def find(
        cls,
        view: View,
        alpha: float,
        samples: Samples,
        length: int,
        rule: str = "symmetric",
        search: str = "exact",
    ) -> "Links":
        """Code the samples, which are the view's rows, and keep `length` links of each."""
        length = max(min(length, len(samples.X) - 1), 1)
        if alpha == LOCAL:
            return cls(view, alpha, samples, _nearest(samples.X, length), _breadth(samples.X))
        factor = samples.space(view.kernel, np.random.RandomState(0)).factor
        freedom, codes = rough_codes(factor, alpha, rule)
        return cls(view, alpha, samples, Neighbors.find(codes, length, rule, search), freedom)

    def evidence(self, rows: Array, columns: Array) -> Array:
        """Return how strongly samples would be linked if no link had been dropped."""
        if self.alpha != LOCAL:
            return self.neighbors.evidence(rows, columns)
        return 1 / (cdist(self.samples.X[rows], self.samples.X[columns], "sqeuclidean") + 1e-12)


@dataclass(eq=False)
class Candidate:
    """A graph and its cut into c clusters. Each part is computed when it is first needed."""

    links: Links
    k: int
    c: int
    seed: int
    weight: float = 1  # in the mean graph; the leader's is 1
    sharpness: float = 1  # its weight in the sharp graph, as a multiple of `weight`

    @lazy
    def W(self) -> sparse.csr_array:
        """The graph. Where copies count, an edge stands for all those between two rows' copies."""
        W, copies = self.links.neighbors.affinity(self.k), self.links.samples.copies
        if copies is None:
            return W
        scale = sparse.diags_array(copies, dtype=np.float32)
        return sparse.csr_array(scale @ W @ scale + 2 * scale**2)

    @lazy
    def geometry(self) -> Geometry:
        return Geometry.of(self.W, self.c + 1, self.seed)

    @property
    def costs(self) -> Array:
        return self.geometry.costs(self.c)

    @lazy
    def pieces(self) -> Array:
        return self.geometry.pieces(self.c)

    @lazy
    def labels(self) -> Array:
        """Its own cut. A graph that falls into more than c parts has none, so those stand in."""
        parts = parts_of(self.W, self.c)
        return parts if parts.max() >= self.c else self.pieces

    @property
    def enough(self) -> float:
        """The share of two directions a cluster that the links heed, up to 1.

        With fewer, codes cannot tell subspaces apart. They follow the few strongest directions,
        where a nuisance such as lighting, or mere chance, forms clean clusters of its own.
        Distances need no more directions than there are columns.
        """
        most = self.links.samples.X.shape[1] if self.links.alpha == LOCAL else np.inf
        return float(np.clip(self.links.freedom / min(2 * self.c, most), 1e-6, 1))

    @lazy
    def trust(self) -> float:
        """How far to rely on this graph: by its own cut's quality, and whether it sees `enough`.

        With many clusters all good graphs have a modularity of nearly 1, so it is divided by the
        share of the edges that are cut, and by that which c equal clusters leave to chance.

        A graph that falls into more than c parts does not say which of them belong together, so
        it counts less the more there are.
        """
        surplus = max((self.labels.max() + 1) / self.c, 1)
        separation, modularity = Quality.of(self.W, self.labels)
        lost = (cut_and_modularity(self.W, self.labels)[0] + 1 / self.c) * surplus
        return separation * (modularity / lost) ** 2 * self.enough * self.links.favour

    @property
    def gap(self) -> float:
        """How far the last of the `costs` lies above the others' mean, relative to that mean."""
        mean = self.costs[:-1].mean()
        return float(max(self.costs[-1] - mean, 0) / (mean + _GAP_FLOOR))

    @property
    def balance(self) -> float:
        """1 if its c eigenvectors take equal shares of the samples, and 1 / c if one takes all."""
        return effective_count(self.pieces) / self.c


def fitting_in(links: Links, ks: Sequence[int], c: int) -> list[int]:
    """Lower each k that is large beside the mean size of c clusters, and drop the repeats."""
    most = max(int(SMALL_CLUSTER * len(links.samples.X) / c), 2)
    return list(dict.fromkeys(min(k, most) for k in ks))


def shortlist(
    links: Sequence[Links], ks: Sequence[int], c: int, seed: int, merit: Callable, finalists: int
) -> list[Candidate]:
    """Build each list's graph at the first k, and those of the best few at the other k too."""
    graphs = [Candidate(each, ks[0], c, seed) for each in links]
    best = np.argsort(-measured(graphs, merit), kind="stable")[:finalists]
    graphs += [Candidate(links[i], k, c, seed) for i in best for k in ks[1:]]
    return sorted(graphs, key=lambda each: (links.index(each.links), each.k))


def rebuilt(
    candidates: Sequence[Candidate], features: dict[View, Array], copies: Array, length: int = 0
) -> list[Candidate]:
    """Build the same graphs on other rows, given under each view, with `length` links at least."""
    counted = None if candidates[0].links.samples.copies is None else copies
    samples = {view: Samples(F, counted) for view, F in features.items()}
    length = max(length, *(each.k for each in candidates))
    new = {}
    for old in dict.fromkeys(each.links for each in candidates):
        rows, rule = samples[old.view], old.neighbors.thresholding
        alpha = old.alpha * len(rows.X) / len(old.samples.X)  # XᵀX grows, and alpha must keep up
        new[old] = Links.find(old.view, alpha, rows, length, rule, "auto")
    return [replace(each, links=new[each.links]) for each in candidates]


def bearing_out(candidates: Sequence[Candidate], labels: Array) -> list[Candidate]:
    """Rank candidates by the share of their edges that stay inside the given clusters."""
    return sorted(candidates, key=lambda each: -share_inside(each.W, labels).mean())


def measured(candidates: Sequence[Candidate], measure: Any) -> Array:
    """Apply a function that cuts a candidate to each of them, on all threads."""
    found = progress(on_threads(measure, candidates), "Comparing graphs", len(candidates))
    return np.array(list(found))


def rough_codes(factor: Factor, alpha: float, thresholding: str) -> tuple[float, Codes]:
    """Return the degrees of freedom and the codes, in float32 where that is faster and safe."""
    if thresholding != "cosine" and factor.inverts(alpha):
        G = factor.product
        single = len(G) >= _SINGLE_FROM and G.trace() < _SINGLE_CONDITION * alpha
        P = scaled_inverse(G, alpha, np.float32 if single else np.float64)
        return float(len(P) - P.trace(dtype=np.float64)), InverseCodes(P)
    codes, e = codes_for(factor, alpha, thresholding), factor.values[factor.values > 0]
    is_safe = len(codes.divisor) >= _SINGLE_FROM and codes.divisor.min() > 1e-3
    if is_safe and isinstance(codes, FactoredCodes):
        codes = replace(codes, Z=codes.Z.astype(np.float32, copy=False))
    return float((e / (e + alpha)).sum()), codes


def _breadth(X: Array) -> float:
    """Count the directions that distances heed: few, if some columns dwarf the others."""
    variances = X.var(axis=0, dtype=np.float64) + 1e-30
    return variances.sum() ** 2 / (variances @ variances)


def _nearest(X: Array, length: int) -> Neighbors:
    """Link the nearest samples by exp(−d² / σᵢσⱼ), with each σ as wide as its neighbourhood.

    Dense and thin clusters are then linked equally well (Zelnik-Manor and Perona 2004).
    """
    distances, indices = np.zeros((1, 1)), np.zeros((1, 1), int)
    if len(X) > 1:
        distances, indices = NearestNeighbors(n_neighbors=length).fit(X.astype(float)).kneighbors()
    width = distances[:, :_SCALE_NEIGHBOR].max(axis=1) + 1e-30
    weights = np.maximum(np.exp(-(distances**2) / width[:, None] / width[indices]), _FAINTEST)
    codes: Any = None
    return Neighbors(
        weights.astype(np.float32), indices.astype(np.int32), width, codes, "symmetric", 1.0
    )
