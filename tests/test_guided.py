"""GuidedClustering: the regression against its definition, the interface, and the command."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, load_wine, make_blobs

from l2graph import AutoClustering, GuidedClustering
from l2graph._regression import _RIDGE, Regression
from l2graph.cli import main
from l2graph.datasets import make_subspaces
from l2graph.plotting import ask_labels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = make_blobs(240, centers=9 * np.eye(5)[:4], random_state=0)
WORDS = np.array(["ash", "elm", "fir", "oak"], object)


def few(y, each, classes=None, seed=0):
    rng, partial = np.random.default_rng(seed), np.full(len(y), -1)
    for label in np.unique(y) if classes is None else classes:
        partial[rng.choice(np.flatnonzero(y == label), each, replace=False)] = label
    return partial


def fit(data, y=None, c=None):
    return GuidedClustering(c, random_state=0).fit(data, y)


def literal_variance(K, known):
    noisy = K[np.ix_(known, known)] + _RIDGE * np.eye(len(known))
    return np.diag(K - K[:, known] @ np.linalg.solve(noisy, K[known]))


def test_scores_are_those_of_the_kernel_regression_and_of_leaving_one_out():
    F, known = np.random.default_rng(0).normal(size=(30, 5)), np.arange(0, 27, 3)
    K, indicators = F @ F.T, np.eye(3)[np.arange(9) % 3]

    def literal(used):
        noisy = K[np.ix_(known[used], known[used])] + _RIDGE * np.eye(used.sum())
        return K[:, known[used]] @ np.linalg.solve(noisy, indicators[used] - 1 / 3)

    scores, held_out = Regression(F[known]).scores(F, indicators)
    assert_allclose(scores, literal(np.ones(9, bool)), atol=1e-9)
    assert_allclose(held_out, [literal(known != row)[row] for row in known], atol=1e-9)


def test_each_question_lowers_the_variance_of_the_open_rows_most():
    F, known = np.random.default_rng(1).normal(size=(25, 6)), [0, 1]
    for asked in 2 + np.array(Regression(F[known]).most_telling(F[2:], F[2:], 4)):
        left = {i: literal_variance(F @ F.T, [*known, i])[2:].sum() for i in range(25)}
        assert asked == min(set(left) - set(known), key=left.get)
        known.append(asked)


@pytest.mark.parametrize("unknown", [-1, None, np.nan])
@pytest.mark.parametrize("names", [WORDS, np.array([3, 7, 20, 21], object)], ids=["words", "ints"])
def test_labels_come_back_as_the_user_wrote_them(names, unknown):
    partial = few(Y, 1)
    model = fit(X, [unknown if label < 0 else names[label] for label in partial])
    assert model.classes_.tolist() == names.tolist()
    assert model.labels_.tolist() == names[Y].tolist()
    assert_allclose(model.label_distributions_.sum(axis=1), 1, atol=1e-5)
    assert_array_equal(model.predict(X), model.labels_)
    assert model.predict(X + 0.01).tolist() == names[Y].tolist()


def test_labels_may_be_a_table_of_one_column_or_one_for_many_rows():
    model = fit(X, pd.DataFrame({"mine": few(Y, 1)}))
    assert_array_equal(model.labels_, Y)
    rows = list(model.answers_)
    model.teach(rows[:2], "merged").teach(rows[2:], None)
    assert model.answers_ == dict.fromkeys(rows[:2], "merged")


@pytest.mark.parametrize("c", [None, "auto", 3])
def test_with_no_labels_it_is_auto_clustering(c):
    wine = load_wine().data
    labels = AutoClustering(c or "auto", random_state=0).fit_predict(wine)
    assert_array_equal(fit(wine, c=c).labels_, labels)
    assert_array_equal(fit(wine, np.full(len(wine), -1), c).labels_, labels)


def test_labels_mend_what_the_graph_alone_gets_wrong():
    digits, y = (each[:600] for each in load_digits(return_X_y=True))
    odd = y % 2  # no cut in two would find this
    model = fit(digits, np.where(few(y, 3) < 0, -1, odd))
    assert np.mean(model.labels_ == odd) > 0.9


@pytest.mark.parametrize("c", [4, "auto"])
def test_groups_that_nobody_named_get_labels_of_their_own(c):
    partial = few(Y, 3, classes=[0, 1])
    model = fit(X, np.where(partial < 0, None, WORDS[partial]), c)
    assert model.classes_.tolist() == ["ash", "elm", "new 1", "new 2"]
    assert (model.labels_[Y < 2] == WORDS[Y[Y < 2]]).all()
    assert {*model.labels_[Y == 2]} ^ {*model.labels_[Y == 3]} == {*model.new_classes_}
    assert fit(X, np.where(partial < 0, -1, partial + 5), c).new_classes_.tolist() == [7, 8]


@pytest.mark.parametrize("seed", range(3))
def test_the_first_questions_reach_every_group_even_a_rare_one(seed):
    data, y = make_subspaces(4, [200, 100, 50, 25], 30, 3, noise=0.01, random_state=seed)
    model = fit(data)
    rows = model.questions(12)
    assert len(set(rows)) == 12
    assert set(y[rows]) == set(y)
    assert np.mean(model.teach(rows, y[rows]).labels_ == y) > 0.95
    assert not set(rows) & set(model.questions(len(y)))


def test_teaching_goes_on_after_a_pickle_and_adds_corrects_and_takes_back():
    model = pickle.loads(pickle.dumps(fit(X, few(Y, 2, classes=[0, 1]))))
    row = np.flatnonzero(Y == 2)[0]
    assert model.teach([row], [9]) is model
    assert (model.labels_[Y == 2] == 9).all()
    assert model.teach([row], [2]).classes_.tolist() == [0, 1, 2]
    assert model.teach([row], [None]).classes_.tolist() == [0, 1]


def test_a_wrong_label_is_a_suspect_and_is_kept():
    partial = few(Y, 5)
    assert not len(fit(X, partial).suspects_)
    partial[row := np.flatnonzero(partial == 0)[0]] = 1
    model = fit(X, partial)
    assert model.suspects_.tolist() == [row]
    assert np.flatnonzero(model.labels_ != Y).tolist() == [row]


@pytest.mark.parametrize(
    ("data", "y", "c", "message"),
    [
        (X, Y[:9], None, "y has 9 labels, but X has 240"),
        (X, few(Y, 2, classes=[1]), None, "only one class"),
        (X, few(Y, 1), 3, "fewer than the 4 classes"),
        (X, np.eye(240), None, "one label a row"),
        (np.vstack([X, X[:1]]), [0, *[-1] * 239, 1], None, "row 0 is 0, row 240 is 1"),
    ],
)
def test_bad_labels_are_refused(data, y, c, message):
    with pytest.raises(ValueError, match=message):
        fit(data, y, c)


@pytest.mark.parametrize(
    ("rows", "labels", "message"),
    [
        ([240], [0], "Row 240 is out of range"),
        ([-1], [0], "out of range"),
        ([0, 1], [0], "2 rows, but 1 labels"),
        ([0.5], [0], "whole numbers"),
        ([0], ["fifth"], "fewer than the 5 classes"),
    ],
)
def test_a_refused_answer_changes_nothing(rows, labels, message):
    model = fit(X, few(Y, 2), 4)
    before = dict(model.answers_)
    with pytest.raises(ValueError, match=message):
        model.teach(rows, labels)
    assert model.answers_ == before


@pytest.mark.parametrize("names", [np.array(["=ash", "elm", "fir", "橡"]), np.arange(1, 5)])
def test_a_person_can_work_in_a_spreadsheet(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(X, columns=list("abcde")).assign(mine=None)
    command = ["cluster", "trees.csv", "--known", "mine", "--ask", "8"]
    asked = []
    for _ in range(2):
        table.to_csv("trees.csv", index=False)
        assert main(command) == 0
        found = pd.read_csv("labels.csv")
        asked += found["ask"].dropna().index.tolist()
        table.loc[asked, "mine"] = names[Y[asked]]
    assert len(set(asked)) == 16
    expected = [f"'{name}" if name == "=ash" else name for name in names[Y].tolist()]
    assert found["cluster"].tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--known nobody", "nobody"),
        ("--ask 0", "1 or more"),
        ("--ask 3 --alpha 1", "--alpha"),
        ("--known a --report page.html", "Leave out --known"),
    ],
)
def test_the_command_refuses_what_cannot_guide(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=list("abcde")).to_csv("trees.csv", index=False)
    assert main(["cluster", "trees.csv", *options.split()]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["rows", "texts", "images"])
def test_the_form_teaches_saves_and_loads(kind, tmp_path):
    texts = [f"<b> {word} {word}s number{i}" for i, word in enumerate(WORDS[Y[:60]])]
    data = {"rows": pd.DataFrame(X), "texts": texts, "images": load_digits().images[:60]}[kind]
    model, path = fit(data, c=4), tmp_path / "answers.json"
    asked = model.questions(3)
    form, button, *_ = ask_labels(model, data, 3, path=path).children
    assert ("<img" in (shown := form.children[0].children[1].value)) == (kind == "images")
    assert "<b>" not in shown
    for line, text in zip(form.children, ["one", " two ", ""], strict=True):
        line.children[0].value = text
    button.click()
    ask_labels(again := fit(data, c=4), data, path=path)
    assert model.answers_ == again.answers_ == {asked[0]: "one", asked[1]: "two"}
    with pytest.raises(ValueError, match="no answers for this data"):
        ask_labels(fit(data[:40], c=4), data[:40], path=path)
