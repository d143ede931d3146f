import importlib.util
import time

import numpy as np
import pytest
from sklearn.decomposition import PCA

from l2graph import L2GraphEmbedding, l2_graph
from l2graph.baselines import Eigenfaces
from l2graph.experiments import _fingerprint
from l2graph.experiments._cache import CellCache
from l2graph.experiments._fingerprint import _code_hash, fingerprint

TOY = {
    "__init__.py": "from toy.methods import Rival, ours\n",
    "core.py": "STEP = 1\ndef shared():\n    'Old.'\n    return STEP\ndef own():\n    return 2\n",
    "lazy.py": "def late():\n    return 3\n",
    "methods.py": (
        "from .core import own, shared\n"
        "def ours():\n    return own()\n"
        "class Rival:\n    def fit(self):\n        from toy import lazy\n"
        "        return shared() + lazy.late()\n"
    ),
}


def toy_hashes(folder, old="", new=""):
    package = folder / "toy"
    package.mkdir(parents=True)
    for name, source in TOY.items():
        (package / name).write_text(source.replace(old, new))
    return {name: _code_hash(package, "toy", name) for name in ("ours", "Rival")}


@pytest.mark.parametrize(
    ("old", "new", "outdated"),
    [
        ("Old.", "New words.", set()),
        ("return 2", "return  2  # a comment", set()),
        ("return 2", "return 4", {"ours"}),
        ("STEP = 1", "STEP = 5", {"Rival"}),
        ("return 3", "return 6", {"Rival"}),
    ],
)
def test_an_edit_outdates_only_the_code_that_reaches_it(tmp_path, old, new, outdated):
    before, after = toy_hashes(tmp_path / "a"), toy_hashes(tmp_path / "b", old, new)
    assert {name for name in before if before[name] != after[name]} == outdated


def test_a_change_to_the_graph_keeps_the_cells_of_a_baseline(monkeypatch, tmp_path):
    models = (L2GraphEmbedding(), Eigenfaces())
    before = [fingerprint(model) for model in models]
    for path in _fingerprint.PACKAGE.rglob("*.py"):
        copy = tmp_path / path.relative_to(_fingerprint.PACKAGE.parent)
        copy.parent.mkdir(parents=True, exist_ok=True)
        edit = b"\nprint()\n" if path.name == "graph.py" else b""
        copy.write_bytes(path.read_bytes() + edit)
    monkeypatch.setattr(_fingerprint, "PACKAGE", tmp_path / "l2graph")
    assert fingerprint(models[0]) != before[0]
    assert fingerprint(models[1]) == before[1]


def test_data_and_parameters_are_in_the_key():
    X = np.arange(6.0).reshape(2, 3)
    values = [X, X + 1, X.reshape(3, 2), X.astype("f4"), PCA(1), PCA(2), l2_graph, np.sin, np.cos]
    values += [1, "1", [1], [[1], 2], [[1, 2]], {"a": 1}, {"b": 1}, {1, 2}]
    assert len({fingerprint(value) for value in values}) == len(values)
    assert fingerprint((X, PCA(1))) == fingerprint((X.copy(), PCA(1)))


def test_a_notebooks_function_is_keyed_by_its_source_helpers_and_globals(tmp_path):
    source = "SCALE = 2\nx = 7\ndef helper(x):\n    return x + 1\n"
    source += "def cell(x):\n    return helper(x) * SCALE\n"

    def key(old, new):
        path = tmp_path / f"version_{len(list(tmp_path.iterdir()))}.py"
        path.write_text(source.replace(old, new))
        spec = importlib.util.spec_from_file_location("a_notebook", path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return fingerprint(module.cell)

    original = key("", "")
    assert key("x = 7", "x = 8") == original
    assert original not in {key("= 2", "= 3"), key("+ 1", "+ 2"), key("* SCALE", "/ SCALE")}


def draw(size):
    return np.random.default_rng().random(size)


def test_a_cell_is_computed_once_and_its_time_is_counted_once(tmp_path, monkeypatch):
    ticks = iter([0.0, 40.0])
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: next(ticks))
        first, reused = CellCache(tmp_path).call(draw, 3)
    assert not reused
    cache = CellCache(tmp_path)
    for _ in range(2):
        again, reused = cache.call(draw, 3)
        assert reused
        np.testing.assert_array_equal(again, first)
    assert (cache.n_reused, cache.saved[0]) == (1, 40.0)


def test_a_damaged_cell_is_computed_again(tmp_path):
    CellCache(tmp_path).call(draw, 3)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:20])
    result, reused = CellCache(tmp_path).call(draw, 3)
    assert (len(result), reused) == (3, False)
