from itertools import permutations

import numpy as np
import pytest
from scipy import sparse

from l2graph.metrics import clustering_accuracy, inter_class_weight, normalized_mutual_information


@pytest.mark.parametrize("seed", range(5))
def test_scores_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    y, labels = rng.integers(4, size=(2, 60))
    best = max(np.mean(np.array(order)[labels] == y) for order in permutations(range(4)))
    assert clustering_accuracy(y, labels) == pytest.approx(best)

    def entropy(values):
        p = np.unique(values, return_counts=True)[1] / len(values)
        return -(p * np.log(p)).sum()

    information = entropy(y) + entropy(labels) - entropy(4 * y + labels)
    expected = information / np.sqrt(entropy(y) * entropy(labels))
    assert normalized_mutual_information(y, labels) == pytest.approx(expected)

    W = rng.random((60, 60))
    across = W[y[:, None] != y].sum() / W.sum()
    assert inter_class_weight(sparse.csr_array(W), y) == pytest.approx(across)


def test_labels_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="one label a sample"):
        clustering_accuracy([0, 1], [0])
