"""Changes that should not matter, and cases that one rule for all data has to get right."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse
from sklearn.datasets import load_wine, make_blobs, make_moons
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score, r2_score
from sklearn.preprocessing import normalize, scale

from l2graph import AutoClustering, L2GraphClustering, assess
from l2graph._pipeline.views import BorneOut
from l2graph.datasets import make_subspaces
from l2graph.metrics import clustering_accuracy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = pytest.mark.parametrize("seed", range(4))
WINE, CULTIVAR = load_wine(return_X_y=True, as_frame=True)


def fit(X, c="auto"):
    return AutoClustering(c, random_state=0).fit(X)


def people(rng):
    y = np.arange(300) % 3
    centres = np.array([[25, 30_000], [60, 30_000], [42, 90_000]])
    return (centres[y] + rng.normal(size=(300, 2)) * [3, 4000]).round(), y


@SEEDS
@pytest.mark.parametrize("levels", [list("abc"), [0, 1], [1, 2, 3, 4, 5]])
def test_a_random_category_is_set_aside_and_named(levels, seed):
    table = WINE.assign(region=np.random.default_rng(seed).choice(levels, len(WINE)))
    model = fit(table, 3)
    assert adjusted_rand_score(fit(WINE, 3).labels_, model.labels_) == 1
    assert model.summary_.endswith("bears them out: region.")
    assert (model.predict(table.assign(region=levels[0])) == model.labels_).mean() > 0.95


def test_a_category_that_the_numbers_bear_out_stays():
    assert "Set aside" not in fit(WINE.assign(grape=np.array(list("abc"))[CULTIVAR]), 3).summary_


def mixed_table(apart, categories, share, seed):
    """Four groups in four numbers. A category is its group's own in a share of the rows."""
    rng, y = np.random.default_rng(seed), np.arange(400) % 4
    numbers = apart / np.sqrt(2) * np.eye(4)[y] + rng.normal(size=(400, 4))
    table = pd.DataFrame(numbers, columns=list("wxyz"))
    for i in range(categories):
        levels = np.where(rng.random(400) < share, y, rng.integers(4, size=400))
        table[f"category {i}"] = np.array(list("abcd"))[levels]
    return table, y


@SEEDS
@pytest.mark.parametrize(("categories", "share"), [(1, 0.4), (3, 0.6)])
def test_unreliable_categories_do_not_outweigh_clear_numbers(categories, share, seed):
    table, y = mixed_table(6, categories, share, seed)
    model = fit(table, 4)
    assert "Set aside" not in model.summary_
    assert clustering_accuracy(y, model.labels_) > 0.95
    new, truth = mixed_table(6, categories, share, seed + 10)
    assert clustering_accuracy(truth, model.predict(new)) > 0.95


@SEEDS
@pytest.mark.parametrize(("categories", "share"), [(1, 1), (4, 0.8)])
def test_good_categories_help_numbers_that_overlap(categories, share, seed):
    table, y = mixed_table(2, categories, share, seed)
    assert clustering_accuracy(y, fit(table.iloc[:, :4], 4).labels_) < 0.8
    assert clustering_accuracy(y, fit(table, 4).labels_) > 0.9


@pytest.mark.parametrize("drop_first", [False, True])
def test_categories_that_the_user_has_encoded_count_no_more(drop_first):
    table, y = mixed_table(6, 3, 0.6, 0)
    table["region"] = np.random.default_rng(1).choice(list("abc"), len(y))
    model = fit(pd.get_dummies(table, drop_first=drop_first), 4)
    assert model.summary_.endswith("region_b, region_c.")
    assert clustering_accuracy(y, model.labels_) > 0.95


def test_rows_with_an_unusual_category_are_not_counted_as_clusters():
    draws = [mixed_table(6, 3, 0.7, seed) for seed in range(4)]
    assert np.mean([adjusted_rand_score(y, fit(table).labels_) for table, y in draws]) > 0.9


