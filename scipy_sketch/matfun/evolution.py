"""exp(t A) b at many times, in substeps that each use one Krylov space."""

import math

import numpy as np

from ..aliases import Reals, Rows, Small, Vector
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..session import Session
from ..validation import epsilon
from .propagator import Propagator

_FIRST_CHECK = 12
_SAFETY = 0.2
_FAR_OUT_OF_RANGE = 3000
_RESULTS_PER_PASS = 8


class Evolution:
    """Solves y' = A y for one start vector after another. ``error`` is the largest relative estimate so far."""

    def __init__(self, session: Session, arnoldi: Arnoldi, rtol: float) -> None:
        self._session, self._arnoldi, self._rtol = session, arnoldi, rtol
        self._eps = epsilon(session.dtype)
        self._typical_steps = _FIRST_CHECK
        self._sign, self._rate, self._last_reach = 1.0, 0.0, math.inf
        self.error = self.time = 0.0

    def run(self, start: Vector, times: Reals, out: Rows) -> None:
        """Store the solution at each time, in any order and of either sign, in the rows of ``out``."""
        out[times == 0] = start
        for sign in {*np.sign(times[times != 0])}:
            order = [index for index in np.argsort(sign * times) if sign * times[index] > 0]
            self._sign, outs, tolerance = sign, [out[index] for index in order], _SAFETY * self._rtol
            while (error := self._march(start, sign * times[order], outs, tolerance)) > self._rtol:
                if tolerance <= self._eps or self._session.stopped:
                    break
                tolerance *= _SAFETY * self._rtol / error  # the solution has decayed faster than its early errors
            self.error = max(self.error, error)

    def report(self, error: float, status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the estimate and the time reached."""
        self._session.report(self._arnoldi.iterations, self._arnoldi.operator.count, error, status, time=self.time)

    def _march(self, state: Vector, times: Reals, outs: list[Vector], tolerance: float) -> float:
        """Go through positive, ascending times; return the largest error estimate."""
        arnoldi, end = self._arnoldi, float(times[-1])
        self._rate, self._last_reach = tolerance / end, math.inf
        now, error, done, exponent = 0.0, 0.0, 0, 0  # the solution is 2**exponent times the state
        while done < len(times) and not self._session.stopped and (coefficients := arnoldi.start([state])).size:
            propagator, factor = self._substep(end - now, error)
            reached = end if propagator.reach >= end - now else now + propagator.reach
            if reached == now and not self._session.stopped:
                raise ValueError(f"t * A is too large: no step gets past t = {self._sign * now:g}.")
            served = int(np.searchsorted(times, reached, side="right"))
            states = factor[0, 0] * coefficients.item() * propagator.at(np.append(times[done:served], reached) - now)
            shifts = np.frexp(abs(states).max(axis=0))[1]
            states *= np.ldexp(1.0, -shifts)
            self._store(states[:, :-1], factor, exponent + shifts[:-1], outs[done:served])
            error = error * (max(propagator.growth, 1) if tolerance > self._eps else 1) + propagator.error
            done, now, self._last_reach, self.time = served, reached, propagator.reach, self._sign * reached
            self.report(error)
            if done < len(times):
                state, exponent = arnoldi.combine(states[:, -1], factor), exponent + int(shifts[-1])
                if abs(exponent) > _FAR_OUT_OF_RANGE and exponent * shifts[-1] > 0:
                    break
        for out in outs[done:]:
            _scale(state, exponent, out)
        return error

    def _substep(self, horizon: float, error: float) -> tuple[Propagator, Small]:
        """Grow the Krylov space until it reaches the horizon or is full."""
        arnoldi = self._arnoldi
        steps = arnoldi.basis.capacity if 2 * self._last_reach < horizon else self._typical_steps
        while True:
            arnoldi.expand(steps)
            factor = arnoldi.basis.factor()
            propagator = self._propagator(factor, horizon)
            if propagator.reach >= horizon or not arnoldi.can_step or self._session.stopped:
                break
            self.report(error + propagator.error)
            steps = _next_check(arnoldi.steps, propagator.reach / horizon)
        # Sketched Ritz values may stray from the field of values; those of the true projection cannot.
        if propagator.blew_up and propagator.reach < horizon and (true := arnoldi.basis.true_factor()) is not None:
            factor, propagator = true, self._propagator(true, horizon)
        if self._last_reach == math.inf:
            self._typical_steps = max(arnoldi.steps * 9 // 10, _FIRST_CHECK)
        return propagator, factor

    def _propagator(self, factor: Small, horizon: float) -> Propagator:
        projection = self._sign * self._arnoldi.projection(factor)
        propagator = Propagator(projection, horizon, self._rate, self._eps / 2)
        # A short basis may not even reach the first sample.
        while not propagator.reach and not self._arnoldi.can_step and horizon > 1e-300:
            horizon = min(horizon, 1 / float(abs(projection).max())) / 32
            propagator = Propagator(projection, horizon, self._rate, self._eps / 2)
        return propagator

    def _store(self, states: Small, factor: Small, exponents: Small, outs: list[Vector]) -> None:
        for start in range(0, len(outs), _RESULTS_PER_PASS):
            some = slice(start, start + _RESULTS_PER_PASS)
            rows = self._arnoldi.combine(states[:, some], factor)
            for row, exponent, out in zip(rows, exponents[some], outs[some], strict=True):
                _scale(row, exponent, out)


def _next_check(steps: int, share_reached: float) -> int:
    """Return when to look again. The reach grows at most about as the cube of the number of steps."""
    growth = share_reached ** (-1 / 3) - 1 if share_reached else 1
    return steps + max(int(steps * min(max(growth, 0.1), 1)), 3)


def _scale(vector: Vector, exponent: int, out: Vector) -> None:
    """Store 2**exponent times a vector, also where that factor alone would overflow."""
    np.ldexp(vector.real, exponent, out=out.real)
    if out.dtype.kind == "c":
        np.ldexp(vector.imag, exponent, out=out.imag)
