"""SuperLU's factors with pivots on the diagonal, where a solve shows them to be as good as any."""

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import SuperLU, splu

from ...aliases import Sparse
from ...operators.inverses.superlu import on_the_diagonal
from ...operators.irregular import irregular
from ...rounding import MANY_ROUNDINGS, epsilon
from ...validation import double
from . import plan
from .gate import Gate


def best_factors(A: Sparse) -> SuperLU:
    """Factorize a canonical CSC array. If it is singular or needs row exchanges, SciPy's defaults decide."""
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
    b = (irregular(A.shape[0]) * np.sqrt(abs(A.diagonal()))).astype(A.dtype)[:, None]
    judged = Gate(A, A.dtype).judge(factors.solve(b), b.astype(double(A.dtype)))
    return factors if judged.error <= MANY_ROUNDINGS * epsilon(A.dtype) and not judged.is_swamped else None
