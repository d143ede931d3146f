"""Weighing the graphs of several views into one.

Each graph is cut on its own, and weighs as much as that cut deserves trust. Nothing is chosen, so
two graphs that are about equally good both count, and a small change in the data moves the
weights only a little.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy import sparse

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
    """Build graphs at the first k, and the best of them at the others. Give each its weight.

    A larger k cuts more edges, so it is trusted less, but on noisy data it averages more of the
    noise away. Each of a graph's links therefore counts, and its weight grows with k.
    """
    graphs = shortlist(links, fitting_in(links[0], ks, c), c, seed, trust_of, _FINALISTS)
    trust = measured(graphs, trust_of)
    weights = (trust / trust.max()) ** _SHARPNESS * [each.k for each in graphs]
    for graph, weight in zip(graphs, weights / weights.max(), strict=True):
        graph.weight = weight if weight >= _NEGLIGIBLE else 0
    return graphs


def heaviest(graphs: Sequence[Candidate]) -> list[Candidate]:
    """Return the graphs that have a weight, heaviest first."""
    return sorted((each for each in graphs if each.weight), key=lambda each: -each.weight)


def one_graph(graphs: Sequence[Candidate]) -> sparse.csr_array:
    """Return the weighted mean of the graphs, scaled so that every sample's links sum to 1.

    Without that scaling (Sinkhorn's), a few samples with faint links would take eigenvectors of
    their own. Where copies count, a row's links sum to their number instead.
    """
    parts = (each.W * np.float32(each.weight / (each.W.sum() or 1)) for each in heaviest(graphs))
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
    leader = graphs[0]
    return Levels(one_graph(graphs), leader.c, points, leader.seed, leader.links.samples.copies)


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
