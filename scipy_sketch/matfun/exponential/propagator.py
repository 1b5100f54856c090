"""The exponential of a projected matrix at many times, and how far in time it can be trusted."""

import math

import numpy as np

from ...aliases import Reals, Small
from ..squaring import ScalingAndSquaring, lengths

# Times are sampled in 2**_LOG_SAMPLES equal steps between one power of two and the next.
_LOG_SAMPLES = 4
_SAMPLES = 2**_LOG_SAMPLES
# One substep may change the norm of the solution by this factor, which keeps squares in range.
_MAX_RANGE = 1e60
# In a sketched norm, even a contraction may seem to stretch vectors by this factor.
_HARMLESS_GAIN = 4
# Growth of any direction by this factor more than the solution's is a sign of a stray Ritz value.
_STRAY_GAIN = 10


class Propagator:
    """y(s) = exp(s G) e₁ for 0 <= s <= horizon, where ``projection`` is G on top of a row g, unless it is invariant.

    The Krylov approximation solves y' = A y up to a residual of norm |g y(s)|. Its error is that residual, integrated
    and carried forward in time. The integral is sampled on a geometric grid, since the residual of a stiff problem
    peaks early and is gone by the end. The relative error may grow at some ``rate``, and always be up to ``floor``.
    """

    def __init__(self, projection: Small, horizon: float, rate: float, floor: float) -> None:
        steps = projection.shape[1]
        self._squaring = ScalingAndSquaring(projection[:steps], horizon, _LOG_SAMPLES + 1)
        self._g = projection[steps:]
        self._start = np.eye(steps, 1, dtype=projection.dtype)
        self._rate = rate
        self._floor = floor
        times, residuals, norms, top = self._sample()
        gain = float(self._squaring.gains(top)[0])
        # An error grows as the solution does, and decays no faster than the slowest direction.
        envelope = np.exp(times * (math.log(gain) / math.ldexp(self._squaring.unit, top) if gain < 1 else 0.0))
        errors = _integral(residuals / envelope, times) * envelope / norms
        errors = np.maximum(errors, _integral(residuals / norms, times))
        count = max(int(np.logical_and.accumulate(self._passes(errors, times, norms)).sum()), 1)
        self._times = times[:count]
        self._residuals = residuals[:count]
        self._norms = norms[:count]
        #: The latest time up to which the error is within that, and its estimate there.
        self.reach, self.error = float(times[count - 1]), float(errors[count - 1])
        #: Whether some direction of the projected problem grew much faster than the solution.
        self.blew_up = not gain < _STRAY_GAIN * math.sqrt(max(norms[-1], 1))

    def at(self, times: Reals) -> Small:
        """Return y at times within the reach, as columns."""
        return self._squaring.apply(times, self._start)[:, :, 0]

    def assess(self, times: Reals, norms: Reals, eps: float) -> tuple[float, float, float]:
        """Judge the states at some times, of given norms, by how much exp(s G) can magnify residuals and roundings.

        Returns their largest relative error, the factor by which an earlier relative error may have grown at the
        last, and the norm of G if it were balanced.
        """
        gains = self._squaring.gains()
        logs = np.log(np.maximum(np.minimum(gains, 1), gains / _HARMLESS_GAIN))
        knots = np.ldexp(self._squaring.unit, np.arange(len(logs) + 1))
        lags = times[:, None] - self._times
        carried = np.exp(np.interp(lags, knots, np.append(logs, 3 * logs[-1] - 2 * logs[-2]))) / norms[:, None]
        defects = self._residuals + eps * self._squaring.norm * self._norms
        errors = eps * carried[:, 0] + _integral(np.where(lags >= 0, defects * carried, 0), self._times)[:, -1]
        return max(float(errors.max()), self.error), float(carried[-1, 0]), self._squaring.natural_norm(gains)

    def _sample(self) -> tuple[Reals, Reals, Reals, int]:
        """Return times, residuals and norms until the error is plainly too large, and the last level used."""
        squaring, states = self._squaring, self._start
        for level in range(_LOG_SAMPLES):
            states = np.concatenate([states, squaring.power(level) @ states], axis=1)
        counts = np.arange(1.0, _SAMPLES + 1)
        sampled = [self._start, squaring.power(0) @ states]
        times = [np.zeros(1), counts * squaring.unit]
        states = sampled[-1]
        for level in range(_LOG_SAMPLES, squaring.levels):
            # From the samples 1..16 come 17..32; the even ones are the next level's 1..16.
            later = squaring.power(level) @ states
            spacing = math.ldexp(squaring.unit, level - _LOG_SAMPLES)
            states = np.concatenate([states[:, 1::2], later[:, 1::2]], axis=1)
            sampled.append(later)
            times.append((counts + _SAMPLES) * spacing)
            if level + 1 == squaring.levels:
                break
            residual = lengths(self._g @ later[:, -1:])
            norm = lengths(later[:, -1:])
            if not self._passes(spacing * residual / norm, times[-1][-1:], norm)[0]:
                break
        states = np.concatenate(sampled, axis=1)
        return np.concatenate(times), lengths(self._g @ states), lengths(states), level

    def _passes(self, errors: Reals, times: Reals, norms: Reals) -> Small:
        return (errors <= np.maximum(self._rate * times, self._floor)) & (norms < _MAX_RANGE) & (norms > 1 / _MAX_RANGE)


def _integral(values: Reals, times: Reals) -> Reals:
    """Return upper sums of the integrals up to each time, along the last axis."""
    sums = np.zeros(values.shape)
    np.cumsum((times[1:] - times[:-1]) * np.maximum(values[..., 1:], values[..., :-1]), axis=-1, out=sums[..., 1:])
    return sums
