"""Chebyshev polynomials of an operator, by T₀ = x, T₁ = S x and Tₖ₊₁ = 2 S Tₖ - Tₖ₋₁. They need no inner product."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Array, Explicit, Reals, Vector
from .products import Operator


class ChebyshevPolynomial(NamedTuple):
    """At most 1 in size between ``low`` and ``high``, and steep outside: no polynomial of its degree is steeper.

    Beyond ``high`` it is positive. If ``low`` is the greater, the spectrum is turned round.
    """

    low: float
    high: float
    degree: int

    def of(self, A: Operator, entries: Explicit | None = None) -> Operator:
        """Return the polynomial of an operator, whose ``entries`` may be given as for `Operator.affine`."""
        doubled = A.affine(4 / float(self.high - self.low), float(self.high + self.low) / 2, entries)

        def product(vector: Vector) -> Vector:
            previous = None
            current = vector
            for done in range(self.degree):
                out = previous if previous is not None and done > 1 else np.empty(vector.shape, A.dtype)
                next_term(doubled, current, previous, out)
                previous, current = current, out
            return current

        return Operator(A.space, A.dtype, product, fresh=True)

    def growth(self, points: Reals | float) -> float:
        """Return the arccosh of its largest size at some points, or zero if they are all inside."""
        reach = float(np.max(np.abs(2 * points - self.low - self.high))) / abs(self.high - self.low)
        return self.degree * math.acosh(max(reach, 1))

    def preimages(self, values: Reals) -> Reals:
        """Return the points with these values, on the side of their sign. Damped ones are only placed inside."""
        sizes = abs(values)
        mapped = np.where(sizes > 1, np.cosh(np.arccosh(np.maximum(sizes, 1)) / self.degree), sizes)
        return (self.high + self.low) / 2 + np.copysign(mapped, values) * (self.high - self.low) / 2


def next_term(doubled: Operator, current: Array, previous: Array | None, out: Array) -> None:
    """Store the next term in ``out``, which may be ``previous``, given the operator 2 S. T₁ has no ``previous``."""

    def finish(rows: slice, image: Array) -> None:
        if previous is None:
            np.multiply(image, 0.5, out=out[rows])
        else:
            np.subtract(image, previous[rows], out=out[rows])

    doubled.stream(current, finish)
