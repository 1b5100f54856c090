"""A power of the operator, for the values of largest magnitude of a spectrum that nears its circle on several sides.

It keeps the order of the magnitudes, as in the power method (von Mises and Pollaczek-Geiringer, 1929).
"""

import numpy as np

from ...aliases import Explicit, Reals, Small, Vector
from ...operators.products import Operator
from ..ritz import Ritz
from .base import Filter

#: Values at this share of the k-th magnitude, and this far round the circle from the best, make a second side.
_NEARLY_WANTED = 0.9
_ANGLE_OF_A_SIDE = 0.5
#: Primes, so that only one period of a matrix can fold its values onto each other.
_POWERS = (3, 5, 7, 11, 13, 17)


class PowerFilter(Filter):
    """The operator over its ``norm``, to the power ``degree``."""

    name = "a monomial polynomial"

    def of(self, operator: Operator, entries: Explicit | None) -> Operator:
        factor = operator.affine(1 / self.norm, 0, entries)

        def product(vector: Vector) -> Vector:
            for _ in range(self.degree):
                vector = factor(vector)
            return vector

        return Operator(operator.space, operator.dtype, product, fresh=True)

    def preimages(self, theta: Small) -> Small:
        return self.norm * np.sign(theta) * abs(theta) ** (1 / self.degree)  # only the magnitudes are right

    def tolerances(self, theta: Small, tol: float) -> Reals:
        return tol / self.degree * abs(theta)


def has_several_sides(ritz: Ritz, real: bool) -> bool:
    """Tell whether the values of largest magnitude lie too far apart for one peak to cover them."""
    values = ritz.values
    wanted = ritz.values[ritz.wanted]
    outer = values[abs(values) >= _NEARLY_WANTED * abs(wanted).min()]
    best = np.copysign(1, wanted[0].real) if real else wanted[0]
    return bool((abs(np.angle(outer / best)) > _ANGLE_OF_A_SIDE).any())


def power_filter(ritz: Ritz, level: float, most_degree: float) -> PowerFilter | None:
    """Return the highest power that keeps the wanted values above a share of the largest."""
    sizes = abs(ritz.values[ritz.wanted])
    degrees = [each for each in _POWERS if each <= most_degree and (sizes.min() / sizes.max()) ** each >= level]
    return PowerFilter(degrees[-1], float(sizes.max())) if degrees else None
