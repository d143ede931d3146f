"""AutoClustering: its views, its graphs, and what users bring."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import load_digits, load_wine, make_blobs
from sklearn.metrics import roc_auc_score
from sklearn.utils import Bunch

from l2graph import AutoClustering
from l2graph._input.filling import Filler
from l2graph._pipeline import survey
from l2graph._pipeline.mixture import most_typical
from l2graph._rows import fingerprints
from l2graph.datasets import make_lit_shapes, make_subspaces
from l2graph.metrics import clustering_accuracy

INPUTS = Path(__file__).parent / "fixtures" / "inputs"
WINE, CULTIVAR = load_wine(return_X_y=True, as_frame=True)
X, Y = make_subspaces(3, 40, 20, 3, noise=0.03, random_state=0)
SHAPES = make_lit_shapes(4, 30, random_state=0)


def fit(data, c=3, **options):
    return AutoClustering(c, random_state=0, **options).fit(data)


def documents(n, words, topics=4, length=40):
    rng = np.random.default_rng(0)
    y = rng.integers(topics, size=n)
    own = y[:, None] * 60 + rng.integers(60, size=(n, length))
    used = np.where(rng.random((n, length)) < 0.4, own, rng.integers(words, size=(n, length)))
    cells = np.repeat(np.arange(n), length), used.ravel()
    return sparse.csr_array((np.ones(n * length), cells), (n, words)), y


def test_a_table_of_mixed_units_needs_no_scaling():
    model = fit(WINE)
    assert clustering_accuracy(CULTIVAR, model.labels_) > 0.94
    assert "a table" in model.summary_
    assert model.candidates_["weight"].sum() == pytest.approx(1)
    assert len(model.eigenvalues_) == 16


@pytest.mark.parametrize(("name", "least"), [("yes_no.csv", 0.88), ("two_levels.csv", 1)])
def test_answers_and_levels(name, least):
    table = pd.read_csv(INPUTS / name)
    y = table.pop("label")
    assert clustering_accuracy(y, fit(table, y.nunique()).labels_) >= least


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("c", "dimension"), [(2, 2), (5, 4), (12, 3)])
def test_clean_subspaces_are_counted_and_found(c, dimension, seed):
    data, y = make_subspaces(c, 30, 40, dimension, random_state=seed)
    assert clustering_accuracy(y, AutoClustering(random_state=seed).fit_predict(data)) == 1


def test_rare_subspaces_are_not_outvoted():
    data, y = make_subspaces(4, [600, 300, 40, 20], 40, 4, noise=0.02, random_state=0)
    model = fit(data, 4)
    assert clustering_accuracy(y, model.labels_) > 0.96


def test_noisy_subspaces_are_not_cut_into_sectors():
    data, y = make_subspaces(5, 50, 30, 4, noise=0.14, random_state=0)
    assert clustering_accuracy(y, fit(data, 5).labels_) > 0.9


def test_rare_blobs_are_not_outvoted():
    centres = [[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 9]]
    data, y = make_blobs([300, 150, 30, 15], centers=centres, random_state=0)
    model = fit(data, 4)
    assert clustering_accuracy(y, model.labels_) > 0.99


@pytest.mark.parametrize("c", [21, 24, 30])
def test_many_clusters_that_no_link_joins_are_counted(c):
    X = make_blobs(30 * c, 80, centers=c, cluster_std=0.3, random_state=c)[0]
    assert AutoClustering(random_state=0).fit(X).n_clusters_ == c


def test_wine_is_counted():
    assert fit(WINE, "auto").n_clusters_ == 3


def test_images_as_rows_stacks_and_colour():
    digits = load_digits()
    images, y = digits.images[:500], digits.target[:500]
    stacked = fit(images, 10)
    assert stacked.image_shape_ == (8, 8)
    assert clustering_accuracy(y, stacked.labels_) > 0.8
    assert_array_equal(
        fit(images.reshape(500, -1), 10, image_shape=(8, 8)).labels_, stacked.labels_
    )
    unseen = stacked.predict(digits.images[500:700])
    assert clustering_accuracy(digits.target[:700], np.r_[stacked.labels_, unseen]) > 0.8
    coloured = SHAPES.data.reshape(-1, *SHAPES.image_shape, 1) * [1, 0.5, 0.2]
    assert clustering_accuracy(SHAPES.target, fit(coloured, 4).labels_) > 0.95


def test_images_that_differ_in_colour_alone_are_told_apart():
    y = np.arange(150) % 3
    tiles = 0.1 * np.random.default_rng(0).random((150, 8, 8, 3)) + np.eye(3)[y, None, None]
    assert clustering_accuracy(y, fit(tiles).labels_) == 1


@pytest.mark.parametrize("data", [WINE, SHAPES.data, documents(300, 1000)[0]], ids=type)
def test_the_result_does_not_depend_on_the_threads(data):
    alone, shared = fit(data, n_jobs=1), fit(data, n_jobs=3)
    assert_array_equal(alone.labels_, shared.labels_)
    assert_allclose(alone.outlier_scores_, shared.outlier_scores_, atol=1e-3)


@pytest.mark.parametrize("signs", [1, -1], ids=["counts", "signed"])
def test_sparse_input_is_never_dense_at_full_width(signs, monkeypatch):
    data, y = documents(300, 5000)
    original, widths = sparse.csr_array.toarray, [0]
    for kind in sparse.csr_array, sparse.csr_matrix:
        monkeypatch.setattr(kind, "toarray", lambda S: widths.append(S.shape[1]) or original(S))
    model = fit(signs * data[50:], 4)
    assert clustering_accuracy(y, np.r_[model.predict(signs * data[:50]), model.labels_]) > 0.95
    assert max(widths) < 500


@pytest.mark.parametrize(("lead", "chosen"), [(1.1, {1, 2}), (5, {0})])
def test_a_lone_graph_speaks_for_most_of_the_weight(lead, chosen):
    halves, stripes = np.arange(100) // 50, np.arange(100) % 2
    cuts = (lead, stripes), (1, halves), (1, 1 - halves)
    graphs = [Bunch(place=i, weight=w, labels=labels) for i, (w, labels) in enumerate(cuts)]
    assert most_typical(graphs).place in chosen


def test_large_data_is_compared_on_a_sample(monkeypatch):
    monkeypatch.setattr(survey, "_COMPARED", (150, 150))
    monkeypatch.setattr(survey, "_LEARNT_FROM", (300, 300))
    data, y = documents(600, 1000)
    for rows, graphs in (1200, 2), (600, 1), (300, 1):
        monkeypatch.setattr(survey, "_GRAPH_ROWS", rows)
        model = fit(data, 4)
        assert model.candidates_["selected"].sum() == graphs
        assert clustering_accuracy(y, model.labels_) > 0.97
        assert_allclose(model.outlier_score(data), model.outlier_scores_, atol=1e-3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda A: A * 1e-150,
        lambda A: A * 1e150,
        np.float32,
        np.asfortranarray,
        sparse.csc_matrix,
        np.ndarray.tolist,
    ],
)
def test_scales_and_containers(convert):
    data = WINE.to_numpy()
    model = fit(convert(data))
    assert clustering_accuracy(fit(data).labels_, model.labels_) > 0.98
    assert np.mean(model.predict(convert(data * 1.001)) == model.labels_) > 0.95


def test_global_pandas_output_changes_nothing():
    with config_context(transform_output="pandas"):
        labels = fit(WINE).labels_
    assert_array_equal(labels, fit(WINE).labels_)


def test_copies_share_a_label_and_change_nothing():
    labels = fit(np.vstack([X, X[:5], np.tile(X[7], (30, 1))])).labels_
    assert_array_equal(labels, fit(X).labels_[np.r_[:120, :5, [7] * 30]])


def test_fingerprints_tell_rows_apart_in_any_container():
    rows = np.array(list(np.ndindex(4, 4, 4, 4, 4)), float) - 1
    keys = fingerprints(rows)
    assert len(set(keys)) == len(rows)
    assert_array_equal(fingerprints(sparse.csr_array(rows)), keys)
    assert_array_equal(fingerprints(-np.float32(0 - rows)), keys)


def test_blank_images_are_set_aside():
    with pytest.warns(UserWarning, match="1 distinct sample.* all zeros"):
        model = fit(
            np.vstack([SHAPES.data, 0 * SHAPES.data[:2]]), 4, image_shape=SHAPES.image_shape
        )
    assert clustering_accuracy(SHAPES.target, model.labels_[:-2]) > 0.95
    assert not model.confidence_[-2:].any()


@pytest.mark.parametrize("form", ["NaN", "mask", "sparse"])
def test_missing_cells_are_counted_and_filled(form):
    holes = np.random.default_rng(0).random(X.shape) < 0.25
    data = np.where(holes, np.nan, X)
    data = {
        "NaN": data,
        "mask": np.ma.array(X * ~holes, mask=holes),
        "sparse": sparse.csr_array(data),
    }[form]
    with pytest.warns(UserWarning, match=f"{holes.sum()} missing cell"):
        model = fit(data)
    assert clustering_accuracy(Y, model.labels_) > 0.95
    with pytest.warns(UserWarning, match="missing cell"):
        assert np.mean(model.predict(data * 1.01) == model.labels_) > 0.95


def test_filling_beats_the_mean_and_keeps_what_was_seen():
    holes = np.random.default_rng(0).random(X.shape) < 0.3
    data = np.where(holes, np.nan, X)
    filled = Filler.of(data, None).fill(data, quiet=True)
    assert_array_equal(filled[~holes], X[~holes])
    assert np.isnan(data[holes]).all()
    assert np.std((filled - X)[holes]) < 0.5 * np.std((np.nanmean(data, axis=0) - X)[holes])


def test_a_frame_s_categories_are_used_and_its_names_and_dates_left_out():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 60)
    frame = pd.DataFrame(
        {"size": pd.array(rng.normal(size=120)), "id": [f"p{i}" for i in range(120)]}
    )
    frame["day"] = pd.date_range("2020-01-01", periods=120)
    frame["colour"], frame["kind"] = np.array(["red", "blue"])[y], pd.Categorical(y)
    with pytest.warns(UserWarning, match=r"Left out the column\(s\) \['id', 'day'\]"):
        model = fit(frame, 2)
    assert clustering_accuracy(y, model.labels_) == 1
    assert_array_equal(model.predict(frame.assign(size=0.1, colour="green")), model.labels_)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.vstack([X, np.full(20, np.nan)]), {}, "no values, first row 120"),
        (WINE.assign(ash=np.nan), {}, "no values, first 'ash'"),
        (np.vstack([X, np.full(20, np.inf)]), {}, "infinity"),
        (np.tile(X[:2], (9, 1)), {}, "exceeds the 2 distinct"),
        (X, {"image_shape": (4, 4)}, "has 16 values, but X has 20"),
        ([[1, 2, 3], [1, 2]], {}, "Row 1 of X has 2 values"),
        (
            pd.DataFrame({"a": list("abcdefghi"), "b": list("jklmnopqr")}),
            {},
            "no numbers or categories",
        ),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


@pytest.mark.parametrize("same_column", [False, True])
def test_gross_errors_are_the_top_outliers(same_column):
    data, rows = WINE.to_numpy().copy(), [3, 50, 90, 120, 170]
    columns = [2] * 5 if same_column else [0, 2, 5, 8, 11]
    data[rows, columns] += 10 * data.std(axis=0)[columns]
    assert set(np.argsort(fit(data).outlier_scores_)[-5:]) == set(rows)


def test_new_samples_and_off_subspace_outliers_after_a_pickle():
    data, y = make_subspaces(5, 70, 30, 4, noise=0.02, outliers=0.1, random_state=0)
    model = pickle.loads(pickle.dumps(fit(data[70:], 5)))
    labels = np.r_[model.predict(data[:70]), model.labels_]
    assert clustering_accuracy(y[y >= 0], labels[y >= 0]) == 1
    assert roc_auc_score(y < 0, np.r_[model.outlier_score(data[:70]), model.outlier_scores_]) > 0.99
    confidence = model.confidence(data[:70])
    assert 0 <= confidence[y[:70] < 0].mean() < confidence[y[:70] >= 0].mean() <= 1
