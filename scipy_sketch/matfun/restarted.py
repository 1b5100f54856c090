"""The restarted Krylov iteration for a general f(A)b (Eiermann and Ernst, 2006).

After each cycle the error is a function of A times the next basis vector, which the following cycle approximates.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Small, Vector
from ..krylov.arnoldi import Arnoldi, to_weights
from ..monitoring import Status
from ..operators.irregular import irregular
from ..rounding import MANY_ROUNDINGS
from .closed_form import ClosedForm
from .convergence import Changes
from .progress import Progress
from .quadrature import Quadrature
from .request import FunmRequest
from .singularity import Singularity

# A change, or a partial sum, that is this many times what was to be expected is a sign of trouble.
_SURPRISE = 10
# Approximations that are this close react alike to rounding errors.
_AGREEMENT = 1e-8


class NotFinite(ValueError):
    """No approximation of a whole cycle is finite."""


class Trial(NamedTuple):
    """A cycle's update of the result, as coordinates in the basis W R⁻¹, and what it was computed from."""

    update: Small
    factor: Small
    projection: Small
    first: complex


class RestartedFunction:
    """Evaluates f at spaced steps and at the end of each cycle. ``estimate`` is relative to the result."""

    def __init__(
        self,
        progress: Progress,
        request: FunmRequest,
        arnoldi: Arnoldi,
        evaluator: ClosedForm | Quadrature,
        singularity: Singularity | None,
        steps: int,
    ) -> None:
        self._progress, self._request, self._arnoldi, self._evaluator = progress, request, arnoldi, evaluator
        self._session = progress.session
        self._most_steps = steps
        self._eps = progress.eps
        self._b_norm = self._session.space.norm(request.b)
        self._changes = Changes(self._b_norm, self._eps)
        self._singularity = singularity
        self._total_norm = self._largest = self._rounding = 0.0
        self.estimate = math.inf

    def run(self, start: Vector) -> tuple[Vector, Status]:
        """Return the approximation and how the iteration ended."""
        total = np.zeros_like(start)
        status = Status.RUNNING
        cycles_left = self._request.cycles
        while status is Status.RUNNING:
            coefficients = self._arnoldi.start([start])
            cycles_left = cycles_left - 1
            if not coefficients.size:
                self.estimate = 0.0
                return total, Status.CONVERGED
            trial, witness, status = self._cycle(coefficients.item(), not cycles_left)
            if status is not Status.RUNNING or cycles_left == self._request.cycles - 1:
                self._rounding = max(self._rounding, self._sensitivity(witness))
            update, start = self._restart(trial) if status is Status.RUNNING else self._combine(trial)
            total = total + update
            self._total_norm = self._session.space.norm(total)
            self._largest = max(self._largest, self._total_norm, _norm(to_weights(trial.update, trial.factor)))
        return total, self._verdict(status)

    def _cycle(self, coefficient: complex, is_last: bool) -> tuple[Trial, Trial, Status]:
        """Extend the basis until the iteration ends or has to restart.

        The second trial is the one to test for rounding: the one before the last, which is cheaper, if they agree.
        """
        arnoldi = self._arnoldi
        weights = np.zeros(0)
        previous = None
        while True:
            arnoldi.expand(self._next_check())
            trial = self._evaluate(coefficient, weights)
            over = (is_last and not arnoldi.can_step) or arnoldi.iterations >= self._most_steps
            if np.isfinite(trial.update).all():
                status = self._judge(trial, _distance(trial, weights), over)
                if status is not Status.RUNNING or not arnoldi.can_step:
                    agree = self._changes.last < _AGREEMENT * _norm(trial.update) and not arnoldi.invariant
                    return trial, previous if previous and agree else trial, status
                weights = to_weights(trial.update, trial.factor)
                previous = trial
            elif over or not arnoldi.can_step:
                raise NotFinite(
                    "f is not finite on the projected matrix: it overflows, or is singular at an eigenvalue of t * A."
                )

    def _next_check(self) -> int:
        arnoldi = self._arnoldi
        gap = min(self._changes.next_gap(self.estimate, self._request.rtol), self._most_steps - arnoldi.iterations)
        # A sliver at the end of a cycle is not worth an evaluation of its own.
        return arnoldi.steps + gap if arnoldi.steps + 1.5 * gap < arnoldi.basis.capacity else arnoldi.basis.capacity

    def _evaluate(self, coefficient: complex, previous: Small) -> Trial:
        """Evaluate in the basis's own norm, or in the true one if that is asked for or safer."""
        basis = self._arnoldi.basis
        # A stray Ritz value in a cycle that is kept would spoil all later ones.
        if self._request.method == "arnoldi" or not self._arnoldi.can_step:
            return self._trial(coefficient, basis.true_factor())
        trial = self._trial(coefficient, None)
        # One that strays from the field of values may land where f is huge, or on a branch cut.
        left_the_reals = np.iscomplexobj(trial.update) and not np.iscomplexobj(self._request.t * trial.first)
        suspect = left_the_reals or not _distance(trial, previous) < _SURPRISE * self._changes.last
        true_factor = basis.true_factor() if suspect and basis.distortion > 1 else None
        return trial if true_factor is None else self._trial(coefficient, true_factor)

    def _trial(self, coefficient: complex, true_factor: Small | None) -> Trial:
        factor = self._arnoldi.basis.factor() if true_factor is None else true_factor
        projection = self._arnoldi.projection(factor)
        first = factor[0, 0] * coefficient
        return Trial(self._evaluator.coordinates(projection, first), factor.copy(), projection, first)

    def _judge(self, trial: Trial, change: float, over: bool) -> Status:
        arnoldi = self._arnoldi
        request = self._request
        norm = max(_norm(trial.update), self._total_norm)
        error = 0.0 if arnoldi.invariant else self._changes.error_after(arnoldi.iterations, change, norm)
        allowed = max(request.atol, request.rtol * min(self._b_norm, norm), self._eps * norm)
        if self._singularity:
            self._singularity.note(trial.projection, trial.first)
            if error <= allowed or over:
                is_last_word = over or self._changes.are_noise(norm)
                error = max(error, self._singularity.hidden_error(trial.projection, is_last_word))
        self.estimate = error / norm if norm else math.inf if error else 0.0
        self._progress.report(self.estimate)
        if error <= allowed:
            return Status.CONVERGED
        # Past the first cycle, convergence is often this slow for other reasons, and each test costs an evaluation.
        is_suspect = not self._total_norm and self._changes.have_stalled(norm)
        if self._changes.are_noise(norm) or (is_suspect and _SURPRISE * self._sensitivity(trial) > change):
            return Status.STAGNATED
        return Status.STOPPED if self._session.stopped else Status.MAX_ITERATIONS if over else Status.RUNNING

    def _restart(self, trial: Trial) -> tuple[Vector, Vector]:
        """Return the update that a cycle keeps, and the vector that the next starts from."""
        if self._singularity:
            self._singularity.commit(trial.projection, trial.first)
        kept = self._evaluator.commit(trial.projection, trial.first, trial.update)
        update, following = self._combine(trial._replace(update=np.append(kept, 0)), np.eye(len(trial.factor))[-1])
        return update, following if self._session.dtype.kind == "c" else following.real.copy()

    def _combine(self, trial: Trial, *more: Small) -> tuple[Vector, Vector]:
        """Form the update, and any further vector in the same pass. The basis's type need not hold its size."""
        size = _norm(trial.update) or 1.0
        vectors = self._arnoldi.combine(np.column_stack([trial.update / size, *more]), trial.factor)
        return size * vectors[0], vectors[-1]

    def _sensitivity(self, trial: Trial) -> float:
        """Return how far an update moves when each column of the projection errs by a rounding of its length.

        Successive approximations share those errors, so their changes cannot show them.
        """
        projection = trial.projection.copy()
        steps = len(trial.update)
        roundings = self._eps / math.sqrt(steps) * np.hypot.reduce(abs(projection), axis=0)
        projection[:steps] += roundings * irregular(steps**2).reshape(steps, steps)
        moved = _norm(self._evaluator.coordinates(projection, trial.first) - trial.update)
        return moved if moved >= 0 else math.inf

    def _verdict(self, status: Status) -> Status:
        """Count what rounding, cancellation and the evaluator have cost, and judge relative to the result."""
        norm = self._total_norm
        cancellation = self._eps * self._largest * (self._largest > _SURPRISE * norm)
        hidden = max(self._rounding, cancellation, self._evaluator.error) / norm if norm else 0.0
        self.estimate = max(self.estimate, hidden)
        if status is Status.STOPPED:
            return status
        if (hidden if status is Status.CONVERGED else self.estimate) <= attainable(self._request, norm, self._eps):
            return Status.CONVERGED
        return Status.STAGNATED if status is Status.CONVERGED else status


def attainable(request: FunmRequest, norm: float, eps: float) -> float:
    """Return the relative error that a result of this norm may have without a warning."""
    return max(request.rtol, MANY_ROUNDINGS * eps, request.atol / norm if norm else 0.0)


def _distance(trial: Trial, weights: Small) -> float:
    """Return the distance of an update from an earlier one, given as weights of the stored vectors."""
    return _norm(trial.update - trial.factor[: len(trial.update), : len(weights)] @ weights)


def _norm(coordinates: Small) -> float:
    return float(la.norm(coordinates, check_finite=False))
