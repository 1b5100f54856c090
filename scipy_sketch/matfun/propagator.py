"""The exponential of a projected matrix at many times, and how far in time it can be trusted."""

import math

import numpy as np
import scipy.linalg as la

from ..aliases import Reals, Small

# Times are sampled in this many equal steps between one power of two and the next.
_SAMPLES = 16
_LOG_SAMPLES = 4
_TAYLOR_TERMS = 18
# One substep may change the norm of the solution by this factor, which keeps squares in range.
_MAX_RANGE = 1e60


class Propagator:
    """y(s) = exp(s G) e₁ for 0 <= s <= horizon, by a ladder of squarings.

    The Krylov approximation solves y' = A y up to a residual of norm |g y(s)|, with g the last row of the
    projection. Its error is that residual, integrated and carried forward in time. The integral is
    sampled on a geometric grid, since the residual of a stiff problem peaks early and is gone by the end.

    Parameters
    ----------
    projection : ndarray, shape (size, steps)
        G on top of g; without g the space is invariant.
    horizon : float
        The time that remains.
    rate : float
        The relative error allowed per unit of time.
    floor : float
        A relative error that is always allowed, because rounding causes as much.

    Attributes
    ----------
    reach : float
        The latest time up to which the error is within what is allowed.
    error : float
        The relative error estimate there.
    growth : float
        By how much an error made before this step may have grown there, relative to the solution.
    blew_up : bool
        Whether some direction of the projected problem grew much faster than the solution.
    """

    def __init__(self, projection: Small, horizon: float, rate: float, floor: float) -> None:
        steps = projection.shape[1]
        norm = float(abs(projection).sum(axis=0).max())
        levels = max(math.ceil(math.log2(norm) + math.log2(horizon)), _LOG_SAMPLES + 1) if norm else _LOG_SAMPLES + 1
        self._unit = math.ldexp(horizon, -levels)
        self._G, self._g = projection[:steps] * self._unit, projection[steps:] * self._unit
        self._ladder = [la.expm(self._G)]
        self.reach, self.error, self.growth, self.blew_up = 0.0, 0.0, 1.0, False
        self._march(levels, rate * self._unit, floor)

    def at(self, times: Reals) -> Small:
        """Return y at times within the reach, as columns."""
        units = times / self._unit
        whole = np.floor(units)
        # The fraction of a unit goes by Taylor's series, and the whole units digit by binary digit.
        term = np.zeros((len(self._G), len(times)), self._G.dtype)
        term[0] = 1
        states = term.copy()
        for order in range(1, _TAYLOR_TERMS + 1 if (units != whole).any() else 0):
            term = (self._G @ term) * ((units - whole) / order)
            states += term
        for level in range(int(whole.max(initial=0)).bit_length()):
            digit = np.floor(np.ldexp(whole, -level)) % 2 == 1
            if digit.any():
                states[:, digit] = self._rung(level) @ states[:, digit]
        return states

    def _rung(self, level: int) -> Small:
        while len(self._ladder) <= level:
            last = self._ladder[-1]
            last[abs(last) < 1e-150] = 0  # subnormal products are very slow on some processors
            self._ladder.append(last @ last)
        return self._ladder[level]

    def _march(self, levels: int, rate: float, floor: float) -> None:
        states = np.eye(len(self._G), 1, dtype=self._G.dtype)
        for level in range(_LOG_SAMPLES):
            states = np.hstack([states, self._rung(level) @ states])
        times, residuals, norms = [np.arange(float(_SAMPLES))], [self._residuals(states)], [_norms(states)]
        for level in range(levels - _LOG_SAMPLES):
            # From the times 0..15 in units of 2**level come 16..32; the even ones start the next level.
            rung = self._rung(level + _LOG_SAMPLES)
            later = rung @ states
            states = np.hstack([states, later])[:, ::2]
            later = np.hstack([later, rung @ later[:, :1]])
            fresh = slice(1 if level else 0, None)
            times.append(np.ldexp(np.arange(_SAMPLES, 2.0 * _SAMPLES + 1), level)[fresh])
            residuals.append(self._residuals(later[:, fresh]))
            norms.append(_norms(later[:, fresh]))
            spread = np.linalg.norm(rung) ** 2
            self.blew_up = not spread < 100 * len(rung) * max(norms[-1][-1], 1)
            samples = np.concatenate(times), np.concatenate(residuals), np.concatenate(norms)
            if not self._judge(*samples, float(spread), rate, floor):
                return

    def _residuals(self, states: Small) -> Reals:
        return _norms(self._g @ states)

    def _judge(self, times: Small, residuals: Small, norms: Small, spread: float, rate: float, floor: float) -> bool:
        """Extend the reach over new samples, and tell whether all passed. ``spread`` bounds ‖exp(s G)‖ at the last."""
        # An error grows as the solution does, and decays no faster than the slowest direction.
        envelope = np.exp(times * (math.log(max(spread, 1e-200)) / times[-1] if spread < 1 else 0.0))
        errors = np.maximum(
            _integral(residuals / norms, times), _integral(residuals / envelope, times) * envelope / norms
        )
        passed = (errors <= np.maximum(rate * times, floor)) & (norms < _MAX_RANGE) & (norms > 1 / _MAX_RANGE)
        last = int(np.logical_and.accumulate(passed).sum()) - 1
        if times[last] * self._unit > self.reach:
            self.reach, self.error = float(times[last] * self._unit), float(errors[last])
            self.growth = float(envelope[last] / norms[last])
        return bool(passed.all())


def _integral(values: Small, times: Small) -> Reals:
    """Return upper sums of the integrals up to each time."""
    return np.append(0, np.cumsum(np.diff(times) * np.maximum(values[1:], values[:-1])))


def _norms(columns: Small) -> Reals:
    return np.linalg.norm(columns, axis=0)
