"""The restarted search for extreme singular triplets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Vector
from ..monitoring import Status
from ..operators.rectangular import Rectangular
from ..orthogonalization.auto import automatic_basis
from ..orthogonalization.basis import Purpose
from ..session import Session
from ..sketches.drawing import SketchOptions
from ..validation import epsilon
from .bidiagonal import Bidiagonalization, Ritz
from .plan import Plan, Progress
from .request import Request
from .sides import LongSide, OneSided, Orthogonalized

# A value within this many roundings of the largest is as good as zero.
_NOISE = 4


class Found(NamedTuple):
    """Singular values, the best first, and their right vectors."""

    values: Reals
    rows: Rows

    def merged(self, other: "Found", k: int, smallest: bool) -> "Found":
        """Return the best k of both."""
        if not len(self.values):
            return other
        values = np.append(self.values, other.values)
        order = np.argsort(values if smallest else -values, kind="stable")[:k]
        return Found(values[order], np.vstack([self.rows, other.rows])[order])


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
        self._session, self._request, self._plan, self._matrix = session, request, plan, matrix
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
        k, smallest = self._request.k, self._request.smallest and pair is self._matrix
        while True:
            outcome = self._converge(_Stage(self._request, pair, found, smallest), start, gives_up)
            found, gives_up = outcome.found, None
            if outcome.status is not Status.CONVERGED:
                return outcome
            if len(found.values) == k:
                return outcome
            start = pair.short.random(self._session.generator(), pair.dtype)

    def _converge(self, stage: "_Stage", start: Vector, gives_up: Callable[[Progress], bool] | None) -> Outcome:
        plan, pair = self._plan, stage.pair
        length = plan.length_beside(len(stage.found.values), pair.short.dimension)
        decomposition, pace = self._decomposition(stage, length), _Pace()
        decomposition.start(start)
        steps = plan.first_look(stage.lacking, pair is self._matrix and not len(stage.found.values))
        while True:
            self._expand(decomposition, min(steps, length), stage.lacking)
            ritz = decomposition.analyse()
            if ritz is None:
                continue
            wanted, excess = stage.judge(ritz)
            progress = Progress(self.steps, pace.steps_to_go(self.steps, excess.max()), ritz.values[: stage.lacking])
            self._report(stage, ritz)
            is_full = decomposition.steps == length
            self.cycles += is_full
            status = self._status(excess.max() <= 1, is_full)
            if status is Status.RUNNING and gives_up and gives_up(progress):
                status = Status.STAGNATED
            if status is not Status.RUNNING:
                return stage.outcome(status, decomposition, ritz, excess, progress)
            if is_full:
                decomposition.restart(ritz, plan.kept(wanted, length))
            steps = decomposition.steps + plan.steps_between_looks(decomposition.steps, progress)

    def _decomposition(self, stage: "_Stage", length: int) -> Bidiagonalization:
        session, pair, locked = self._session, stage.pair, stage.found.rows
        # The caller's sketch is for the long side.
        layout = {"space": pair.short, "dtype": pair.dtype, "sketches": SketchOptions("auto", None, session.generator)}
        right = automatic_basis(session.basis_spec(len(locked) + length + 1, Purpose.ORTHONORMAL, **layout))
        if len(locked):
            right.extend(locked, fill=True)
        side: LongSide
        if self._plan.two_sided and pair.long is self._matrix.long:
            side = Orthogonalized(pair, self._plan.left_basis(session.basis_spec(length, Purpose.ORTHONORMAL)))
        else:
            side = OneSided(pair, length)
        return Bidiagonalization(right, side, stage.smallest)

    def _expand(self, decomposition: Bidiagonalization, steps: int, least: int) -> None:
        while decomposition.steps < steps and (self.steps < self._plan.most_steps or decomposition.steps < least):
            decomposition.step()
            self.steps += 1

    def _status(self, converged: bool, is_full: bool) -> Status:
        if converged:
            return Status.CONVERGED
        if self._session.stopped:
            return Status.STOPPED
        spent = self.steps >= self._plan.most_steps or (is_full and self.cycles >= self._plan.most_cycles)
        return Status.MAX_ITERATIONS if spent else Status.RUNNING

    def _report(self, stage: "_Stage", ritz: Ritz) -> None:
        if stage.pair is self._matrix:
            self.norm = max(self.norm, stage.norm(ritz))
        if self._session.monitored:
            residuals = np.append(np.zeros(len(stage.found.values)), stage.residuals(ritz))[-self._request.k :]
            values = np.append(stage.found.values, ritz.values[: stage.lacking])[-self._request.k :]
            details = {"ritz_values": stage.pair.singular_values(values), "ritz_residuals": residuals}
            self._session.report(self.steps, self._matrix.count, residuals.max(), **details)
            stage.pair.short.total([np.zeros(1)])  # a monitor's wish to stop travels with a reduction


class _Stage:
    """What one bidiagonalization is to add to the triplets that have been found."""

    def __init__(self, request: Request, pair: Rectangular, found: Found, smallest: bool) -> None:
        self.pair, self.found, self.smallest = pair, found, smallest
        self._k, self._tolerance, self._eps = request.k, request.tolerance, epsilon(pair.dtype)
        self.lacking = max(request.k - len(found.values), 1)

    def norm(self, ritz: Ritz) -> float:
        """Return the largest value that has been seen."""
        return float(max(ritz.values.max(), self.found.values.max(initial=0)))

    def judge(self, ritz: Ritz) -> tuple[int, Reals]:
        """Return how many Ritz triplets are wanted now, and their residuals over what is allowed."""
        values, largest, noise = ritz.values, ritz.values.max(), _NOISE * self._eps * self.norm(ritz)
        ranking = np.argsort(np.append(self.found.values, values) * (1 if self.smallest else -1), kind="stable")
        wanted = max(int((ranking[: self._k] >= len(self.found.values)).sum()), 1)
        # An error in a large triplet would show among the small ones, so all are held to the smallest.
        allowed = max(self._tolerance * values[:wanted].min(), self._eps * largest, np.finfo(float).tiny)
        if not self.smallest and largest > noise:
            wanted = int((values[:wanted] >= self._eps**0.25 * largest).sum())
        return wanted, np.where(values <= noise, 0, abs(ritz.couplings) / allowed)[:wanted]

    def residuals(self, ritz: Ritz) -> Reals:
        """Return the relative residuals of the triplets that are lacking."""
        sizes = np.maximum(ritz.values, self._eps ** (2 / 3) * self.norm(ritz) or 1.0)
        return (abs(ritz.couplings) / sizes)[: self.lacking]

    def outcome(
        self, status: Status, decomposition: Bidiagonalization, ritz: Ritz, excess: Reals, progress: Progress
    ) -> Outcome:
        """Merge the Ritz triplets with those that had been found."""
        count = len(excess) if status is Status.CONVERGED else max(len(excess), self.lacking)
        new = Found(ritz.values[:count], decomposition.right_vectors(ritz, slice(count)))
        found = converged = self.found.merged(new, self._k, self.smallest)
        if status is Status.MAX_ITERATIONS:
            good = np.flatnonzero(excess <= 1)
            converged = self.found.merged(Found(new.values[good], new.rows[good]), self._k, self.smallest)
        return Outcome(status, found, float(self.residuals(ritz)[:count].max()), converged, progress)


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
