"""Every way to run the search finds the graph that the plain one finds."""

import _thread
import importlib.util
import os
import signal
import sys
import threading
import tracemalloc

import joblib
import literal
import numpy as np
import pytest
from clusters import local_client
from numpy.testing import assert_allclose, assert_array_equal

from l2graph import L2GraphClustering, L2GraphEmbedding, auto, l2_graph
from l2graph._compute import blocks, search, threads
from l2graph._pipeline import survey
from l2graph.datasets import make_subspaces
from l2graph.metrics import clustering_accuracy

X, Y = make_subspaces(5, 1300, 20, 4, noise=0.02, random_state=0)


@pytest.fixture(scope="module")
def plain():
    return l2_graph(X, 0.1, 6)


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr(search, "_COMPILE_ABOVE", 0)


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("rule", ["symmetric", "per_sample", "cosine"])
@pytest.mark.parametrize("k", [1, 5, 100])
def test_tiles_follow_each_rule(rule, k):
    W = l2_graph(X[:90], 0.1, k, thresholding=rule).toarray()
    assert_allclose(W, literal.graph(X[:90], 0.1, k, rule), atol=1e-9)


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_many_tiles_on_any_number_of_threads(plain, n_jobs):
    assert abs(l2_graph(X, 0.1, 6, n_jobs=n_jobs) - plain).max() < 1e-9


@pytest.mark.parametrize("levels", [2, 300, 10**9], ids="{} levels".format)
@pytest.mark.parametrize("seed", range(8))
def test_largest_equals_a_full_sort(seed, levels):
    rng = np.random.default_rng(seed)
    S = rng.integers(levels, size=(7, rng.integers(20, 3000))).astype(float)
    S[0, 5:] = -np.inf
    for k in 1, rng.integers(2, 20), S.shape[1]:
        values, columns = blocks.largest(S, k)
        assert_array_equal(columns, np.argsort(-S, axis=1, kind="stable")[:, :k])
        assert_array_equal(values, -np.sort(-S, axis=1)[:, :k])


def test_approximate_search_reports_its_recall(plain):
    pytest.importorskip("faiss")
    W, recall = l2_graph(X, 0.1, 6, search="approximate", return_recall=True)
    found = (W.multiply(plain) > 0).nnz / plain.nnz
    assert 0.85 < recall < 1
    assert found == pytest.approx(recall, abs=0.04)
    model = L2GraphClustering(5, alpha=0.1, n_neighbors=6, search="approximate").fit(X)
    assert clustering_accuracy(Y, model.labels_) > 0.99
    assert 0.85 < model.recall_ < 1


def test_without_faiss_auto_stays_exact_and_says_what_would_help(monkeypatch):
    exact = l2_graph(X[:200], 0.1, 6)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(search, "_EXACT_UP_TO", 100)
    with pytest.warns(UserWarning, match="faiss-cpu"):
        assert (l2_graph(X[:200], 0.1, 6) != exact).nnz == 0
    with pytest.raises(ImportError, match="faiss-cpu"):
        l2_graph(X[:200], 0.1, 6, search="approximate")


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_defaults_build_no_square_array_above_4000_samples(kernel):
    """Only fixed sizes are square: those of the subsample and of the landmarks."""
    data = make_subspaces(5, 3400, 20, 4, noise=0.02, random_state=0)[0].astype(np.float32)
    tracemalloc.start()
    L2GraphClustering(kernel=kernel, random_state=0).fit(data).predict(data[:5000])
    L2GraphEmbedding(2).fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * len(data) ** 2  # half of one such array in float32


def test_progress_is_shown_only_when_wanted(capsys):
    l2_graph(X[:300], 0.1, 6)
    assert not capsys.readouterr().err
    l2_graph(X[:300], 0.1, 6, verbose=True)
    assert "Searching" in capsys.readouterr().err


@pytest.mark.parametrize(("patience", "shown"), [(1e9, False), (0, True)])
def test_a_bar_is_shown_only_when_it_is_due(patience, shown, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(threads, "_PATIENCE", patience)
    with threads.resources(1, "auto"):
        assert list(threads.progress("abc", "Letters")) == ["a", "b", "c"]
    printed = capsys.readouterr().err
    assert "Letters" in printed if shown else not printed


@pytest.fixture
def interruptible():
    """Heed interrupts even in a background job, which inherits the order to ignore them."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_stops_the_threads_with_work_undone(interruptible):
    started, before = [], threading.active_count()

    def task(number):
        started.append(number)
        if number == 5:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt), threads.resources(2):
        list(threads.on_threads(task, range(100_000)))
    assert len(started) < 1000
    assert threading.active_count() == before


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


def test_auto_clustering_searches_large_data_on_the_cluster(client, monkeypatch):
    data, y = make_subspaces(3, 400, 12, 3, noise=0.01, random_state=0)
    submit, tasks = client.submit, []
    monkeypatch.setattr(survey, "_COMPARED", (200, 200))
    monkeypatch.setattr(client, "submit", lambda *a, **k: tasks.append(a) or submit(*a, **k))
    with joblib.parallel_config(backend="dask"):
        labels = auto.AutoClustering(3, random_state=0).fit_predict(data)
    assert tasks
    assert clustering_accuracy(y, labels) > 0.99


@pytest.mark.parametrize("dying", [0, 1, 2])
def test_a_cluster_gives_the_local_graph_even_if_workers_die(client, plain, monkeypatch, dying):
    client.wait_for_workers(2, timeout=120)
    pids, submit, tasks = client.run(os.getpid), client.submit, []

    def counted_submit(*args, **kwargs):
        tasks.append(submit(*args, **kwargs))
        if len(tasks) == 9:
            tasks[0].result()
            holders = client.who_has(tasks[:1])[tasks[0].key]  # of the data
            assert holders
            for address in sorted(pids, key=lambda address: address not in holders)[:dying]:
                os.kill(pids[address], 9)
        return tasks[-1]

    monkeypatch.setattr(client, "submit", counted_submit)
    with joblib.parallel_config(backend="dask"):
        W = l2_graph(X, 0.1, 6)
    assert abs(W - plain).max() < 1e-9
    assert len(tasks) >= 20
