"""ChunkedClustering on Dask's threads, and the landmarks and draws behind it."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs, make_moons
from sklearn.exceptions import NotFittedError

from l2graph import AutoClustering, ChunkedClustering, L2GraphClustering, assess, chunked
from l2graph._pipeline import prediction
from l2graph._pipeline.landmarks import Landmarks
from l2graph._pipeline.prediction import Labeller
from l2graph._pipeline.views import View
from l2graph.datasets import make_subspaces
from l2graph.metrics import clustering_accuracy

dask = pytest.importorskip("dask")
chunks = pytest.importorskip("l2graph._input.chunks")
da, dd = dask.array, dask.dataframe

X, Y = make_subspaces(3, 1000, 16, 3, noise=0.02, shuffle=False, random_state=0)
PLAIN = L2GraphClustering(3, alpha=1, n_neighbors=8, random_state=0)


def fit(data, estimator=PLAIN, size=300):
    return ChunkedClustering(estimator, sample_size=size).fit(data)


@pytest.mark.parametrize("estimator", [PLAIN, AutoClustering(3, random_state=0)], ids=type)
def test_sorted_rows_are_labelled_in_their_own_chunks(estimator):
    data = da.from_array(X, (700, 5))
    model = fit(data, estimator)
    results = model.labels_, model.confidence_, model.outlier_scores_
    assert {each.chunks for each in results} == {data.chunks[:1]}
    labels, confidence, scores = dask.compute(*results)
    assert clustering_accuracy(Y, labels) > 0.995
    assert 0.95 < confidence.mean() <= 1
    expected = model.estimator_.outlier_score(X)
    expected[model.sample_indices_] = model.estimator_.outlier_scores_
    assert_allclose(scores, expected, atol=1e-3)
    assert_array_equal(model.cluster_sizes(), np.bincount(labels))
    assert_array_equal(model.sample_, X[model.sample_indices_])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[::7]), labels[::7])
    assert not hasattr(estimator, "labels_")


def test_outliers_in_the_sample_score_as_high_as_the_others():
    rows = np.vstack([X[::5], np.random.default_rng(0).normal(size=(20, 16))])
    model = fit(rows)
    scores = model.outlier_scores_.compute()
    assert 0 < (model.sample_indices_ >= 600).sum() < 20
    assert scores[600:].min() > 2 * np.percentile(scores[:600], 95)


def test_threads_may_look_up_the_sample_s_scores_at_once():
    model = fit(X).estimator_
    keys = np.random.default_rng(0).random(300_000)  # so many that the threads meet in the lookup
    expected = model.outlier_score(X[:5])
    with ThreadPoolExecutor(4) as pool:
        for _ in range(10):
            score = partial(chunked._score, model, pd.Series(keys, keys))
            assert_allclose(list(pool.map(score, [X[:5]] * 4)), [expected] * 4)


def test_predict_matches_a_frame_s_columns_by_name():
    frame = pd.DataFrame(X).add_prefix("band")
    model = fit(frame)
    assert_array_equal(model.predict(frame.iloc[:, ::-1]).compute(), model.labels_.compute())
    with pytest.raises(ValueError, match="band3"):
        model.predict(frame.drop(columns="band3"))


def as_memmap(folder):
    np.save(folder / "X.npy", np.asfortranarray(np.vstack([X[:5], X])))
    return np.load(folder / "X.npy", mmap_mode="r")[5:]


def as_zarr(folder):
    da.from_array(X, 400).to_zarr(folder / "X.zarr")
    return pytest.importorskip("zarr").open(folder / "X.zarr")


def of_unknown_length(_):
    padded = da.from_array(np.vstack([np.full((1200, 16), 9.0), X]), (500, 16))
    return padded[padded[:, 0] < 9]  # which leaves the first two chunks empty


CONTAINERS = {
    "array": lambda _: X,
    "lists": lambda _: X.tolist(),
    "memmap": as_memmap,
    "zarr": as_zarr,
    "unknown lengths": of_unknown_length,
    "sparse": lambda _: sparse.coo_array(X),
    "sparse chunks": lambda _: da.from_array(X, (700, 16)).map_blocks(sparse.csr_matrix),
    "frame": lambda _: pd.DataFrame(X),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_is_clustered(container, tmp_path):
    model = fit(CONTAINERS[container](tmp_path))
    assert clustering_accuracy(Y, model.labels_.compute()) > 0.995
    assert_array_equal(sparse.csr_array(model.sample_).toarray(), X[model.sample_indices_])
    assert model.cluster_sizes().sum() == len(X)


def test_a_memory_map_does_not_enter_the_graph(tmp_path):
    assert len(pickle.dumps(chunks.as_chunks(as_memmap(tmp_path)))) < X.nbytes / 20


@pytest.mark.filterwarnings("ignore:.*missing cell")
def test_a_frame_may_have_categories_missing_cells_and_empty_partitions():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(5 * np.eye(3)[Y] + rng.normal(size=(len(Y), 3)) / 2, columns=[*"abc"])
    frame = frame.mask(rng.random(frame.shape) < 0.02).set_axis([f"r{i % 900}" for i in Y.cumsum()])
    frame["wood"] = np.array(["oak", "elm", "ash"])[Y]
    parts = [frame[a:b].astype({"wood": "category"}) for a, b in pairwise([0, 0, 900, 900, 3000])]
    data = dd.from_map(lambda part: part, parts, meta=parts[1]).astype({"wood": "category"})
    model = fit(data, AutoClustering(3, random_state=0))
    labels = model.labels_.compute()
    assert model.labels_.npartitions == 4
    assert labels.index.tolist() == frame.index.tolist()
    assert clustering_accuracy(Y, labels) > 0.99


def test_data_no_larger_than_the_sample_is_fitted_whole():
    model = fit(X[::20])
    assert_array_equal(model.sample_indices_, np.arange(150))
    assert_array_equal(model.labels_, PLAIN.fit_predict(X[::20]))


@pytest.mark.parametrize("seed", range(5))
def test_a_draw_is_the_smallest_keys_of_all_chunks(seed):
    rng = np.random.default_rng(seed)
    lengths, size = rng.integers(0, 40, rng.integers(1, 9)), rng.integers(1, 60)
    rows = 1 + rng.random((lengths.sum(), 2))
    found = chunks.draw(
        da.from_array(rows, (tuple(lengths), 2)), size, seed, False, lambda x: x[:, 0]
    )
    keys = [np.random.default_rng((seed, i)).random(n) for i, n in enumerate(lengths)]
    expected = np.sort(np.argsort(np.concatenate(keys) / rows[:, 0])[:size])
    assert_array_equal(found.positions, expected)
    assert_array_equal(found.rows, rows[expected])


def with_a_rare_class(kind, seed):
    """Return 60,000 rows, of which 60 are a rare class and 120 scattered outliers."""
    sizes = [20_000, 20_000, 19_940, 60]
    if kind == "subspaces":
        return make_subspaces(4, sizes, 24, 3, noise=0.01, outliers=0.002, random_state=seed)
    data, y = make_blobs(sizes, 8, random_state=seed)
    data[:120], y[:120] = np.random.default_rng(seed).uniform(-20, 20, (120, 8)), -1
    return data, y


@pytest.mark.parametrize("kind", ["subspaces", "blobs"])
def test_the_scan_finds_a_rare_class_and_leaves_the_outliers(kind):
    data, y = with_a_rare_class(kind, 0)
    model = fit(da.from_array(data, (10_000, -1)), AutoClustering(4, random_state=0), 1000)
    drawn, added = np.split(y[model.sample_indices_], [1000])
    assert (drawn == 3).sum() < 5
    assert (added == 3).sum() > 25
    assert (added == -1).sum() < 5
    labels = model.labels_.compute()
    assert clustering_accuracy(y[y >= 0], labels[y >= 0]) > 0.998
    rare = np.bincount(labels[y == 3]).argmax()
    assert np.mean(labels[y == 3] == rare) > 0.9
    assert np.mean(y[(labels == rare) & (y >= 0)] == 3) > 0.9


def test_outliers_alone_add_nothing_to_the_sample():
    data, y = with_a_rare_class("subspaces", 1)
    assert (y[y != 3][fit(data[y != 3], size=1000).sample_indices_[1000:]] == -1).sum() == 0


@pytest.mark.parametrize("seed", range(3))
def test_residuals_are_those_of_ridge_regression_on_each_cluster(seed):
    rng = np.random.default_rng(seed)
    rows, new = 1000 + rng.normal(size=(2, 90, 5)) * [3, 2, 1, 1, 1]
    labels = np.arange(90) % 3
    offsets = [rows[labels == i] - rows[labels == i].mean(axis=0) for i in range(3)]
    ridge, expected = 0.1 * np.median(np.square(offsets).sum(axis=2)), []
    for i, A in enumerate(offsets):
        targets = new - rows[labels == i].mean(axis=0)
        codes = np.linalg.solve(A @ A.T + 30 * ridge * np.eye(30), A @ targets.T).T
        costs = np.square(targets - codes @ A).sum(1) + 30 * ridge * np.square(codes).sum(1)
        expected.append(costs)
    landmarks = Landmarks(rows, labels, (1, 5, 0.1))
    assert_allclose(landmarks.residuals(new) * landmarks.scale**2, expected, rtol=1e-3)


def test_many_landmarks_follow_a_curved_cluster_where_one_cannot():
    rows, labels = make_moons(2000, noise=0.05, random_state=0)
    one, many = (Landmarks(rows[::2], labels[::2], (n, 2, 0.05)) for n in (1, 256))
    assert np.mean(many.residuals(rows[1::2]).argmin(axis=0) == labels[1::2]) > 0.995
    assert np.mean(one.residuals(rows[1::2]).argmin(axis=0) == labels[1::2]) < 0.9


def test_landmarks_bear_copies_empty_clusters_and_huge_rows():
    labeller = Labeller([View("rows", [])], np.eye(2).repeat(20, axis=0), np.repeat([0, 2], 20))
    votes = labeller.votes(np.array([[0.9, 0], [0, 0.9], [1e300, -1e300]]), 4)
    assert votes[:2].argmax(axis=1).tolist() == [0, 2]
    assert_allclose(votes[:, [0, 2]].sum(axis=1), 1)


@pytest.mark.parametrize("model", [PLAIN, AutoClustering(3, random_state=0)], ids=type)
def test_only_a_large_fit_in_memory_labels_from_landmarks(model, monkeypatch):
    monkeypatch.setattr(prediction, "_EXACT_UP_TO", 300)
    large, small = clone(model).fit(X[::6]), clone(model).fit(X[::6]).fit(X[::10])
    assert small._labeller is None
    monkeypatch.delattr(prediction.Predictor, "votes")
    large = pickle.loads(pickle.dumps(large))
    assert clustering_accuracy(Y, large.predict(X)) > 0.99
    assert_array_equal(large.predict(X[::6]), large.labels_)


def test_a_fitted_row_keeps_its_label_against_the_landmarks():
    labels = np.r_[2, Y[1:]]
    votes = Labeller([View("rows", [])], X, labels).votes(np.vstack([X[0], X[0] * 1.01]), 3)
    assert votes.argmax(axis=1).tolist() == [2, 0]


def test_assess_judges_the_sample_and_counts_all_rows():
    found = assess(fit(X[500:]), X[500:])
    assert found.verdict == "clear"
    assert_allclose(sorted(found.clusters["size"]), [500, 1000, 1000], atol=5)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (ChunkedClustering(KMeans()), X, "estimator must be"),
        (ChunkedClustering(L2GraphClustering(kernel="precomputed")), X, "estimator must be"),
        (ChunkedClustering(sample_size=0), X, "sample_size"),
        (ChunkedClustering(), X[0], "a row for each sample"),
        (ChunkedClustering(PLAIN), da.zeros((0, 3)), "0 sample|no sample|empty"),
        (
            ChunkedClustering(PLAIN, sample_size=50),
            np.vstack([X, X[:1] * np.inf]),
            "(?is)row 0 of chunk 0.*infinit",
        ),
    ],
)
def test_bad_input_is_named_and_leaves_no_fit(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data)
    with pytest.raises(NotFittedError):
        model.predict(X)
