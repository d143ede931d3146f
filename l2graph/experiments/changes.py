"""Changes to a data set that should not move its clusters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from l2graph._rows import TABLE_UP_TO, dense

__all__ = ["CHANGES", "changed", "is_table"]

CHANGES = (
    "Another seed and order",
    "5% fewer rows",
    "A row of zeros",
    "One cell of −1e-9",
    "1% outliers",
    "5% of the cells missing",
    "Row lengths changed by 2%",
    "Centred columns",
    "Other units",
    "A column of noise",
    "A random category",
)


def is_table(X: Any) -> bool:
    """Tell whether X is dense and so narrow that its columns have units of their own."""
    return not sparse.issparse(X) and X.shape[1] <= TABLE_UP_TO


def changed(X: Any, change: str, rng: np.random.Generator) -> Any:
    """Apply one of the `CHANGES`, or return None where it does not suit the kind of data.

    The first rows of the result are those of X. The caller shuffles them, and sets the seed.
    """
    A, (n, m), table = dense(X).copy(), X.shape, is_table(X)
    match change:
        case "Another seed and order":
            pass
        case "5% fewer rows":
            A = A[: int(0.95 * n)]
        case "A row of zeros":
            A = np.vstack([A, np.zeros(m)])
        case "One cell of −1e-9":
            A[0, np.abs(A[0]).argmin()] = -1e-9
        case "1% outliers":  # real rows, with their cells shuffled and three times as large
            A = np.vstack([A, 3 * rng.permuted(A[rng.choice(n, max(n // 100, 2))], axis=1)])
        case "5% of the cells missing" if not sparse.issparse(X):
            A[rng.random((n, m)) < 0.05] = np.nan
        case "Row lengths changed by 2%" if not table:
            A *= rng.uniform(0.98, 1.02, (n, 1))
        case "Centred columns" if table:
            A -= A.mean(axis=0)
        case "Other units" if table:
            A *= 10.0 ** rng.integers(-2, 3, m)
        case "A column of noise" if table:
            A = np.c_[A, rng.normal(size=n)]
        case "A random category" if table:
            return pd.DataFrame(A).rename(columns=str).assign(region=rng.choice(list("abc"), n))
        case _:
            return None
    return sparse.csr_array(A) if sparse.issparse(X) else A
