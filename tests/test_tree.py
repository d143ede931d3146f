"""The stages from one graph to the tree, against their definitions, and the tree's interface."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.cluster import hierarchy
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import normalize

from l2graph import AutoClustering, L2GraphClustering, assess
from l2graph._pipeline import tree
from l2graph._pipeline.geometry import Geometry
from l2graph.plotting import plot_tree

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WINE = load_wine(as_frame=True).data
RNG = np.random.default_rng(0)
DATA = {
    "a table": (WINE, 3),
    "copies": (np.repeat(WINE.to_numpy()[::2], 2, axis=0), 4),
    "far blobs": (make_blobs(200, 2, centers=8, cluster_std=0.05, random_state=0)[0], 3),
    "noise": (RNG.normal(size=(120, 60)), "auto"),
    "answers": ((RNG.random((200, 6)) < 0.3).astype(float), 3),
    "a zero row": (np.vstack([RNG.poisson(1, (80, 70)), np.zeros(70)]), 2),
}


def graph(X):
    A = kneighbors_graph(X, 6)
    return sparse.csr_array(A + A.T)


def test_the_geometry_is_a_heat_kernel():
    W = graph(np.random.default_rng(0).normal(size=(40, 3)))
    root = np.sqrt(W.sum(axis=1))
    L = np.eye(40) - W.toarray() / root / root[:, None]
    tau = np.sqrt(np.prod(np.linalg.eigvalsh(L)[2:4] + 1e-4))
    rows, heat = Geometry.of(W, 40, 0).rows(3), normalize(linalg.expm(-L / tau))
    assert_allclose(rows @ rows.T, heat @ heat.T, atol=1e-5)


def test_ward_s_tree_is_scipy_s():
    Y = np.random.default_rng(0).normal(size=(60, 4))
    ours = tree.by_ward(Y, tree.Tree(np.zeros(60, int), np.empty((0, 2), int)), None)
    for c in 2, 7, 30:
        theirs = hierarchy.fcluster(hierarchy.linkage(Y, "ward"), c, "maxclust")
        assert adjusted_rand_score(theirs, ours.level(c)) == 1


@pytest.mark.parametrize(("even", "power"), [(False, 0.5), (True, 1)])
def test_the_best_linked_pieces_merge_first(even, power):
    rng = np.random.default_rng(0)
    W, labels = rng.random((30, 30)) ** 8, np.arange(30) % 10
    found = tree.by_links(sparse.csr_array(W := W + W.T), labels, W, even=even)

    def closeness(pair):
        a, b = pair
        return W[a][:, b].sum() / (W[a].sum() * W[b].sum()) ** power

    for c in range(9, 0, -1):
        sides = [labels == each for each in np.unique(labels)]
        pairs = [(a, b) for i, a in enumerate(sides) for b in sides[:i]]
        a, b = max(pairs, key=closeness)
        labels = np.where(b, labels[a][0], labels)
        assert adjusted_rand_score(labels, found.level(c)) == 1


def test_pieces_that_no_link_joins_merge_as_in_ward_s_tree():
    points = np.random.default_rng(0).normal(size=(20, 3))
    pieces = np.repeat(np.arange(20), np.arange(20) % 4 + 1)
    found = tree.by_links(sparse.eye_array(len(pieces), format="csr"), pieces, points[pieces])
    for c in range(2, 20):
        theirs = hierarchy.fcluster(hierarchy.linkage(points[pieces], "ward"), c, "maxclust")
        assert adjusted_rand_score(theirs, found.level(c)) == 1


@pytest.mark.parametrize("leaves", [2000, 40], ids=["samples", "pieces"])
@pytest.mark.parametrize("name", DATA)
def test_levels_are_exact_nested_and_those_of_the_linkage_matrix(name, leaves, monkeypatch):
    monkeypatch.setattr(tree, "_LEAVES", leaves)
    X, c = DATA[name]
    model = AutoClustering(c, random_state=0).fit(X)
    assert_array_equal(model.labels_at(model.n_clusters_), model.labels_)
    Z, coarser = model.linkage_matrix(), np.zeros(len(X), int)
    assert hierarchy.is_valid_linkage(Z, throw=True)
    assert hierarchy.is_monotonic(Z)
    assert Z[-1, 3] == len(X)
    for count in range(1, 31):
        labels = model.labels_at(count)
        assert set(labels) == set(range(count))
        assert len(set(zip(labels, coarser, strict=True))) == count
        assert adjusted_rand_score(labels, hierarchy.fcluster(Z, count, "maxclust")) == 1
        coarser = labels


def groups_of_subgroups(seed, each=4):
    rng = np.random.default_rng(seed)
    centres = np.repeat(30 * rng.normal(size=(3, 8)), each, axis=0)
    return make_blobs(480, centers=centres + 4 * rng.normal(size=centres.shape), random_state=0)


@pytest.mark.parametrize("each", [2, 3, 4])
@pytest.mark.parametrize("seed", range(10))
def test_groups_are_found_though_no_near_link_joins_their_subgroups(seed, each):
    X, y = groups_of_subgroups(seed, each)
    assert adjusted_rand_score(y // each, AutoClustering(3, random_state=0).fit_predict(X)) == 1


@pytest.mark.parametrize("seed", range(3))
def test_graphs_that_fall_into_the_subgroups_do_not_make_the_groups_doubtful(seed):
    X, _ = groups_of_subgroups(seed, each=2)
    assert assess(AutoClustering(3, random_state=seed).fit(X), X).verdict == "clear"


@pytest.mark.parametrize("seed", range(3))
def test_with_the_count_open_the_tree_joins_subgroups_that_no_link_does(seed):
    X, y = groups_of_subgroups(seed, each=2)
    assert adjusted_rand_score(y // 2, AutoClustering(random_state=0).fit(X).labels_at(3)) == 1


@pytest.mark.parametrize("fitted", [3, 12])
def test_groups_and_their_subgroups_are_levels_of_one_tree(fitted):
    X, y = groups_of_subgroups(0)
    model = AutoClustering(fitted, random_state=0).fit(X)
    assert adjusted_rand_score(y // 4, model.labels_at(3)) == 1
    assert adjusted_rand_score(y, model.labels_at(12)) > 0.95


@pytest.mark.parametrize("count", [0, 2.5, "3", 179])
def test_a_level_that_does_not_exist_is_refused(count):
    with pytest.raises(ValueError, match=r"n_clusters must be|at most 178"):
        AutoClustering(3, random_state=0).fit(WINE).labels_at(count)


@pytest.mark.parametrize("count", [None, 1, 2, 5])
def test_the_picture_names_each_branch_with_its_size(count):
    model = AutoClustering(3, random_state=0).fit(WINE)
    ax = plot_tree(model, WINE, count, ax=Figure().subplots())
    names, sizes = (
        [t.get_text() for t in ax.get_yticklabels()],
        np.bincount(model.labels_at(count or 8)),
    )
    assert {name.partition("  ")[0] for name in names} == {
        f"{i} ({n})" for i, n in enumerate(sizes)
    }
    assert count == 1 or all("overall" in name for name in names)
    with pytest.raises(TypeError, match="Only AutoClustering"):
        plot_tree(L2GraphClustering())
