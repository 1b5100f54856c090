"""The error that eigenvalues near a singularity of f may add, before any Ritz value has come near them.

Until one does, the approximations change little, and the pause passes for convergence. But an eigenvector whose
eigenvalue is about zero can hold no more of b than the least residual of A x = b over the Krylov space.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ..aliases import Small

#: Eigenvalues are allowed for down to this share of the smallest Ritz value; further if one is known to be there.
_DEPTH = 1e-3
#: A residual that keeps more than this share from one evaluation to the next has met such an eigenvalue.
_STALLED = 0.9


class Singularity:
    """Follows a restarted iteration for a function of one number, which gives NaN where it is not defined."""

    def __init__(self, function: Callable[[complex], complex], eps: float) -> None:
        self._function, self._eps = function, eps
        #: The growth of a null vector's share from b to the start of the present cycle.
        self._growth = 1.0
        self._share = self._share_before = math.inf

    def note(self, projection: Small, first: complex) -> None:
        """Take in an evaluation of the present cycle, whose start is ``first`` times its first vector."""
        growth = self._growth * float(la.norm(_growths(projection), check_finite=False)) / abs(first)
        self._share_before = self._share
        self._share = 1 / growth if growth else math.inf

    def commit(self, projection: Small, first: complex) -> None:
        self._growth *= float(abs(_growths(projection)[-1] / first))

    def hidden_error(self, projection: Small, is_last_word: bool) -> float:
        """Return the error that may be left. As the last word it counts only an eigenvalue that has shown itself."""
        is_there = self._share > _STALLED * self._share_before
        if not self._share > 0 or (is_last_word and not is_there):
            return 0.0
        values = np.linalg.eigvals(projection[: projection.shape[1]])
        nearest = complex(values[abs(values).argmin()])
        nearest = nearest if projection.dtype.kind == "c" else math.copysign(abs(nearest), nearest.real)
        if not nearest or not self._is_singular(_DEPTH * nearest):
            return 0.0
        depth = min(self._eps**0.75 * abs(values).max() / abs(nearest), _DEPTH) if is_there else _DEPTH
        return self._share * self._largest_change(nearest, depth * nearest, -depth * nearest)

    def _is_singular(self, near: complex) -> bool:
        """Tell whether the function varies much more than a smooth one, as a point goes to zero."""
        outer, inner = (self._largest_change(each, each / 10, -each) for each in (near, near / 10))
        return inner > max(outer / 5, self._eps**0.5 * abs(self._function(near)))

    def _largest_change(self, start: complex, *ends: complex) -> float:
        value = self._function(start)
        return float(np.fmax.reduce([abs(self._function(end) - value) for end in ends], initial=0))


def _growths(projection: Small) -> Small:
    """Return the share of a null vector in each vector of the basis, relative to that in the first."""
    if len(projection) == projection.shape[1] or not projection.diagonal(-1).all():
        return np.full(1, np.inf)
    later = la.solve_triangular(projection[1:], -projection[0], trans="T", check_finite=False)
    return np.append(1, np.nan_to_num(later, nan=np.inf))
