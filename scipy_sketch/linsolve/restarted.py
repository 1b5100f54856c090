"""Restarted GMRES and FOM: cycles, and between them a review of the plan."""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import Array, Vector
from ..monitoring import Status
from ..orthogonalization.basis import ProductOverflow
from ..session import Session
from ..validation import epsilon
from .cycle import Cycle
from .gate import BestIterate, Equation, Iterate
from .method import Method
from .plan import Outcome, Planner, learning_pays

#: A cycle that multiplies the residual by more than this has stalled, and this many may do so in a row.
_STALLED_CYCLE, _PATIENCE = 0.999, 10
#: A true residual beyond these multiples of its estimate casts doubt on M, and shows that rounding errors rule.
_DOUBTFUL_GAP, _WIDE_GAP = 1.1, 4.0
#: A cycle that rounding errors rule is still of use if it multiplies the residual by less than this.
_USEFUL_CYCLE = 0.5


class RestartedSolver:
    """Solves for one right-hand side. The method, with what it has learned, may go on to another.

    ``show`` makes an iterate into what the callback is given, and ``earlier_steps`` are added in the records.

    Attributes
    ----------
    has_stalled : bool
        Whether any cycle has gained next to nothing.
    """

    def __init__(
        self,
        session: Session,
        planner: Planner,
        method: Method,
        equation: Equation,
        show: Callable[[Vector], Array],
        earlier_steps: int,
    ) -> None:
        self._session, self._planner, self._method, self._request = session, planner, method, planner.request
        self._equation, self._show, self._earlier_steps = equation, show, earlier_steps
        self._eps = epsilon(method.plan.basis_dtype)
        self.steps = self._doubts = self._products_at_lesson = 0
        self.has_stalled = False
        self._earlier_residuals: list[Vector] = []

    def solve(self, current: Iterate) -> tuple[Iterate, Status]:
        """Iterate from a start that misses the tolerance."""
        request, method = self._request, self._method
        record, watch = BestIterate(self._equation, current), StagnationWatch(current.norm)
        for cycles_left in reversed(range(self._planner.cycles)):
            previous = current.norm
            current, outcome = self._cycle(current)
            self.has_stalled |= not current.norm < _STALLED_CYCLE * previous
            record.offer(current)
            best = record.iterate
            if request.callback and request.callback_type == "x":
                self._session.space.call(request.callback, self._show(current.x))
            if self._equation.is_solved_by(current):
                return current, Status.CONVERGED
            if self._session.stopped:
                return best, Status.STOPPED
            if best.norm <= request.acceptable * self._equation.b_norm and current.norm > _USEFUL_CYCLE * previous:
                return best, Status.STAGNATED
            if not cycles_left or self._is_spent():
                break

            lost = not (outcome.steps and current.norm * self._eps < best.norm)
            stagnant = watch.sees_stagnation(current.norm, outcome.start_norm, outcome.fell_short)
            unreliable = not outcome.exact and (stagnant or current.norm > _STALLED_CYCLE * previous)
            if self._planner.adapts and self._review(current, outcome, best, lost or stagnant):
                current = best
            elif unreliable and method.arnoldi.harden():
                watch.forgive()
            elif lost or (stagnant and request.maxiter is None):
                return best, Status.STAGNATED
        return best if request.maxiter is None or method.is_accelerated else current, Status.MAX_ITERATIONS

    def _cycle(self, start: Iterate) -> tuple[Iterate, Outcome]:
        method = self._method
        self._session.note_method(method.describe("FOM" if self._request.galerkin else "GMRES"))
        try:
            return Cycle(method, self._planner, self._equation, self._on_step).run(start)
        except ProductOverflow:
            if not method.is_accelerated:
                raise
            method.arnoldi.start([])
            return start, Outcome(0, math.inf, math.inf, math.inf)

    def _review(self, current: Iterate, outcome: Outcome, best: Iterate, stuck: bool) -> bool:
        """Change the method as the planner sees fit, and tell whether the last cycle was a failure of the old one."""
        planner, method, plan = self._planner, self._method, self._method.plan
        norm = method.space.norm(method.right_side(current)) if math.isfinite(current.norm) else math.inf
        gap = norm / method.arnoldi.basis.distortion
        if planner.watches_preconditioner and (gap > _DOUBTFUL_GAP * outcome.estimate or norm >= outcome.start_norm):
            self._doubts += 1
            if self._doubts.bit_count() == 1 and method.preconditioner_varies(best):
                method.follow(planner.flexible(plan))
                return True
        failed = stuck or not (gap <= _WIDE_GAP * outcome.estimate or norm <= _USEFUL_CYCLE * outcome.start_norm)
        if failed and method.is_accelerated:
            method.follow(planner.retreat(plan, best.norm))
            return True
        if not failed:
            if planner.needs_evidence:
                self._compare_residuals(method.right_side(current) / norm)
            revised = planner.revise(plan, outcome, norm, method.products)
            teaches = outcome.steps_ahead > 0 or learning_pays(method.solves + 1)
            is_due = planner.lesson_is_due(method.products - self._products_at_lesson)
            if teaches and is_due and revised.kept and revised.degrees == plan.degrees:
                self._products_at_lesson = method.products
                method.learn(revised.kept if revised.length == plan.length else plan.kept)
            method.follow(revised)
        return False

    def _compare_residuals(self, unit: Vector) -> None:
        earlier = self._earlier_residuals
        if len(earlier) == 2:
            self._planner.note_residuals(
                *(abs(self._method.space.inner(each[None], unit[None]).item()) for each in earlier)
            )
        self._earlier_residuals = [unit, *earlier[:1]] if self._planner.needs_evidence else []

    def _on_step(self, estimate: float, true_estimate: float) -> bool:
        self.steps += 1
        request, session, equation = self._request, self._session, self._equation
        if request.callback and request.callback_type != "x":
            session.space.call(request.callback, np.float64(estimate / equation.b_norm))
        session.report(self._earlier_steps + self.steps, equation.A.count, true_estimate / equation.b_norm)
        return session.stopped or self._is_spent()

    def _is_spent(self) -> bool:
        return self._planner.steps_left(self.steps, self._method.products, self._method.products_per_step) < 1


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
