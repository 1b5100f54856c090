"""The restarted Krylov iteration for a general f(A)b."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi, to_weights
from ..monitoring import Status
from ..session import Session
from ..validation import epsilon
from .closed_form import ClosedForm
from .quadrature import Quadrature

_FIRST_CHECK = 10
_CHECK_SPACING = 1.25
# The differences of successive approximations only sample the error, so they are given a margin.
_MARGIN = 2.0


@dataclass(frozen=True)
class Goal:
    """When to stop."""

    rtol: float
    atol: float
    b_norm: float
    cycles: int
    steps: int


class RestartedFunction:
    """Evaluates f at geometrically spaced steps and at the end of each cycle, and compares the results.

    Attributes
    ----------
    estimate : float
        The estimate of the error, relative to the result.
    """

    def __init__(
        self,
        session: Session,
        arnoldi: Arnoldi,
        evaluator: ClosedForm | Quadrature,
        goal: Goal,
        t: complex,
        in_true_norm: bool,
    ) -> None:
        self._session, self._arnoldi, self._evaluator, self._goal = session, arnoldi, evaluator, goal
        self._t, self._in_true_norm = t, in_true_norm
        self._eps = epsilon(session.dtype)
        self._changes: list[tuple[int, float]] = []
        self._total_norm = self._weights_norm = self._largest = 0.0
        self.estimate = math.inf

    def run(self, start: NDArray[Any]) -> tuple[NDArray[Any], Status]:
        """Return the approximation and how the iteration ended."""
        arnoldi, total = self._arnoldi, None
        for cycle in range(1, self._goal.cycles + 1):
            coefficients = arnoldi.start([start])
            if not coefficients.size:
                self.estimate = 0.0
                return np.zeros_like(start) if total is None else total, Status.CONVERGED
            status, update, factor = self._cycle(coefficients.item(), cycle == self._goal.cycles)
            if status is Status.RUNNING:
                projection, first = arnoldi.projection(factor), factor[0, 0] * coefficients.item()
                if isinstance(self._evaluator, Quadrature):
                    update = self._evaluator.coordinates(projection, first, False)
                self._evaluator.commit(projection, first)
                size = float(la.norm(update, check_finite=False)) or 1.0
                both = np.column_stack([np.append(update / size, 0), np.eye(len(factor))[-1]])
                piece, following = arnoldi.combine(both, factor)
                start = following if start.dtype.kind == "c" else following.real.copy()
            else:
                size = float(la.norm(update, check_finite=False)) or 1.0
                piece = arnoldi.combine(update / size, factor)
            self._largest = max(self._largest, self._weights_norm)
            total = size * piece if total is None else total + size * piece
            if status is not Status.RUNNING:
                break
            self._total_norm = self._session.space.norm(total)
            self._largest = max(self._largest, self._total_norm)
        assert total is not None
        return total, self._verdict(status, self._session.space.norm(total))

    def _cycle(self, coefficient: complex, is_last: bool) -> tuple[Status, NDArray[Any], NDArray[Any]]:
        """Return the status, and the coordinates of the update with the factor that they refer to."""
        arnoldi, goal = self._arnoldi, self._goal
        weights = np.zeros(0)
        while True:
            ahead = max(int(arnoldi.iterations * (_CHECK_SPACING - 1)), _FIRST_CHECK if not arnoldi.iterations else 5)
            ahead = min(ahead, self._steps_to_go(), goal.steps - arnoldi.iterations)
            # A sliver at the end of a cycle is not worth an evaluation of its own.
            room = arnoldi.basis.capacity - 1 - arnoldi.steps
            arnoldi.expand(arnoldi.steps + (room if room < 1.5 * ahead else ahead))
            update, factor = self._evaluate(coefficient, weights)
            over = (is_last and not arnoldi.can_step) or arnoldi.iterations >= goal.steps
            if not np.isfinite(update).all():
                if arnoldi.can_step and not over:
                    continue
                raise ValueError(
                    "f is not finite on the projected matrix: it overflows, or is singular at an eigenvalue of t * A."
                )
            change = _distance(update, factor, weights)
            weights = to_weights(update, factor)
            self._weights_norm = float(la.norm(weights))
            size = max(float(la.norm(update)), self._total_norm)
            error = 0.0 if arnoldi.invariant else self._extrapolate(change, size)
            self.estimate = error / size if size else math.inf if error else 0.0
            self._session.report(arnoldi.iterations, arnoldi.operator.count, self.estimate, time=self._t)
            if error <= max(goal.atol, goal.rtol * min(goal.b_norm, size), self._eps * size):
                return Status.CONVERGED, update, factor
            if self._at_rounding_level(size):
                return Status.STAGNATED, update, factor
            if self._session.stopped or over:
                return Status.STOPPED if self._session.stopped else Status.MAX_ITERATIONS, update, factor
            if not arnoldi.can_step:
                return Status.RUNNING, update, factor

    def _evaluate(self, coefficient: complex, previous: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Evaluate in the sketched norm, or in the true one if that is asked for or safer."""
        arnoldi = self._arnoldi
        basis = arnoldi.basis

        def with_factor(factor: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
            return self._evaluator.coordinates(arnoldi.projection(factor), factor[0, 0] * coefficient, True), factor

        # A stray Ritz value in a cycle that is kept would spoil all later ones.
        wants_true_norm = self._in_true_norm or not arnoldi.can_step
        true_factor = basis.true_factor() if wants_true_norm else None
        update, factor = with_factor(basis.factor() if true_factor is None else true_factor)
        if basis.sketched and not wants_true_norm:
            # A Ritz value that strays from the field of values may land where f is huge, or on a branch cut.
            left_the_reals = np.iscomplexobj(update) and not np.iscomplexobj(self._t * factor)
            last_change = self._changes[-1][1] if self._changes else self._goal.b_norm
            if left_the_reals or not _distance(update, factor, previous) < 10 * last_change:
                true_factor = basis.true_factor()
                if true_factor is not None:
                    return with_factor(true_factor)
        return update, factor

    def _extrapolate(self, change: float, size: float) -> float:
        """Estimate the error from the last changes, which slow convergence makes much smaller than it."""
        self._changes.append((self._arnoldi.iterations, change))
        if len(self._changes) < 3 or not size:
            # Results that underflow to zero agree, but prove nothing.
            return math.inf
        rate = self._rate()
        if rate >= 1:
            return change if change < 1e3 * self._eps * size else max(10 * change, self._changes[-2][1])
        ratio = rate ** (self._changes[-1][0] - self._changes[-2][0])
        return change * min(max(_MARGIN * ratio / (1 - ratio), 0.5), 1e3)

    def _rate(self) -> float:
        """Return the factor by which the change per step falls from one step to the next."""
        (start, _), (middle, older), (end, newer) = self._changes[-3:]
        if not (older and newer):
            return 0.0 if not newer else 1.0
        return float((newer / (end - middle) / (older / (middle - start))) ** (2 / (end - start)))

    def _steps_to_go(self) -> int:
        """Forecast how many steps bring the estimate down to the tolerance, so as not to overshoot by much."""
        rate = self._rate() if len(self._changes) >= 3 else 1.0
        if not 0 < rate < 1 or not self._goal.rtol < self.estimate < 1:
            return self._goal.steps
        steps = math.log(max(self._goal.rtol, self._eps) / self.estimate) / math.log(rate)
        return max(math.ceil(steps), 5, self._arnoldi.iterations // 10)

    def _at_rounding_level(self, size: float) -> bool:
        recent = [change for _, change in self._changes[-3:]]
        noise = 1e-11 * size + 100 * np.finfo(float).eps * self._goal.b_norm * (self._goal.b_norm * 1e-16 < size)
        return len(recent) == 3 and max(recent) <= min(noise, 30 * min(recent)) and recent[-1] > recent[0] / 2

    def _verdict(self, status: Status, norm: float) -> Status:
        """Count what cancellation and quadrature have cost, and judge relative to the result."""
        hidden = self._eps * self._largest * (self._largest > 10 * norm) + getattr(self._evaluator, "unsettled", 0.0)
        self.estimate += hidden / norm if norm else 0.0
        tolerance = max(self._goal.rtol, 100 * self._eps, self._goal.atol / norm if norm else 0.0)
        if status is Status.STOPPED or (status is Status.CONVERGED and not hidden):
            return status
        if self.estimate <= tolerance:
            return Status.CONVERGED
        return Status.STAGNATED if status is Status.CONVERGED else status


def _distance(coordinates: NDArray[Any], factor: NDArray[Any], weights: NDArray[Any]) -> float:
    """Return the distance of an update from an earlier one, given as weights of the stored vectors."""
    earlier = factor[: len(coordinates), : len(weights)] @ weights
    return float(la.norm(coordinates - earlier, check_finite=False))
