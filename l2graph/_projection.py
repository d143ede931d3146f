"""The linear projection that best keeps a graph: the last step of Algorithm 1."""

from typing import Any

import numpy as np
from scipy import linalg

from l2graph._checks import Array, check_choice
from l2graph._preparation import unit_rows
from l2graph.representation import _Factor

OBJECTIVES = ("affinity", "reconstruction")


def graph_projection(
    X: Array, W: Any, n_components: int | None, objective: str, factor: _Factor | None = None
) -> Array:
    """Return unit directions θ in rows, best first: at most as many as the rank of X.

    Subject to θᵀXᵀXθ = 1, "affinity" maximises θᵀXᵀWXθ and "reconstruction" minimises
    ‖Xθ − WXθ‖². Solving in the singular basis of X keeps θ out of the null space, where
    both objectives are degenerate and the features would vanish.
    """
    check_choice("objective", objective, OBJECTIVES)
    factor = factor or _Factor.of_samples(X)
    e = factor.values
    # Below this, a direction is the rounding of X or of its square, and dividing by its
    # singular value would let it swamp θ.
    rank = np.count_nonzero(e > e[0] * max(1e-12, (10 * np.finfo(X.dtype).eps) ** 2))
    if rank == 0:
        raise ValueError("X is all zeros, so it has no direction to project on.")
    s, basis = np.sqrt(e[:rank]), factor.vectors[:, :rank]
    U, V = (basis, X.T @ basis / s) if factor.X is None else (X @ (basis / s), basis)
    if objective == "affinity":
        M = U.T @ (W @ U)
        M = -(M + M.T)
    else:
        R = U - W @ U
        M = R.T @ R
    Q = linalg.eigh(M, driver="evd")[1][:, :n_components]
    directions = unit_rows((Q.T / s) @ V.T)
    peaks = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return directions * np.sign(peaks)[:, None]
