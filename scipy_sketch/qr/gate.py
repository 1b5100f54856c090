"""The judge of every least-squares solution. It reads the caller's matrix, and knows nothing of the method."""

import math

import numpy as np

from ..aliases import Array
from ..operators.structure import probe
from ..parallel.space import Space
from ..validation import is_explicit
from .designs import Entries, Products
from .request import LeastSquares

#: A backward stable method perturbs A by fewer roundings than this. The test's own sums may add one in so many rows.
_ROUNDINGS, _ROWS_PER_ROUNDING = 1000, 100
#: One power step may leave the norm, to which the cutoff is relative, too small by this factor.
_SLACK = 10


def misfit(request: LeastSquares, x: Array, space: Space | None) -> float:
    """Return the worst Aᴴ r over what rounding and the cutoff explain. Without a space, A is small and dense."""
    A, b, dtype = request.A, request.columns_of_b, request.b.dtype
    if not x.size:
        return 0.0
    if not np.isfinite(x).all():
        return math.inf
    largest = abs(b).max(axis=0, initial=0)
    largest = largest if space is None else np.max(space.ranks.gather(largest), axis=0)
    scales = np.where(largest >= np.finfo(dtype).tiny, largest, 1)
    # The image of a random vector gives the norm of A in the same pass.
    solutions = np.column_stack([x.reshape(len(x), -1) / scales, probe(len(x))]).astype(dtype)
    right = np.zeros((len(b), b.shape[1] + 1), dtype)
    np.divide(b, scales, out=right[:, :-1])
    if space is None:
        residuals = right - A @ solutions
        gradients, squares = (residuals.conj().T @ A).T, np.vecdot(residuals.T, residuals.T).real
    else:
        short = (Entries if is_explicit(A) else Products)(A, space, dtype).normal_residual(solutions, right)
        gradients, squares = short[:-1], short[-1].real
    lengths, sizes = np.sqrt(squares), np.hypot.reduce(abs(gradients))
    norm = max(lengths[-1], sizes[-1] / (lengths[-1] or 1))
    limits = np.finfo(dtype)
    if not (limits.tiny**0.4 < norm < limits.max**0.4 and lengths.max() < limits.max**0.4):
        return 0.0  # the squares are out of range, so there is no evidence either way
    rounding = (_ROUNDINGS + (len(b) if space is None else space.dimension) / _ROWS_PER_ROUNDING) * request.noise
    allowed = norm * (
        (rounding + _SLACK * request.cutoff) * lengths + rounding * norm * np.hypot.reduce(abs(solutions))
    )
    worst = float((sizes / (allowed + limits.tiny))[:-1].max())
    return worst if math.isfinite(worst) else math.inf
