"""Adaptive poles, after Druskin and Simoncini (2011)."""

import numpy as np

from ..aliases import Small

#: A pole is taken to be real if it is this much nearer to the axis than to the spectrum.
_NEARLY_REAL = 0.35


def next_pole(own: Small, opposite: Small, poles: list[complex]) -> complex:
    """Return the point of the mirrored opposite spectrum at which a space solves shifted systems worst.

    ``own`` and ``opposite`` are the Ritz values of the two sides, and ``poles`` has one entry for each vector that a
    solve has added. The residual for the shift z is a multiple of Π(z - pole) / Π(z - own value).
    """
    candidates = -opposite.conj()
    distances = abs(candidates[:, None] - own)
    logarithms = np.log(abs(candidates[:, None] - np.array(poles))).sum(axis=1) - np.log(distances).sum(axis=1)
    worst = np.argmax(np.nan_to_num(logarithms, nan=-np.inf))
    pole = complex(candidates[worst])
    return pole.real if abs(pole.imag) <= _NEARLY_REAL * distances[worst].min() else pole
