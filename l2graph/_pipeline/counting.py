"""Counting clusters: cut the graphs at many counts, and let the `score` pick among the cuts.

The mean of all graphs is cut at every count. So is the mean of the first view's graphs, since the
others may blur what it sees, or cut its subspaces into sectors. Each of those, and each local
graph, also proposes the count of its widest gap, in case it alone sees the clusters. The answer is
1 if structureless data is cut as cleanly as the winner.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from l2graph._checks import Array, warn
from l2graph._compute.threads import on_threads
from l2graph._pipeline import null, partitions
from l2graph._pipeline.candidates import LOCAL, Candidate, bearing_out
from l2graph._pipeline.score import Quality, Weights, entropy
from l2graph._rows import subsample

Ranking = dict[str, Array]

_FEWEST = 4  # samples in a cluster, on average
_GUESS, _MOST = 10, 300  # clusters: for which graphs are built, and the most that "auto" tries
_FEW = 10  # counts up to this are all tried, also by merging pieces and on single graphs
_STAGES = 30, 100  # counts after which a scan may stop
_STEP = 1.25  # from one larger count that is tried to the next; nearer counts are one answer
_ALONE = 1.5  # of the score, by which a single graph must lead, since one of many may by chance
_CLOSE = 0.2  # of the score: a rival answer that comes so close earns a warning
_APART = 5.5  # separation that chance hardly reaches, even along a line
_TESTED_CELLS, _TESTED_ROWS = 125_000, 300  # wide data is first tested on a sample
_SOME_EVIDENCE = 1.8  # less than a verdict asks for, since to answer 1 is a strong claim too


class _Cut(NamedTuple):
    score: float
    c: int
    labels: Array
    quality: Quality


def allowed_counts(n_clusters: Any) -> range:
    """Return the counts that an estimator's `n_clusters` allows."""
    if isinstance(n_clusters, Integral) and not isinstance(n_clusters, bool):
        counts = range(int(n_clusters), int(n_clusters) + 1)
    else:
        counts = range(1, _MOST + 1) if str(n_clusters) == "auto" else n_clusters
    if not isinstance(counts, range) or not counts or counts[0] < 1 or counts.step < 1:
        raise ValueError(
            "n_clusters must be a whole number ≥ 1, a rising range of those such as range(5, 31), "
            f"or 'auto', not {n_clusters!r}."
        )
    return counts


def first_guess(allowed: range) -> int:
    """Return the allowed count for which views and graphs are sized while the count is open."""
    return int(np.clip(_GUESS, allowed[0], allowed[-1]))


def given_count(c: int) -> Ranking:
    """Return the ranking of a count that was not chosen."""
    return {"n_clusters": np.array([c]), "score": np.array([np.nan])}


