"""Counting clusters: the count is that of the best level of the sharp graph's trees.

`scored` compares levels of any count. A level that structureless data matches gives way to the
next, and if that fails too, the answer is 1.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from l2graph._checks import Array, warn
from l2graph._compute.threads import on_threads
from l2graph._pipeline import null
from l2graph._pipeline.candidates import bearing_out
from l2graph._pipeline.levels import Levels
from l2graph._pipeline.mixture import sharp_levels
from l2graph._pipeline.score import Quality, effective_count
from l2graph._rows import subsample

Ranking = dict[str, Array]

_FEWEST = 4  # samples in a cluster, on average
_FEW = 10  # counts up to this are all tried, in both trees; views are first sized for so many
# The clusters for which graphs are weighed, in turn, and the counts that each look judges.
_LOOKS = {3: (2, 6), 10: (4, 59), 50: (30, 109), 150: (80, np.inf)}
_DETAIL = 2  # of the geometry, since one serves many counts
_MOST = 300  # clusters that "auto" tries
_STEP = 1.25  # from one larger count that is tried to the next; nearer counts are one answer
_MODULARITY, _GAP = 3.5, 0.15  # weights in the score, beside 1 for the separation
_SMALLNESS = 3  # chance multiplies the separation by about exp(this / √ a cluster's mean size)
_SATED = 3  # separation, beyond which more counts less and less
_CLOSE = 0.1  # of the score; a smaller lead earns a warning, or ends the search for more clusters
_APART = 5.5  # separation that chance hardly reaches, even along a line
_TESTED_CELLS, _TESTED_ROWS = 125_000, 300  # wide data is first tested on a sample
_CHANCES = 2  # answers that are tested in turn; each is one more chance for noise to pass
_SOME_EVIDENCE = 1.8  # less than a verdict asks for, since to answer 1 is a strong claim too


class _Cut(NamedTuple):
    score: float
    labels: Array
    quality: Quality

    @property
    def c(self) -> int:
        return int(self.labels.max() + 1)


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
    return int(np.clip(_FEW, allowed[0], allowed[-1]))


def given_count(c: int) -> Ranking:
    """Return the ranking of a count that was not chosen."""
    return {"n_clusters": np.array([c]), "score": np.array([np.nan])}


def led_by(c: int, ranking: Ranking) -> Ranking:
    """Put a count that no score chose before the ranked ones."""
    return {key: np.r_[first, ranking[key]] for key, first in given_count(c).items()}


def count_clusters(
    candidates_for: Callable, X: Any, copies: Array, allowed: Sequence[int], points: Array
) -> Ranking:
    """Rank the distinct answers. `candidates_for` weighs the graphs of X for a count."""
    n = X.shape[0]
    # A few unrelated rows that each come many times, as the templates of a log do, are clusters.
    if n in allowed and n <= min(2 * _FEW, X.shape[1]) and np.median(copies) >= _FEWEST:
        return given_count(n)
    counts = np.array([c for c in allowed if 1 < c <= n // _FEWEST])
    if len(allowed) == 1 or not len(counts):
        if len(allowed) > 1:
            warn(f"{n} distinct sample(s) are too few to count clusters in. Set n_clusters.")
        return given_count(allowed[0])
    cuts = list[_Cut]()
    for guess, (least, most) in _LOOKS.items():
        if not len(judged := counts[(least <= counts) & (counts <= most)]):
            continue
        guess = int(np.clip(min(guess, n // _FEWEST // 2), judged[0], judged[-1]))
        levels = replace(sharp_levels(candidates_for(guess), points), detail=_DETAIL)
        # Other graphs can lead here, so no earlier look foretells this one: lighting may hide a
        # hundred faces. But many small clusters get a smaller k, which is always cut more cleanly.
        found = list(_cuts(levels, judged))
        limit = max(cut.score for cut in found) - _CLOSE
        if least > _FEW and any(cut.score > limit for cut in cuts):
            break
        cuts += found
    answers = _peaks(cuts)
    for place, best in enumerate(answers[:_CHANCES]):
        if allowed[0] > 1 or _is_real(best, candidates_for, X, copies):
            rivals = answers[place + 1 :]
            if rivals and best.score - rivals[0].score < _CLOSE:
                warn(
                    f"The evidence for {best.c} clusters is weak; next best are "
                    f"{', '.join(str(cut.c) for cut in rivals[:3])}. Set n_clusters if you know it."
                )
            return _ranking([best, *rivals])
    return led_by(1, _ranking(answers))


def _peaks(cuts: list[_Cut]) -> list[_Cut]:
    """Keep the distinct answers, best first. The neighbours of a good count score well too."""
    cuts = sorted(cuts, key=lambda cut: -cut.score)
    found = np.array([cut.c for cut in cuts])
    near = np.maximum.outer(found, found) <= _STEP * np.minimum.outer(found, found) + 1
    return list(compress(cuts, ~np.tril(near, -1).any(axis=1)))


def _ranking(cuts: list[_Cut]) -> Ranking:
    counts, scores = [cut.c for cut in cuts], [cut.score for cut in cuts]
    return {"n_clusters": np.array(counts), "score": np.array(scores)}


def _cuts(levels: Levels, counts: Array) -> Iterator[_Cut]:
    """Judge the levels at every small count, and at larger ones in steps and at the widest gaps."""
    geometry = levels.geometry
    counts = counts[counts < max(len(geometry.values), counts[0] + 1)]
    few, steps = counts <= _FEW, np.diff(np.log(counts) // np.log(_STEP), prepend=-1) > 0
    # Chance gaps shrink as the count grows, about as its root does.
    widest = np.argsort([-geometry.gap(c) * np.sqrt(c) for c in counts])[:3]
    chosen = np.union1d(counts[few | steps], counts[widest])
    tried = [levels.compact_level(c, thorough=False) for c in chosen]
    tried += [levels.linked_level(c) for c in counts[few] if c <= levels.linked.size]
    return on_threads(partial(scored, levels), tried)


def scored(levels: Levels, labels: Array) -> _Cut:
    """Score a level by its `Quality`, and by the gap in the spectrum at its count.

    A small cluster is hard to split by chance alone, so its separation is discounted. Once clusters
    lie apart, it matters little how far, or a few groups of clusters would always beat the
    clusters themselves.
    """
    c, quality = labels.max() + 1, Quality.of(levels.W, labels)
    separation = quality.separation / np.exp(_SMALLNESS * np.sqrt(c / len(labels)))
    score = np.log(separation / (separation + _SATED))
    score += _MODULARITY * levels.heed * quality.modularity
    score += _GAP * levels.geometry.gap(c) * np.sqrt(effective_count(labels))
    return _Cut(score, labels, quality)


def _is_real(cut: _Cut, candidates_for: Callable, X: Any, copies: Array) -> bool:
    """Tell whether the graphs that best bear out a cut have more structure than chance gives."""
    if cut.quality.separation > _APART:
        return True
    graphs = bearing_out(candidates_for(cut.c), cut.labels)[:3]
    rng = np.random.RandomState(graphs[0].seed)
    rows = subsample(X.shape[0], max(_TESTED_CELLS // X.shape[1], _TESTED_ROWS, 8 * cut.c), rng)
    # Wide data is dear to imitate. A sample shows most structure, and only a "no" needs all rows.
    if len(rows) < X.shape[0]:
        few = null.refitted(graphs, X[rows])
        if null.evidence(few, X[rows], copies[rows], rng) >= _SOME_EVIDENCE:
            return True
    return null.evidence(graphs, X, copies, rng) >= _SOME_EVIDENCE
