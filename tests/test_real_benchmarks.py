"""The headline results. Each test skips if its data is absent."""

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from l2graph import AutoClustering, L2GraphClustering, L2GraphEmbedding
from l2graph.datasets import MissingDataError, load_benchmark, load_hopkins155
from l2graph.metrics import clustering_accuracy
from l2graph.preprocessing import EnergyPCA

pytestmark = pytest.mark.filterwarnings("ignore:The graph has")


def load(name):
    try:
        return load_hopkins155() if name == "hopkins155" else load_benchmark(name)
    except MissingDataError as error:
        pytest.skip(str(error))


def motion_error(sequences, **parameters):
    model = L2GraphClustering(affine=True, normalize=False, random_state=0, **parameters)
    labels = [model.set_params(n_clusters=s.n_motions).fit_predict(s.data) for s in sequences]
    return 100 - 100 * np.mean([*map(clustering_accuracy, [s.target for s in sequences], labels)])


@pytest.mark.parametrize(
    ("name", "alpha", "k", "least"),
    [
        ("yaleb", 1, 5, 91),
        ("ar_sunglasses", 1e-3, 12, 76),
        ("ar_scarves", 1e-3, 12, 78),
        ("multipie_s2", 1e-4, 5, 97),
        ("multipie_s3", 0.01, 7, 97),
        ("multipie_s4", 0.01, 5, 97),
        ("coil100", 10, 7, 51),
    ],
)
def test_clustering_at_the_papers_parameters(name, alpha, k, least):
    images = load(name)
    X, y = EnergyPCA().fit_transform(images.data), images.target
    model = L2GraphClustering(y.max() + 1, alpha=alpha, n_neighbors=k)
    labels = [model.set_params(random_state=seed).fit_predict(X) for seed in range(3)]
    assert 100 * np.mean([clustering_accuracy(y, found) for found in labels]) >= least


def test_the_count_looks_past_the_few_objects_that_lie_apart():
    images = load("coil100")
    model = AutoClustering(image_shape=images.image_shape, random_state=0).fit(images.data)
    assert 70 <= model.n_clusters_ <= 130


@pytest.mark.parametrize(("motions", "k", "most"), [(2, 7, 2.8), (3, 14, 7.0)])
def test_motion_segmentation_at_the_papers_parameters(motions, k, most):
    sequences = [s for s in load("hopkins155") if s.n_motions == motions]
    assert motion_error(sequences, alpha=0.1, n_neighbors=k) <= most


@pytest.mark.parametrize(
    ("name", "k", "least"),
    [("ar_sunglasses_split", 3, 85), ("ar_scarves_split", 3, 82.5), ("multipie_s4_split", 6, 99.8)],
)
def test_recognition_on_the_authors_splits(name, k, least):
    """As in the paper, the test labels choose the dimension."""
    images = load(name)
    train, y = images.train, images.target
    model = L2GraphEmbedding(alpha=0.1, n_neighbors=k).fit(images.data[train])
    E = model.transform(images.data)
    scores = [
        KNeighborsClassifier(1).fit(E[train, :d], y[train]).score(E[~train, :d], y[~train])
        for d in range(20, 601, 10)
    ]
    assert 100 * max(scores) >= least


@pytest.mark.parametrize(("name", "least"), [("yaleb", 95), ("ar_sunglasses", 80), ("coil20", 80)])
def test_automatic_clustering_of_raw_pixels(name, least):
    images = load(name)
    labels = L2GraphClustering(images.target.max() + 1, random_state=0).fit_predict(images.data)
    assert 100 * clustering_accuracy(images.target, labels) >= least


@pytest.mark.parametrize(("name", "least"), [("yaleb", 98), ("coil20", 98)])
def test_auto_clustering_of_images_as_a_user_calls_it(name, least):
    images = load(name)
    model = AutoClustering(images.target.max() + 1, image_shape=images.image_shape, random_state=0)
    assert 100 * clustering_accuracy(images.target, model.fit_predict(images.data)) >= least


def test_automatic_motion_segmentation():
    assert motion_error(load("hopkins155")) <= 2
