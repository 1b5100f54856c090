"""The one loop for eigenvalues and singular values: expand, test, restart and lock (Wu and Simon, 2000; Stewart, 2001).

A subclass keeps a Krylov decomposition. Between any two calls, `Iteration.ritz` holds its Ritz values and their
residuals, and its first ``ritz.locked`` vectors span an invariant subspace. A restart keeps the wanted Ritz vectors.
"""

import abc
import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..aliases import Indices, Mask, Reals, Small
from ..history import ConvergenceHistory
from ..krylov.certificate import Amplification
from ..monitoring import Status
from ..operators.products import Counter
from ..rounding import epsilon
from ..session import Session
from .ritz import Ritz
from .selection import Selection

#: The vectors that a search needs beside the pairs that are locked.
ROOM = 12
#: Convergence speeds up as it goes, so a test comes after this share of the steps that are forecast.
_EARLY = 0.8

R = TypeVar("R", bound=Ritz)


class Work(Counter):
    """The cycles, steps and products of a solve through all its attempts, and the most that it may take."""

    def __init__(self, cycles: float, steps: float = math.inf) -> None:
        super().__init__()
        self.cycles = self.steps = 0
        self.most_cycles = self._allowance = cycles
        self.most_steps = steps

    @property
    def is_spent(self) -> bool:
        return self.cycles >= self.most_cycles or self.steps >= self.most_steps

    def renew(self, most: float = math.inf) -> None:
        """Give a new attempt all the cycles that the caller allows, or at most this many."""
        self.most_cycles = self.cycles + min(self._allowance, most)

    @contextlib.contextmanager
    def allowing(self, cycles: float) -> Iterator[None]:
        """Give each attempt in a ``with`` block this many cycles."""
        usual, self._allowance = self._allowance, cycles
        self.renew()
        yield
        self._allowance = usual

    def allow_as_much_again(self) -> None:
        """Raise the limits by what has been spent."""
        self.most_cycles += self.cycles
        self.most_steps += self.steps


class Schedule(NamedTuple):
    """When to restart, and when to test."""

    #: The steps that fill the basis.
    length: int
    #: The fewest steps between two tests, and before the first.
    stride: int
    first_test: int = 0


class Iteration(abc.ABC, Generic[R]):
    """Cycles that end when the pairs which ``selection`` wants have converged."""

    ritz: R
    #: How much less evenly than in the plain inner product a random vector may be spread.
    unevenness = 1
    #: Whether monitors hear of more than the full cycles.
    _reports_every_test = False

    def __init__(self, session: Session, work: Work, schedule: Schedule, selection: Selection, dimension: int) -> None:
        self.session, self.work, self.selection, self.dimension = session, work, selection, dimension
        self.length = schedule.length
        #: The tests since the last start.
        self.history = ConvergenceHistory()
        self.cycles = 0
        #: What has become of the start, if all vectors that are not locked come from a single random one.
        self.amplification: Amplification | None = None
        self._schedule = schedule
        self._steps_before = 0
        self._restart_is_due = False

    def cycle(self, doubt: Callable[[], float] | None = None) -> Status:
        """Go on until the wanted pairs have converged and ``doubt`` has no digits to go, or the basis is full."""
        if self._restart_is_due:
            self._restart_is_due = False
            self._restart(self._count_to_keep())
        while True:
            if self._lock_dominant():
                continue
            digits = self.digits_to_go(self.ritz.wanted) or (doubt() if doubt else 0)
            self.history.note(self.work.steps - self._steps_before, digits)
            if (self._reports_every_test and doubt is None) or (digits > 0 and self._is_full()):
                self._report()
            if digits <= 0:
                return Status.CONVERGED
            if self.session.stopped:
                return Status.STOPPED
            if self._is_full():
                break
            self._advance()
        self._restart_is_due = True
        self.cycles += 1
        self.work.cycles += 1
        return Status.MAX_ITERATIONS if self.work.is_spent else Status.RUNNING

    def digits_to_go(self, indices: Indices) -> float:
        """Return the digits by which the worst of some pairs misses its target."""
        return math.log10(np.fmax.reduce(self.ritz.residuals[indices] / self.targets(indices), initial=1))

    def converged(self, indices: Indices) -> Mask:
        """Tell which of some pairs meet their targets."""
        return self.ritz.residuals[indices] <= self.targets(indices)

    def begin_history(self) -> None:
        """Forget the tests so far, so that the next ones come soon."""
        self.history = ConvergenceHistory()
        self._steps_before = self.work.steps

    def settle_for_converged(self) -> None:
        """Make the best converged pairs the wanted ones, if an unfinished search has left enough of them."""
        ritz = self.ritz
        best = ritz.ranking[self.converged(ritz.ranking)][: len(ritz.wanted)]
        if len(best) == len(ritz.wanted):
            ritz.wanted = best

    # What a decomposition implements.

    @abc.abstractmethod
    def targets(self, indices: Indices) -> Reals:
        """Return the residuals at which some pairs count as converged."""

    @abc.abstractmethod
    def resolution(self, value: complex) -> float:
        """Return how far rounding errors may move a Ritz value of this size."""

    @abc.abstractmethod
    def has_none_beyond(self, limit: float, side: int, most_steps: int) -> bool:
        """Try to show that no Hermitian eigenvalue but those in `ritz` lies above a limit, or for side -1 below it."""

    @abc.abstractmethod
    def search_anew(self) -> None:
        """Lock the wanted pairs, and go on from one random vector."""

    @property
    @abc.abstractmethod
    def _steps(self) -> int:
        """The vectors whose images are known, the locked ones included."""

    @abc.abstractmethod
    def _expand(self, steps: int) -> R:
        """Grow to this many steps, count them in `work`, and solve the projected problem."""

    @abc.abstractmethod
    def _restart(self, count: int) -> None:
        """Keep about this many of the best Ritz vectors, and `_advance`."""

    @abc.abstractmethod
    def _lock_dominant(self) -> bool:
        """Lock converged pairs whose rounding errors would drown the wanted ones, and `_begin`. Tell if it did."""

    @abc.abstractmethod
    def wanted_values(self) -> Small:
        """Return what the wanted Ritz values stand for in the caller's problem."""

    # What it builds on.

    def _begin(self, amplification: Amplification | None) -> None:
        """Take the first steps from a new start."""
        self.amplification = amplification
        self.begin_history()
        self._restart_is_due = False
        self._advance(self._schedule.first_test)

    def _advance(self, least: int = 0) -> None:
        """Expand until convergence may be near or the basis is full."""
        stride = self._schedule.stride
        blind = max(3 * stride, self.history.steps / 2)
        ahead = max(min(_EARLY * self.history.steps_to_go(), blind), stride)
        steps = max(self._steps + math.ceil(ahead), self.selection.k + 2, least)
        self.ritz = self._expand(self.length if steps + stride / 2 > self.length else steps)

    def _is_full(self) -> bool:
        return self.ritz.steps >= self.length or self.work.steps >= self.work.most_steps

    def _count_to_keep(self) -> int:
        """Keep half of the vectors that have not converged, and a few more than are wanted."""
        wanted, steps = self.ritz.wanted, self.ritz.steps
        converged = int(np.count_nonzero(self.converged(wanted)))
        return max(len(wanted) + (steps - len(wanted)) // 10, (steps + converged) // 2)

    def _report(self) -> None:
        if self.session.monitored:
            values = self.wanted_values()
            residuals = self.ritz.relative_residuals(epsilon(self.session.dtype))[: len(values)]
            counts = self.work.steps, self.work.products
            self.session.report(*counts, residuals.max(), ritz_values=values, ritz_residuals=residuals)
