"""The error of f(A)b, judged by the changes between its approximations."""

import math

import numpy as np

from ..history import ConvergenceHistory, digits_to_go
from ..rounding import MANY_ROUNDINGS

#: The steps to the first evaluation, the fewest between two, and the most as a share of all so far.
_FIRST_CHECK = 10
_LEAST_GAP = 5
_CHECK_SPACING = 0.25
# The changes only sample the error, so their extrapolated sum is doubled, and kept within these multiples of the last.
_MULTIPLES = 0.5, 1e3
# Changes below this share of the result that have ceased to fall are rounding errors.
_NOISE = 1e-11


class Changes:
    """The distances between successive approximations."""

    def __init__(self, start_norm: float, eps: float) -> None:
        self._start_norm, self._eps = start_norm, eps
        #: The history of the change per step, which belongs to the middle between two evaluations.
        self._history = ConvergenceHistory()
        self._steps = 0
        self._sizes: list[float] = []
        self.last = start_norm

    def error_after(self, step: int, change: float, norm: float) -> float:
        """Book a change, and estimate the error that is left, which slow convergence makes much larger."""
        gap = max(step - self._steps, 1)
        if self._sizes:  # the first is the whole approximation
            self._history.note(step - gap / 2, digits_to_go(change / gap, 1))
        self._steps, self.last = step, change
        self._sizes = [*self._sizes[-2:], change]
        if len(self._sizes) < 3 or not norm:
            return math.inf  # results that underflow to zero agree, but prove nothing
        ratio = 10 ** -(self._history.rate() * gap)
        if ratio == 1:
            return change if change < 4 * MANY_ROUNDINGS * self._eps * norm else max(10 * change, self._sizes[1])
        return change * float(np.clip(2 * ratio / (1 - ratio), *_MULTIPLES))

    def next_gap(self, estimate: float, rtol: float) -> int:
        """Return the steps to the next evaluation: geometrically more, but not far beyond what rtol will take."""
        if not self._sizes:
            return _FIRST_CHECK
        gap = self._steps * _CHECK_SPACING
        if (rate := self._history.rate()) and rtol < estimate < 1:
            gap = min(gap, max(math.ceil(digits_to_go(estimate, max(rtol, self._eps)) / rate), self._steps / 10))
        return max(int(gap), _LEAST_GAP)

    def have_stalled(self, norm: float) -> bool:
        """Tell whether the changes have ceased to fall, at a result that has either settled or grown."""
        is_plausible = 10 * self.last < norm or 10 * self._start_norm < norm
        return len(self._sizes) == 3 and self._sizes[0] / 2 < self.last and is_plausible

    def are_noise(self, norm: float) -> bool:
        """Tell whether the changes have settled at the level of rounding."""
        sizes = self._sizes
        floor = math.ulp(self._start_norm)
        noise = _NOISE * norm + (MANY_ROUNDINGS * floor if floor < norm else 0)
        return len(sizes) == 3 and max(sizes) <= min(noise, 30 * min(sizes)) and sizes[-1] > sizes[0] / 2
