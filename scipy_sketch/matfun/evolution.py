"""exp(t A) b at many times, in substeps that each use one Krylov space."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..parallel.space import power_of_two
from ..session import Session
from ..validation import epsilon
from .propagator import Propagator

_FIRST_CHECK = 12
_SAFETY = 0.2
_FAR_OUT_OF_RANGE = 3000


class Evolution:
    """Solves y' = A y for one start vector after another.

    Attributes
    ----------
    error : float
        The largest relative error estimate of any result.
    time : float
        The time last reached.
    """

    def __init__(self, session: Session, arnoldi: Arnoldi, rtol: float) -> None:
        self._session, self._arnoldi, self._rtol = session, arnoldi, rtol
        self._eps = epsilon(session.dtype)
        self._typical_steps = _FIRST_CHECK
        self.error = self.time = 0.0

    def run(self, start: NDArray[Any], times: NDArray[np.float64], out: NDArray[Any]) -> None:
        """Store the solution at each time, in any order and of either sign, in the rows of ``out``."""
        out[times == 0] = start
        for sign in (1.0, -1.0):
            indices = np.flatnonzero(sign * times > 0)
            if len(indices):
                indices = indices[np.argsort(sign * times[indices], kind="stable")]
                tolerance = _SAFETY * self._rtol
                while True:
                    error = self._sweep(
                        start, sign, sign * times[indices], [out[index] for index in indices], tolerance
                    )
                    if error <= self._rtol or tolerance <= self._eps or self._session.stopped:
                        break
                    # The solution has decayed faster than its early errors can have.
                    tolerance *= _SAFETY * self._rtol / error
                self.error = max(self.error, error)

    def report(self, error: float, status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the estimate and the time reached."""
        self._session.report(self._arnoldi.iterations, self._arnoldi.operator.count, error, status, time=self.time)

    def _sweep(
        self,
        state: NDArray[Any],
        sign: float,
        times: NDArray[np.float64],
        outs: list[NDArray[Any]],
        tolerance: float,
    ) -> float:
        """Go through positive, ascending times; return the largest error estimate."""
        arnoldi, end = self._arnoldi, float(times[-1])
        now, error, worst, done = 0.0, 0.0, 0.0, 0
        exponent = 0  # the solution is 2**exponent times the state, which stays near 1
        expected_reach, summed, lingering = math.inf, 0.0, 0.0
        while done < len(times):
            coefficients = arnoldi.start([state])
            if not coefficients.size or self._session.stopped:
                break
            self.time = sign * now
            propagator, factor = self._substep(sign, end - now, tolerance / end, error, expected_reach)
            first = factor[0, 0] * coefficients.item()
            first, exponent = (
                first / power_of_two(abs(first)),
                exponent + round(math.log2(power_of_two(abs(first)))),
            )
            reached = end if propagator.reach >= end - now else now + propagator.reach
            if reached == now and not self._session.stopped:
                raise ValueError(
                    f"t * A is too large: no step of {arnoldi.steps} vectors gets past t = {sign * now:g}."
                )
            served = int(np.searchsorted(times, reached, side="right"))
            states = first * propagator.at(np.append(times[done:served] - now, min(propagator.reach, end - now)))
            shifts = np.frexp(np.linalg.norm(states, axis=0))[1]
            states *= np.ldexp(1.0, -shifts)
            self._store(states[:, :-1], factor, exponent + shifts[:-1], outs[done:served])

            # Errors at the level of rounding belong to the conditioning of the problem, not to the estimate.
            summed += propagator.error
            lingering = lingering * (propagator.growth if tolerance > self._eps else 1) + propagator.error
            error = max(summed, lingering)
            worst, done, now, expected_reach = max(worst, error), served, reached, propagator.reach
            self.time = sign * now
            self.report(error)
            if done < len(times):
                state, exponent = arnoldi.combine(states[:, -1], factor), exponent + int(shifts[-1])
                if abs(exponent) > _FAR_OUT_OF_RANGE and exponent * shifts[-1] > 0:
                    break
        for out in outs[done:]:
            _scale(state, exponent, out)
        return worst

    def _substep(
        self, sign: float, horizon: float, rate: float, error: float, expected_reach: float
    ) -> tuple[Propagator, NDArray[Any]]:
        """Grow the Krylov space until it reaches the horizon or is full."""
        arnoldi = self._arnoldi
        steps = arnoldi.basis.capacity if 2 * expected_reach < horizon else self._typical_steps
        while True:
            arnoldi.expand(steps)
            factor = arnoldi.basis.factor()
            propagator = self._propagator(sign, factor, horizon, rate)
            last_chance = not arnoldi.can_step or self._session.stopped
            if last_chance and propagator.blew_up and propagator.reach < horizon:
                # Sketched Ritz values may stray from the field of values; those of the true projection cannot.
                true_factor = arnoldi.basis.true_factor()
                if true_factor is not None:
                    factor, propagator = true_factor, self._propagator(sign, true_factor, horizon, rate)
            if last_chance or propagator.reach >= horizon:
                if expected_reach == math.inf:
                    self._typical_steps = max(arnoldi.steps * 9 // 10, _FIRST_CHECK)
                return propagator, factor
            self.report(error + propagator.error)
            # The reach grows at most about as the cube of the number of steps.
            shortfall = horizon / propagator.reach if propagator.reach else math.inf
            steps = arnoldi.steps + max(int(arnoldi.steps * min(max(shortfall ** (1 / 3) - 1, 0.1), 1)), 3)

    def _propagator(self, sign: float, factor: NDArray[Any], horizon: float, rate: float) -> Propagator:
        projection = sign * self._arnoldi.projection(factor)
        propagator = Propagator(projection, horizon, rate, self._eps / 2)
        # A short basis may not even reach the first sample.
        while not propagator.reach and not self._arnoldi.can_step and horizon > 1e-300:
            horizon = min(horizon, 1 / float(abs(projection).max())) / 32
            propagator = Propagator(projection, horizon, rate, self._eps / 2)
        return propagator

    def _store(
        self, states: NDArray[Any], factor: NDArray[Any], exponents: NDArray[Any], outs: list[NDArray[Any]]
    ) -> None:
        """Form results a few at a time, so that one pass over the basis serves several."""
        for start in range(0, len(outs), 8):
            some = slice(start, start + 8)
            for row, exponent, out in zip(
                self._arnoldi.combine(states[:, some], factor), exponents[some], outs[some], strict=True
            ):
                _scale(row, exponent, out)


def _scale(vector: NDArray[Any], exponent: int, out: NDArray[Any]) -> None:
    """Store 2**exponent times a vector, also where that factor alone would overflow."""
    np.ldexp(vector.real, exponent, out=out.real)
    if out.dtype.kind == "c":
        np.ldexp(vector.imag, exponent, out=out.imag)
