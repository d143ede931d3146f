"""Nested clusterings of the same samples, and the two ways in which they are grown."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform
from sklearn.metrics import euclidean_distances, pairwise_distances_argmin

from l2graph._checks import Array
from l2graph._rows import membership, subsample

_LEAVES = 2000  # about as many at most; Ward's method takes their square in time and memory


@dataclass(frozen=True)
class Tree:
    """Each sample's leaf, and the merges, finest first. A merge names a leaf on either side."""

    leaf: Array
    merges: Array  # of shape (leaves − 1, 2)

    @property
    def size(self) -> int:
        """The number of leaves, which is the most clusters that a level can have."""
        return len(self.merges) + 1

    def level(self, c: int) -> Array:
        """Label the samples before the last c − 1 merges, in the order of the clusters' leaves."""
        left, right = self.merges[: max(self.size - c, 0)].T
        links = sparse.coo_array((np.ones(len(left)), (left, right)), (self.size, self.size))
        return connected_components(links, directed=False)[1].astype(int)[self.leaf]

    def linkage(self) -> Array:
        """Return SciPy's linkage matrix. A merge that leaves j clusters has the height 1 / j."""
        n, order = len(self.leaf), np.argsort(self.leaf, kind="stable")
        sizes = np.bincount(self.leaf)
        # First the samples of each leaf join it one by one, at the height 0.
        place = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
        node = np.where(place > 0, n - 1 + (place > 0).cumsum(), order)
        later = np.flatnonzero(place)
        inside = np.c_[node[later - 1], order[later], 0 * later, place[later] + 1]
        sets, above = DisjointSet(range(self.size)), np.empty((self.size - 1, 4))
        node = node[sizes.cumsum() - 1]
        for step, (left, right) in enumerate(self.merges):
            a, b = sets[left], sets[right]
            above[step] = node[a], node[b], 1 / (len(above) - step), sizes[a] + sizes[b]
            sets.merge(a, b)
            node[sets[a]], sizes[sets[a]] = len(inside) + n + step, sizes[a] + sizes[b]
        return np.vstack([inside, above])


def by_ward(Y: Array, clusters: Tree, rng: np.random.RandomState) -> Tree:
    """Continue a tree below its leaves, by Ward's method on the rows Y within each of them.

    Where there are too many rows, a random few are merged, and the others share the nearest's leaf.
    """
    leaf, first, below, heights = np.empty(len(Y), int), [0], [], []
    most = max(_LEAVES, 2 * clusters.size)
    for rows in np.split(clusters.leaf.argsort(kind="stable"), _ends(clusters.leaf)):
        drawn = subsample(len(rows), -(-most * len(rows) // len(Y)), rng)
        nearest = np.zeros(len(rows), int)
        if len(drawn) < len(rows):
            nearest = pairwise_distances_argmin(Y[rows], Y[rows[drawn]])
        nearest[drawn] = np.arange(len(drawn))
        leaf[rows] = first[-1] + nearest
        merges, costs = _ward(Y[rows[drawn]])
        below.append(first[-1] + merges)
        heights.append(costs)
        first.append(first[-1] + len(drawn))
    cheapest_first = np.vstack(below)[np.concatenate(heights).argsort(kind="stable")]
    return Tree(leaf, np.vstack([cheapest_first, np.array(first)[clusters.merges]]))


def _ends(labels: Array) -> Array:
    return np.bincount(labels).cumsum()[:-1]


def _ward(Y: Array) -> tuple[Array, Array]:
    """Return the merges of Ward's method, each as a row on either side, and their costs."""
    if len(Y) < 2:
        return np.empty((0, 2), int), np.empty(0)
    Z = linkage(squareform(euclidean_distances(Y.astype(np.float64)), checks=False), "ward")
    children, member = Z[:, :2].astype(int), np.arange(2 * len(Y) - 1)
    for step, left in enumerate(children[:, 0]):
        member[len(Y) + step] = member[left]
    return member[children], Z[:, 2]


def by_links(W: sparse.csr_array, pieces: Array, points: Array, *, even: bool = False) -> Tree:
    """Take pieces for leaves, and always merge the two that are best linked for their weight.

    Their links are divided by the geometric mean of their weights. That has no taste for even
    sizes, and follows a cluster of any shape. If `even`, they are divided by the product, so that
    small pieces merge early and do not fill the top of the tree (Bonald et al. 2018).

    Where no link is left to go by, Ward's method on the `points` takes over.
    """
    leaf = np.unique(pieces, return_inverse=True)[1]
    members, sizes = membership(leaf, leaf.max() + 1), np.bincount(leaf)
    between = (members @ W @ members.T).toarray().astype(np.float64)
    volume, power = between.sum(axis=1), 1 if even else 0.5
    squares = euclidean_distances(members @ points / sizes[:, None], squared=True)
    ward = squares / np.add.outer(1 / sizes, 1 / sizes)

    def closeness_to(a: int) -> Array:
        weight = (volume * volume[a]) ** power
        return np.divide(between[a], weight, out=-ward[a], where=between[a] > 0)

    closeness, merges = np.array([closeness_to(a) for a in range(len(sizes))]), []
    np.fill_diagonal(closeness, -np.inf)
    for _ in range(len(sizes) - 1):
        a, b = divmod(int(closeness.argmax()), len(sizes))
        merges.append((a, b))
        # Lance and Williams's formula gives the union's costs from those of its halves.
        costs = (sizes + sizes[a]) * ward[a] + (sizes + sizes[b]) * ward[b] - sizes * ward[a, b]
        sizes[a] += sizes[b]
        volume[a] += volume[b]
        ward[a] = ward[:, a] = costs / (sizes + sizes[a])
        between[a] = between[:, a] = between[a] + between[b]
        closeness[b] = closeness[:, b] = -np.inf
        closeness[a] = closeness[:, a] = np.where(np.isinf(closeness[a]), -np.inf, closeness_to(a))
    return Tree(leaf, np.array(merges, int).reshape(-1, 2))
