"""Restarted GMRES and FOM."""

import math

import numpy as np

from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..orthogonalization.basis import Purpose
from ..session import Session
from ..validation import epsilon
from .plan import Plan, true_norm_pays
from .projected import ResidualTracker, candidates
from .request import Request
from .system import Iterate, System

_STALLED_CYCLE, _PATIENCE = 0.999, 10


class RestartedSolver:
    """Cycles of Arnoldi steps. The sketch steers them, and true residuals decide."""

    def __init__(self, session: Session, request: Request, plan: Plan, system: System, b_norm: float) -> None:
        self._session, self._request, self._plan, self._system, self._b_norm = session, request, plan, system, b_norm
        self.arnoldi = Arnoldi(
            system.operator, session.basis(plan.restart + 1, Purpose.RESIDUAL, dtype=plan.basis_dtype)
        )
        self._tolerance, self._eps = max(request.rtol * b_norm, request.atol), epsilon(plan.basis_dtype)
        self._largest_entry = self._start_norm = self._first = 0.0
        self._exact_cycle = self._fell_short = False

    def solve(self, current: Iterate) -> tuple[Iterate, Status]:
        """Iterate until the tolerance is met, or that proves out of reach."""
        if current.norm <= self._tolerance:
            return current, Status.CONVERGED
        self._session.note_method("FOM" if self._request.galerkin else "GMRES")
        limits, best, watch = self._plan, current, StagnationWatch(current.norm)
        for _ in range(limits.cycles):
            previous, current = current.norm, self._cycle(current)
            if self._improves(current, best):
                best = current
            if self._request.callback and self._request.callback_type == "x":
                self._system.space.call(self._request.callback, current.x)
            if current.norm <= self._tolerance:
                return current, Status.CONVERGED
            if self._session.stopped:
                return best, Status.STOPPED
            if self.arnoldi.iterations >= limits.steps:
                break
            lost = not (self.arnoldi.steps and current.norm * self._eps < best.norm)
            stagnant = watch.sees_stagnation(current.norm, self._start_norm, self._fell_short)
            unreliable = not self._exact_cycle and current.norm > _STALLED_CYCLE * previous
            if (unreliable or (stagnant and not self._exact_cycle)) and self.arnoldi.harden():
                watch.forgive()
            elif lost or (stagnant and self._request.maxiter is None):
                return best, Status.STAGNATED
        return best if self._request.maxiter is None else current, Status.MAX_ITERATIONS

    def _improves(self, candidate: Iterate, best: Iterate) -> bool:
        if candidate.norm < best.norm * (1 - self._eps**0.5):
            return True
        # On a singular system, a gain at the level of rounding may come with a huge null vector.
        norm = self._system.space.norm
        return candidate.norm <= best.norm and norm(candidate.x) <= 1.01 * norm(best.x)

    def _cycle(self, start: Iterate) -> Iterate:
        arnoldi, limits, session = self.arnoldi, self._plan, self._session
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
        goal, checked_norm = exchange * self._tolerance, math.inf
        while True:
            column = arnoldi.step()
            if token is arnoldi.basis.metric_token:
                tracker.add(arnoldi.basis.coordinates(column))
            else:
                tracker, token = self._new_tracker(), arnoldi.basis.metric_token
            estimate = tracker.galerkin if self._request.galerkin else tracker.minimal
            if self._request.callback and self._request.callback_type != "x":
                self._system.space.call(self._request.callback, np.float64(estimate / self._b_norm))
            session.report(arnoldi.iterations, self._system.A.count, estimate / exchange / self._b_norm)

            over = estimate <= floor or not arnoldi.can_step or arnoldi.iterations >= limits.steps or session.stopped
            if over or estimate <= goal:
                pays = true_norm_pays(max(session.space.sizes), arnoldi.steps, tracker.minimal / self._start_norm)
                result = self._finish(start, in_true_norm=estimate > goal and pays)
                self._fell_short = result.norm > 4 * estimate / exchange
                if over or result.norm <= self._tolerance or result.norm > 0.98 * checked_norm:
                    return result
                goal, checked_norm = estimate * min(self._tolerance / result.norm, 0.9), result.norm

    def _new_tracker(self) -> ResidualTracker:
        arnoldi = self.arnoldi
        first = abs(arnoldi.basis.coordinates(np.array([self._first])).item())
        tracker = ResidualTracker(arnoldi.basis.capacity, arnoldi.L.dtype, first)
        if arnoldi.steps:
            hessenberg = np.vstack([arnoldi.basis.factor() @ arnoldi.L, np.zeros(arnoldi.steps)])
            for step in range(arnoldi.steps):
                tracker.add(hessenberg[: step + 2, step])
        return tracker

    def _finish(self, start: Iterate, in_true_norm: bool) -> Iterate:
        """Solve the projected problem. In the true norm, that gives the iterate of the exact method."""
        basis = self.arnoldi.basis
        factor = basis.true_factor() if in_true_norm else None
        self._exact_cycle = factor is not None
        if factor is None:
            factor = basis.factor()
        hessenberg, first = factor @ self.arnoldi.L, factor[0, 0] * self._first
        del factor  # for long cycles these small matrices add up to many long vectors
        self._largest_entry = max(self._largest_entry, float(abs(hessenberg).max()))
        solutions = candidates(hessenberg, first, self._request.galerkin, self._eps, self._largest_entry)
        del hessenberg
        safe, *bold = (self._system.advance(start, self.arnoldi, weights) for weights in solutions)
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
