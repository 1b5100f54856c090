"""Chebyshev polynomials of an operator, which need no inner product."""

import functools

import numpy as np

from ..aliases import Array, Explicit, Vector
from .products import Operator, bind
from .structure import affine


class Recurrence:
    """T₀ = x, T₁ = S x and Tₖ₊₁ = 2 S Tₖ - Tₖ₋₁, where S is the operator with [low, high] mapped onto [-1, 1].

    Parameters
    ----------
    operator : Operator
        Its ``count`` goes up by one with each step.
    low, high : float
        The interval. If ``low`` is the greater, the map turns the spectrum round.
    matrix : dense or CSR array, optional
        The operator's entries. The map is then applied to a copy of them, which spares every step three passes
        over a vector, and the steps take blocks of shape (n, k) too.
    """

    def __init__(self, operator: Operator, low: float, high: float, matrix: Explicit | None = None) -> None:
        self._operator, self._space = operator, operator.space
        self._centre, self._scale = float(high + low) / 2, 4 / float(high - low)
        self._doubled: Operator | None = None
        if matrix is not None:
            self._doubled = bind(affine(matrix, self._scale, self._centre), self._space, operator.dtype, "A")

    def step(self, current: Array, previous: Array | None, out: Array) -> Array:
        """Store the next term in ``out``, which may be ``previous`` but not ``current``. T₁ has no ``previous``."""

        def map_and_finish(rows: slice, image: Array) -> None:
            image -= self._centre * current[rows]
            image *= self._scale
            _finish(previous, out, rows, image)

        if self._doubled is None:
            self._operator.stream(current, map_and_finish)
        else:
            self._operator.count += 1
            next_term(self._doubled, current, previous, out)
        return out

    def polynomial(self, vector: Vector, degree: int) -> Vector:
        """Return the term of a positive degree as a new array."""
        dtype = self._operator.dtype
        previous, current = vector, self.step(vector, None, np.empty(vector.shape, dtype))
        for done in range(1, degree):
            out = previous if done > 1 else np.empty(vector.shape, dtype)
            previous, current = current, self.step(current, previous, out)
        return current

    def filter(self, degree: int) -> Operator:
        """Return the polynomial as an operator: at most 1 in size on the interval, and steep outside it.

        Beyond ``high`` it is positive and equals cosh(degree * arccosh(s)) at the mapped eigenvalue s.
        """
        return Operator(self._space, self._operator.dtype, lambda vector: self.polynomial(vector, degree), fresh=True)


def next_term(doubled: Operator, current: Array, previous: Array | None, out: Array) -> None:
    """Take a step of the recurrence with an operator that is 2 S already."""
    if len(doubled.space.blocks) > 1:
        doubled.stream(current, functools.partial(_finish, previous, out))
    else:
        _finish(previous, out, slice(None), doubled(current))


def _finish(previous: Array | None, out: Array, rows: slice, doubled: Array) -> None:
    if previous is None:
        np.multiply(doubled, 0.5, out=out[rows])
    else:
        np.subtract(doubled, previous[rows], out=out[rows])
