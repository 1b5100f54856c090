"""f(A)b from f of the projected matrices: sketched FOM (Güttel and Schweitzer, 2023) and the Arnoldi approximation."""

import math

import numpy as np
import scipy.linalg as la

from ..aliases import Small
from .functions import DenseFunction
from .quadrature import Quadrature


class ClosedForm:
    """Evaluates f on the cycles' projections, stacked block-bidiagonally.

    The first column of f of the stack holds the coordinates of every cycle's update, and those of the
    earlier cycles do not change as it grows. Its cost does, so once the earlier cycles have ``most_steps``
    a ``successor`` gives the same updates, for as long as its rule settles.
    """

    #: What the evaluation adds to the error of the result.
    error = 0.0

    def __init__(
        self, function: DenseFunction, t: complex, successor: Quadrature | None = None, most_steps: float = math.inf
    ) -> None:
        self._function, self._t = function, t
        self._successor, self._most_steps = successor, most_steps
        self._cycles: list[tuple[Small, complex]] = []
        self._steps = 0

    def coordinates(self, projection: Small, first: complex) -> Small:
        """Return the present cycle's update, for a start vector that is ``first`` times its first basis vector."""
        if self._successor and self._steps >= max(self._most_steps, 2 * projection.shape[1]):
            update = self._successor.coordinates(projection, first)
            if not self._successor.error and np.isfinite(update).all():
                return update
            self._successor = None
        cycles = [*self._cycles, (projection, first)]
        stack = _stacked(cycles) if self._cycles else projection[: projection.shape[1]]
        # A trial may hit a singularity of f that the next one misses; the caller sees what is not finite.
        try:
            image = np.asarray(self._function(self._t * stack))
        except (la.LinAlgError, la.LinAlgWarning):
            return np.full(projection.shape[1], np.nan)
        if image.ndim != 2 or len(image) != len(stack):
            raise ValueError(f"f must return a matrix of the shape of its argument, {stack.shape}, not {image.shape}.")
        return image[self._steps :, 0] * cycles[0][1]

    def commit(self, projection: Small, first: complex, update: Small) -> Small:
        """End a cycle, and return the update to keep. The next starts from the last basis vector."""
        self._cycles.append((projection, first))
        self._steps += projection.shape[1]
        if self._successor:
            self._successor.commit(projection, first, update)
        return update


def _stacked(cycles: list[tuple[Small, complex]]) -> Small:
    edges = np.cumsum([0, *(projection.shape[1] for projection, _ in cycles)])
    stack = np.zeros((edges[-1], edges[-1]), cycles[-1][0].dtype)
    for (projection, first), start, stop in zip(cycles, edges, edges[1:], strict=False):
        stack[start : stop + 1, start:stop] = projection[: edges[-1] - start]
        if start:
            stack[start, start - 1] *= first
    return stack
