"""The Chebyshev series of the exponential on an ellipse, which may be as flat as a segment."""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Reals, Small

# Bernstein's bound is tried on the confocal ellipses that are this much rounder.
_WIDENINGS = np.geomspace(1e-7, 40, 160)


class Ellipse(NamedTuple):
    """The points ``centre + half * cosh(roundness + iθ)``. On it, Tₖ grows like ``exp(k * roundness)``."""

    centre: complex
    half: complex
    roundness: float = 0.0

    def times(self, factor: complex) -> "Ellipse":
        return Ellipse(self.centre * factor, self.half * factor, self.roundness)

    @property
    def overhang(self) -> float:
        """How much further right the ellipse reaches than its foci."""
        return float(_overhang(self.half, math.sinh(self.roundness))) if self.roundness and self.half else 0.0

    def terms(self, tolerance: float) -> int:
        """Return how many terms bring the series within a tolerance of the largest value of the exponential."""
        logs = _overhang(self.half, np.sinh(self.roundness + _WIDENINGS)) + (math.log(2 / tolerance) - self.overhang)
        return max(math.ceil(np.fmin.reduce(logs / _WIDENINGS, initial=1e300)), 2)

    def coefficients(self, shares: Reals, count: int) -> Small:
        """Return those of exp(z x - |Re z|), for z = share * half, as rows. The last few are only rough.

        They are Bessel functions, whose quotients Miller's backward recurrence gives to full relative accuracy.
        """
        side = -1.0 if self.half.real < 0 else 1.0
        half = side * (self.half if self.half.imag else self.half.real)
        z = half * (shares if len(shares) > 1 else float(shares[0]))  # Python's own numbers are far faster
        quotients = [0 * z]
        for k in range(count - 1, 0, -1):
            quotients.append(z / (2 * k + z * quotients[-1]))
        weights = np.cumprod(np.reshape([0 * z + 1, *quotients[:0:-1]], (count, -1)).T, axis=1)
        weights[:, 0] /= 2
        weights *= ((np.exp(1j * half.imag * shares) if half.imag else 1) / weights.sum(axis=1))[:, None]
        weights[:, 1::2] *= side
        return weights


def _overhang(half: complex, sinh: float | Reals) -> float | Reals:
    # This is hypot(Re half cosh, Im half sinh) - |Re half|, free of cancellation.
    rise = abs(half) * sinh
    real = abs(half.real)
    return rise * (rise / (np.hypot(rise, real) + real))


def inscribed(centre: complex, width: float, height: float) -> Ellipse:
    """Return the ellipse with these semi-axes, which must differ."""
    long, short = max(width, height), min(width, height)
    half = math.sqrt(long - short) * math.sqrt(long + short)
    return Ellipse(centre, half if width > height else 1j * half, math.atanh(short / long))
