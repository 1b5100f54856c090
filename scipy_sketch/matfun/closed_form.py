"""f(A)b from f of the projected matrices: sketched FOM and the Arnoldi approximation."""

import warnings

import numpy as np
import scipy.linalg as la

from ..aliases import Small
from .functions import DenseFunction


class ClosedForm:
    """Evaluates f on the cycles' projections, stacked block-bidiagonally.

    The first column of f of the stack holds the coordinates of every cycle's update, and those of the
    earlier cycles do not change as it grows.
    """

    def __init__(self, function: DenseFunction, t: complex) -> None:
        self._function, self._t = function, t
        self._stack = np.zeros((0, 0))
        self._first: complex = 0.0
        self._coupling: complex = 0.0
        self.error = 0.0

    def coordinates(self, projection: Small, first: complex) -> Small:
        """Return the present cycle's update, for a start vector that is ``first`` times its first basis vector."""
        stack = self._stacked(projection, first)
        # A trial may hit a singularity of f that the next one misses; the caller sees what is not finite.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            try:
                image = np.asarray(self._function(self._t * stack))
            except la.LinAlgError:
                return np.full(projection.shape[1], np.nan)
        if image.ndim != 2 or len(image) != len(stack):
            raise ValueError(f"f must return a matrix of the shape of its argument, {stack.shape}, not {image.shape}.")
        return image[len(self._stack) :, 0] * (first if not len(self._stack) else self._first)

    def commit(self, projection: Small, first: complex, update: Small) -> Small:
        """End a cycle, and return the update to keep. The next starts from the last basis vector."""
        if not len(self._stack):
            self._first = first
        self._stack, self._coupling = self._stacked(projection, first), projection[-1, -1]
        return update

    def _stacked(self, projection: Small, first: complex) -> Small:
        square, done = projection[: projection.shape[1]], len(self._stack)
        if not done:
            return square
        stack = la.block_diag(self._stack, square)
        stack[done, done - 1] = self._coupling * first
        return stack
