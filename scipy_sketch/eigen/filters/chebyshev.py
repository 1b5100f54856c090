"""The Chebyshev filter for a Hermitian problem (Saad, 1984).

It maps the unwanted part of the spectrum into [-1, 1]. Its degree is odd, so outside it keeps the order of the values.
"""

import math

import numpy as np

from ...aliases import Explicit, Reals, Small
from ...operators.chebyshev import ChebyshevPolynomial
from ...operators.products import Operator
from ..selection import Selection
from .base import Filter


class ChebyshevFilter(Filter):
    """Damps the values between ``low`` and ``high``."""

    name = "a Chebyshev polynomial"

    def __init__(self, low: float, high: float, degree: int, growth: float) -> None:
        super().__init__(degree | 1, max(abs(low), abs(high)))
        self.growth = growth
        self._polynomial = ChebyshevPolynomial(low, high, self.degree)

    def of(self, operator: Operator, entries: Explicit | None) -> Operator:
        return self._polynomial.of(operator, entries)

    def preimages(self, theta: Small) -> Small:
        return self._polynomial.preimages(theta.real)

    def tolerances(self, theta: Small, tol: float) -> Reals:
        # A residual in the damped part counts by the width of the spectrum, against the height above that part.
        share = np.minimum(abs(self.preimages(theta)) / (self._polynomial.high - self._polynomial.low), 1)
        return tol * share * (abs(theta) - 1) / 2

    def is_faithful(self, theta: Small) -> bool:
        return bool(abs(theta).min() > 1)


def damped_interval(
    values: Reals, counts: Reals | None, which: str, k: int, bounds: tuple[float, float]
) -> tuple[float, float, float] | None:
    """Return the ends of an interval that holds all but a few more than k values, and the growth a degree at the best.

    By interlacing, at least j eigenvalues are better than the j-th Ritz value. ``counts`` estimate how many each stands
    for. They give a much closer edge, which holds unless the random start is unusual or the values are multiple.
    """
    ranking = Selection(which, k, True).ranking(values)
    spared = k + 2 + k // 10
    if counts is not None and which != "BE":
        # The weight of k eigenvalues is a χ² variable, which seldom exceeds this.
        spared = min(spared, 1 + int(np.searchsorted(np.cumsum(counts[ranking]), k + 4 * math.sqrt(2 * k) + 6)))
    if spared + 2 > len(values):
        return None
    low, high = float(values[ranking[spared:]].min()), float(values[ranking[spared:]].max())
    if which == "LM":
        low, high = max(min(low, -high), bounds[0]), min(max(high, -low), bounds[1])
    elif which != "BE":
        low, high = (low, bounds[1]) if which == "SA" else (bounds[0], high)
    if not low < high:
        return None
    growth = ChebyshevPolynomial(low, high, 1).growth(values[ranking[:spared]])
    return (low, high, growth) if growth else None
