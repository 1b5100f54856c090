"""One cycle of GMRES (Saad and Schultz, 1986) or FOM (Saad, 1981).

The residual is minimized, or made orthogonal to the Krylov space, in the inner product of the basis, which may be that
of a sketch (Balabanov and Grigori, 2022). That only steers: every iterate comes with its true residual.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...history import ConvergenceHistory, digits_to_go
from ...rounding import FEW_ROUNDINGS, epsilon
from ..gate import Equation, Iterate
from .plan import Plan, forecast_is_due, true_norm_pays
from .projected import ResidualTracker, candidates
from .workspace import Workspace

#: A true residual this far above its estimate was not foreseen.
SHORTFALL = 4.0
#: A check of the true residual that gains less than this on the last one ends the cycle.
_LEAST_GAIN_OF_A_CHECK = 0.98
#: A bold solution of a nearly singular projection must gain this much: its residual is mostly rounding error.
_CLEAR_GAIN = 0.25


class CycleResult(NamedTuple):
    """How a cycle went. Norms are those that the system sees, which M on the left changes."""

    steps: int
    start_norm: float
    estimate: float
    #: The steps that the solve would still take at the cycle's last rate.
    steps_to_go: float
    #: Whether the residual was minimized in the true norm.
    exact: bool = True
    #: Whether the true residual was far above its estimate.
    fell_short: bool = False


class Cycle:
    """Arnoldi steps from one iterate to the next.

    ``on_step`` is given each estimate of the residual, as the system sees it and as the caller would, and
    tells whether to stop.
    """

    def __init__(
        self, workspace: Workspace, plan: Plan, equation: Equation, on_step: Callable[[float, float], bool]
    ) -> None:
        self._workspace, self._plan, self._equation, self._on_step = workspace, plan, equation, on_step
        self._arnoldi = workspace.arnoldi
        self._galerkin = plan.request.galerkin
        self._eps = epsilon(workspace.attempt.basis_dtype)

    def run(self, start: Iterate) -> tuple[Iterate, CycleResult]:
        """Return the next iterate, and how the cycle went."""
        arnoldi, tolerance = self._arnoldi, self._equation.tolerance
        coefficients, start_norm = self._workspace.begin(start)
        if not coefficients.size:
            return self._workspace.advance(self._equation, start, np.zeros(0)), CycleResult(0, start_norm, 0.0, 0.0)
        first = coefficients.item()
        tracker = self._new_tracker(first)
        token = arnoldi.basis.metric_token

        # Below this the estimate says nothing more, and a restart has to refine the iterate. Rounding errors along
        # deflated directions stay for good.
        floor = (4 * FEW_ROUNDINGS if self._workspace.deflates else 2) * self._eps * start_norm
        # With M on the left, the estimate is of M r, so the goal is a guess that true residuals correct.
        exchange = start_norm / start.norm
        goal = exchange * tolerance
        checked_norm = math.inf
        initial = tracker.minimal
        history = ConvergenceHistory()
        history.note(0, digits_to_go(initial, max(goal, floor)))
        while True:
            column = arnoldi.step()
            if token is arnoldi.basis.metric_token:
                tracker.add(arnoldi.basis.coordinates(column))
            else:
                tracker = self._new_tracker(first)
                token = arnoldi.basis.metric_token
            estimate = tracker.galerkin if self._galerkin else tracker.minimal
            stopped = self._on_step(estimate, estimate / exchange)

            over = stopped or estimate <= floor or not arnoldi.can_step
            if over or estimate <= goal or forecast_is_due(arnoldi.steps):
                history.note(arnoldi.steps, digits_to_go(tracker.minimal, max(goal, floor)))
                over = over or self._gives_way(history)
            if over or estimate <= goal:
                in_true_norm = estimate > goal and true_norm_pays(tracker.minimal / initial)
                result, exact = self._finish(start, first, in_true_norm)
                if over or result.norm <= tolerance or result.norm > _LEAST_GAIN_OF_A_CHECK * checked_norm:
                    fell_short = result.norm > SHORTFALL * estimate / exchange
                    to_go = history.steps_to_go()
                    return result, CycleResult(arnoldi.steps, start_norm, estimate, to_go, exact, fell_short)
                goal = estimate * min(tolerance / result.norm, 0.9)
                checked_norm = result.norm
                del result

    def _gives_way(self, history: ConvergenceHistory) -> bool:
        workspace = self._workspace
        return self._plan.interrupts(workspace.attempt, self._arnoldi.steps, history.steps_to_go(), workspace.products)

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
        workspace, basis = self._workspace, self._arnoldi.basis
        factor = basis.true_factor() if in_true_norm else None
        exact = factor is not None
        if factor is None:
            factor = basis.factor()
        hessenberg = factor @ self._arnoldi.L
        first = factor[0, 0] * first
        del factor  # for long cycles these small matrices add up to many long vectors
        workspace.largest_entry = max(workspace.largest_entry, float(abs(hessenberg).max()))
        solutions = candidates(hessenberg, first, self._galerkin, self._eps, workspace.largest_entry)
        del hessenberg
        safe, *bold = (workspace.advance(self._equation, start, weights) for weights in solutions)
        return bold[0] if bold and bold[0].norm < _CLEAR_GAIN * safe.norm else safe, exact