def test_a_category_moves_towards_its_regression_by_what_that_leaves_unexplained():
    X = pd.get_dummies(mixed_table(3, 2, 0.7, 0)[0], dtype=float).to_numpy() * np.arange(1, 13)
    columns, Z, expected = [[4, 5, 6, 7], [8, 9, 10, 11]], scale(X), X.copy()
    for own in columns:
        others = np.delete(Z, own, axis=1)
        for j in own:
            guess = Ridge(0.05 * len(X)).fit(others, X[:, j]).predict(others)
            error = X[:, j] - guess
            kept = error.clip(-error.std(), error.std())
            expected[:, j] = guess + r2_score(X[:, j], guess) * kept
    np.testing.assert_allclose(BorneOut(columns).fit_transform(X), expected, atol=1e-9)


@SEEDS
def test_noise_beside_random_categories_is_not_clear(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(240, 3)), columns=list("xyz"))
    table = table.assign(region=rng.choice(list("abc"), 240), member=rng.random(240) < 0.5)
    assert assess(fit(table, 3), table).verdict != "clear"


@SEEDS
def test_columns_in_unlike_units_are_counted_and_blank_cells_keep_the_verdict(seed):
    X, y = people(np.random.default_rng(seed))
    X[[5, 100], 0] = np.nan
    model = fit(X)
    assert clustering_accuracy(y, model.labels_) > 0.98
    assert assess(model, X).verdict == "clear"


@SEEDS
def test_filled_cells_make_no_clusters(seed):
    X, _ = make_blobs(400, 6, centers=5, random_state=seed)
    X[np.random.default_rng(seed).random(X.shape) < 0.1] = np.nan
    assert fit(X).n_clusters_ == 5


@SEEDS
def test_a_zero_row_leaves_embeddings_as_they_were(seed):
    rng, y = np.random.default_rng(seed), np.arange(200) % 4
    X = normalize(rng.normal(size=(4, 100))[y] + 2 + 2 * rng.normal(size=(200, 100)))
    before, after = fit(X, 4), fit(np.vstack([X, np.zeros(100)]), 4)
    assert adjusted_rand_score(before.labels_, after.labels_[:-1]) > 0.95


@SEEDS
def test_a_faint_column_of_noise_leaves_a_shape(seed):
    X, y = make_moons(400, noise=0.05, random_state=seed)
    noise = 1e-3 * np.random.default_rng(seed).normal(size=400)
    assert clustering_accuracy(y, fit(np.c_[X, noise], 2).labels_) > 0.99


@pytest.mark.parametrize(
    "shape",
    [(4, [800, 100, 30, 15], 20, 3), (2, 150, 3, 2), (3, 60, 2, 1)],
    ids=["very unequal", "planes in space", "lines in a plane"],
)
def test_it_keeps_up_with_the_paper_s_method_on_subspaces(shape):
    lead = []
    for seed in range(6):
        X, y = make_subspaces(*shape, arrangement="dependent", noise=0.01, random_state=seed)
        theirs = L2GraphClustering(shape[0], random_state=0).fit_predict(X)
        lead += [clustering_accuracy(y, fit(X, shape[0]).labels_) - clustering_accuracy(y, theirs)]
    assert np.mean(lead) > -0.05


@SEEDS
def test_waveforms_that_differ_in_height_alone(seed):
    y, wave = np.arange(240) % 3, np.sinc(np.linspace(-4, 4, 64))
    X = np.outer(y + 1, wave) + 0.3 * np.random.default_rng(seed).normal(size=(240, 64))
    assert clustering_accuracy(y, fit(X, 3).labels_) > 0.95


def test_a_few_rows_that_each_come_often_are_the_clusters():
    y = np.arange(100) % 5
    assert adjusted_rand_score(y, fit(np.random.default_rng(0).random((5, 20))[y]).labels_) == 1


def shots_and_strangers(seed):
    rng = np.random.default_rng(seed)
    shots = rng.normal(size=(6, 96)).repeat(30, axis=0) + 0.3 * rng.normal(size=(180, 96))
    X = normalize(np.vstack([shots, rng.normal(size=(90, 96))]))
    return X, np.r_[np.arange(6).repeat(30), 6 + np.arange(90)]


