"""Restarted GMRES and FOM: cycles, and between them a review of the attempt.

Each cycle starts from a true residual, so no error of an earlier one, or of any acceleration, is carried on.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...aliases import Vector
from ...history import ConvergenceHistory, digits_to_go
from ...monitoring import Status
from ...orthogonalization.basis import ProductOverflow
from ...rounding import epsilon
from ...session import Session
from ..gate import BestIterate, Equation, Iterate
from .cycle import SHORTFALL, Cycle, CycleResult
from .plan import Attempt, Plan, State, updating_pays
from .workspace import Workspace

#: A cycle that multiplies the residual by more than this has stalled, and this many may do so in a row.
_STALLED_CYCLE = 0.999
_PATIENCE = 10
#: The limit of precision is this many cycles in a row that fall short of their estimates, and gain less than this.
_CYCLES_AT_THE_FLOOR = 3
_GAIN_AT_THE_FLOOR = 0.9
#: A true residual beyond this multiple of its estimate casts doubt on M.
_DOUBTFUL_GAP = 1.1
#: A cycle that rounding errors rule is still of use if it multiplies the residual by less than this.
_USEFUL_CYCLE = 0.5


class Aftermath(NamedTuple):
    """What the next right-hand side needs to know of a solve."""

    steps: int
    #: Whether it has stalled and failed, which may have left a null vector among the directions.
    is_suspect: bool
    #: The first attempt that was given up, and the factor on the residual since then.
    abandoned: Attempt | None
    gain: float


class RestartedSolver:
    """Solves for one right-hand side. The workspace may go on to another.

    ``watch`` is given each estimate of the residual, as the caller and as the system see it, and tells whether to
    stop. ``show`` is given the iterate of each cycle.
    """

    def __init__(
        self,
        session: Session,
        plan: Plan,
        workspace: Workspace,
        equation: Equation,
        watch: Callable[[float, float], bool],
        show: Callable[[Vector], object],
    ) -> None:
        self._session = session
        self._plan = plan
        self._workspace = workspace
        self._request = plan.request
        self._equation, self._watch, self._show = equation, watch, show
        self._eps = epsilon(workspace.attempt.basis_dtype)
        self.steps = self._doubts = self._shortfalls = self._products_at_update = 0
        #: Those of the true residual, and of the one that the system sees, by cycles.
        self._histories = ConvergenceHistory(), ConvergenceHistory()
        self._earlier_residuals: list[Vector] = []
        self._has_stalled = self._is_interrupted = False
        #: The first attempt that was given up, and the residual norm then.
        self._abandoned: tuple[Attempt, float] | None = None

    def solve(self, current: Iterate) -> tuple[Iterate, Status]:
        """Iterate from a start that misses the tolerance."""
        request, workspace = self._request, self._workspace
        record = BestIterate(self._equation, current)
        for cycles in range(1, self._plan.cycles + 1):
            previous = current.norm
            current, cycle = self._cycle(current)
            record.offer(current)
            best = record.iterate
            has_stalled = not current.norm < _STALLED_CYCLE * previous
            self._has_stalled |= has_stalled
            self._show(current.x)
            if self._equation.is_solved_by(current):
                return current, Status.CONVERGED
            if self._session.stopped or self._is_interrupted:
                return best, Status.STOPPED
            if best.norm <= request.acceptable * self._equation.b_norm and current.norm > _USEFUL_CYCLE * previous:
                return best, Status.STAGNATED
            if cycles == self._plan.cycles or self._is_spent():
                break
            self._note(cycles, current.norm, cycle)
            is_lost = not (cycle.steps and current.norm * self._eps < best.norm)
            is_stagnant = self._is_stagnant(cycles)
            if self._plan.adapts and self._review(current, cycle, best, is_lost or is_stagnant):
                current = best
            elif not cycle.exact and (is_stagnant or has_stalled) and workspace.arnoldi.fall_back():
                self._histories = ConvergenceHistory(), ConvergenceHistory()
            elif is_lost or (is_stagnant and request.maxiter is None):
                return best, Status.STAGNATED
        return best if request.maxiter is None or workspace.is_accelerated else current, Status.MAX_ITERATIONS

    def aftermath(self, norm: float, status: Status) -> Aftermath:
        """Sum up a solve that has ended with this residual."""
        abandoned, norm_then = self._abandoned or (None, norm or 1.0)
        is_suspect = self._has_stalled and status is not Status.CONVERGED
        return Aftermath(self.steps, is_suspect, abandoned, norm / norm_then)

    def _cycle(self, start: Iterate) -> tuple[Iterate, CycleResult]:
        workspace = self._workspace
        self._session.note_method(workspace.describe("FOM" if self._request.galerkin else "GMRES", self._plan.built))
        try:
            return Cycle(workspace, self._plan, self._equation, self._on_step).run(start)
        except ProductOverflow:
            if not workspace.is_accelerated:
                raise
            workspace.arnoldi.start([])
            return start, CycleResult(0, math.inf, math.inf, math.inf)

    def _note(self, cycles: int, norm: float, cycle: CycleResult) -> None:
        self._shortfalls = self._shortfalls + 1 if cycle.fell_short else 0
        for history, each in zip(self._histories, (norm, cycle.start_norm), strict=True):
            history.note(cycles, digits_to_go(each, 1))

    def _is_stagnant(self, cycles: int) -> bool:
        """Tell lasting stagnation, and the floor that rounding errors set, from slow convergence."""
        limits = [(max(_PATIENCE, cycles // 4), _STALLED_CYCLE)]
        if self._shortfalls >= _CYCLES_AT_THE_FLOOR:
            limits.append((_CYCLES_AT_THE_FLOOR, _GAIN_AT_THE_FLOOR))
        return any(all(each.has_stalled(span, -math.log10(gain)) for each in self._histories) for span, gain in limits)

    def _review(self, current: Iterate, cycle: CycleResult, best: Iterate, is_stuck: bool) -> bool:
        """Follow the attempt that the plan names next, and tell whether the last cycle was a failure of the old one."""
        plan, workspace, attempt = self._plan, self._workspace, self._workspace.attempt
        norm = workspace.space.norm(workspace.right_side(current)) if math.isfinite(current.norm) else math.inf
        gap = norm / workspace.arnoldi.basis.distortion
        is_doubtful = gap > _DOUBTFUL_GAP * cycle.estimate or norm >= cycle.start_norm
        if is_doubtful and plan.watches_preconditioner(attempt.side):
            self._doubts += 1
            if self._doubts.bit_count() == 1 and workspace.preconditioner_varies(best):
                workspace.follow(plan.flexible(attempt))
                return True
        if not is_stuck and (gap <= SHORTFALL * cycle.estimate or norm <= _USEFUL_CYCLE * cycle.start_norm):
            self._go_on(current, cycle, norm)
            return False
        if not workspace.is_accelerated:
            return False
        self._abandoned = self._abandoned or (attempt, best.norm)
        workspace.follow(plan.retreat(attempt))
        return True

    def _go_on(self, current: Iterate, cycle: CycleResult, norm: float) -> None:
        """Improve the directions after a sound cycle, and follow the next attempt."""
        plan, workspace, attempt = self._plan, self._workspace, self._workspace.attempt
        if attempt.state is State.WAITING:
            residual, *earlier = [workspace.right_side(current) / norm, *self._earlier_residuals]
            cosines = [abs(workspace.space.inner(each[None], residual[None]).item()) for each in earlier]
            circles = len(cosines) == 2 and cosines[1] > cosines[0]
            self._earlier_residuals = [] if circles else [residual, *earlier[:1]]
            attempt = plan.after_circling(attempt) if circles else attempt
        following = plan.after_cycle(attempt, norm / cycle.start_norm, cycle.steps_to_go, workspace.products)
        pays = cycle.steps_to_go > 0 or updating_pays(workspace.solves + 1)
        is_due = plan.update_is_due(workspace.products - self._products_at_update)
        if pays and is_due and following.kept and following.degrees == attempt.degrees:
            self._products_at_update = workspace.products
            workspace.update_directions(following.kept if following.length == attempt.length else attempt.kept)
        workspace.follow(following)

    def _on_step(self, estimate: float, true_estimate: float) -> bool:
        self.steps += 1
        self._is_interrupted = self._watch(true_estimate, estimate)
        return self._is_interrupted or self._is_spent()

    def _is_spent(self) -> bool:
        return self._plan.steps_left(self.steps, self._workspace.products, self._workspace.products_per_step) < 1
