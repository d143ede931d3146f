"""Leading eigenvectors of a normalised graph, repeated eigenvalues included.

Lanczos (ARPACK) follows one vector, and so misses copies of a repeated or nearly repeated
eigenvalue: the very ones that mark clusters. This is subspace iteration on a block of
vectors, accelerated by Chebyshev polynomials, which spends its time in sparse products
where LOBPCG spends it on orthogonalisation.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import gen_even_slices

from l2graph._checks import Array, warn
from l2graph._compute.threads import n_threads, progress, resources

_DENSE_UP_TO = 300  # samples; LAPACK is faster on these
_REORDER_ABOVE = 30_000  # samples; smaller blocks of vectors stay in the cache in any order
_THREAD_WORK = 1e6  # multiplications in a product, for which one more thread pays
_MAX_ROUNDS = 100  # some five are usual
_MAX_DEGREE = 100  # of one round's polynomial, so that its cut is revised now and then
ROUGH, PRECISE = 1e-2, 1e-4  # tolerances
# For each: the float, the gain that a round may reach before the weakest wanted vector drowns in
# rounding, and the smallest residual within reach. float32 halves the memory traffic.
_ARITHMETIC = {ROUGH: (np.float32, 3e3, 2e-6), PRECISE: (np.float64, 1e6, 1e-9)}


def leading_eigenpairs(
    A: Any, count: int, known: sparse.csr_array, rng: np.random.RandomState, tolerance: float
) -> tuple[Array, Array]:
    """Return the `count` largest eigenpairs of A that are orthogonal to `known`'s columns.

    A is dense or sparse, and symmetric with its spectrum in [−1, 1]. A residual counts as small at
    `tolerance` times the eigenvalue's distance from 1 or from the unwanted ones.
    """
    n = A.shape[0]
    width = count + max(6, count // 5)
    if isinstance(A, np.ndarray) or n <= max(_DENSE_UP_TO, 4 * width + known.shape[1]):
        return _dense_eigenpairs(A, count, known)
    order: Any = slice(None)
    if n > _REORDER_ABOVE:
        # With neighbours numbered close together, a product finds its rows in the cache.
        order = reverse_cuthill_mckee(A, symmetric_mode=True)
        A, known = A[order][:, order], known[order]
    dtype, gain, floor = _ARITHMETIC[tolerance]
    V, cut, threads = rng.standard_normal((n, width)), 0.5, n_threads()
    # NumPy and SciPy each bring a pool of BLAS threads, and on thin blocks the two only get in
    # each other's way. The sparse products have threads of their own.
    with resources(1):
        for _ in progress(iter(range(_MAX_ROUNDS)), "Eigenvectors"):
            V = _filter(A, V.astype(dtype, copy=False), cut, gain, threads)
            values, V, residuals = _best_in_span(A, V.astype(np.float64, copy=False), known)
            allowed = np.maximum(tolerance * np.maximum(values - values[-1], 1 - values), floor)
            if (residuals <= allowed)[:count].all():
                break
            last = values[count - 1]
            cut = max(min(values[-1], last - 0.1 * (1 - last) - 1e-4), -0.9)
        else:
            state = f"The eigenvectors did not converge (residual {residuals[:count].max():.1e})"
            cause = "the graph has many almost separate pieces. Raise n_neighbors."
            warn(f"{state}: {cause}", ConvergenceWarning)
    V[order] = V.copy()  # back in the caller's numbering
    return values[:count], V[:, :count]


def _best_in_span(A: Any, V: Array, known: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Return the values and vectors in V's span that come nearest to eigenpairs, and residuals."""
    across = known.T
    V -= known @ (across @ V)
    V = _orthonormal(V)
    V -= known @ (across @ V)
    AV = A @ V
    values, Q = linalg.eigh(V.T @ AV, V.T @ V, check_finite=False)
    values, Q = values[::-1], Q[:, ::-1].copy()
    V, AV = V @ Q, AV @ Q
    AV -= V * values
    return values, V, np.sqrt(np.einsum("ij,ij->j", AV, AV))


def _dense_eigenpairs(A: Any, count: int, known: sparse.csr_array) -> tuple[Array, Array]:
    n, U = A.shape[0], known.toarray()
    deflated = (A if isinstance(A, np.ndarray) else A.toarray()) - 3 * U @ U.T
    try:
        values, V = linalg.eigh(deflated, subset_by_index=(n - count, n - 1))
    except linalg.LinAlgError:
        values = np.empty(0)
    if len(values) < count:  # LAPACK's partial solver can fail inside a run of equal eigenvalues
        values, V = linalg.eigh(deflated, driver="evd")
    return values[::-1][:count], V[:, ::-1][:, :count]


def _filter(A: Any, V: Array, cut: float, gain: float, threads: int) -> Array:
    """Apply the Chebyshev polynomial that is at most 1 on [−1, cut] and about `gain` at 1."""
    centre, radius = (cut - 1) / 2, (cut + 1) / 2
    degree = int(np.clip(np.arccosh(gain) / np.arccosh((1 - centre) / radius), 2, _MAX_DEGREE))
    B = A - centre * sparse.eye_array(len(V), format="csr")
    B.data = np.multiply(B.data, 2 / radius, dtype=V.dtype)
    # Threads share out the rows, and not the vectors: most of the time goes into fetching a
    # neighbour's row from memory, however wide it is.
    parts = int(np.clip(B.nnz * V.shape[1] // _THREAD_WORK, 1, threads))
    slabs = [(rows, B[rows]) for rows in gen_even_slices(len(V), parts)]
    previous, current = np.zeros(V.shape, V.dtype), V.copy()

    def overwrite_previous(rows: slice, slab: sparse.csr_array) -> None:
        np.subtract(slab @ current, previous[rows], out=previous[rows])

    with ThreadPoolExecutor(parts) as pool:
        for step in range(degree):
            list((pool.map if parts > 1 else map)(overwrite_previous, *zip(*slabs, strict=True)))
            previous, current = current, previous if step else previous / 2
    return current


def _orthonormal(V: Array) -> Array:
    """Orthonormalise by Cholesky, which is several times faster than QR on tall blocks."""
    try:
        R = linalg.cholesky(V.T @ V, check_finite=False)
    except linalg.LinAlgError:
        return linalg.qr(V, mode="economic", check_finite=False)[0]
    return V @ linalg.solve_triangular(R, np.eye(len(R)), check_finite=False)
