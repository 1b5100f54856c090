"""From the Ritz values of a short run to a polynomial filter."""

import bisect
import math

import numpy as np

from ..aliases import Reals, Small
from ..operators.residual_polynomial import harmonic_ritz_values
from ..validation import epsilon
from .filters import least_among_wanted
from .ritz import Ritz
from .selection import Selection
from .stage import Chebyshev, Peak, Power

#: The outermost Ritz value and its residual fall short of the end of a spectrum by less than this share of it.
_SAFETY = 0.02
#: Values at this share of the k-th magnitude, and this far round the circle from the best, make a second side.
_NEARLY_WANTED, _ANGLE_OF_A_SIDE = 0.9, 0.5
#: Values on the wrong side of zero by this share of the norm may be rounded zeros.
_SEMIDEFINITE = 1e-6
#: Primes, so that only one period of a matrix can fold its values onto each other.
_POWERS = (3, 5, 7, 11, 13, 17)
#: A GMRES polynomial with more roots needs many further copies of them to be stable.
_MOST_ROOTS = 40


class Survey:
    """What the plain cycles have shown of the spectrum.

    Attributes
    ----------
    hessenberg : ndarray or None
        The coefficients of a first cycle, which sees all of the spectrum alike.
    """

    def __init__(self) -> None:
        self.hessenberg: Small | None = None
        self.steps, self.norm, self._is_fresh = 0, 0.0, False
        self._seen = self._reach = (math.inf, -math.inf)

    def note(self, ritz: Ritz, steps: int, is_random: bool) -> None:
        """Take in a cycle that ends this many steps after a start."""
        self.steps, self.norm = steps, max(self.norm, float(abs(ritz.values).max()))
        self.note_start(is_random and steps == ritz.steps)
        if steps == ritz.steps == len(ritz.projection) - 1:
            self.hessenberg = ritz.projection[: _MOST_ROOTS + 1, :_MOST_ROOTS] * ritz.scale
        real = ritz.values.real
        low, high = real.argmin(), real.argmax()
        if real[low] < self._seen[0]:
            self._seen, self._reach = (real[low], self._seen[1]), (real[low] - ritz.residuals[low], self._reach[1])
        if real[high] > self._seen[1]:
            self._seen, self._reach = (self._seen[0], real[high]), (self._reach[0], real[high] + ritz.residuals[high])

    def note_start(self, is_fresh: bool) -> None:
        """Learn whether the first vector of the basis is still a random one."""
        self._is_fresh = is_fresh

    def counts(self, ritz: Ritz, n: int) -> Reals | None:
        """Estimate how many eigenvalues each Ritz value stands for, from its weight in the random start."""
        return n * abs(ritz.vectors[0]) ** 2 if self._is_fresh else None

    def bounds(self) -> tuple[float, float]:
        """Estimate the ends of the spectrum, which will do for an end that cannot hold wanted values."""
        slack = _SAFETY * (self._seen[1] - self._seen[0])
        return self._reach[0] - slack, self._reach[1] + slack

    def end_nearest_origin(self) -> str:
        """Name the end at which the smallest values seem to lie, or return "SM" if they lie inside."""
        slack = _SEMIDEFINITE * self.norm
        return "SA" if self._seen[0] > -slack else "LA" if self._seen[1] < slack else "SM"

    def steps_to_go(self, lacking: float, tol: float) -> float:
        """Forecast the steps that remain from the mean rate so far, which is at least a digit in all."""
        return self.steps * lacking / max(-math.log10(tol) - lacking, 1)


def chebyshev_design(
    values: Reals, counts: Reals | None, which: str, k: int, bounds: tuple[float, float], height: float
) -> Chebyshev | None:
    """Return the filter that damps all but a few more than k values, and rises to exp(height) at the best one.

    By interlacing, at least j eigenvalues are better than the j-th Ritz value. Counts give a much closer edge, which
    holds unless the random start is unusual or the values are multiple.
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
    farthest = float(abs(2 * values[ranking[:spared]] - low - high).max()) / (high - low)
    return Chebyshev(low, high, int(height / math.acosh(farthest))) if farthest > 1 else None


def has_several_sides(ritz: Ritz, real: bool) -> bool:
    """Tell whether the values of largest magnitude lie too far apart for one peak to cover them."""
    values, wanted = ritz.values, ritz.values[ritz.wanted]
    outer = values[abs(values) >= _NEARLY_WANTED * abs(wanted).min()]
    return bool(
        (abs(np.angle(outer / (np.copysign(1, wanted[0].real) if real else wanted[0]))) > _ANGLE_OF_A_SIDE).any()
    )


def power_design(ritz: Ritz, level: float, most_degree: float) -> Power | None:
    """Return the highest power that keeps the wanted values above a share of the largest."""
    sizes = abs(ritz.values[ritz.wanted])
    degrees = [each for each in _POWERS if each <= most_degree and (sizes.min() / sizes.max()) ** each >= level]
    return Power(degrees[-1], float(sizes.max())) if degrees else None


def peak_design(survey: Survey, ritz: Ritz, selection: Selection, level: float, least_degree: int) -> Peak | None:
    """Return the GMRES polynomial of the first cycle, without the roots that bring it under a level where it counts."""
    assert survey.hessenberg is not None
    H, wanted = survey.hessenberg, ritz.values[ritz.wanted]
    centre = float(wanted[0].real) if selection.real else complex(wanted[0])
    roots = harmonic_ritz_values(H - centre * np.eye(*H.shape), epsilon(float))
    roots = roots[np.lexsort((abs(roots.imag), -selection.merit(centre + roots)))]
    cuts = np.arange(max(len(roots) - least_degree + 1, 0))
    if selection.real:
        # A cut must not part a root from its conjugate.
        cuts = cuts[np.append(0, np.cumsum(np.sign(roots.imag)))[cuts] == 0]
    # The fewer roots lie near the wanted values, the higher the polynomial stays there.
    index = bisect.bisect_left(cuts, level, key=lambda cut: least_among_wanted(centre, roots[cut:], selection, wanted))
    if index == len(cuts):
        return None
    least = max(float((abs(wanted) - ritz.residuals[ritz.wanted]).min()), 0)
    return Peak(centre, roots[cuts[index] :], least, survey.norm)
