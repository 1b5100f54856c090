"""Restarted GMRES and FOM."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..session import Session
from ..validation import epsilon
from .projected import ResidualTracker, candidates
from .system import Iterate, System

# A sketch inflates the residual of a cycle by some 15%. Where a cycle gains less than this, that matters.
_WEAK_CYCLE = 0.7
_CHEAP_GRAM_MATRIX = 3e8
_STALLED_CYCLE = 0.999
_PATIENCE = 10


@dataclass(frozen=True)
class Limits:
    """When to stop. With neither count given, the solve ends only by convergence or stagnation."""

    tolerance: float
    cycles: int
    steps: float
    stop_at_stagnation: bool


class RestartedSolver:
    """Cycles of Arnoldi steps. The sketch steers them, and true residuals decide."""

    def __init__(
        self,
        session: Session,
        system: System,
        arnoldi: Arnoldi,
        limits: Limits,
        galerkin: bool,
        b_norm: float,
        on_step: Callable[[float], Any] | None,
        on_cycle: Callable[[NDArray[Any]], Any] | None,
    ) -> None:
        self._session, self._system, self._arnoldi, self._limits = session, system, arnoldi, limits
        self._galerkin, self._b_norm = galerkin, b_norm
        self._on_step, self._on_cycle = on_step, on_cycle
        self._eps = epsilon(arnoldi.basis.spec.dtype)
        self._largest_entry = 0.0

    def solve(self, current: Iterate) -> tuple[Iterate, Status]:
        """Iterate from a start that misses the tolerance."""
        limits, best, watch = self._limits, current, StagnationWatch(current.norm)
        status = Status.MAX_ITERATIONS
        for _ in range(limits.cycles):
            previous, current = current.norm, self._cycle(current)
            if self._improves(current, best):
                best = current
            if self._on_cycle:
                self._system.space.call(self._on_cycle, current.x)
            if current.norm <= limits.tolerance:
                return current, Status.CONVERGED
            if self._session.stopped:
                return best, Status.STOPPED
            if self._arnoldi.iterations >= limits.steps:
                break
            lost = not (self._arnoldi.steps and current.norm * self._eps < best.norm)
            stagnant = watch.sees_stagnation(current.norm, self._start_norm, self._fell_short)
            unreliable = not self._exact_cycle and current.norm > _STALLED_CYCLE * previous
            if (unreliable or (stagnant and not self._exact_cycle)) and self._arnoldi.harden():
                watch.forgive()
            elif lost or (stagnant and limits.stop_at_stagnation):
                return best, Status.STAGNATED
        return best if limits.stop_at_stagnation else current, status

    def _improves(self, candidate: Iterate, best: Iterate) -> bool:
        if candidate.norm < best.norm * (1 - self._eps**0.5):
            return True
        # On a singular system, a gain at the level of rounding may come with a huge null vector.
        norm = self._system.space.norm
        return candidate.norm <= best.norm and norm(candidate.x) <= 1.01 * norm(best.x)

    def _cycle(self, start: Iterate) -> Iterate:
        arnoldi, limits, session = self._arnoldi, self._limits, self._session
        self._exact_cycle, self._fell_short = True, False
        coefficients = arnoldi.start([self._system.first_vector(start.residual)])
        if not coefficients.size:
            self._start_norm = 0.0
            return start
        self._first = coefficients.item()
        self._start_norm = abs(self._first)
        tracker, token = self._new_tracker(), arnoldi.basis.metric_token

        # Below this the estimate says nothing more, and a restart has to refine the iterate.
        floor = 2 * self._eps * self._start_norm
        # With M on the left, the estimate is of M r, so the goal is a guess that true residuals correct.
        exchange = self._start_norm / start.norm
        goal, checked_norm = exchange * limits.tolerance, math.inf
        while True:
            column = arnoldi.step()
            if token is arnoldi.basis.metric_token:
                tracker.add(arnoldi.basis.coordinates(column))
            else:
                tracker, token = self._new_tracker(), arnoldi.basis.metric_token
            estimate = tracker.galerkin if self._galerkin else tracker.minimal
            if self._on_step:
                self._system.space.call(self._on_step, estimate / self._b_norm)
            session.report(arnoldi.iterations, self._system.A.count, estimate / exchange / self._b_norm)

            over = estimate <= floor or not arnoldi.can_step or arnoldi.iterations >= limits.steps or session.stopped
            if over or estimate <= goal:
                cheap = max(self._system.space.sizes) * arnoldi.steps**2 < _CHEAP_GRAM_MATRIX
                weak = tracker.minimal > _WEAK_CYCLE * self._start_norm
                result = self._finish(start, in_true_norm=estimate > goal and (weak or cheap))
                self._fell_short = result.norm > 4 * estimate / exchange
                if over or result.norm <= limits.tolerance or result.norm > 0.98 * checked_norm:
                    return result
                goal, checked_norm = estimate * min(limits.tolerance / result.norm, 0.9), result.norm

    def _new_tracker(self) -> ResidualTracker:
        arnoldi = self._arnoldi
        first = abs(arnoldi.basis.coordinates(np.array([self._first])).item())
        tracker = ResidualTracker(arnoldi.basis.capacity, arnoldi.L.dtype, first)
        if arnoldi.steps:
            hessenberg = np.vstack([arnoldi.basis.factor() @ arnoldi.L, np.zeros(arnoldi.steps)])
            for step in range(arnoldi.steps):
                tracker.add(hessenberg[: step + 2, step])
        return tracker

    def _finish(self, start: Iterate, in_true_norm: bool) -> Iterate:
        """Solve the projected problem. In the true norm, that gives the iterate of the exact method."""
        basis = self._arnoldi.basis
        factor = basis.true_factor() if in_true_norm else None
        self._exact_cycle = factor is not None
        if factor is None:
            factor = basis.factor()
        hessenberg, first = factor @ self._arnoldi.L, factor[0, 0] * self._first
        del factor  # for long cycles these small matrices add up to many long vectors
        self._largest_entry = max(self._largest_entry, float(abs(hessenberg).max()))
        solutions = candidates(hessenberg, first, self._galerkin, self._eps, self._largest_entry)
        del hessenberg
        safe, *bold = (self._system.advance(start, self._arnoldi, weights) for weights in solutions)
        # The residual of a huge iterate is mostly rounding error, so only a clear gain is believed.
        return bold[0] if bold and bold[0].norm < 0.25 * safe.norm else safe


class StagnationWatch:
    """Tells lasting stagnation, and the floor that rounding errors set, from slow convergence."""

    def __init__(self, norm: float) -> None:
        self._best, self._best_preconditioned = norm, math.inf
        self._cycles = self._idle = self._at_floor = 0

    def forgive(self) -> None:
        """Start counting anew."""
        self._idle = self._at_floor = 0

    def sees_stagnation(self, norm: float, preconditioned_norm: float, fell_short: bool) -> bool:
        """Take in a cycle. ``fell_short`` says that its true residual was far above its estimate."""
        self._cycles += 1
        self._idle += 1
        gain = 0.9 if fell_short else _STALLED_CYCLE
        if norm < gain * self._best or preconditioned_norm < gain * self._best_preconditioned:
            self._best = min(norm, self._best)
            self._best_preconditioned = min(preconditioned_norm, self._best_preconditioned)
            self.forgive()
        else:
            self._at_floor += fell_short
        return self._at_floor >= 3 or self._idle >= max(_PATIENCE, self._cycles // 4)
