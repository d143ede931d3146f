"""The nuclear-norm closed forms against independent solvers, and what they say of dominance."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import ortho_group

from l2graph import ipd
from l2graph.datasets import make_subspaces

TWO_LINES = [[2, 1], [2, 1], [2, -1], [2, -1]], [0, 0, 1, 1]


def solve_self_expression(X):
    C = cp.Variable((len(X), len(X)))
    value = cp.Problem(cp.Minimize(cp.normNuc(C)), [C @ X == X]).solve(cp.SCS, eps=1e-8)
    return value, C.value


@pytest.mark.parametrize("arrangement", ["independent", "dependent"])
def test_lemma_2_matches_cvxpy(arrangement):
    X, y = make_subspaces(2, 5, 6, 2, arrangement=arrangement, random_state=0)
    check = ipd.check_lemma_2(X, y)
    value, C = solve_self_expression(X)
    assert check.conclusion
    assert check.objective == pytest.approx(value, abs=1e-5)
    assert_allclose(check.coefficients, C, atol=1e-4)
    assert check.zero == (arrangement == "independent")


@pytest.mark.parametrize("alpha", [0.8, 4, 100])
def test_lemma_3_matches_a_search_over_the_clean_data(alpha):
    # The problem is not convex: search for X0 of each rank, and let CVXPY price each X0.
    X, y = make_subspaces(2, 4, 4, 2, noise=0.1, random_state=0)
    rng = np.random.default_rng(0)
    found = [(alpha / 2 * np.sum(X**2), np.zeros((8, 8)))]
    for k in range(1, 5):

        def error(factors, k=k):
            left, right = np.split(factors.reshape(-1, k), [len(X)])
            return left @ right.T - X

        E = error(minimize(lambda f: np.sum(error(f) ** 2), rng.normal(size=12 * k)).x)
        value, C = solve_self_expression(X + E)
        found.append((value + alpha / 2 * np.sum(E**2), C))
    value, C = min(found, key=lambda pair: pair[0])
    check = ipd.check_lemma_3(X, y, alpha)
    assert check.conclusion
    assert check.unique
    assert check.objective == pytest.approx(value, abs=1e-4)
    assert_allclose(check.coefficients, C, atol=1e-3)


def test_lemma_3_is_not_unique_at_the_threshold():
    check = ipd.check_lemma_3([[2, 0], [0, 1]], [0, 1], alpha=2)
    assert check.conclusion
    assert not check.unique


def test_theorem_3_depends_on_the_choice_of_svd():
    X, y = [[2, 0], [0, 1]], [0, 1]
    right = ipd.check_theorem_3(X, y, 1)
    wrong = ipd.check_theorem_3(X, y, 1, singular_vectors=[[0, 1], [1, 0]])
    assert (right.refuted, wrong.refuted) == (False, True)
    assert_allclose([right.objective, wrong.objective], [1.5, 3])
    assert not ipd.check_theorem_3(X, y, 1, singular_vectors=[[1, 1], [0, 1]]).hypothesis

    X, y = make_subspaces(2, 10, 8, 2, noise=0.01, random_state=0)
    rotated = np.linalg.svd(X, full_matrices=False)[0] @ ortho_group.rvs(8, random_state=0)
    assert ipd.check_theorem_3(X, y, 10, singular_vectors=rotated).refuted


def test_truncation_can_destroy_dominance():
    assert ipd.check_lemma_2(*TWO_LINES).dominance
    check = ipd.check_theorem_3(*TWO_LINES, alpha=1 / 4)
    assert_allclose(check.coefficients, np.full((4, 4), 1 / 4))
    assert (check.conclusion, check.dominance_rate, check.margin) == (True, 0, 0)


def test_nuclear_codes_are_multiples_of_the_2_norm_codes():
    X, y = make_subspaces(2, 8, 6, 3, arrangement="dependent", random_state=0)
    C = ipd.check_lemma_2(X, y).coefficients
    assert_allclose(C[0, 1:], (1 - C[0, 0]) * ipd.minimum_norm_code(X[0], X[1:]), atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_truncation_at_the_clean_rank_keeps_dominance_under_small_noise(seed):
    X, y = make_subspaces(3, 10, 12, 2, random_state=seed)
    clean = ipd.check_lemma_2(X, y)
    assert clean.zero
    assert clean.dominance
    sigma = np.linalg.svd(X, compute_uv=False)[5]
    E = np.random.default_rng(seed).normal(size=X.shape)
    E *= clean.margin * sigma / 5 / np.linalg.norm(E, 2)
    noisy = ipd.check_theorem_3(X + E, y, alpha=8 / sigma**2, rank=2)
    assert not noisy.zero
    assert noisy.margin >= clean.margin / 5
