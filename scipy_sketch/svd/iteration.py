"""The restarted search for extreme singular triplets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Vector
from ..monitoring import Status
from ..operators.rectangular import Rectangular
from ..orthogonalization.basis import Purpose
from ..session import Session
from ..sketches.drawing import SketchOptions
from .bidiagonal import Bidiagonalization, Ritz
from .plan import Plan, Progress
from .request import Request
from .right_basis import RightBasis
from .sides import LongSide, OneSided, Orthogonalized
from .stage import Found, Stage


class Outcome(NamedTuple):
    """How a search ended. Unless it has converged, ``found`` is filled up with the best approximations."""

    status: Status
    found: Found
    #: The largest relative residual, and the triplets that have converged.
    residual: float
    converged: Found
    progress: Progress


class Search:
    """Bidiagonalizations of a matrix, or of functions of it, with counts that run through all of them."""

    def __init__(self, session: Session, request: Request, plan: Plan, matrix: Rectangular) -> None:
        self._session, self._request, self.plan, self._matrix = session, request, plan, matrix
        self.steps = self.cycles = 0
        #: The largest Ritz value of the matrix itself.
        self.norm = 0.0

    def run(
        self, pair: Rectangular, found: Found, start: Vector, gives_up: Callable[[Progress], bool] | None = None
    ) -> Outcome:
        """Complete ``found`` to the k best triplets of the matrix, or the k largest of a function of it.

        One bidiagonalization is rounded relative to its largest value, and finds each value once. So values far
        below that, and further copies, are left to the next, which is orthogonal to all that have been found.
        """
        smallest = self._request.smallest and pair is self._matrix
        while True:
            outcome = self._converge(Stage(self._request, pair, found, smallest), start, gives_up)
            if outcome.status is not Status.RUNNING:
                return outcome
            found = outcome.found
            if not self._request.keeps_to_start:
                start = pair.short.random(self._session.generator(), pair.dtype)

    def _converge(self, stage: Stage, start: Vector, gives_up: Callable[[Progress], bool] | None) -> Outcome:
        plan, known = self.plan, len(stage.found.values)
        length = min(plan.length, stage.pair.short.dimension - known)
        decomposition, pace = self._decomposition(stage, length), _Pace()
        decomposition.start(start)
        steps = plan.first_look(stage.lacking, is_first=stage.pair is self._matrix and not known)
        while True:
            self._expand(decomposition, min(max(steps, stage.lacking), length), stage.lacking)
            if (ritz := decomposition.analyse()) is None:
                continue
            excess, is_full = stage.excess(ritz), decomposition.steps == length
            progress = Progress(self.steps, pace.steps_to_go(self.steps, excess.max()), stage.best_values(ritz))
            self.cycles += is_full
            self._report(stage, ritz)
            status = self._status(excess.max() <= 1, is_full)
            if status is Status.RUNNING and gives_up and gives_up(progress):
                status = Status.STAGNATED
            if status is not Status.RUNNING:
                return self._outcome(stage, status, decomposition, ritz, excess, progress)
            if is_full:
                decomposition.restart(ritz, plan.kept(len(excess), length))
            steps = decomposition.steps + plan.steps_between_looks(decomposition.steps, progress)

    def _outcome(
        self,
        stage: Stage,
        status: Status,
        decomposition: Bidiagonalization,
        ritz: Ritz,
        excess: Reals,
        progress: Progress,
    ) -> Outcome:
        """Merge the Ritz triplets with the earlier ones. The status is RUNNING if another stage has to follow."""
        count = len(excess) if status is Status.CONVERGED else max(len(excess), stage.lacking)
        new = Found(ritz.values[:count], decomposition.right_vectors(ritz, count))
        found = converged = stage.merged(new)
        if status is Status.MAX_ITERATIONS:
            good = np.flatnonzero(excess <= 1)
            converged = stage.merged(Found(new.values[good], new.rows[good]))
        if status is Status.CONVERGED:
            generator, steps = self._session.generator(), self.plan.most_probing_steps(self.steps)
            status = status if stage.completes(found.values, decomposition, ritz, generator, steps) else Status.RUNNING
        return Outcome(status, found, float(stage.residuals(ritz)[:count].max()), converged, progress)

    def _decomposition(self, stage: Stage, length: int) -> Bidiagonalization:
        session, pair, locked = self._session, stage.pair, stage.found.rows
        # The caller's sketch is for the long side.
        layout = {"space": pair.short, "dtype": pair.dtype, "sketches": SketchOptions("auto", None, session.generator)}
        right = RightBasis(session.basis_spec(len(locked) + length + 1, Purpose.ORTHONORMAL, **layout))
        if len(locked):
            right.extend(locked, fill=True)
        side: LongSide
        if self.plan.two_sided and pair.long is self._matrix.long:
            side = Orthogonalized(pair, self.plan.left_basis(session.basis_spec(length, Purpose.ORTHONORMAL)))
        else:
            side = OneSided(pair, length)
        return Bidiagonalization(right, side, stage.smallest)

    def _expand(self, decomposition: Bidiagonalization, steps: int, least: int) -> None:
        while decomposition.steps < steps and (self.steps < self.plan.most_steps or decomposition.steps < least):
            decomposition.step()
            self.steps += 1

    def _status(self, converged: bool, is_full: bool) -> Status:
        if converged:
            return Status.CONVERGED
        if self._session.stopped:
            return Status.STOPPED
        spent = self.steps >= self.plan.most_steps or (is_full and self.cycles >= self.plan.most_cycles)
        return Status.MAX_ITERATIONS if spent else Status.RUNNING

    def _report(self, stage: Stage, ritz: Ritz) -> None:
        if stage.pair is self._matrix:
            self.norm = max(self.norm, stage.norm(ritz))
        if self._session.monitored:
            residuals = np.append(np.zeros(self._request.k - stage.lacking), stage.residuals(ritz))
            values, counts = stage.pair.singular_values(stage.best_values(ritz)), (self.steps, self._matrix.count)
            self._session.report(*counts, residuals.max(), ritz_values=values, ritz_residuals=residuals)
            stage.pair.short.total([np.zeros(1)])  # a monitor's wish to stop travels with a reduction


class _Pace:
    """Forecasts the steps to convergence from the looks at the residuals so far."""

    def __init__(self) -> None:
        self._looks: list[tuple[int, float]] = []

    def steps_to_go(self, steps: int, excess: float) -> float:
        """Take the better of the latest rate and that of the latter half, since residuals do not fall steadily."""
        lacking, looks = math.log(max(excess, 1)), self._looks
        earlier = [looks[-1], looks[(len(looks) - 1) // 2]] if looks else []
        rate = max(((then - lacking) / max(steps - when, 1) for when, then in earlier), default=0)
        looks.append((steps, lacking))
        return lacking / rate if rate > 0 else math.inf
