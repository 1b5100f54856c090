"""Block Davidson with "+k" restarts (Davidson, 1975; Morgan and Scott, 1986; Stathopoulos and Saad, 1998).

Each step adds the preconditioned residuals of the best pairs that have not converged. A restart keeps the best Ritz
vectors, and those that were worked on as they stood a step earlier, so it converges nearly as if it had kept all.
With a block of k and a restart at every step, this is LOBPCG (Knyazev, 2001).

A pair that has converged gets no more work, but still gains by that of the others. Once its value is exact it is
locked, or rounding errors would mix its vector with a copy that has not converged.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...aliases import Indices, Reals, Rows, Small
from ...operators.products import Operator, times
from ...rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ...session import Session
from ..iteration import Iteration, Schedule, Work
from ..ritz import Ritz
from ..selection import Selection
from .complement import DeflatedCG
from .subspace import Subspace, normalize_rows, norms

#: The roundings of the projected matrix and of a product that a residual can be relied on to fall below.
_FLOOR = math.sqrt(FEW_ROUNDINGS)
#: If so many rounds of linear solves have not finished the vectors, no more will.
_MOST_TIE_BREAKS = 3


class Sizes(NamedTuple):
    """The pairs that a step works on, the Ritz vectors that a restart keeps, and the vectors that fill the basis."""

    block: int
    kept: int
    length: int


class Tolerance(NamedTuple):
    """The residuals that will do: those below ``absolute``. Or given ``stiffness``, those at the level of rounding, and
    those below ``relative`` to the distances from zero and a shift.
    """

    absolute: float = 0.0
    relative: float = 0.0
    shift: float = 0.0
    #: The size of each row of A over that of M, which tells what a product loses to rounding.
    stiffness: Reals | None = None


class DavidsonIteration(Iteration[Ritz]):
    """Seeks the values that "SA" or "LA" wants. A step of `Work` is one with a block.

    The residuals in `ritz` are divided by the norms of the M x. Those that were not measured count as the norm.
    """

    def __init__(
        self,
        session: Session,
        work: Work,
        subspace: Subspace,
        selection: Selection,
        sizes: Sizes,
        tolerance: Tolerance,
        preconditioner: Operator | None,
    ) -> None:
        super().__init__(session, work, Schedule(sizes.length, sizes.block), selection, session.space.dimension)
        self.subspace, self.preconditioner, self.sizes = subspace, preconditioner, sizes
        #: It is given the wanted values and their plain residuals after every step.
        self.observer: Callable[[Reals, Reals], object] | None = None
        self._tolerance = tolerance
        self._eps = epsilon(subspace.A.dtype)
        #: For each Ritz pair, its residual, its target and the norm of M x. Locked pairs keep theirs.
        self._measures = np.zeros((3, 0))
        #: The coordinates of the Ritz vectors, and of those that the last step worked on as they were before it.
        self._vectors: Small = np.zeros((0, 0))
        self._earlier: Small = np.zeros((0, 0))
        #: The pairs that the next step works on, and their residuals.
        self._active: Indices = np.zeros(0, np.intp)
        self._directions: Rows = subspace.rows
        self._side = 1 if selection.which == "LA" else -1
        #: The largest Ritz value, and the entries of A that the vectors last measured have met, in the same unit.
        self._norm = self._met = 0.0
        self._least_met = 0.0 if tolerance.stiffness is None else float(np.median(tolerance.stiffness))
        self._is_stuck = False
        # Only a tolerance at the level of rounding needs them.
        self._tie_breaks_left = 0 if tolerance.stiffness is None else _MOST_TIE_BREAKS
        #: Where the last check for missed values says to look.
        self._missed: Rows | None = None

    def start(self, vectors: Rows) -> None:
        """Begin from some vectors, which random ones bring up to k. All products are taken afresh."""
        subspace = self.subspace
        subspace.clear()
        subspace.extend(vectors)
        while (lacking := self.selection.k - subspace.size) > 0:
            if not subspace.extend(self._random_block(lacking)):
                raise la.LinAlgError("The preconditioner or M has too low a rank.")
        self._earlier = np.zeros((0, 0))
        self._restart_is_due = False
        self.ritz = self._rayleigh_ritz()

    def pairs(self) -> tuple[Reals, Rows]:
        wanted = self.ritz.wanted
        return self.ritz.values[wanted], self.subspace.combine(self._vectors[:, wanted])

    def digits_to_go(self, indices: Indices) -> float:
        """Return the mean, since the pairs converge one after another."""
        return float(np.log10(np.fmax(self.ritz.residuals[indices] / self.targets(indices), 1)).mean())

    def targets(self, indices: Indices) -> Reals:
        return self._measures[1, indices]

    def resolution(self, value: complex) -> float:
        return self._eps ** (2 / 3) * abs(value) + MANY_ROUNDINGS * self._eps * self._scale

    def has_none_beyond(self, limit: float, side: int, most_steps: int) -> bool:
        self._missed = self._deflated_cg().direction_beyond(limit, self.session.generator())
        return self._missed is None

    def search_anew(self) -> None:
        self._compress()
        self.subspace.extend(self._random_block(1) if self._missed is None else self._missed)
        self._missed = None
        self.work.steps += 1
        self._restart_is_due = False
        self.ritz = self._rayleigh_ritz()

    def wanted_values(self) -> Small:
        return self.ritz.values[self.ritz.wanted]

    @property
    def _steps(self) -> int:
        return self.subspace.size

    def _is_full(self) -> bool:
        has_room = self._steps + len(self._directions) <= self.length
        return self._is_stuck or not has_room or self.work.steps >= self.work.most_steps

    def _advance(self, least: int = 0) -> None:
        self.ritz = self._expand(min(self._steps + len(self._directions), self.length))

    def _expand(self, steps: int) -> Ritz:
        subspace, residuals = self.subspace, self._directions[: steps - self._steps]
        self._earlier = self._vectors[:, self._active]
        normalize_rows(subspace.space, residuals)
        # An exact preconditioner may only give the Ritz vectors back.
        self._is_stuck = not (subspace.extend(times(self.preconditioner, residuals)) or subspace.extend(residuals))
        self.work.steps += 1
        return self._rayleigh_ritz()

    def _restart(self, count: int) -> None:
        edge = self.ritz.values[self.ritz.ranking[self.selection.k - 1 : self.selection.k + 1]]
        if self._tie_breaks_left and len(edge) > 1 and np.ptp(edge) <= self.resolution(0):
            self._break_tie()
        else:
            self._compress()
            self._advance()

    def _break_tie(self) -> None:
        """Finish the vectors by linear solves, once the last wanted value ties with the next, so that both are exact.

        Rayleigh-Ritz then has only rounding errors to go by, and would blend in one unfinished copy after another.
        """
        self._tie_breaks_left -= 1
        self.start(self.pairs()[1])
        values, rows = self.pairs()
        residuals = self._measure(values, self.ritz.wanted)
        sizes, targets, masses = self._measures[:, self.ritz.wanted]
        # At the value itself, the other copies would make the solves singular.
        shifts = values + self._side * self._eps ** (2 / 3) * self._scale
        solver = self._deflated_cg()
        for index in np.flatnonzero(sizes > targets):
            correction = solver.correction(shifts[index], residuals[index], targets[index] * masses[index] / _FLOOR)
            if correction is None:
                break
            rows[index] += correction
        self.start(rows)

    def _lock_dominant(self) -> bool:
        return False

    @property
    def _scale(self) -> float:
        """The size whose roundings blur the values."""
        return self._norm + self._met

    def _deflated_cg(self) -> DeflatedCG:
        """A solve may take about as many cycles as all the work before it."""
        assert self.preconditioner is not None
        return DeflatedCG(self.subspace, self.preconditioner, self._side, self.preconditioner.count + self.length)

    def _random_block(self, count: int) -> Rows:
        """Return random vectors, which the preconditioner has rid of most of the unwanted end."""
        space, generator = self.session.space, self.session.generator()
        rows = times(self.subspace.M, np.array([space.random(generator, self.subspace.A.dtype) for _ in range(count)]))
        normalize_rows(space, rows)
        return times(self.preconditioner, rows)

    def _compress(self) -> None:
        """Keep the best Ritz vectors, those to be locked in front, and what the earlier ones add to them."""
        ritz, subspace = self.ritz, self.subspace
        # The error of a value is the square of that of its vector.
        is_exact = ritz.residuals[ritz.wanted] <= self._eps**0.5 * self._scale
        locks = is_exact & self.converged(ritz.wanted)
        order = np.concatenate([ritz.wanted[locks], ritz.wanted[~locks], ritz.ranking[len(locks) :]])
        kept, others = (self._vectors[:, part] for part in np.split(order, [self.sizes.kept]))
        if others.size and self._earlier.size:
            before = np.zeros((len(kept), self._earlier.shape[1]), kept.dtype)
            before[: len(self._earlier)] = self._earlier
            kept = np.hstack([kept, others @ np.linalg.qr(subspace.overlaps(others, before))[0]])
        self._vectors = subspace.overlaps(kept, self._vectors)
        self._measures = self._measures[:, order]
        self._earlier = np.zeros((0, 0))
        subspace.compress(kept, int(np.count_nonzero(locks)))

    def _rayleigh_ritz(self) -> Ritz:
        locked = self.subspace.locked
        values, self._vectors = self.subspace.ritz_pairs(locked)
        self._norm = float(abs(values).max())
        measures = np.outer([self._norm, self._eps * self._norm, 1], np.ones(len(values)))
        measures[:, :locked] = self._measures[:, :locked]
        self._measures = measures
        ritz = Ritz(values, measures[0], locked, True, self.selection)
        self._choose_directions(values, ritz.wanted[ritz.wanted >= locked])
        if self.observer:
            self.observer(values[ritz.wanted], measures[0, ritz.wanted] * measures[2, ritz.wanted])
        return ritz

    def _choose_directions(self, values: Reals, candidates: Indices) -> None:
        """Measure pairs, the best first, until a block of them is found not to have converged."""
        block = self.sizes.block
        self._active, self._directions = candidates[:0], self.subspace.rows[:0]
        while len(candidates) and (room := block - len(self._active)):
            some, candidates = candidates[:room], candidates[room:]
            residuals = self._measure(values[some], some)
            is_open = self._measures[0, some] > self._measures[1, some]
            residuals = residuals if is_open.all() else residuals[is_open]
            self._directions = np.vstack([self._directions, residuals]) if len(self._active) else residuals
            self._active = np.append(self._active, some[is_open])

    def _measure(self, values: Reals, indices: Indices) -> Rows:
        """Note the residuals of some pairs and their targets, and return the former as vectors."""
        space, tolerance = self.subspace.space, self._tolerance
        residuals, weighted = self.subspace.residuals(values, self._vectors[:, indices])
        masses = np.ones(len(values)) if self.subspace.M is None else norms(space, weighted)
        targets = tolerance.absolute / masses
        if tolerance.stiffness is not None:
            met = norms(space, np.multiply(weighted, tolerance.stiffness, out=weighted)) / masses
            self._met = max(float(met.max()), self._least_met)
            nearness = np.minimum(abs(values), abs(values - tolerance.shift))
            targets = np.maximum(tolerance.relative * nearness, _FLOOR * self._eps * (self._norm + met))
        self._measures[:, indices] = norms(space, residuals) / masses, targets, masses
        return residuals
