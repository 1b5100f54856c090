"""The low-rank iteration: a Galerkin projection on Krylov spaces (Saad, 1990), restarted on the compressed residual
(Kressner, Lund, Massei and Palitta, 2021). Estimates steer it, and each cycle ends with a true residual.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Reals, Rows, Small
from ..history import ConvergenceHistory, digits_to_go
from ..monitoring import Status
from ..rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ..session import Session
from .factored import Decomposed, FactoredMatrix, least_sufficient
from .galerkin import Galerkin
from .plan import Plan
from .sides import Side
from .spaces import KrylovSpace, start_space

#: A cycle is idle unless it takes the residual below this share of the best so far.
_PROGRESS = 0.9
#: Shares of the tolerance: for a cycle's estimate, for what a restart drops, and for the result once compressed.
_AIM = 0.7
_DROPPED = 0.3
_COMPRESSED = 0.95
#: A truncation may add this share of the goal to a residual, or this share of the residual itself.
_OF_GOAL, _OF_RESIDUAL = 0.1, 1e-3


class LowRankSolution(NamedTuple):
    """The best solution found, its true relative residual, and how the iteration ended."""

    X: Decomposed
    residual: float
    status: Status


class LowRankIteration:
    """Solves A X Fᴴ + E X Bᴴ = Q for the sides (A, E) and (B, F). With one side, it serves as both."""

    def __init__(self, session: Session, plan: Plan, sides: list[Side], Q: Decomposed, rtol: float) -> None:
        self._session, self._plan, self._sides, self._rtol = session, plan, sides, rtol
        self._spaces = sides[0].space, sides[-1].space
        self._hermitian = Q.left is Q.right and len(sides) == 1
        self._scale = float(la.norm(Q.values))
        self._eps = epsilon(session.dtype)
        self._Q = Q._replace(values=Q.values / self._scale)
        self._steps = 0
        self._time = 0.0

    def solve(self) -> LowRankSolution:
        """Correct X by one cycle after another."""
        rtol = self._rtol
        zero = self._Q.truncated(0)
        X = zero
        right_side = self._Q
        norm = float(self._scale > 0)
        best = LowRankSolution(X, norm, Status.MAX_ITERATIONS)
        idle = 0
        for _ in range(self._plan.controls.max_restarts + 1 if rtol < norm else 0):
            while not (corrected := self._cycle(X, right_side, norm)):
                pass  # the plan has turned to another kind of space
            X, residual = corrected
            norm = residual.norm()
            if norm <= rtol:
                best = self._compressed(X, residual)
                break
            idle = 0 if norm < _PROGRESS * best.residual else idle + 1
            best = best._replace(X=X, residual=norm) if norm < best.residual else best
            if self._time > self._plan.budget:
                break
            if idle and not self._session.stopped and (successor := self._plan.with_inverses()):
                self._plan = successor
                X = zero
                right_side = self._Q
                norm = 1.0
                idle = 0
            elif self._session.stopped or idle >= self._plan.patience or not norm < best.residual / self._eps**0.5:
                best = best._replace(status=Status.STOPPED if self._session.stopped else Status.STAGNATED)
                break
            else:
                # What is dropped here is not lost: it is part of the next true residual.
                drop = max(_DROPPED * rtol, _OF_RESIDUAL * norm)
                right_side = residual.decompose(drop, self._plan.widest_restart(len(self._Q.values)))
            del corrected, residual
        status = Status.CONVERGED if best.residual <= rtol else best.status
        self._report(best.residual, status)
        return LowRankSolution(best.X._replace(values=best.X.values * self._scale), best.residual, status)

    def _cycle(self, X: Decomposed, right_side: Decomposed, norm: float) -> tuple[Decomposed, FactoredMatrix] | None:
        """Add a correction that solves for ``right_side``, the main part of a residual of this norm."""
        plan, earlier_steps = self._plan, self._steps
        spaces = self._start(right_side)
        band = max(space.band for space in spaces)
        goal = max(_AIM * self._rtol / norm, FEW_ROUNDINGS * self._eps)
        history = ConvergenceHistory()
        history.note(0, digits_to_go(1, goal))
        latest = best = None
        checked = math.inf
        adapts = False
        while True:
            count = plan.growth(history, band)
            adapts = adapts or plan.wants_new_poles(history)
            for index, space in enumerate(spaces):
                space.grow(count, latest.spectra[index] if latest and adapts else None)
            latest = Galerkin([space.project() for space in spaces], right_side.values)
            best = latest if best is None or latest.estimate < best.estimate else best
            length = max(space.steps for space in spaces)
            self._time += plan.time_of(length - history.steps, length)
            history.note(length, digits_to_go(best.estimate, goal))
            self._steps = earlier_steps + sum(space.iterations for space in spaces)
            self._report(latest.estimate * norm)
            must_end = self._session.stopped or self._time > plan.budget
            if best.estimate > goal and not must_end and (successor := plan.successor(history, band)):
                self._plan = successor
                return None
            moving = [space.can_step for space in spaces if not space.invariant]
            is_rounding = best.estimate < MANY_ROUNDINGS * self._eps * best.sensitivity
            over = must_end or not (moving and all(moving)) or (is_rounding and plan.has_stalled(history, band))
            if best.estimate <= goal or over:
                candidate = self._corrected(X, best, max(_OF_GOAL * goal, _OF_RESIDUAL * best.estimate))
                residual = self._residual(candidate)
                reached = residual.norm()
                # A restart has dropped part of its right-hand side, so only the first cycle can close a small gap.
                if over or not self._rtol < reached <= checked / 2 or plan.controls.two_pass or len(X.values):
                    return candidate, residual
                goal = best.estimate * self._rtol / reached / 2
                checked = reached
                history.note(length, digits_to_go(best.estimate, goal))
                del candidate, residual

    def _start(self, right_side: Decomposed) -> list[KrylovSpace]:
        """Make the Krylov spaces of the two factors."""
        blocks = [right_side.left] if self._hermitian else [right_side.left, right_side.right]
        blocks = [np.vstack(blocks)] if len(blocks) > len(self._sides) else blocks
        self._session.note_method(f"{self._plan.kind} Krylov")
        return [start_space(self._session, self._plan, *pair) for pair in zip(self._sides, blocks, strict=True)]

    def _corrected(self, X: Decomposed, galerkin: Galerkin, allowance: float) -> Decomposed:
        step = galerkin.form(self._hermitian, allowance) if math.isfinite(galerkin.estimate) else None
        if step is None or not len(step.values):
            return X
        first = self._sides[0]
        last = self._sides[-1]
        values = np.append(X.values, step.values)
        right = None if self._hermitian else [X.right, last.scaling.undo(step.right)]
        total = FactoredMatrix(self._spaces, [X.left, first.scaling.undo(step.left)], np.diag(values), right)
        reach_holds = galerkin.reach and not first.E and not (first.scaling or last.scaling)
        harmless = _OF_GOAL**2 * self._rtol / galerkin.reach if reach_holds else 0.0
        return total.decompose(max(harmless, self._eps * abs(values).max()))

    def _residual(self, X: Decomposed) -> FactoredMatrix:
        """Return Q - A X Fᴴ - E X Bᴴ."""

        def groups(side: Side, rows: Rows, given: Rows) -> list[Rows]:
            rows = side.scaling.apply(rows)
            return [side.scaling.undo(side.A.on_rows(rows)), side.scaling.undo(side.times_mass(rows)), given]

        right = None if self._hermitian else groups(self._sides[-1], X.right, self._Q.right)
        return FactoredMatrix(self._spaces, groups(self._sides[0], X.left, self._Q.left), self._core(X.values), right)

    def _core(self, values: Reals) -> Small:
        return la.block_diag(np.kron([[0, -1], [-1, 0]], np.diag(values)), np.diag(self._Q.values))

    def _compressed(self, X: Decomposed, residual: FactoredMatrix) -> LowRankSolution:
        """Drop the terms that the tolerance does not need, judged by true residuals."""

        def norm_at(rank: int) -> float:
            return residual.norm(self._core(X.values * (np.arange(len(X.values)) < rank)))

        rank = least_sufficient(len(X.values), lambda rank: norm_at(rank) <= _COMPRESSED * self._rtol)
        return LowRankSolution(X.truncated(rank), norm_at(rank), Status.CONVERGED)

    def _report(self, residual: float, status: Status = Status.RUNNING) -> None:
        self._session.report(self._steps, sum(side.A.count for side in self._sides), residual, status)
