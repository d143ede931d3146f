"""From one graph to its clusters, and to the tree of which they are a level.

Ward's method on the graph's geometry finds compact clusters, even where they overlap, but it would
rather halve a large cluster than part two small ones. Joining pieces by their links finds clusters
of any shape and size, but only if they lie apart. So the first answers, unless the second
is clearly better by the measures of `Quality`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from statistics import geometric_mean

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans

from l2graph._checks import Array
from l2graph._compute.kmeans import spread_centres
from l2graph._compute.lazy import lazy
from l2graph._compute.threads import on_threads
from l2graph._pipeline.geometry import Geometry
from l2graph._pipeline.score import Quality, parts_of
from l2graph._pipeline.tree import Tree, by_links, by_ward
from l2graph._rows import membership, unit_rows

_VECTORS, _ENTRIES = 60, 1_500_000  # eigenvectors, unless they would have more entries than this
_LARGE = 60_000  # samples, from which spare eigenvectors and a second tree cost too much
_PIECES = 30  # that are joined by their links, or twice the clusters if that is more
_STARTS, _START_WORK = 10, 2e7  # at most, and the samples × clusters² that they may cost
_ROUNDS = 10  # in which samples may change their cluster
_CLEARLY = 1.4  # times the merit of Ward's clusters, that those of the links must have
_FULL_FROM = 16  # columns, from which modularity counts in full
_LEAST_LACK = 1e-3  # of modularity; less is as good as none
_DISTANCES = 0.05  # the weight of plain distances, which part the samples that no eigenvector does


@dataclass(eq=False)
class Levels:
    """A graph, and the ways to divide it into about c clusters.

    `points` are the samples in a view where distances mean something, and `copies` says how often
    each was given, where that counts. The links that are joined are those of the `sharp`
    graph, if there is one, and then both graphs judge the two levels.
    """

    W: sparse.csr_array
    c: int
    points: Array
    seed: int
    copies: Array | None = None
    detail: float = 1  # of the geometry
    sharp: "Levels | None" = None

    @lazy
    def geometry(self) -> Geometry:
        n = self.W.shape[0]
        count = max(min(_VECTORS, _ENTRIES // n), 2 * self.c + 10) if n < _LARGE else self.c + 1
        return Geometry.of(self.W, count, self.seed)

    @lazy
    def rows(self) -> Array:
        return self.geometry.rows(self.c, self.detail)

    @lazy
    def parts(self) -> Array:
        return parts_of(self.W, self.c)

    @lazy
    def compact(self) -> Tree:
        whole = Tree(np.zeros(len(self.rows), int), np.empty((0, 2), int))
        return by_ward(self.rows, whole, np.random.RandomState(self.seed))

    @lazy
    def linked(self) -> Tree:
        count = max(min(max(_PIECES, 2 * self.c), len(self.points) // 4), self.c)
        return by_links(self.W, self.parts * count + self.geometry.pieces(count), self.points)

    def compact_level(self, c: int, *, thorough: bool = True) -> Array:
        """Cut Ward's tree, and move each sample to the cluster whose mean row is nearest.

        A small change can turn an early merge, and all that follow. So if `thorough`, a few random
        starts compete, and the tightest clusters win.

        Rows whose copies count lie on a coarse lattice. Their links tie, and only the copies say
        where it is dense, so k-means on the rows themselves takes the place of all this.
        """
        Y, rng = self.rows, np.random.RandomState(self.seed)
        if self.copies is not None and len(Y) < _LARGE:
            means = KMeans(c, n_init=2 * _STARTS, random_state=rng)
            return means.fit_predict(self.points, sample_weight=self.copies)
        starts = [self.compact.level(c)]
        if thorough and (count := min(int(_START_WORK / len(Y) / c**2), _STARTS)):
            drawn = ((Y @ centres.T).argmax(axis=1) for centres in spread_centres(Y, c, count, rng))
            starts += [labels for labels in drawn if np.bincount(labels, minlength=c).all()]
        found = [_settled(each, lambda members: Y @ unit_rows(members @ Y).T) for each in starts]
        return max(found, key=lambda each: np.linalg.norm(membership(each, c) @ Y, axis=1).sum())

    def linked_level(self, c: int) -> Array:
        """Cut the tree of links, and move each sample to the cluster that has most of its links."""
        return _settled(self.linked.level(c), lambda members: (self.W @ members.T).toarray())

    @lazy
    def labels(self) -> Array:
        """Exactly c clusters. Samples with no link join the largest, unless that empties one."""
        labels, unlinked = self._better_level(), np.diff(self.W.indptr) == 0
        sizes = np.bincount(labels[~unlinked], minlength=self.c)
        return np.where(unlinked, sizes.argmax(), labels) if sizes.all() else labels

    def _better_level(self) -> Array:
        c = self.c
        if self.parts.max() + 1 >= c:  # No cut is cleaner than one between whole components.
            return by_links(self.W, self.parts, self.points).level(c)
        if len(self.points) >= _LARGE or self.copies is not None:
            return self._completed(self.compact_level(c))
        sharp = self.sharp or self
        judges = list(dict.fromkeys([self, sharp]))
        list(on_threads(attrgetter("geometry"), judges))  # once, before two threads ask for it
        found = on_threads(lambda level: level(c), [self.compact_level, sharp.linked_level])
        compact, linked = map(self._completed, found)
        leads = on_threads(lambda judge: judge._merit(linked) / judge._merit(compact), judges)
        return linked if geometric_mean(leads) > _CLEARLY else compact

    def tree(self, labels: Array) -> Tree:
        """Return the tree through the labels: by links above them, and by Ward's method below."""
        spread = np.sqrt(self.points[:_LARGE].var(axis=0, dtype=np.float64).sum()) or 1
        finer = self.geometry.rows(min(2 * self.c, len(self.geometry.values)))
        Y = np.hstack([finer, self.points * np.float32(_DISTANCES / spread)], dtype=np.float32)
        top = by_links(self.W, labels, self.points, even=True)
        return by_ward(Y, top, np.random.RandomState(self.seed))

    def _completed(self, labels: Array) -> Array:
        """Split clusters until there are c, if a tree had fewer leaves."""
        return labels if labels.max() + 1 == self.c else self.tree(labels).level(self.c)

    @property
    def heed(self) -> float:
        """How far modularity counts, from 0 to 1.

        It keeps splinters from winning on noisy graphs, but it also favours even sizes. In few
        columns even slices are cut cleanly, so there it says little.
        """
        return min(self.points.shape[1] / _FULL_FROM, 1)

    def _merit(self, labels: Array) -> float:
        """Divide a level's separation by what its modularity lacks of the most that c allow."""
        separation, modularity = Quality.of(self.W, labels)
        return separation / (1 - 1 / self.c - modularity + _LEAST_LACK) ** self.heed


def _settled(labels: Array, pull: Callable[[sparse.csr_array], Array]) -> Array:
    """Move all samples to the cluster that pulls most, a few times, unless that empties one."""
    c = labels.max() + 1
    for _ in range(_ROUNDS):
        moved = pull(membership(labels, c)).argmax(axis=1)
        if (moved == labels).all() or not np.bincount(moved, minlength=c).all():
            break
        labels = moved
    return labels