@pytest.mark.parametrize("seed", range(6))
def test_each_stranger_is_alone_in_a_cluster(seed):
    X, y = shots_and_strangers(seed)
    with pytest.warns(UserWarning, match="resemble no other.*alone"):
        model = AutoClustering(random_state=seed).fit(X)
    assert model.outlier_scores_[180:].min() > 4 > np.quantile(model.outlier_scores_[:180], 0.98)
    assert clustering_accuracy(y, model.labels_) > 0.9
    assert model.n_clusters_ == model.n_clusters_candidates_["n_clusters"][0]
    assert model.embedding_.shape == (270, model.n_clusters_)
    assert (model.labels_at(model.n_clusters_) == model.predict(X)).all()


def test_strangers_stay_within_the_allowed_counts():
    with pytest.warns(UserWarning, match="resemble no other.*limited"):
        model = AutoClustering(range(7, 20), random_state=0).fit(shots_and_strangers(0)[0])
    assert model.n_clusters_ < 20


@pytest.mark.parametrize("columns", [2, 10, 100])
def test_a_thin_cluster_is_no_crowd_of_strangers(columns):
    sizes, spreads, box = [100, 100, 100, 60], [0.1, 0.1, 0.1, 2], (-30, 30)
    X, y = make_blobs(sizes, columns, cluster_std=spreads, center_box=box, random_state=0)
    model = fit(X)
    assert np.median(model.outlier_scores_[y == 3]) > 4
    assert adjusted_rand_score(y, model.labels_) > 0.99


@SEEDS
def test_many_small_clusters_are_counted_although_they_form_broad_groups(seed):
    rng, y = np.random.default_rng(seed), np.arange(60).repeat(10)
    centres = rng.normal(size=(3, 80)).repeat(20, axis=0) + rng.normal(size=(60, 80))
    labels = fit(centres[y] + 0.9 * rng.normal(size=(600, 80))).labels_
    assert adjusted_rand_score(y, labels) > 0.9


@SEEDS
def test_many_subspaces_are_counted_behind_a_nuisance_of_few_values(seed):
    X, y = make_subspaces(40, 12, 200, 3, noise=0.01, random_state=seed)
    lamps = 2 * np.eye(200)[np.arange(len(y)) % 6]
    assert adjusted_rand_score(y, fit(X + lamps).labels_) > 0.95


@SEEDS
def test_flattened_images_are_not_grouped_by_their_first_and_last_line(seed):
    rng, y = np.random.default_rng(seed), np.arange(450) % 3
    noise = 0.6 * rng.normal(size=(3, 24, 24))[y] + rng.normal(size=(450, 24, 24))
    images = np.maximum(ndimage.gaussian_filter(noise, 1, axes=(1, 2)), 0)
    for image in images:
        image[: rng.integers(1, 4)] = image[-rng.integers(1, 4) :] = 0
    assert clustering_accuracy(y, fit(images.reshape(450, -1), 3).labels_) > 0.9


@SEEDS
def test_waves_of_any_phase_are_grouped_by_when_they_swell(seed):
    rng, y, t = np.random.default_rng(seed), np.arange(300) % 3, np.linspace(0, 1, 600)
    swell = np.exp(-(((t - rng.normal(0.3 + 0.2 * y, 0.03)[:, None]) / 0.1) ** 2))
    waves = np.sin(rng.uniform(250, 450, (300, 1)) * t + rng.uniform(0, 7, (300, 1)))
    X = swell * waves + rng.normal(0, 0.05, waves.shape)
    assert clustering_accuracy(y, fit(X, 3).labels_) > 0.9


@SEEDS
@pytest.mark.parametrize("offset", [0, 1], ids=["mostly zeros", "no zeros"])
def test_the_views_follow_the_values_and_not_their_storage(offset, seed):
    rng, y = np.random.default_rng(seed), np.arange(300) % 3
    X = rng.poisson(rng.gamma(0.3, 0.2, (3, 400))[y]) + offset
    models = fit(X, 3), fit(sparse.csr_array(X), 3)
    assert set(models[0].candidates_["view"]) == set(models[1].candidates_["view"])
    for model in models:
        assert clustering_accuracy(y, model.labels_) > 0.95
        assert (model.predict(sparse.csr_array(1.01 * X)) == model.labels_).mean() > 0.95
