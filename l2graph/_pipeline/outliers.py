"""Scoring samples by two ways of being unlike their neighbours."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, stats
from sklearn.neighbors import NearestNeighbors

from l2graph._checks import Array, warn
from l2graph._compute.blocks import largest, row_blocks
from l2graph._compute.threads import on_threads
from l2graph._pipeline.prediction import SPAN, distance_from_span
from l2graph._rows import subsample

_ALPHA = 1e-4  # for each sample: small, so that the neighbours come from the sample's subspace
_SMALL_SINE = 0.05  # below this, differences are noise
_LEAST_SPREAD = 0.05  # of a logarithm; where all samples are alike, a few per cent are no outlier
_FAR = 4  # the score from which a sample deserves a look
_NO_NEARER = 0.8  # of the distance to other clusters; from it, a sample's nearest is no companion
_TESTED = 200  # samples of a cluster, whose nearest are looked for
_SAME = 1e-6  # squared distance, relative to the squared lengths, at which rows are one in float32


@dataclass(frozen=True)
class Outliers:
    """Reference samples as unit `rows` and as `points` of a metric, and their usual scores."""

    rows: Array
    points: Array
    centre: Array | float = 0
    spread: Array | float = 1

    @classmethod
    def of(cls, rows: Array, points: Array, references: Array) -> tuple["Outliers", Array]:
        """Return the scorer that compares with some of the samples, and the scores of all."""
        plain = cls(rows[references], points[references])
        logs = plain._logarithms(rows, points)
        spread = np.maximum(stats.median_abs_deviation(logs, scale="normal"), _LEAST_SPREAD)
        centre = np.median(logs, axis=0)
        return replace(plain, centre=centre, spread=spread), ((logs - centre) / spread).max(axis=1)

    def scores(self, rows: Array, points: Array) -> Array:
        """Return the larger of the two measures, in robust standard deviations."""
        return ((self._logarithms(rows, points) - self.centre) / self.spread).max(axis=1)

    def _logarithms(self, rows: Array, points: Array) -> Array:
        """Measure the angle to the neighbours' span, and the distance to the nearest samples."""
        R, P, n = self.rows, self.points, len(self.rows)
        inverse = np.linalg.inv(R.T @ R + _ALPHA * n * np.eye(R.shape[1], dtype=R.dtype))
        squares, count = np.einsum("ij,ij->i", P, P), max(min(SPAN, n - 1), 1)
        floor = np.sqrt(_SAME * squares.mean()) or 1

        def measure(block: slice) -> Array:
            lengths = np.einsum("ij,ij->i", points[block], points[block])[:, None]
            nearness, codes = 2 * points[block] @ P.T, rows[block] @ inverse @ R.T
            nearness -= squares  # the squared length less the squared distance
            # A sample is no witness for itself, whether it is a reference or a copy of one.
            same = nearness >= (1 - 2 * _SAME) * lengths
            nearness[same], codes[same] = -np.inf, 0
            squared = lengths - largest(nearness, count)[0]
            distance = np.sqrt(np.where(np.isinf(squared), 0, squared)).mean(axis=1)
            sine = distance_from_span(rows[block], R, *largest(np.abs(codes, out=codes), count))
            return np.log(np.column_stack([sine + _SMALL_SINE, distance + floor]))

        return np.vstack(list(on_threads(measure, row_blocks(len(rows), n))))


def strangers_apart(labels: Array, scores: Array, points: Array, allowed: range) -> Array:
    """Give each stranger a cluster of its own, if the count is `allowed`.

    A graph links every sample to some others, so it gathers those that are alike only in being
    unlike the rest. Such a cluster mostly holds outliers. A thin but real one does too, but its
    samples lie nearer to each other than to those outside.
    """
    alone, rng = np.zeros(len(labels), bool), np.random.RandomState(0)
    for cluster in np.flatnonzero(ndimage.median(scores, labels, range(labels.max() + 1)) > _FAR):
        inside, outside = points[labels == cluster], points[labels != cluster]
        drawn = inside[subsample(len(inside), _TESTED, rng)]
        among, beyond = (
            NearestNeighbors().fit(rows).kneighbors(drawn, min(k, len(rows)))[0][:, -1]
            for rows, k in [(inside, 2), (outside, 1)]
        )
        alone[labels == cluster] = np.median(among) > _NO_NEARER * np.median(beyond)
    if not alone.any():
        return labels
    own = np.where(alone, labels.max() + alone.cumsum(), labels)
    apart = np.unique(own, return_inverse=True)[1]
    found = f"{alone.sum():,} samples resemble no other, and have high outlier scores"
    if apart.max() + 1 not in allowed:
        warn(f"{found}. They share a cluster only because the count is limited, and are no group.")
        return labels
    warn(f"{found}. Each is alone in a cluster; n_clusters={labels.max() + 1} would gather them.")
    return apart
