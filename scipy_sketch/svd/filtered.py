"""A Chebyshev polynomial of AᴴA, whose largest values stand for the wanted ones and are far better separated."""

import math

import numpy as np

from ..aliases import Array
from ..operators.chebyshev import Recurrence
from ..operators.rectangular import Paired, Rectangular

# The last wanted value is mapped to the cosh of this. Nearer to the damped ones, its residual would tell too little.
_CLEARANCE = 0.7


def amplification(far: float, last: float, first: float, degree: int) -> float:
    """Return the logarithm, roughly, of what `Filtered` makes of the value ``first``."""
    reach = (first**2 - far**2) / (_edge(far, last, degree) - far**2)
    return degree * math.acosh(max(2 * reach - 1, 1))


def _edge(far: float, last: float, degree: int) -> float:
    return far**2 + 2 * (last**2 - far**2) / (1 + math.cosh(_CLEARANCE / degree))


class Filtered(Paired):
    """Damps the singular values from ``far``, the unwanted end, to a little short of ``last``."""

    def __init__(self, matrix: Rectangular, far: float, last: float, degree: int) -> None:
        self._matrix, self._degree, self._interval = matrix, degree, (far**2, _edge(far, last, degree))
        polynomial = Recurrence(matrix.gram(), *self._interval).filter(degree)
        super().__init__(matrix.short, matrix.short, matrix.dtype, polynomial, polynomial)

    def singular_values(self, values: Array) -> Array:
        far, edge = self._interval
        reach = (1 + np.cosh(np.arccosh(np.maximum(values, 1)) / self._degree)) / 2
        return self._matrix.singular_values(np.sqrt(np.maximum(far + reach * (edge - far), 0)))
