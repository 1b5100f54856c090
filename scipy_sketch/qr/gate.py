"""The judge of every least-squares solution. It reads the caller's matrix, and knows nothing of the method."""

import functools
import math

import numpy as np

from ..aliases import Array
from ..operators.irregular import irregular
from ..rounding import MANY_ROUNDINGS
from .matrix import TallMatrix
from .request import LeastSquares

#: The test's own sums may add one rounding in so many rows.
_ROWS_PER_ROUNDING = 100
#: One power step may leave the norm, to which the cutoff is relative, too small by this factor.
_SLACK = 10


def misfit(request: LeastSquares, matrix: TallMatrix, x: Array) -> float:
    """Return the worst Aᴴ r over what rounding and the cutoff explain."""
    space, b, dtype = matrix.space, request.columns_of_b, request.b.dtype
    if not x.size:
        return 0.0
    if not np.isfinite(x).all():
        return math.inf
    largest = functools.reduce(np.maximum, space.ranks.gather(abs(b).max(axis=0, initial=0)))
    scales = np.where(largest >= np.finfo(dtype).tiny, largest, 1)
    # The image of a random vector gives the norm of A in the same pass.
    solutions = np.column_stack([x.reshape(len(x), -1) / scales, irregular(len(x))]).astype(dtype)
    right = np.zeros((len(b), b.shape[1] + 1), dtype)
    np.divide(b, scales, out=right[:, :-1])
    gradients, squares = matrix.normal_residual(solutions, right)
    lengths = np.sqrt(squares)
    sizes = np.hypot.reduce(abs(gradients))
    norm = max(lengths[-1], sizes[-1] / (lengths[-1] or 1))
    limits = np.finfo(dtype)
    if not (limits.tiny**0.4 < norm < limits.max**0.4 and lengths.max() < limits.max**0.4):
        return 0.0  # the squares are out of range, so there is no evidence either way
    rounding = (4 * MANY_ROUNDINGS + space.dimension / _ROWS_PER_ROUNDING) * request.noise
    allowed = norm * (rounding + _SLACK * request.cutoff) * lengths
    allowed += rounding * norm**2 * np.hypot.reduce(abs(solutions))
    worst = float((sizes / (allowed + limits.tiny))[:-1].max())
    return worst if math.isfinite(worst) else math.inf
