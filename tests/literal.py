"""The mathematics written out slowly, for the fast code to be compared with."""

import numpy as np


def coefficients(X, alpha):
    """Solve n separate ridge regressions."""
    n = len(X)
    C = np.zeros((n, n))
    for i in range(n):
        others = np.arange(n) != i
        D = X[others]
        C[i, others] = np.linalg.solve(D @ D.T + alpha * np.eye(n - 1), D @ X[i])
    return C


def keep_largest(S, k):
    K = np.zeros_like(S)
    for i, row in enumerate(S):
        best = np.argsort(-row)[:k]
        K[i, best] = row[best]
    return K


def graph(X, alpha, k, thresholding):
    A = np.abs(coefficients(X, alpha))
    if thresholding == "per_sample":
        K = keep_largest(A, k)
        W = (K + K.T) / np.linalg.norm(K + K.T, axis=0)
        return (W + W.T) / 2
    if thresholding == "cosine":
        H = X @ np.linalg.inv(X.T @ X + alpha * np.eye(X.shape[1])) @ X.T
        S = (H**2 / np.outer(H.diagonal(), H.diagonal())) ** 2 * (1 - np.eye(len(X)))
    else:
        A /= A.max(axis=1, keepdims=True)
        S = A + A.T
    K = keep_largest(S, k)
    return K + K.T


def spectrum(W):
    """Return all eigenpairs of D^-½ W D^-½, descending."""
    degree = W.sum(axis=1)
    values, V = np.linalg.eigh(W / np.sqrt(np.outer(degree, degree)))
    return values[::-1], V[:, ::-1]
