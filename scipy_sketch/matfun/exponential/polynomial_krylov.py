"""Substeps that each use one Krylov space of A (Saad, 1992; Sidje, 1998). Products are all that they need.

The approximation solves y' = A y up to a residual that is known at every time, and a substep ends before that tells.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...aliases import Array, Reals, Small
from ...krylov.arnoldi import Arnoldi
from ..progress import Progress
from .integrator import Integrator, Interval, Snapshot, Substep, output_times
from .propagator import Propagator

_FIRST_CHECK = 12
_RESULTS_PER_PASS = 8


class PolynomialKrylov(Integrator):
    """Grows the space until it reaches the end of the interval or is full, and then goes as far as it can."""

    name = "Krylov exponential"

    def __init__(self, progress: Progress, arnoldi: Arnoldi) -> None:
        super().__init__(progress, arnoldi.operator.dtype)
        self._arnoldi = arnoldi
        self._typical_steps = _FIRST_CHECK
        self._last_reach = math.inf
        progress.counted(arnoldi.operator)

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        arnoldi = self._arnoldi
        horizon = interval.end - now
        coefficient = arnoldi.start([state[:, 0].astype(self.dtype, copy=False)]).item()
        is_far = now and 2 * self._last_reach < horizon
        propagator, factor = self._grow(interval, horizon, arnoldi.basis.capacity if is_far else self._typical_steps)
        if not now:
            self._typical_steps = max(arnoldi.steps * 9 // 10, _FIRST_CHECK)
        self._last_reach = propagator.reach
        until = interval.end if propagator.reach >= horizon else now + propagator.reach
        if until == now:
            return None
        offsets = output_times(times, now, until)
        states = propagator.at(offsets)
        error, magnification, norm = propagator.assess(offsets, np.linalg.norm(states, axis=0), self._eps)
        results = snapshots(arnoldi, factor[0, 0] * coefficient * states, factor, np.zeros(len(offsets)))
        return Substep(until, results, error, max(magnification, 1), norm * (until - now))

    def _grow(self, interval: Interval, horizon: float, steps: int) -> tuple[Propagator, Small]:
        arnoldi = self._arnoldi
        while True:
            arnoldi.expand(steps)
            factor = arnoldi.basis.factor()
            propagator = self._propagator(interval, factor, horizon)
            if propagator.reach >= horizon or not arnoldi.can_step or self._session.stopped:
                break
            self._progress.report(propagator.error)
            steps = _next_check(arnoldi.steps, propagator.reach / horizon)
        # Sketched Ritz values may stray from the field of values; those of the true projection cannot.
        strayed = propagator.blew_up and propagator.reach < horizon and arnoldi.basis.distortion > 1
        true_factor = arnoldi.basis.true_factor() if strayed else None
        if true_factor is None:
            return propagator, factor
        return self._propagator(interval, true_factor, horizon), true_factor

    def _propagator(self, interval: Interval, factor: Small, horizon: float) -> Propagator:
        projection = interval.sign * self._arnoldi.projection(factor)
        rate = interval.tolerance / interval.end
        floor = self._progress.eps / 2
        propagator = Propagator(projection, horizon, rate, floor)
        # A short basis may not even reach the first sample.
        while not propagator.reach and not self._arnoldi.can_step and horizon > self._eps * interval.end:
            horizon = min(horizon, 1 / float(abs(projection).max())) / 32
            propagator = Propagator(projection, horizon, rate, floor)
        return propagator


def snapshots(arnoldi: Arnoldi, coordinates: Small, factor: Small, logs: Reals) -> Iterator[Snapshot]:
    """Form the vectors with these columns of coordinates, so that one pass over the basis serves several."""
    exponents = np.frexp(abs(coordinates).max(axis=0))[1]
    coordinates = coordinates * np.ldexp(1.0, -exponents)
    for first in range(0, len(logs), _RESULTS_PER_PASS):
        rows = arnoldi.combine(coordinates[:, first : first + _RESULTS_PER_PASS], factor)
        for index, row in enumerate(rows, first):
            yield Snapshot(row[:, None], logs[index], int(exponents[index]))


def _next_check(steps: int, share_reached: float) -> int:
    """Return when to test again. The reach grows at most about as the cube of the number of steps."""
    growth = share_reached ** (-1 / 3) - 1 if share_reached else 1
    return steps + max(int(steps * min(max(growth, 0.1), 1)), 3)
