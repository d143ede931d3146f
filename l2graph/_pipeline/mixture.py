"""Weighing the graphs of several views into one.

Each graph is cut on its own, and weighs as much as that cut deserves trust. Nothing is chosen, so
two graphs that are about equally good both count, and a small change in the data moves the
weights only a little.

A small k is always cut more cleanly, and it follows thin shapes. A large k averages more noise
away. So there are two means. The sharp graph follows the trust wherever it leads. The mean graph
takes back half of one k's lead over another.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from l2graph._checks import Array
from l2graph._compute.threads import on_threads
from l2graph._pipeline.candidates import LOCAL, Candidate, Links, fitting_in, measured, shortlist
from l2graph._pipeline.levels import Levels
from l2graph._pipeline.refinement import links_needed, reweighted

_FINALISTS = 3  # lists of links that are tried at more than one k
_SHARPNESS = 4  # the power of the trust; at 2, many mediocre graphs outweigh one good one
_NEGLIGIBLE = 0.02  # of the leader's weight
_SINKHORN_ROUNDS = 20

trust_of = attrgetter("trust")


def weighed(links: Sequence[Links], ks: Sequence[int], c: int, seed: int) -> list[Candidate]:
    """Build graphs at the first k, and the best of them at the others. Give each its weight."""
    graphs = shortlist(links, fitting_in(links[0], ks, c), c, seed, trust_of, _FINALISTS)
    trust, k = measured(graphs, trust_of), np.array([each.k for each in graphs])
    sharp = (trust / trust.max()) ** _SHARPNESS * k  # each of a graph's links counts
    weights = sharp / np.sqrt([sharp[k == each].max() / each for each in k])
    for graph, weight, own in zip(graphs, weights / weights.max(), sharp, strict=True):
        graph.weight, graph.sharpness = weight if weight >= _NEGLIGIBLE else 0, own / weight
    return graphs


def heaviest(graphs: Sequence[Candidate]) -> list[Candidate]:
    """Return the graphs that have a weight, heaviest first."""
    return sorted((each for each in graphs if each.weight), key=lambda each: -each.weight)


def most_typical(graphs: Sequence[Candidate]) -> Candidate:
    """Return the graph that best stands for the mean, since its cut agrees most with all of them.

    The heaviest may lead by a hair, and see the data as no other does.
    """

    def agreement(one: Candidate) -> float:
        return sum(each.weight * adjusted_rand_score(one.labels, each.labels) for each in graphs)

    return max(graphs, key=agreement)


def one_graph(graphs: Sequence[Candidate], weight_of: Callable) -> sparse.csr_array:
    """Return the weighted mean of the graphs, scaled so that every sample's links sum to 1.

    Without that scaling (Sinkhorn's), a few samples with faint links would take eigenvectors of
    their own. Where copies count, a row's links sum to their number instead.
    """
    least = _NEGLIGIBLE * max(map(weight_of, graphs))
    kept = [each for each in heaviest(graphs) if weight_of(each) >= least]
    parts = (each.W * np.float32(weight_of(each) / (each.W.sum() or 1)) for each in kept)
    W, copies = sum(parts, next(parts)), graphs[0].links.samples.copies
    scale, wanted = np.ones(W.shape[0]), 1 if copies is None else copies
    for _ in range(_SINKHORN_ROUNDS):
        pull = W @ scale
        scale = np.sqrt(scale * wanted / np.where(pull > 0, pull, np.inf))
    W.data = (W.data * np.repeat(scale, np.diff(W.indptr)) * scale[W.indices]).astype(np.float32)
    W.sort_indices()
    return W


def levels_of(graphs: Sequence[Candidate], points: Array) -> Levels:
    """Return the mean graph, ready to be divided into as many clusters as the graphs were."""
    levels = sharp_levels(graphs, points)
    if len({each.k for each in heaviest(graphs)}) == 1:
        return levels
    return replace(levels, W=one_graph(graphs, attrgetter("weight")), sharp=levels)


def sharp_levels(graphs: Sequence[Candidate], points: Array) -> Levels:
    """Do the same for the sharp graph."""
    W, leader = one_graph(graphs, lambda each: each.weight * each.sharpness), graphs[0]
    return Levels(W, leader.c, points, leader.seed, leader.links.samples.copies)


def divided(graphs: Sequence[Candidate], points: Array) -> Levels:
    """Divide the mean graph. Then let those clusters reweight the links, and divide it again."""
    graphs = heaviest(graphs)
    first = levels_of(graphs, points)
    coded = list(dict.fromkeys(each.links for each in graphs if each.links.alpha != LOCAL))
    if not coded or not links_needed(len(points)) or first.parts.max() + 1 >= first.c:
        return first
    labels = first.labels

    def renewed(links: Links) -> Links:
        length = links.neighbors.indices.shape[1]
        neighbors = reweighted(links.samples, links.neighbors, length, labels, first.c)
        return replace(links, neighbors=neighbors)

    new = dict(zip(coded, on_threads(renewed, coded), strict=True))
    graphs = [replace(each, links=new.get(each.links, each.links)) for each in graphs]
    second = levels_of(graphs, points)
    return first if second.parts.max() + 1 > first.c else second  # unless the graph falls apart
