"""Letting the graphs of several views vote on one clustering.

Each graph is cut on its own, and weighs as much as that cut deserves trust. The weighted spectral
embeddings then vote. A vote favours clusters of even size, so other cuts of the mean graph compete
with it, and replace it if they score clearly higher.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from l2graph._checks import Array, warn
from l2graph._compute.threads import on_threads
from l2graph._pipeline import partitions
from l2graph._pipeline.candidates import LOCAL, Candidate, measured
from l2graph._pipeline.recipes import Recipe
from l2graph._pipeline.refinement import Partition, links_needed, reweighted, widen
from l2graph._pipeline.score import Quality
from l2graph._rows import unit_rows
from l2graph.spectral import SpectralClusters, assign_labels, components, cut

_NEGLIGIBLE = 0.02  # of the leader's weight
_FINALISTS = 4  # graphs that are reweighted
_RIVALS_UP_TO = 60_000  # samples; on more, their eigenvectors would take a third of the fit
_SAME = 0.99  # adjusted Rand index, from which two partitions are one answer
_PAST_THE_CUT = 10  # eigenvalues, beyond twice the number of clusters


def weigh(candidates: list[Candidate], recipe: Recipe) -> list[Candidate]:
    """Give each candidate its weight, and return those that have one, heaviest first.

    A k that grows with the clusters cuts far more edges, so it competes only with its like.
    """
    trust = measured(candidates, lambda candidate: candidate.trust)
    kinds = np.array([candidate.k if recipe.growth else 0 for candidate in candidates])
    best = np.array([trust[kinds == kind].max() for kind in kinds])
    for candidate, weight in zip(candidates, (trust / best) ** 2, strict=True):
        candidate.weight = weight if weight >= _NEGLIGIBLE else 0
    return sorted((each for each in candidates if each.weight), key=lambda each: -each.weight)


def leaders(voters: list[Candidate], count: int) -> list[Candidate]:
    """Return up to `count` of the first voters, if they have a tenth of the leader's weight."""
    return [voter for voter in voters[:count] if voter.weight > 0.1 * voters[0].weight]


def decide(
    voters: list[Candidate], recipe: Recipe, points: Array, rng: np.random.RandomState
) -> Partition:
    """Return the mean graph and its clusters. `points` are the samples under the metric view."""
    leader, n = voters[0], len(points)
    c, rivals, ballots = leader.c, [], []
    if recipe.means and n < _RIVALS_UP_TO:
        finest = min(voters, key=lambda voter: voter.k)
        copies = finest.links.samples.copies
        rivals.append(partitions.k_means(finest.W, points, copies, c, leader.seed))
        ballots.append((np.eye(c, dtype=np.float32)[rivals[0]], recipe.means))
    W, clusters = _vote(voters, ballots, rng)
    refined = recipe.refine and c > 1 and links_needed(n) > 0
    if refined:
        reweight = partial(_reweighted, labels=clusters.labels)
        voters = list(on_threads(reweight, leaders(voters, _FINALISTS)))
        W, clusters = _vote(voters, ballots, rng)
    if n < _RIVALS_UP_TO:
        values, V = partitions.spectrum(W, 2 * c + _PAST_THE_CUT, leader.seed)
        clusters = clusters._replace(eigenvalues=values)
        if refined:
            clusters = widen(W, clusters, rng)
        rivals += [voter.labels for voter in leaders(voters, 2)]
        rivals += [labels for _, labels in partitions.merged_pieces(W, V, [c])]
        if recipe.means < 1:  # else k-means is trusted more than the graph that would judge
            clusters.labels[:] = _winner(W, clusters.labels, rivals, recipe.weights.coverage)
    if (unlinked := np.diff(W.indptr) == 0).any() and n - unlinked.sum() >= c:
        warn(
            f"{unlinked.sum()} distinct sample(s) are all zeros or unlike all the others. They "
            "were put in the largest cluster, with confidence 0."
        )
        clusters.labels[unlinked] = np.bincount(clusters.labels[~unlinked]).argmax()
    return Partition(W, clusters)


def _vote(
    voters: list[Candidate], others: list[tuple[Array, float]], rng: np.random.RandomState
) -> Partition:
    """Cluster the voters' weighted embeddings side by side, with `others` and their weights."""
    leader, c, weights = voters[0], voters[0].c, np.array([voter.weight for voter in voters])
    W = partitions.mean_graph([voter.W for voter in voters], weights)
    if len(voters) + len(others) == 1 or _pieces(W) > c:
        return Partition(W, cut(W, c, rng, leader.links.evidence, say=lambda advice: None))
    embeddings = measured(voters, lambda voter: voter.embedding)
    ballots = [*zip(embeddings, weights / weights.sum(), strict=True), *others]
    V = partitions.consensus_embedding(ballots, c)
    labels, linked = np.zeros(len(V), int), V.any(axis=1)
    labels[linked] = assign_labels(V[linked], c, random_state=rng)
    return Partition(W, SpectralClusters(labels, unit_rows(V), np.empty(0)))


def _winner(W: sparse.csr_array, labels: Array, rivals: list[Array], coverage: float) -> Array:
    """Return the vote's labels, or those of a rival with as many clusters that beats them.

    A rival that only moves a few samples is no other answer, and the vote places those better.
    """
    complete = (rival for rival in rivals if len(np.unique(rival)) > labels.max())
    others = [rival for rival in complete if adjusted_rand_score(labels, rival) < _SAME]
    best, *qualities = on_threads(partial(Quality.of, W), [labels, *others])
    for rival, quality in zip(others, qualities, strict=True):
        if quality.beats(best, coverage):
            labels, best = rival, quality
    return labels


def _reweighted(voter: Candidate, labels: Array) -> Candidate:
    """Reweight a voter's graph by a first result, unless it has no codes or would fall apart."""
    if voter.links.alpha == LOCAL:
        return voter
    neighbors = reweighted(voter.links.samples, voter.links.neighbors, voter.k, labels, voter.c)
    new = replace(voter, links=replace(voter.links, neighbors=neighbors))
    return voter if _pieces(new.W) > voter.c else new


def _pieces(W: sparse.csr_array) -> int:
    """Count the connected components of more than one sample."""
    return int(np.count_nonzero(np.bincount(components(W)) > 1))
