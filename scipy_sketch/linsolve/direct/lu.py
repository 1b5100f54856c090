"""SuperLU's factors with pivots on the diagonal, where a solve shows them to be as good as any."""

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import SuperLU, splu

from ...aliases import Sparse, Vector
from ...operators.inverses.superlu import on_the_diagonal
from ...operators.irregular import irregular
from ...rounding import MANY_ROUNDINGS, epsilon
from ...validation import double
from . import plan
from .gate import Gate


def best_factors(A: Sparse) -> SuperLU:
    """Factorize a canonical CSC array. If a part is singular, or needs row exchanges, SciPy's defaults decide."""
    ordering = plan.symmetric_ordering(A)
    with np.errstate(all="ignore"):
        factors = None if ordering is None else _verified(A, ordering)
    return splu(A) if factors is None else factors


def _verified(A: Sparse, ordering: str) -> SuperLU | None:
    try:
        factors = on_the_diagonal(A, ordering)
    except la.LinAlgError:
        return None
    # In these units neither side overflows, and no scaling of the rows makes the solution look like a null vector.
    units = np.sqrt(abs(A.diagonal()))
    b = (irregular(A.shape[0]) * units).astype(A.dtype)[:, None]
    gate = Gate(A, A.dtype)
    judged = gate.judge(factors.solve(b), b.astype(double(A.dtype)))
    if judged.is_swamped and all(_is_spread(each[:, 0] * units) for each in (judged.x, factors.solve(b, "H"))):
        # The whole body floats, so no order is likely to meet a pivot of exactly zero. Only a load in balance can tell.
        b = (A @ (irregular(A.shape[0]) / units)).astype(A.dtype)[:, None]
        judged = gate.judge(factors.solve(b), b.astype(double(A.dtype)))
    return factors if judged.error <= MANY_ROUNDINGS * epsilon(A.dtype) and not judged.is_swamped else None


def _is_spread(null_vector: Vector) -> bool:
    sizes = abs(null_vector)
    return bool(np.median(sizes) > epsilon(sizes.dtype) ** 0.5 * sizes.max())
