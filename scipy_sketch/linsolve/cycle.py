"""One cycle of GMRES or FOM. The sketch steers it, and true residuals decide."""

import math
from collections.abc import Callable

import numpy as np

from ..validation import epsilon
from .gate import Equation, Iterate
from .method import Method
from .plan import Outcome, Planner, forecast, forecast_is_due
from .projected import ResidualTracker, candidates

#: The rounding errors of its start that a cycle cannot remove. Those along deflated directions stay for good.
_FLOOR, _DEFLATED_FLOOR = 2, 50
#: A true residual this far above its estimate was not foreseen.
_SHORTFALL = 4.0
#: A check of the true residual that gains less than this on the last one ends the cycle.
_LEAST_GAIN_OF_A_CHECK = 0.98
#: A bold solution of a nearly singular projection must gain this much: its residual is mostly rounding error.
_CLEAR_GAIN = 0.25


class Cycle:
    """Arnoldi steps from one iterate to the next.

    ``on_step`` is given each estimate of the residual, as the system sees it and as the caller would, and
    tells whether to stop.
    """

    def __init__(
        self, method: Method, planner: Planner, equation: Equation, on_step: Callable[[float, float], bool]
    ) -> None:
        self._method, self._planner, self._equation, self._on_step = method, planner, equation, on_step
        self._arnoldi, self._galerkin = method.arnoldi, planner.request.galerkin
        self._eps = epsilon(method.plan.basis_dtype)

    def run(self, start: Iterate) -> tuple[Iterate, Outcome]:
        """Return the next iterate, and how the cycle went."""
        arnoldi, tolerance = self._arnoldi, self._equation.tolerance
        coefficients, start_norm = self._method.begin(start)
        if not coefficients.size:
            return self._method.advance(self._equation, start, np.zeros(0)), Outcome(0, start_norm, 0.0, 0.0)
        first = coefficients.item()
        tracker, token = self._new_tracker(first), arnoldi.basis.metric_token

        # Below this the estimate says nothing more, and a restart has to refine the iterate.
        floor = (_DEFLATED_FLOOR if self._method.deflates else _FLOOR) * self._eps * start_norm
        # With M on the left, the estimate is of M r, so the goal is a guess that true residuals correct.
        exchange = start_norm / start.norm
        goal, checked_norm, minima = exchange * tolerance, math.inf, [tracker.minimal]
        while True:
            column = arnoldi.step()
            if token is arnoldi.basis.metric_token:
                tracker.add(arnoldi.basis.coordinates(column))
            else:
                tracker, token = self._new_tracker(first), arnoldi.basis.metric_token
            estimate = tracker.galerkin if self._galerkin else tracker.minimal
            minima.append(tracker.minimal)
            stopped = self._on_step(estimate, estimate / exchange)

            over = stopped or estimate <= floor or not arnoldi.can_step or self._gives_way(minima, max(goal, floor))
            if over or estimate <= goal:
                in_true_norm = estimate > goal and self._planner.true_norm_pays(arnoldi.steps, minima[-1] / minima[0])
                result, exact = self._finish(start, first, in_true_norm)
                if over or result.norm <= tolerance or result.norm > _LEAST_GAIN_OF_A_CHECK * checked_norm:
                    fell_short = result.norm > _SHORTFALL * estimate / exchange
                    steps_ahead = forecast(minima, max(goal, floor))
                    return result, Outcome(arnoldi.steps, start_norm, estimate, steps_ahead, exact, fell_short)
                goal, checked_norm = estimate * min(tolerance / result.norm, 0.9), result.norm
                del result

    def _gives_way(self, minima: list[float], goal: float) -> bool:
        """Look ahead now and then, and tell whether the planner would rather go on by another method."""
        method, steps = self._method, self._arnoldi.steps
        if not forecast_is_due(steps):
            return False
        steps_ahead = forecast(minima, goal)
        self._arnoldi.basis.expect(steps_ahead)
        return self._planner.interrupts(method.plan, steps, steps_ahead, method.products)

    def _new_tracker(self, first: complex) -> ResidualTracker:
        arnoldi = self._arnoldi
        norm = abs(arnoldi.basis.coordinates(np.array([first])).item())
        tracker = ResidualTracker(arnoldi.basis.capacity, arnoldi.L.dtype, norm)
        if arnoldi.steps:
            hessenberg = np.vstack([arnoldi.basis.factor() @ arnoldi.L, np.zeros(arnoldi.steps)])
            for step in range(arnoldi.steps):
                tracker.add(hessenberg[: step + 2, step])
        return tracker

    def _finish(self, start: Iterate, first: complex, in_true_norm: bool) -> tuple[Iterate, bool]:
        """Solve the projected problem, and tell whether that was in the true norm, as the exact method does."""
        method, basis = self._method, self._arnoldi.basis
        factor = basis.true_factor() if in_true_norm else None
        exact = factor is not None
        if factor is None:
            factor = basis.factor()
        hessenberg, first = factor @ self._arnoldi.L, factor[0, 0] * first
        del factor  # for long cycles these small matrices add up to many long vectors
        method.largest_entry = max(method.largest_entry, float(abs(hessenberg).max()))
        solutions = candidates(hessenberg, first, self._galerkin, self._eps, method.largest_entry)
        del hessenberg
        safe, *bold = (method.advance(self._equation, start, weights) for weights in solutions)
        return bold[0] if bold and bold[0].norm < _CLEAR_GAIN * safe.norm else safe, exact
