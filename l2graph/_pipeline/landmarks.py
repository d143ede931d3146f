"""A few landmarks that stand for all fitted rows, so that a new row costs the same after any fit.

A landmark is a piece of one cluster: its centre, and the main directions in which its rows vary.
A new row is coded on each landmark by ridge regression, and the smallest residual names its
cluster, after Peng, Zhang and Yi's "Scalable Sparse Subspace Clustering" (2013). One piece with
many directions suits a subspace or a blob, and many pieces with few suit a curved cluster. Every
cluster may have as many landmarks as any other, however rare it is.
"""

import numpy as np

from l2graph._checks import Array
from l2graph._compute.kmeans import kmeans, spread_centres
from l2graph._compute.linear import leading_axes

_BLOCK, _CACHED = 256, 2**17  # rows at least, and more if their terms fit a processor's cache
_FARTHEST = 1e15  # times the data's extent; the square of more would overflow
_ROUNDING = 1e-9  # residuals below this are float32's noise


class Landmarks:
    """Landmarks as one matrix, whose product with a row gives all of its residuals.

    `weights` has the shape (clusters, landmarks of each, 1 + directions, columns + 1). With
    t = W @ (x, 1) for one landmark's W, the residual of x is ‖x‖² + t₀ − ‖t₁ …‖².
    """

    def __init__(self, rows: Array, labels: Array, shape: tuple[int, int, float]) -> None:
        """Cut each cluster into pieces by k-means, and make a landmark of each.

        `shape` holds the most landmarks in all, the directions of each, and the ridge, as a share
        of a piece's usual variance. A cluster that has rows has one landmark at least.
        """
        c, origin, rng = labels.max() + 1, np.median(rows, axis=0), np.random.RandomState(0)
        each, rank = max(shape[0] // c, 1), shape[1]
        scale = float(np.abs(rows - origin).max()) or 1
        rows, pieces = (rows - origin) / scale, dict[tuple, Array]()
        for i in np.unique(labels):
            members = rows[labels == i]
            count = np.clip(len(members) // (2 * rank + 2), 1, each)  # each has rows to span
            place = kmeans(members, *spread_centres(members, count, 1, rng))
            pieces |= {(i, j): members[place == j] for j in np.unique(place)}
        squares = [np.square(piece - piece.mean(axis=0)).sum(axis=1) for piece in pieces.values()]
        ridge = shape[2] * np.median(np.concatenate(squares)) + _ROUNDING
        weights = np.zeros((c, each, 1 + rank, rows.shape[1] + 1), np.float32)
        weights[:, :, 0, -1] = np.finfo(np.float32).max / 2  # an unused place is nearest to no row
        for where, piece in pieces.items():
            axes = leading_axes(piece - (centre := piece.mean(axis=0)), rank, rng)
            # The ridge shrinks each direction, the more the less the piece varies along it.
            axes = axes * np.sqrt(1 - ridge / ((piece @ axes.T).var(axis=0) + ridge))[:, None]
            weights[where][0] = np.r_[-2 * centre, centre @ centre]
            weights[where][1 : 1 + len(axes)] = np.c_[axes, -axes @ centre]
        self.origin, self.scale, self.weights = origin, scale, weights

    def residuals(self, rows: Array) -> Array:
        """Return each row's smallest squared residual in each cluster, of shape (c, rows)."""
        c, each, height, width = self.weights.shape
        x = np.ones((len(rows), width), np.float32)
        x[:, :-1] = np.clip((rows - self.origin) / self.scale, -_FARTHEST, _FARTHEST)
        found, W = np.empty((c, len(rows)), np.float32), self.weights.reshape(-1, width)
        step = max(_BLOCK, _CACHED // len(W))
        # Dask's workers return freed memory at once, so a new array for each block would be slow.
        space = np.empty((c, each, height, step), np.float32)
        for start in range(0, len(rows), step):
            terms = space[..., : len(block := x[start : start + step])]
            np.matmul(W, block.T, out=terms.reshape(len(W), -1))
            explained = np.einsum("ijkn,ijkn->ijn", terms[:, :, 1:], terms[:, :, 1:])
            found[:, start : start + step] = (terms[:, :, 0] - explained).min(axis=1)
        return np.maximum(found + np.einsum("ij,ij->i", x[:, :-1], x[:, :-1]), _ROUNDING)
