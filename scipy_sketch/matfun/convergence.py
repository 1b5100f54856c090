"""The error of f(A)b, judged by the changes between its approximations."""

import math

_FIRST_CHECK, _LEAST_GAP, _CHECK_SPACING = 10, 5, 0.25
# The changes only sample the error, so their extrapolated sum is given a margin, and kept within these multiples.
_MARGIN, _LEAST_MULTIPLE, _MOST_MULTIPLE = 2.0, 0.5, 1e3
# Changes below this share of the result that have ceased to fall are rounding errors.
_NOISE = 1e-11


class Changes:
    """The distances between successive approximations, and the steps at which they were taken."""

    def __init__(self, start_norm: float, eps: float) -> None:
        self._start_norm, self._eps = start_norm, eps
        self._steps: list[int] = []
        self._sizes: list[float] = []
        self.last = start_norm

    def error_after(self, step: int, change: float, norm: float) -> float:
        """Book a change, and estimate the error that is left, which slow convergence makes much larger."""
        self._steps, self._sizes, self.last = [*self._steps[-2:], step], [*self._sizes[-2:], change], change
        if len(self._steps) < 3 or not norm:
            return math.inf  # results that underflow to zero agree, but prove nothing
        if self._rate() >= 1:
            return change if change < _MOST_MULTIPLE * self._eps * norm else max(10 * change, self._sizes[1])
        ratio = self._rate() ** (step - self._steps[1])
        return change * min(max(_MARGIN * ratio / (1 - ratio), _LEAST_MULTIPLE), _MOST_MULTIPLE)

    def next_gap(self, estimate: float, rtol: float) -> int:
        """Return the steps to the next evaluation: geometrically more, but not far beyond what rtol will take."""
        if not self._steps:
            return _FIRST_CHECK
        gap, rate = self._steps[-1] * _CHECK_SPACING, self._rate()
        if 0 < rate < 1 and rtol < estimate < 1:
            gap = min(gap, max(math.ceil(math.log(max(rtol, self._eps) / estimate, rate)), self._steps[-1] / 10))
        return max(int(gap), _LEAST_GAP)

    def have_stalled(self, norm: float) -> bool:
        """Tell whether the changes have ceased to fall, at a result that has either settled or grown."""
        is_plausible = 10 * self.last < norm or 10 * self._start_norm < norm
        return len(self._sizes) == 3 and self._sizes[0] / 2 < self.last and is_plausible

    def are_noise(self, norm: float) -> bool:
        """Tell whether the changes have settled at the level of rounding."""
        sizes, floor = self._sizes, math.ulp(self._start_norm)
        noise = _NOISE * norm + (100 * floor if floor < norm else 0)
        return len(sizes) == 3 and max(sizes) <= min(noise, 30 * min(sizes)) and sizes[-1] > sizes[0] / 2

    def _rate(self) -> float:
        """Return the factor by which the change per step falls from one step to the next."""
        if len(self._steps) < 3 or not all(self._sizes[1:]):
            return 1.0 if self.last else 0.0
        (start, middle, end), (_, older, newer) = self._steps, self._sizes
        return float((newer / (end - middle) / (older / (middle - start))) ** (2 / (end - start)))