def count_clusters(
    candidates_for: Callable, X: Any, copies: Array, allowed: Sequence[int], weights: Weights
) -> Ranking:
    """Rank the distinct answers. `candidates_for` builds the graphs of X for a count."""
    n = X.shape[0]
    counts = np.array([c for c in allowed if 1 < c <= n // _FEWEST])
    if len(allowed) == 1 or not len(counts):
        if len(allowed) > 1:
            warn(f"{n} distinct sample(s) are too few to count clusters in. Set n_clusters.")
        return given_count(allowed[0])
    graphs = candidates_for(int(np.clip(min(_GUESS, n // 25), counts[0], counts[-1])))
    cuts = sorted(_cuts(graphs, counts, weights), key=lambda cut: -cut.score)
    found, scores = np.array([cut.c for cut in cuts]), np.array([cut.score for cut in cuts])
    # The neighbours of a good count score well too, but only a peak is an answer of its own.
    near = np.maximum.outer(found, found) <= _STEP * np.minimum.outer(found, found) + 1
    peaks = ~np.tril(near, -1).any(axis=1)
    found, scores = found[peaks], scores[peaks]
    if allowed[0] == 1 and not _is_real(cuts[0], candidates_for(cuts[0].c), X, copies):
        found, scores = np.r_[1, found], np.r_[np.nan, scores]
    elif len(found) > 1 and scores[0] - scores[1] < _CLOSE:
        warn(
            f"The evidence for {found[0]} clusters is weak; next best are "
            f"{', '.join(map(str, found[1:4]))}. Set n_clusters if you know it."
        )
    return {"n_clusters": found, "score": scores}


def _cuts(graphs: list[Candidate], counts: Array, weights: Weights) -> Iterator[_Cut]:
    """Yield the cuts of the mean graphs, and those of the single ones."""
    own = [each for each in graphs if each.links.view is graphs[0].links.view]
    groups = [graphs, own] if len(own) < len(graphs) else [graphs]
    whole, *others = on_threads(lambda group: _scan(group, counts, weights), groups)
    yield from whole
    yield from (_handicapped(cut, own, 0) for scan in others for cut in scan)
    single = [each for each in own if each.k == graphs[-1].k and each.links.alpha != LOCAL]
    single += [each for each in graphs if each.links.alpha == LOCAL]
    if len(few := counts[counts <= _FEW]):
        yield from on_threads(lambda graph: _proposal(graph, few, weights), single)


def _scan(graphs: list[Candidate], counts: Array, weights: Weights) -> list[_Cut]:
    """Judge cuts of the graphs' mean at rising counts, in stages, until its modularity falls."""
    W = partitions.mean_graph([each.W for each in graphs], [each.enough**2 for each in graphs])
    cuts, pieces = list[_Cut](), min(_STAGES[0], W.shape[0] // _FEWEST)
    for stage in filter(len, np.split(counts, counts.searchsorted(_STAGES, "right"))):
        values, V = partitions.spectrum(W, max(stage[-1] + 1, pieces), graphs[0].seed)
        steps = np.diff(np.log(stage) // np.log(_STEP), prepend=-1) > 0
        tried = np.union1d(stage[steps | (stage <= _FEW)], _widest_gaps(values, stage)[:3])
        found = partitions.merged_pieces(W, V, stage[stage <= _FEW])
        found += [(c, partitions.spectral_cut(V, c)) for c in tried]
        cuts += [_judge(W, values, labels, c, weights) for c, labels in found]
        if cuts[-1].quality.modularity < 0.95 * max(cut.quality.modularity for cut in cuts):
            break
    return cuts


def _proposal(graph: Candidate, counts: Array, weights: Weights) -> _Cut:
    """Judge one graph's cut at its widest gap, with a handicap."""
    values, V = partitions.spectrum(graph.W, counts[-1] + 1, graph.seed)
    c = _widest_gaps(values, counts)[0]
    cut = _judge(graph.W, values, partitions.spectral_cut(V, c), c, weights)
    return _handicapped(cut, [graph], _ALONE)


def _handicapped(cut: _Cut, graphs: list[Candidate], handicap: float) -> _Cut:
    """Lower a cut's score, and more so if its graphs see too few directions for its count."""
    enough = max(replace(each, c=cut.c).enough for each in graphs)
    return cut._replace(score=cut.score + np.log(enough) - handicap)


def _gaps(values: Array, counts: Any) -> Array:
    """Return the logarithm of the ratio of the Laplacian's eigenvalues around each count."""
    costs = 1 - values + 3e-3  # smaller ones are as good as zero
    return np.log(costs[counts] / costs[counts - 1])


def _widest_gaps(values: Array, counts: Array) -> Array:
    """Rank counts by their gaps, on one scale: chance gaps shrink as the count grows."""
    return counts[np.argsort(-_gaps(values, counts) * counts**0.6, kind="stable")]


def _judge(W: sparse.csr_array, values: Array, labels: Array, c: int, weights: Weights) -> _Cut:
    """Score a cut against those of other counts."""
    quality = Quality.of(W, labels)
    score = quality.score(weights.coverage) + weights.gap * float(_gaps(values, c))
    return _Cut(score + weights.fineness * entropy(labels), int(c), labels, quality)


def _is_real(cut: _Cut, graphs: list[Candidate], X: Any, copies: Array) -> bool:
    """Tell whether the graphs that best bear out a cut have more structure than chance gives."""
    if cut.quality.separation > _APART:
        return True
    graphs, rng = bearing_out(graphs, cut.labels)[:3], np.random.RandomState(graphs[0].seed)
    rows = subsample(X.shape[0], max(_TESTED_CELLS // X.shape[1], _TESTED_ROWS, 8 * cut.c), rng)
    # Wide data is dear to imitate. A sample shows most structure, and only a "no" needs all rows.
    if len(rows) < X.shape[0]:
        few = null.refitted(graphs, X[rows])
        if null.evidence(few, X[rows], copies[rows], rng) >= _SOME_EVIDENCE:
            return True
    return null.evidence(graphs, X, copies, rng) >= _SOME_EVIDENCE
