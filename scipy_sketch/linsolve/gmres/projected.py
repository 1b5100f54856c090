"""The small problems of GMRES and FOM."""

import math

import numpy as np
import scipy.linalg as la

from ...aliases import DType, Small
from ...rounding import MANY_ROUNDINGS


class ResidualTracker:
    """The residual norms of GMRES and FOM as the Hessenberg matrix grows.

    Of all the Givens rotations, only the last row of their product is needed for that.
    """

    def __init__(self, capacity: int, dtype: DType, norm: float) -> None:
        self._last_row = np.ones(capacity + 1, dtype)
        self.minimal = self.galerkin = norm

    def add(self, column: Small) -> None:
        row = self._last_row[: len(column)]
        diagonal = (row[:-1] @ column[:-1]).item()
        below = column.item(-1)
        radius = math.hypot(abs(diagonal), abs(below))
        if not radius:
            diagonal = 0.0
            below = 1.0
            radius = 1.0
        row[:-1] *= -below / radius
        row[-1] = diagonal / radius
        self.minimal *= abs(below) / radius
        self.galerkin = self.minimal * (radius / abs(diagonal)) if diagonal else math.inf


def candidates(hessenberg: Small, first: complex, galerkin: bool, eps: float, scale: float) -> list[Small]:
    """Return solutions of ``hessenberg @ y = first * e1``: one, or two if the matrix is nearly singular.

    Then the first leaves out the directions that rounding errors of size ``eps`` dominate, and the
    second keeps them; only true residuals can tell which is better. FOM takes a GMRES step where its
    own does not exist. ``scale`` is the largest entry of any cycle so far, so that a matrix which is all
    rounding error counts as singular too.
    """
    steps = hessenberg.shape[1]
    if not scale:
        return [np.zeros(steps, hessenberg.dtype)]
    augmented = np.zeros((len(hessenberg), steps + 1), hessenberg.dtype, order="F")
    np.divide(hessenberg, scale, out=augmented[:, :steps])
    augmented[0, steps] = 1
    geqrf, trcon, trtrs = la.get_lapack_funcs(("geqrf", "trcon", "trtrs"), (augmented,))
    for matrix in [augmented[:steps], augmented] if galerkin else [augmented]:
        reduced = geqrf(matrix, lwork=32 * (steps + 1))[0]
        triangle = np.triu(reduced[:steps, :steps])
        right = reduced[:steps, steps]
        reciprocal_condition = trcon(triangle)[0] * abs(triangle).max()
        if reciprocal_condition > MANY_ROUNDINGS * eps:
            return [trtrs(triangle, right)[0] * (first / scale)]
    if steps > 1 and trcon(triangle[:-1, :-1])[0] * abs(triangle[0, 0]) > eps**0.5:
        # Only the last vector is to blame, as at the breakdown on a singular system.
        solutions = [np.append(trtrs(triangle[:-1, :-1], right[:-1])[0], 0)]
    else:
        solutions = [la.pinv(augmented[:, :steps], atol=MANY_ROUNDINGS * eps, rtol=0)[:, 0]]
    if reciprocal_condition > eps**4:
        solutions.append(trtrs(triangle, right)[0])
    return [solution * (first / scale) for solution in solutions]
