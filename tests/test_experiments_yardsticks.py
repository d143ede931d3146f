"""What the benchmark and selection notebooks measure with. Nothing here asserts a time."""

import numpy as np
from numpy.testing import assert_allclose

from l2graph import L2GraphClustering, l2_graph
from l2graph.datasets import make_subspaces
from l2graph.experiments.benchmark import literal_graph
from l2graph.experiments.selection import candidate_accuracies

X, Y = make_subspaces(3, 30, 12, 3, noise=0.05, random_state=0)


def test_the_literal_algorithm_builds_the_same_graph():
    W = literal_graph(X, 0.2, 5)
    fast = l2_graph(X, 0.2, 5, thresholding="per_sample")
    assert_allclose((W + W.T) / 2, fast.toarray(), atol=1e-9)


def test_the_inspected_candidates_are_those_of_a_fit():
    table = candidate_accuracies(X, Y, seed=0)
    seen = L2GraphClustering(3, random_state=0).fit(X).candidates_
    for column in "kernel", "alpha", "n_neighbors":
        assert np.array_equal(table[column], seen[column])
