"""What a first call meets: no count, unequal groups, toys, and data with faults of its own."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from l2graph import (
    AutoClustering,
    ChunkedClustering,
    GuidedClustering,
    L2GraphClustering,
    L2GraphEmbedding,
    assess,
)
from l2graph.datasets import make_subspaces
from l2graph.metrics import clustering_accuracy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = pytest.mark.parametrize("kind", [AutoClustering, L2GraphClustering])
WINE = datasets.load_wine().data


def fit(X, c="auto", kind=AutoClustering):
    return kind(c, random_state=0).fit(X)


def blobs(sizes, centres, seed):
    return datasets.make_blobs(sizes, centers=centres, random_state=seed)


def stretched(seed):
    X, y = blobs(450, [[0, 0], [10, 0], [0, 10]], seed)
    return X @ [[0.6, -0.6], [-0.4, 0.8]], y


TOYS = {
    "moons": lambda s: datasets.make_moons(400, noise=0.06, random_state=s),
    "circles": lambda s: datasets.make_circles(500, noise=0.04, factor=0.5, random_state=s),
    "stretched": stretched,
    "on a line": lambda s: blobs(400, [[9 * i, 0] for i in range(5)], s),
    "950 and 50": lambda s: blobs([950, 50], [[0, 0], [10, 0]], s),
    "300, 30 and 8": lambda s: blobs([300, 30, 8], [[0, 0], [11, 0], [0, 11]], s),
    "the same in 10 columns": lambda s: blobs([300, 30, 8], 9 * np.eye(10)[:3], s),
}


@pytest.mark.parametrize("toy", TOYS)
def test_toys_need_no_count(toy):
    draws = [TOYS[toy](seed) for seed in range(5)]
    assert np.mean([adjusted_rand_score(y, fit(X).labels_) for X, y in draws]) > 0.95


@pytest.mark.parametrize("m", [2, 3, 10, 80])
def test_one_cloud_is_one_cluster(m):
    for seed in range(3):
        model = fit(np.random.default_rng(seed).normal(size=(250, m)))
        assert model.n_clusters_ == model.n_clusters_candidates_["n_clusters"][0] == 1
        assert not model.predict(np.ones((2, m))).any()


def test_tiny_groups_that_chance_matches_do_not_hide_the_broad_ones():
    """Each of three topics has nine stories of about five rows, which are only faintly alike."""
    story, scores = np.arange(140) % 27, []
    for rng in map(np.random.default_rng, range(6)):
        X = rng.normal(size=(140, 100)) + 0.5 * rng.normal(size=(140, 100))[story]
        model = fit(X + 0.35 * rng.normal(size=(3, 100))[story % 3])
        assert model.n_clusters_ == model.n_clusters_candidates_["n_clusters"][0]
        scores.append(adjusted_rand_score(story % 3, model.labels_))
    assert np.mean(scores) > 0.4


def test_two_honest_answers_are_both_listed_and_a_range_picks_between_them():
    rng = np.random.default_rng(0)
    centres = np.repeat(12 * rng.normal(size=(3, 8)), 5, axis=0) + 3 * rng.normal(size=(15, 8))
    X, _ = blobs(450, centres, 0)
    answers = fit(X).n_clusters_candidates_["n_clusters"].tolist()
    assert {3, 15} <= set(answers)
    assert not {2, 4, 14, 16} & set(answers)
    assert fit(X, range(8, 31)).n_clusters_ == 15
    assert fit(X, range(2, 8)).n_clusters_ < 8


@BOTH
@pytest.mark.parametrize("counts", [range(0, 5), range(5, 5), range(9, 2, -1), [2, 3], "3"])
def test_a_bad_count_is_refused(kind, counts):
    with pytest.raises(ValueError, match="n_clusters must be"):
        fit(WINE, counts, kind)


def test_the_count_that_was_found_repeats_the_labels():
    model = fit(WINE)
    assert_array_equal(fit(WINE, model.n_clusters_).labels_, model.labels_)


@pytest.mark.parametrize("seed", range(12))
def test_yes_no_tables_keep_up_with_k_means(seed):
    rng = np.random.default_rng(seed)
    c, m, n = rng.integers(2, 6), rng.choice([6, 8, 12, 20, 30]), rng.choice([200, 500])
    y = rng.integers(c, size=n)
    X = ((rng.random((c, m)) < 0.5)[y] ^ (rng.random((n, m)) < 0.15)).astype(float)
    control = clustering_accuracy(y, KMeans(c, n_init=10, random_state=0).fit_predict(X))
    assert clustering_accuracy(y, fit(X, int(c)).labels_) > control - 0.08


@pytest.mark.parametrize(("shape", "noise"), [((5, 50, 30, 4), 0.14), ((8, 60, 12, 4), 0.03)])
def test_nobody_has_to_choose_between_the_clusterers(shape, noise):
    X, y = make_subspaces(*shape, arrangement="disjoint", noise=noise, random_state=1)
    ours, theirs = (fit(X, shape[0], kind).labels_ for kind in (AutoClustering, L2GraphClustering))
    assert clustering_accuracy(y, ours) > clustering_accuracy(y, theirs) - 0.05


def test_two_topics_are_not_taken_for_one_line():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    X = normalize(rng.normal(size=(2, 300))[y] + 0.3 * rng.normal(size=(40, 300)))
    model = fit(X)
    assert clustering_accuracy(y, model.labels_) == 1


@BOTH
@pytest.mark.parametrize("seed", range(12))
def test_outliers_at_any_distance_give_finite_results(kind, seed):
    rng = np.random.default_rng(seed)
    X, _ = datasets.make_blobs(90, rng.choice([2, 4, 60]), centers=3, random_state=seed)
    X[:3, 0] *= 10.0 ** rng.choice([2, 3, 5, 9, 18, 30]) * rng.random(3)
    X = X.astype(rng.choice([np.float32, np.float64]))
    model = fit(X, 3, kind)
    results = model.confidence_, model.outlier_scores_, model.confidence(X * 1.01)
    assert np.isfinite([*results, model.outlier_score(X * 1.01)]).all()
    assert np.isfinite(assess(model, X).evidence)


def test_far_values_and_constant_columns_leave_a_table_s_clusters():
    labels, far = fit(WINE, 3).labels_, WINE.copy()
    far[:3, 12] *= 1e4
    assert clustering_accuracy(labels, fit(far, 3).labels_) > 0.95
    assert_array_equal(fit(np.c_[WINE, np.full(len(WINE), 2024)], 3).labels_, labels)


def test_a_row_s_result_does_not_depend_on_the_other_rows_of_the_call():
    table = np.c_[WINE, -70 - WINE[:, 0]]
    model, new = fit(table, 3), table[::20] * 1.01
    new[1:, -1] = np.nan
    assert_allclose(model.outlier_score(new[1:]), model.outlier_score(new)[1:], atol=1e-3)
    assert model.outlier_score(new).max() < 4


@pytest.mark.parametrize("stray", [-1, -1e-9])
def test_a_stray_negative_count_changes_nothing(stray):
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    X = rng.poisson(rng.lognormal(-1, 1, (3, 80))[y]).astype(float)
    before, X[1, 0] = fit(X, 3), stray
    model = fit(X, 3)
    assert set(model.candidates_["view"]) == set(before.candidates_["view"])
    assert clustering_accuracy(before.labels_, model.labels_) > 0.99
    assert np.isfinite(model.outlier_score(-X[:9])).all()


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "polars"])
def test_every_kind_of_frame_gives_what_the_plain_one_gives(backend):
    frame = datasets.load_wine(as_frame=True).data.assign(colour=["red", "white"] * 89)
    other = frame.convert_dtypes(dtype_backend=backend) if backend != "polars" else frame
    other = pytest.importorskip("polars").from_pandas(frame) if backend == "polars" else other
    model = fit(other, 3)
    assert_array_equal(model.labels_, fit(frame, 3).labels_)
    pd.testing.assert_frame_equal(assess(model, other).clusters, assess(model, frame).clusters)


@BOTH
def test_empty_columns_cost_nothing(kind):
    rng, y = np.random.default_rng(0), np.arange(120) % 3
    narrow = sparse.csr_array(rng.poisson(rng.lognormal(-1, 1, (3, 90))[y]).astype(float))
    wide = sparse.csr_array((narrow.data, narrow.indices * 2000, narrow.indptr), (120, 2**18))
    model = fit(wide[20:], 3, kind)
    assert len(pickle.dumps(model)) < 2e6
    assert clustering_accuracy(y, np.r_[model.predict(wide[:20]), model.labels_]) > 0.95


@BOTH
def test_more_clusters_than_memory_holds_are_refused(kind):
    with pytest.raises(MemoryError, match="Lower n_clusters"):
        fit(np.random.default_rng(0).normal(size=(400_000, 3)), 300_000, kind)


@BOTH
def test_assess_takes_only_the_fitted_rows(kind):
    model = fit(WINE, 3, kind)
    assert assess(model, WINE.astype(np.float32)).clusters["size"].sum() == len(WINE)
    with pytest.raises(ValueError, match="not the fitted data"):
        assess(model, WINE[::-1])


def test_images_of_another_shape_are_refused():
    images = np.random.default_rng(0).random((30, 6, 7))
    with pytest.raises(ValueError, match=r"shape \(7, 6\)"):
        fit(images, 2).predict(list(images.transpose(0, 2, 1)))


def test_a_stored_model_names_these_private_things_only():
    """A later release must still find each of them, so the list should not grow lightly."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": WINE[:, 0], "b": WINE[:, 1], "c": ["x", "y"] * 89, "d": WINE[:, 0] > 13}
    )
    inputs = frame, rng.random((30, 6, 7)), rng.poisson(0.5, (40, 60)), rng.random((40, 60))
    inputs += (normalize(rng.normal(size=(40, 60)) + 1),)
    models = [*(fit(X, 2) for X in inputs), fit(WINE, 2, L2GraphClustering)]
    models += [L2GraphClustering(2, kernel="rbf").fit(WINE), GuidedClustering(2).fit(WINE)]
    models += [L2GraphEmbedding(2, objective="discriminant").fit(WINE)]
    models += [ChunkedClustering(AutoClustering(2), sample_size=100).fit(WINE).estimator_]
    stored = pickle.dumps(models, 2)
    named = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    assert sorted(name.removeprefix("l2graph.") for name in named if "l2graph._" in name) == [
        "_input.filling Filler",
        "_input.intake Intake",
        "_input.tables Encoding",
        "_pipeline.catalog signed_roots",
        "_pipeline.ensemble Ensemble",
        "_pipeline.geometry Geometry",
        "_pipeline.kernels Gaussian",
        "_pipeline.kernels Space",
        "_pipeline.landmarks Landmarks",
        "_pipeline.outliers Outliers",
        "_pipeline.prediction Labeller",
        "_pipeline.prediction Predictor",
        "_pipeline.tree Tree",
        "_pipeline.views BorneOut",
        "_pipeline.views Distances",
        "_pipeline.views Fences",
        "_pipeline.views Given",
        "_pipeline.views Reduction",
        "_pipeline.views View",
        "_projection.discriminant Discriminant",
        "_rows dense",
        "_rows prepare_rows",
        "_rows unit_rows",
    ]
